"""From pixel-exact regions to polygons of few vertices, many at once."""

from collections.abc import Callable, Sequence

import numpy as np
import shapely

from roofjax.geometry.attraction import drop_straight
from roofjax.geometry.polygons import as_array, largest_part, largest_parts

# A polygon that overlaps its region less than this has gone wrong, and the region is kept instead.
_FAITHFUL = 0.6
# So has one that reaches this many pixels beyond its region's bounds.
STRAY = 64


def _contours(rings: np.ndarray) -> list[np.ndarray]:
    """The midpoints of each ring's pixel edges, which lie nearer the true wall than the staircase's corners do."""
    points, ring = shapely.get_coordinates(rings, return_index=True)
    sides = np.diff(points, axis=0)
    counts = np.ceil(np.abs(sides).sum(1) - 1e-6).astype(int) * (ring[1:] == ring[:-1])
    side = np.repeat(np.arange(len(sides)), counts)
    along = np.arange(len(side)) - np.repeat(np.cumsum(counts) - counts, counts) + 0.5
    middles = points[side] + along[:, None] * (sides[side] / counts[side, None])
    return np.split(middles, np.cumsum(np.bincount(ring[side]))[:-1])


def _polygons(rings: Sequence[np.ndarray], min_turn: float) -> np.ndarray:
    """Polygons from open rings of three or more points, without the vertices that hardly turn."""
    sizes = np.array([len(ring) for ring in rings])
    points, owner, ends = np.vstack(rings), np.repeat(np.arange(len(rings)), sizes), np.cumsum(sizes)
    before = np.arange(len(points)) - 1
    before[ends - sizes] = ends - 1
    steps = (points - points[before]) @ np.array([1, 1j])
    polygons = shapely.polygons(shapely.linearrings(points, indices=owner))
    for index in np.unique(owner[np.abs(np.angle(steps * steps[before].conj(), deg=True)) < min_turn]):
        polygons[index] = shapely.Polygon(drop_straight(rings[index], min_turn))
    return largest_parts(polygons)


def _faithful(outlines: np.ndarray, regions: np.ndarray) -> np.ndarray:
    both = shapely.area(outlines) + shapely.area(regions)
    needed = both * _FAITHFUL / (1 + _FAITHFUL)
    # Staircases are slow to intersect. Two shapes share at least the area by which they overfill their common hull.
    hulls = shapely.convex_hull(shapely.geometrycollections(np.column_stack([outlines, regions])))
    passed = both - shapely.area(hulls) >= needed
    passed[~passed] = shapely.area(shapely.intersection(outlines[~passed], regions[~passed])) >= needed[~passed]
    return passed & ((shapely.bounds(outlines) - shapely.bounds(regions)) * (-1, -1, 1, 1) < STRAY).all(1)


def _simplified(region: shapely.Polygon) -> shapely.Polygon:
    simplified = region.simplify(1)
    return simplified if simplified.is_valid and abs(simplified.area / region.area - 1) < 0.2 else region


def outlines_of(
    regions: Sequence[shapely.Polygon],
    corners: Callable[[list[np.ndarray]], list[np.ndarray]],
    *,
    min_hole: float,
    min_turn: float,
) -> np.ndarray:
    """A valid polygon for each region.

    Args:
      regions: the exact edges of pixels.
      corners: from each ring's [N, 2] points, about a pixel apart, to its [M, 2] corners.
      min_hole: smaller holes are filled.
      min_turn: vertices that turn by fewer degrees are dropped.
    """
    if not len(regions):
        return as_array([])
    rings, owner = shapely.get_rings(as_array(regions), return_index=True)
    shell = np.diff(owner, prepend=-1) > 0
    kept = shell | (shapely.area(shapely.polygons(rings)) >= min_hole)
    rings, owner, shell = rings[kept], owner[kept], shell[kept]
    filled, found = shapely.polygons(rings, indices=owner), corners(_contours(rings))
    found = [
        own if len(own) > 2 else shapely.get_coordinates(ring)[:-1] for own, ring in zip(found, rings, strict=True)
    ]
    parts = _polygons(found, min_turn)
    outlines = parts[shell]
    for index in np.unique(owner[~shell]):
        outlines[index] = largest_part(outlines[index].difference(shapely.union_all(parts[(owner == index) & ~shell])))
    for index in np.flatnonzero(~_faithful(outlines, filled)):
        outlines[index] = _simplified(filled[index])
    return outlines
