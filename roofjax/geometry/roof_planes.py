"""Planes for the faces of a roof, which meet along its ridges. A plane (a, b, c) is z = a x + b y + c, in metres."""

import collections
from collections.abc import Sequence

import numpy as np
import shapely

from roofjax.geometry.roof_plans import OUTSIDE, Plan
from roofjax.geometry.solids import STEP

_TRIALS = 48
# Metres: the least noise assumed, and the most by which meeting at ridges may worsen the fit.
_NOISE, _PRICE = 0.03, 0.06
# A weak pull towards level, as from one sample at this distance, steadies faces that are too thin to show a slope.
_STEADY = 0.05

Joins = list[tuple[int, int, int]]


def heights(planes: np.ndarray, points: np.ndarray) -> np.ndarray:
    """[...]: of [..., 3] planes at [..., 2 or 3] points."""
    return planes[..., 0] * points[..., 0] + planes[..., 1] * points[..., 1] + planes[..., 2]


def _normal_equations(points: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    design = np.column_stack([points[:, :2], np.ones(len(points))])
    return (design.T * weights) @ design + np.diag([_STEADY**2, _STEADY**2, 1e-9]), (design.T * weights) @ points[:, 2]


def fit_plane(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The plane of [N, 3] samples, nearly half of which may be trees or chimneys, and each one's weight from 0 to 1."""
    triples = points[np.random.default_rng(0).integers(len(points), size=(_TRIALS, 3))]
    normals = np.cross(triples[:, 1] - triples[:, 0], triples[:, 2] - triples[:, 0])
    usable = np.abs(normals[:, 2]) > 0.2 * np.linalg.norm(normals, axis=1)
    slopes = -normals[usable, :2] / normals[usable, 2:]
    tried = np.column_stack([slopes, triples[usable, 0, 2] - (slopes * triples[usable, 0, :2]).sum(1)])
    tried = np.vstack([[0, 0, np.median(points[:, 2])], tried])
    plane = tried[np.median(np.abs(heights(tried[:, None], points) - points[:, 2]), axis=1).argmin()]
    for _ in range(4):
        errors = np.abs(heights(plane, points) - points[:, 2])
        # Tukey's biweight, at 4.7 robust standard deviations.
        weights = np.maximum(1 - (errors / (4.7 * max(1.48 * np.median(errors), _NOISE))) ** 2, 0) ** 2
        plane = np.linalg.solve(*_normal_equations(points, weights))
    return plane, weights


def _ridges(plan: Plan, planes: np.ndarray, gap: float, slack: float) -> Joins:
    """(vertex, face, face) at the ends of edges whose faces are within `gap` in height, with `slack` in plan."""
    joins: Joins = []
    for start, end, left, right in plan.edges():
        difference = planes[left] - planes[right]
        apart = np.abs(heights(difference, plan.vertices[[start, end]])).max()
        if right != OUTSIDE and apart <= gap + slack * np.hypot(*difference[:2]):
            joins += [(start, left, right), (end, left, right)]
    return joins


def _onto_ridges(plan: Plan, planes: np.ndarray, joins: Joins, slack: float) -> Plan:
    """Moves vertices to where their planes meet. Those on the outline only slide along it, and its corners stay."""
    rim = collections.defaultdict(list)
    for start, end, _, right in plan.edges():
        for vertex in (start, end) if right == OUTSIDE else ():
            rim[vertex].append((step := plan.vertices[end] - plan.vertices[start]) / np.linalg.norm(step))
    differences = collections.defaultdict(list)
    for vertex, left, right in joins:
        differences[vertex].append(planes[left] - planes[right])
    moved = plan.vertices.copy()
    for vertex, rows in differences.items():
        if vertex in rim and abs(np.linalg.det(rim[vertex][:2])) > 0.01:
            continue
        free = np.array(rim[vertex][:1]) if vertex in rim else np.eye(2)
        slopes = np.array(rows)[:, :2] @ free.T
        gaps = heights(np.array(rows), moved[vertex])
        shift = -np.linalg.solve(slopes.T @ slopes + 0.003 * np.eye(len(free)), slopes.T @ gaps) @ free
        moved[vertex] += shift if np.linalg.norm(shift) <= 2 * slack else 0
    after = Plan(np.rint(moved / STEP) * STEP, plan.faces)
    polygons = after.polygons()
    sound = shapely.is_valid(polygons).all() and shapely.is_ccw(shapely.get_exterior_ring(polygons)).all()
    return (
        after
        if sound and shapely.coverage_is_valid(polygons) and shapely.minimum_clearance(polygons).min() > 5 * STEP
        else plan
    )


def _joined(plan: Plan, equations: Sequence[tuple[np.ndarray, np.ndarray]], joins: Joins) -> np.ndarray:
    """The least-squares planes that are equal at the joins, to well under a millimetre."""
    count = len(equations)
    matrix, rows = np.zeros((count, 3, count, 3)), np.zeros((len(joins), count, 3))
    matrix[range(count), :, range(count)] = [own for own, _ in equations]
    for row, (vertex, left, right) in zip(rows, joins, strict=True):
        row[left] = (*plan.vertices[vertex], 1)
        row[right] = -row[left]
    flat = rows.reshape(len(joins), 3 * count)
    total = matrix.reshape(3 * count, -1) + 1e5 * flat.T @ flat
    return np.linalg.solve(total, np.concatenate([own for _, own in equations])).reshape(count, 3)


def fit_roof(plan: Plan, samples: Sequence[np.ndarray], *, gap: float, slack: float) -> tuple[Plan, np.ndarray]:
    """Fits a plane to each face, and makes neighbours meet where they nearly do.

    Args:
      plan: the faces.
      samples: [N, 3] points for each.
      gap: a smaller difference in height along an edge is no step.
      slack: how far the plan's lines may be from the true ones.

    Returns:
      The plan, with its lines moved onto the ridges, and [F, 3] planes.
    """
    fits = [fit_plane(points) for points in samples]
    free = np.array([plane for plane, _ in fits])
    equations = [_normal_equations(points, weights) for points, (_, weights) in zip(samples, fits, strict=True)]
    for share in (1, 0.5, 0.25):
        joins = _ridges(plan, free, share * gap, share * slack)
        moved = _onto_ridges(plan, free, joins, slack)
        planes = _joined(moved, equations, joins)
        # The mean squared distance of each face from its own best plane.
        strain = [
            change @ matrix @ change / matrix[2, 2]
            for change, (matrix, _) in zip(planes - free, equations, strict=True)
        ]
        if np.average(strain, weights=[m[2, 2] for m, _ in equations]) <= _PRICE**2 and max(strain) <= gap**2:
            return moved, planes
    return plan, free
