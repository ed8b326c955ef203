"""Operations on many polygons at once."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import shapely
from scipy.sparse import coo_array, csgraph

# Pixels left between touching buildings: invisible, yet far more than any later rounding.
GAP = 0.002
# Square pixels. Cutting labels at a tile's edge leaves pieces smaller than this, which are dropped.
SLIVER = 1.0


def as_array(geometries: Any) -> np.ndarray:
    """A one-dimensional object array, which an empty list does not become by itself."""
    return np.array(list(geometries), dtype=object)


def single_parts(geometries: Any, kinds: Sequence[int]) -> tuple[np.ndarray, np.ndarray]:
    """The non-empty parts of these types inside any geometries, and the index of the geometry that each came from."""
    parts = as_array(geometries)
    origin = np.arange(len(parts))
    while (shapely.get_type_id(parts) > shapely.GeometryType.POLYGON).any():
        parts, index = shapely.get_parts(parts, return_index=True)
        origin = origin[index]
    keep = np.isin(shapely.get_type_id(parts), kinds) & ~shapely.is_empty(parts)
    return parts[keep], origin[keep]


def polygon_parts(geometries: Any) -> tuple[np.ndarray, np.ndarray]:
    """The `single_parts` that are polygons."""
    return single_parts(geometries, [shapely.GeometryType.POLYGON])


def repair(geometries: Any) -> np.ndarray:
    """Valid forms of polygons. Valid ones are untouched; a repaired one may have several parts, or none."""
    geometries = as_array(geometries)
    broken = ~shapely.is_valid(geometries)
    geometries[broken] = shapely.make_valid(geometries[broken], method="structure", keep_collapsed=False)
    return geometries


def largest_part(geometry: shapely.Geometry) -> shapely.Polygon:
    """The largest valid polygon in a geometry; empty if there is none."""
    parts, _ = polygon_parts(repair([geometry]))
    return parts[np.argmax(shapely.area(parts))] if len(parts) else shapely.Polygon()


def largest_parts(geometries: Any) -> np.ndarray:
    """The `largest_part` of each geometry."""
    geometries = as_array(geometries)
    sound = (shapely.get_type_id(geometries) == shapely.GeometryType.POLYGON) & shapely.is_valid(geometries)
    geometries[~sound] = as_array(map(largest_part, geometries[~sound]))
    return geometries


def clip(polygons: Any, region: shapely.Geometry) -> tuple[np.ndarray, np.ndarray]:
    """The pieces of polygons that lie in a region, and the index of the polygon that each came from."""
    polygons = as_array(polygons)
    shapely.prepare(region)
    (touched,) = np.nonzero(shapely.intersects(region, polygons))
    pieces = polygons[touched]
    cut = ~shapely.covers(region, pieces)
    pieces[cut] = shapely.intersection(repair(pieces[cut]), region)
    parts, origin = polygon_parts(pieces)
    return parts, touched[origin]


def count_vertices(polygons: Any) -> np.ndarray:
    """Vertices of each polygon, holes included, counting a ring's closing point once."""
    polygons = as_array(polygons)
    return shapely.get_num_coordinates(polygons) - shapely.get_num_interior_rings(polygons) - 1


def lines_of(shapes: Any) -> np.ndarray:
    """The rings of the polygons, then the lines, among single geometries."""
    shapes = as_array(shapes)
    return np.concatenate([shapely.get_rings(shapes), shapes[shapely.get_dimensions(shapes) == 1]])


def edges(shapes: Any) -> np.ndarray:
    """[N, 2, 2]: the start and end of every edge of polygons and lines."""
    points, ring = shapely.get_coordinates(lines_of(shapes), return_index=True)
    return np.stack([points[:-1], points[1:]], axis=1)[ring[:-1] == ring[1:]]


def _components(count: int, pairs: np.ndarray) -> np.ndarray:
    return csgraph.connected_components(coo_array((np.ones(pairs.shape[1]), tuple(pairs)), (count, count)), False)[1]


def connected_groups(count: int, pairs: np.ndarray) -> list[np.ndarray]:
    """The indices in each connected component of a graph with [2, N] edges, ordered by their smallest."""
    if count == 0:
        return []
    labels = _components(count, pairs)
    order = np.argsort(labels, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(labels[order])) + 1)


def near_pairs(polygons: np.ndarray, distance: float) -> np.ndarray:
    """[2, N]: the indices, the greater first, of polygons whose bounds are within a distance of each other."""
    boxes = shapely.box(*(shapely.bounds(polygons) + np.array([-1, -1, 1, 1]) * distance).T)
    pairs = shapely.STRtree(polygons).query(boxes)
    return pairs[:, pairs[0] > pairs[1]]


def spread(marked: np.ndarray, pairs: np.ndarray) -> np.ndarray:
    """[N] bool: the nodes that [2, M] edges connect to a marked one."""
    labels = _components(len(marked), pairs)
    return np.isin(labels, labels[marked])


def remove_overlaps(polygons: Any, *, gap: float = 0.0) -> np.ndarray:
    """Trims each polygon by those before it in the list, keeping its largest piece, which may be empty.

    Args:
      polygons: valid polygons, most important first.
      gap: clearance to leave, so that rounding in a later change of coordinates cannot make neighbours overlap.
    """
    polygons = as_array(polygons)
    pairs = near_pairs(polygons, gap)
    pairs = pairs[:, shapely.dwithin(*polygons[pairs], gap)]
    later, earlier = pairs[:, np.lexsort(pairs[::-1])]
    while len(later):
        # Each round trims every polygon by the first on its list, if that one has its final shape.
        ready = (np.diff(later, prepend=-1) > 0) & ~np.isin(earlier, later)
        cutters = shapely.buffer(polygons[earlier[ready]], gap, join_style="mitre")
        polygons[later[ready]] = largest_parts(shapely.difference(polygons[later[ready]], cutters))
        later, earlier = later[~ready], earlier[~ready]
    return polygons
