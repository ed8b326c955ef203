"""Closed solids with shaped roofs: level of detail 2."""

import collections
import dataclasses
import itertools
from collections.abc import Callable

import numpy as np
import shapely

from roofjax.geometry.roof_planes import fit_roof, heights
from roofjax.geometry.roof_plans import OUTSIDE, Plan, absorb, cut, straightened, tile_outline
from roofjax.geometry.solids import GROUND, ROOF, STEP, WALL, Solid

# Faces whose heights at a vertex are within this many steps share it.
_SAME = 8
# Metres: the size of the piece that is given to one face where four walls would share an edge.
_NOTCH = 0.02
_FEWEST = 5
# The steepest roof, as a slope: 80 degrees.
_STEEPEST = 5.7
# The fit has failed unless this share of samples lies within this many metres of the roof.
_EXPLAINED, _NEAR = 0.7, 0.5

# For a face in plan, [N, 3] samples of its surface.
Sampler = Callable[[shapely.Polygon], np.ndarray]


class FitError(Exception):
    """No trustworthy roof could be made. The message says why, in a few words."""


@dataclasses.dataclass(frozen=True, eq=False)
class FittedRoof:
    """A solid, and the root mean square of the samples' vertical distances from its roof."""

    solid: Solid
    rmse: float


def _split_where_crossing(plan: Plan, planes: np.ndarray) -> tuple[Plan, set[tuple[int, int, int]]]:
    """Adds a vertex where the higher of two faces becomes the lower, and lists (vertex, face, face) for those."""
    vertices, inserted, level = list(plan.vertices), {}, set()
    for start, end, left, right in plan.edges():
        ends = plan.vertices[[start, end]]
        first, last = heights(planes[left] - planes[right], ends)
        if right != OUTSIDE and first * last < 0 and min(abs(first), abs(last)) > (_SAME - 2) * STEP:
            point = np.rint((ends[0] + (ends[1] - ends[0]) * first / (first - last)) / STEP) * STEP
            distances = np.linalg.norm(ends - point, axis=1)
            if distances.min() < 2 * STEP:
                level.add(((start, end)[distances.argmin()], left, right))
                continue
            inserted[start, end] = inserted[end, start] = [len(vertices)]
            level.add((len(vertices), left, right))
            vertices.append(point)
    faces = [
        [
            [v for pair in itertools.pairwise([*ring, ring[0]]) for v in (pair[0], *inserted.get(pair, ()))]
            for ring in face
        ]
        for face in plan.faces
    ]
    return Plan(np.array(vertices), faces), level


def _levels(plan: Plan, planes: np.ndarray, level: set[tuple[int, int, int]], ground: int) -> list[dict[int, int]]:
    """For each vertex, the height in steps of each face that meets there, `OUTSIDE` included."""
    levels: list[dict[int, int]] = [{} for _ in plan.vertices]
    for start, end, left, right in plan.edges():
        for vertex, face in itertools.product((start, end), (left, right)):
            levels[vertex][face] = (
                ground if face == OUTSIDE else round(heights(planes[face], plan.vertices[vertex]) / STEP)
            )
    for vertex, left, right in level:
        levels[vertex][left] = levels[vertex][right]
    for own in levels:
        order = np.sort(list(own.values()))
        groups = np.split(order, np.flatnonzero(np.diff(order) > _SAME) + 1)
        shared = {height: round(group.mean()) for group in groups for height in group.tolist()}
        own.update({face: shared[height] for face, height in own.items()})
    return levels


def _shell(plan: Plan, planes: np.ndarray, ground: float) -> Solid:
    plan, level = _split_where_crossing(plan, planes)
    levels = _levels(plan, planes, level, round(ground / STEP))
    lattice, index = np.rint(plan.vertices / STEP).astype(np.int64).tolist(), dict[tuple[int, ...], int]()

    def corner(vertex: int, height: int) -> int:
        return index.setdefault((*lattice[vertex], height), len(index))

    def upright(vertex: int, first: int, last: int) -> list[int]:
        """From one face's level to another's, through those of the faces between."""
        low, high = sorted((levels[vertex][first], levels[vertex][last]))
        stops = sorted({height for height in levels[vertex].values() if low <= height <= high})
        return [corner(vertex, height) for height in (stops if levels[vertex][first] == low else stops[::-1])]

    roofs = [[[corner(v, levels[v][face]) for v in ring] for ring in rings] for face, rings in enumerate(plan.faces)]
    walls = [upright(end, right, left) + upright(start, left, right) for start, end, left, right in plan.edges()]
    walls = [wall for wall in walls if len(wall) > 2]
    following, rings = {end: start for start, end, _, right in plan.edges() if right == OUTSIDE}, []
    while following:
        rings.append([next(iter(following))])
        while (vertex := following.pop(rings[-1][-1], rings[-1][0])) != rings[-1][0]:
            rings[-1].append(vertex)
    rings.sort(key=lambda ring: -np.ptp(plan.vertices[ring], axis=0).sum())
    base = [[corner(vertex, levels[vertex][OUTSIDE]) for vertex in ring] for ring in rings]
    kinds = [GROUND] + [ROOF] * len(roofs) + [WALL] * len(walls)
    return Solid(np.array(list(index), np.int64), [base, *roofs, *([wall] for wall in walls)], kinds)


