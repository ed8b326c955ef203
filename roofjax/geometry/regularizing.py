"""Squaring up outlines: the coarse and fine adjustment of He, section 5.2.5, after Wei et al. (2020)."""

import dataclasses
import math
from collections.abc import Iterable

import numpy as np
import shapely

from roofjax.errors import InputError
from roofjax.geometry.attraction import drop_straight
from roofjax.geometry.polygons import as_array, largest_part

# Degrees. Corners that turn by less than the first are over-smooth, and by more than the second over-sharp.
_SMOOTH, _SHARP = 10.0, 160.0
# An edge this many tolerances long may have a main direction of its own, if it is this far from all others.
_LONG, _DISTINCT = 8.0, math.radians(20)
# The IoU with an ellipse from which an outline is round. A hexagon has 0.93, an octagon 0.96.
_ROUND = 0.945
# A ring that would keep less IoU than this is left as it was.
_FAITHFUL = 0.75
_QUARTER = math.pi / 2


@dataclasses.dataclass
class _Wall:
    """A line through `centre` at `angle`, which stands for `length` of the contour and ends near `end`."""

    centre: np.ndarray
    angle: float
    length: float
    end: np.ndarray

    @property
    def along(self) -> np.ndarray:
        return np.array([math.cos(self.angle), math.sin(self.angle)])

    def offset(self, point: np.ndarray) -> float:
        x, y = point - self.centre
        return y * math.cos(self.angle) - x * math.sin(self.angle)

    def foot(self, point: np.ndarray) -> np.ndarray:
        return self.centre + self.along * ((point - self.centre) @ self.along)


def _iou(first: shapely.Geometry, second: shapely.Geometry) -> float:
    shared = first.intersection(second).area
    return shared / (first.area + second.area - shared)


def _is_round(polygon: shapely.Polygon, contour: np.ndarray) -> bool:
    if polygon.area < 0.9 * polygon.convex_hull.area or polygon.area > 0.86 * polygon.minimum_rotated_rectangle.area:
        return False
    centred = contour - polygon.centroid.coords[0]
    x, y = centred.T
    (a, b, c), *_ = np.linalg.lstsq(np.column_stack([x * x, x * y, y * y]), np.ones(len(x)))
    radii = np.sqrt(np.maximum(a * x * x + b * x * y + c * y * y, 1e-9))
    return bool(1 - 2 * np.abs(radii - 1).mean() >= _ROUND)


def _coarse(polygon: shapely.Polygon, tolerance: float) -> np.ndarray:
    """The corners that Douglas-Peucker leaves, without spikes, slight bends and short edges."""
    corners = drop_straight(shapely.get_coordinates(polygon.simplify(tolerance))[:-1], _SMOOTH)
    while len(corners) > 4:
        steps = corners - np.roll(corners, 1, axis=0)
        lengths, headings = np.hypot(*steps.T), np.arctan2(steps[:, 1], steps[:, 0])
        turns = np.abs((np.roll(headings, -1) - headings + math.pi) % math.tau - math.pi)
        if turns.max() > math.radians(_SHARP):
            corners = np.delete(corners, turns.argmax(), axis=0)
        elif lengths.min() < tolerance:
            end = lengths.argmin()
            corners = np.delete(corners, end if turns[end] < turns[end - 1] else end - 1, axis=0)
        else:
            break
    return corners


