"""Outlines and roof faces of buildings.

Every plan is a chain of wings round a spine that turns at right angles. The spine is the ridge; the mitre at a turn
is a hip on the outside and a valley on the inside. Wings of unequal width share one ridge height, so differ in pitch.
"""

import math

import numpy as np

from roofjax.data.towns.frames import Box, Frame
from roofjax.data.towns.model import PlanKind, RoofFace, RoofKind, TownBuilding

_Points = list[tuple[float, float, float]]


def make_building(
    rng: np.random.Generator,
    frame: Frame,
    box: Box,
    plan: PlanKind,
    roof: RoofKind,
    eaves: float,
    *,
    ridge_along_u: bool = False,
) -> TownBuilding:
    """A building that reaches all four sides of `box`, with its eaves `eaves` metres above the ground.

    The ridge of a rectangle runs the long way, unless `ridge_along_u` is set.
    """
    closed = plan is PlanKind.COURTYARD
    if closed and roof is RoofKind.GABLED:
        roof = RoofKind.HIPPED
    spine, halves = _spine(rng, box, plan, ridge_along_u)
    wings = [(i, (i + 1) % len(spine)) for i in range(len(halves))]
    steps = spine[[j for _, j in wings]] - spine[: len(wings)]
    along = np.sign(steps)
    across = along[:, ::-1] * (-1, 1) * halves[:, None]
    mitres = np.zeros_like(spine)
    for (i, j), offset in zip(wings, across, strict=True):
        mitres[i] += offset
        mitres[j] += offset
    left, right = (_raised(frame, spine + side * mitres, eaves) for side in (1, -1))
    rings = sorted([left, right], key=lambda ring: -abs(_area(ring))) if closed else [left + right[::-1]]
    whole = RoofFace(_wound(rings[0]), tuple(_wound(hole)[::-1] for hole in rings[1:]))
    outline = whole.polygon
    if roof is RoofKind.FLAT:
        return TownBuilding(outline, (whole,), roof, plan)

    hipped_ends = roof is RoofKind.HIPPED and not closed
    if hipped_ends:
        # Some ridge is always left, so that no face loses an edge.
        insets = np.minimum(halves, np.abs(steps).sum(axis=1) * (0.45 if len(steps) == 1 else 0.8))
        spine[0] += along[0] * insets[0]
        spine[-1] -= along[-1] * insets[-1]
    pitch = rng.uniform(20, 42) if 3 < halves.min() < 8 else rng.uniform(10, 22)
    ridge = _raised(frame, spine, eaves + halves.min() * math.tan(math.radians(pitch)))
    faces = [[side[i], side[j], ridge[j], ridge[i]] for i, j in wings for side in (left, right)]
    if hipped_ends:
        faces += [[left[end], right[end], ridge[end]] for end in (0, -1)]
    return TownBuilding(outline, tuple(RoofFace(_wound(face)) for face in faces), roof, plan)


def _spine(rng: np.random.Generator, box: Box, plan: PlanKind, ridge_along_u: bool) -> tuple[np.ndarray, np.ndarray]:
    """The spine's points, and half the width of each wing."""
    # On eighths of a metre, halves and mitres stay on the frame's grid.
    u0, v0, u1, v1 = (round(side * 8) / 8 for side in box)
    width, depth = u1 - u0, v1 - v0
    if plan is PlanKind.RECTANGLE:
        u, v = (u0 + u1) / 2, (v0 + v1) / 2
        if ridge_along_u or width * 1.25 > depth:
            return np.array([(u0, v), (u1, v)]), np.array([depth / 2])
        return np.array([(u, v0), (u, v1)]), np.array([width / 2])

    share = rng.uniform(0.22, 0.32) if plan is PlanKind.L else rng.uniform(0.14, 0.18)
    a = round(min(share * min(width, depth), 6.5) * 8) / 8
    b = a if rng.random() < 0.6 else round(a * rng.uniform(0.8, 1.1) * 8) / 8
    if plan is PlanKind.L:
        points, halves = [(a, depth), (a, b), (width, b)], [a, b]
    elif plan is PlanKind.U:
        short = depth if rng.random() < 0.6 else round(depth * rng.uniform(0.65, 0.9) * 8) / 8
        points, halves = [(a, depth), (a, b), (width - a, b), (width - a, short)], [a, b, a]
    else:
        points, halves = [(a, depth - b), (a, b), (width - a, b), (width - a, depth - b)], [a, b, a, b]
    spine = np.array(points)
    return np.where(rng.random(2) < 0.5, np.add((u0, v0), spine), np.subtract((u1, v1), spine)), np.array(halves)


def _raised(frame: Frame, points: np.ndarray, height: float) -> _Points:
    return [(x, y, height) for x, y in frame.place(points.tolist())]


def _area(ring: _Points) -> float:
    return sum(a[0] * b[1] - b[0] * a[1] for a, b in zip(ring, ring[1:] + ring[:1], strict=True)) / 2


def _wound(ring: _Points) -> np.ndarray:
    return np.array(ring if _area(ring) > 0 else ring[::-1])