def _faults(solid: Solid) -> np.ndarray:
    """[N, 2]: where in plan an edge does not have exactly one face on each side."""
    uses = collections.Counter(p for face in solid.faces for ring in face for p in itertools.pairwise([*ring, ring[0]]))
    faulty = [start for (start, end), count in uses.items() if count != 1 or uses[end, start] != 1]
    return np.unique(solid.vertices[faulty, :2], axis=0) * STEP


def _notched(plan: Plan, planes: np.ndarray, places: np.ndarray) -> tuple[Plan, np.ndarray]:
    """Gives the lowest face at each place a little of the others, so that no more than three meet anywhere there."""
    polygons, notches = plan.polygons(), shapely.buffer(shapely.points(places), _NOTCH, quad_segs=1)
    pieces = cut(shapely.union_all(polygons), [*shapely.boundary(polygons), *shapely.boundary(notches)])
    inside = shapely.point_on_surface(pieces)
    owners = shapely.distance(inside[:, None], polygons).argmin(1)
    for place, notch in zip(places, notches, strict=True):
        if (within := shapely.contains(notch, inside)).any():
            owners[within] = owners[within][heights(planes[owners[within]], place).argmin()]
    merged = [shapely.get_parts(shapely.union_all(pieces[owners == face])) for face in range(len(planes))]
    return Plan.of(np.concatenate(merged)), planes.repeat(list(map(len, merged)), axis=0)


def close_roof(plan: Plan, planes: np.ndarray, ground: float) -> Solid:
    """The solid under a roof, with walls down to the ground and wherever two faces differ in height."""
    for face, plane in zip(plan.faces, planes, strict=True):
        if heights(plane, plan.vertices[face[0]]).min() < ground + 0.05 or np.hypot(*plane[:2]) > _STEEPEST:
            raise FitError("a roof plane is too steep or reaches the ground")
    for _ in range(3):
        solid = _shell(plan, planes, ground)
        if not len(places := _faults(solid)):
            if solid.is_sound():
                return solid
            break
        plan, planes = _notched(plan, planes, places)
    raise FitError("the faces make no closed solid")


def point_sampler(points: np.ndarray, margin: float) -> Sampler:
    """Gives each face those of [N, 3] points that lie in it, and `margin` clear of its edges where it has room."""

    def sample(face: shapely.Polygon) -> np.ndarray:
        inside = points[shapely.contains_xy(face, points[:, :2])]
        clear = inside[shapely.contains_xy(face.buffer(-margin), inside[:, :2])]
        return clear if len(clear) >= max(len(inside) / 3, 2 * _FEWEST) else inside

    return sample


def fit_solid(
    outline: shapely.Polygon, segments: np.ndarray, sample: Sampler, ground: float, *, snap: float, gap: float = 0.25
) -> FittedRoof:
    """A building with a shaped roof.

    Args:
      outline: a polygon from `solids.separate`, in metres near the origin.
      segments: [M, 2, 2] roof lines in plan.
      sample: gives the heights on a face.
      ground: the level of the base.
      snap: how far the lines may be from the true ones.
      gap: a smaller difference in height between two faces is no step.

    Raises:
      FitError: if planes on these faces do not explain the heights.
    """
    faces = absorb(tile_outline(outline, segments, snap), lambda face: len(sample(face)) < _FEWEST)
    plan = straightened(Plan.of(faces))
    samples = [sample(face) for face in plan.polygons()]
    if min(map(len, samples)) < _FEWEST:
        raise FitError("too few heights on the roof")
    plan, planes = fit_roof(plan, samples, gap=gap, slack=snap)
    errors = np.concatenate([heights(plane, own) - own[:, 2] for plane, own in zip(planes, samples, strict=True)])
    if (np.abs(errors) <= _NEAR).mean() < _EXPLAINED:
        raise FitError("the roof's planes do not fit the heights")
    return FittedRoof(close_roof(plan, planes, ground), float(np.sqrt((errors**2).mean())))