def _walls(contour: np.ndarray, corners: np.ndarray) -> list[_Wall]:
    """A line fitted to the contour between each two corners, whose rounded ends are left out."""
    at = np.unique(np.linalg.norm(contour[:, None] - corners, axis=-1).argmin(0))
    walls = []
    for start, end in zip(at, [*at[1:], at[0] + len(contour)], strict=True):
        points = contour.take(range(start, end + 1), axis=0, mode="wrap")
        inner = points[len(points) // 8 : len(points) - len(points) // 8]
        x, y = (inner - (centre := inner.mean(0))).T
        angle = math.atan2(2 * x @ y, x @ x - y @ y) / 2
        walls.append(_Wall(centre, angle, math.dist(points[0], points[-1]), points[-1]))
    return walls


def _deviation(angle: float, direction: float) -> float:
    """The turn from the nearer axis of a main direction to an angle."""
    return (angle - direction + _QUARTER / 2) % _QUARTER - _QUARTER / 2


def _main_directions(walls: list[_Wall], tolerance: float) -> list[float]:
    directions: list[float] = []
    for wall in sorted(walls, key=lambda wall: -wall.length):
        distinct = all(abs(_deviation(wall.angle, known)) > _DISTINCT for known in directions)
        if not directions or (distinct and wall.length >= _LONG * tolerance):
            # Every wall that follows a direction helps to measure it, a long one far more than a short.
            turns, lengths = np.array([(_deviation(other.angle, wall.angle), other.length) for other in walls]).T
            directions.append(wall.angle + np.average(turns, weights=lengths**2 * (np.abs(turns) <= _DISTINCT) + 1e-12))
    return directions


def _parallel(first: _Wall, second: _Wall) -> bool:
    return abs(math.sin(first.angle - second.angle)) < 1e-6


def _fine(walls: list[_Wall], directions: list[float], tolerance: float) -> np.ndarray:
    """The corners of walls that are turned to main directions. Parallel neighbours merge, or get a step between."""
    for wall in walls:
        wall.angle -= min((_deviation(wall.angle, direction) for direction in directions), key=abs)
    while len(walls) > 3:
        gaps = [
            abs(walls[i - 1].offset(w.centre)) if _parallel(walls[i - 1], w) else math.inf for i, w in enumerate(walls)
        ]
        if min(gaps) > tolerance:
            break
        before, after = walls[(index := int(np.argmin(gaps))) - 1], walls[index]
        before.centre = np.average([before.centre, after.centre], 0, [before.length**2 + 1e-12, after.length**2])
        before.length, before.end = before.length + after.length, after.end
        del walls[index]
    corners = []
    for before, after in zip(walls, [*walls[1:], walls[0]], strict=True):
        joint = [before.foot(before.end), after.foot(before.end)]
        if not _parallel(before, after):
            crossing = after.centre - after.along * before.offset(after.centre) / math.sin(after.angle - before.angle)
            joint = [crossing] if math.dist(crossing, before.end) <= 5 * tolerance else joint
        corners += joint
    return np.array(corners)


def _squared(polygon: shapely.Polygon, tolerance: float) -> shapely.Polygon:
    """One valid polygon. Its courtyards share its main directions."""
    shapes: list[shapely.Polygon] = []
    directions: list[float] = []
    for ring in shapely.get_rings(polygon):
        shape = shapely.Polygon(ring)
        # A shed is not to be simplified away.
        own = min(tolerance, math.sqrt(shape.area) / 5)
        distances = np.linspace(0, ring.length, int(np.clip(3 * ring.length / own, 32, 4096)), endpoint=False)
        vertices = shapely.get_coordinates(ring)
        run = np.concatenate([[0], np.cumsum(np.hypot(*np.diff(vertices, axis=0).T))])
        contour = np.column_stack([np.interp(distances, run, axis) for axis in vertices.T])
        if not _is_round(shape, contour) and len(walls := _walls(contour, _coarse(shape, own))) >= 3:
            directions = directions or _main_directions(walls, own)
            corners = _fine(walls, directions, own)
            squared = largest_part(shapely.Polygon(corners)).simplify(1e-6 * own) if len(corners) > 2 else shape
            if _iou(squared, shape) >= _FAITHFUL:
                shape = squared
        shapes.append(shape)
    result = shapely.Polygon(shapes[0].exterior, [shape.exterior for shape in shapes[1:]])
    return result if result.is_valid else polygon


def check_tolerance(tolerance: float) -> None:
    """Refuses a tolerance that is not a positive number."""
    if not 0 < tolerance < math.inf:
        raise InputError(f"A tolerance of {tolerance} is no length. Give metres, e.g. 0.6.")


def regularize(
    polygons: Iterable[shapely.Polygon], tolerance: float = 0.6, *, axes: np.ndarray | None = None
) -> np.ndarray:
    """Turns walls to each building's main directions, and removes what is smaller than `tolerance`.

    Every polygon gives one valid polygon, with its holes. Round ones stay as they are, and those that did not overlap
    still do not.

    Args:
      polygons: valid polygons.
      tolerance: ε of Douglas-Peucker, and the length of the shortest wall.
      axes: [N, 2, 2], for each polygon the steps east and north, in the tolerance's unit, of one step along x and one
        along y. By default the coordinates are in that unit.
    """
    check_tolerance(tolerance)
    before = as_array(polygons)
    after = before.copy()
    for index, polygon in enumerate(before):
        origin, own = np.array(polygon.bounds[:2]), np.eye(2) if axes is None else axes[index]
        local = largest_part(shapely.transform(polygon, lambda xy, o=origin, a=own: (xy - o) @ a))
        if local.area and (squared := _squared(local, tolerance)) != local:
            placed = shapely.transform(squared, lambda xy, o=origin, a=own: xy @ np.linalg.inv(a) + o)
            after[index] = placed if placed.is_valid else polygon
    return _kept_apart(before, after)


def _kept_apart(before: np.ndarray, after: np.ndarray) -> np.ndarray:
    """Trims the smaller of two neighbours that have come to overlap. If that would ruin it, the larger gives way."""
    pairs = shapely.STRtree(after).query(after, "intersects").T
    for i, j in (pair for pair in pairs if (before[pair[0]].area, pair[0]) < (before[pair[1]].area, pair[1])):
        if before[i].intersection(before[j]).area <= 1e-6 * before[i].area:
            gap = 1e-4 * math.sqrt(after[i].area)
            for own, other in ((i, j), (j, i)):
                trimmed = largest_part(after[own].difference(after[other].buffer(gap, join_style="mitre")))
                if trimmed.area > after[own].area / 2 and len(trimmed.interiors) == len(after[own].interiors):
                    after[own] = trimmed.simplify(gap / 4)
                    break
    return after
