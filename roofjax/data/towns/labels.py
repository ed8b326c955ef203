"""The vector labels of a town, in pixels and clipped to the image."""

from collections.abc import Sequence

import numpy as np
import shapely
from shapely import Polygon

from roofjax.data.towns.frames import to_pixels
from roofjax.data.towns.model import TownBuilding
from roofjax.geometry.graphs import from_segments
from roofjax.geometry.types import RoofGraph


def clipped_outlines(buildings: Sequence[TownBuilding], shape: tuple[int, int], gsd: float) -> tuple[Polygon, ...]:
    """Outlines in the buildings' order. One that the image's edge cuts in two gives two polygons."""
    outlines = to_pixels([building.outline for building in buildings], gsd)
    parts = shapely.get_parts(shapely.intersection(outlines, shapely.box(0, 0, shape[1], shape[0])))
    return tuple(shapely.simplify(parts[shapely.area(parts) > 0], 0))


def roof_graph(buildings: Sequence[TownBuilding], shape: tuple[int, int], gsd: float) -> RoofGraph:
    """Every roof line once, split where lines meet. The image's edge closes the faces that it cuts."""
    if not buildings:
        return RoofGraph(np.zeros((0, 2)), np.zeros((0, 2), np.int64))
    view = shapely.box(0, 0, shape[1], shape[0])
    faces = to_pixels([face.polygon for building in buildings for face in building.faces], gsd)
    # Shared walls merge while they are still exact; only then does the image's edge cut them.
    lines = shapely.unary_union(shapely.multilinestrings(shapely.get_rings(faces)))
    points, line = shapely.get_coordinates(shapely.get_parts(lines.union(view.exterior)), return_index=True)
    segments = np.stack([points[:-1], points[1:]], axis=1)[line[:-1] == line[1:]].round(9)

    middles, size = segments.mean(axis=1), shape[::-1]
    keep = ((middles > 0) & (middles < size)).all(axis=1)
    on_edge = np.flatnonzero(((middles >= 0) & (middles <= size)).all(axis=1) & ~keep)
    keep[on_edge[shapely.STRtree(faces).query(shapely.points(middles[on_edge]), "intersects")[0]]] = True
    # Adding zero turns -0.0 into 0.0.
    return from_segments(segments[keep] + 0.0)
