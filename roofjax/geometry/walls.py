"""Straight walls fitted to a traced ring, square to each other wherever the evidence allows.

The ring is cut into the stretches that minimise squared distance to their lines plus a price for each line. Lines
along the building's two main directions are cheaper than oblique ones. Points are complex numbers, x + iy.
"""

import dataclasses
import math

import numpy as np

# Most places where a wall may end. The search is quadratic in this.
_MAX_BREAKS = 400
# Price of an oblique wall, relative to one along a main direction.
_OBLIQUE = 2.2
# A ring of this many points pays at most 1 for a wall.
_SMALL = 15
_ALONG, _ACROSS, _FREE = range(3)


@dataclasses.dataclass(frozen=True)
class _Wall:
    points: np.ndarray
    kind: int

    @property
    def centre(self) -> complex:
        return complex(self.points.mean())

    @property
    def elongation(self) -> complex:
        """Its argument is twice the direction of the best line, and its size grows with the cube of the length."""
        return complex(((self.points - self.centre) ** 2).sum())

    def direction(self, axis: complex) -> complex:
        return (axis, axis * 1j, np.exp(0.5j * np.angle(self.elongation)))[self.kind]


class _Stretches:
    """Second moments of the stretch between every two possible breaks, as [end, start] arrays."""

    def __init__(self, points: np.ndarray) -> None:
        self.points = points
        self.breaks = np.linspace(0, len(points), min(len(points), _MAX_BREAKS) + 1).round().astype(int)

        def between(values: np.ndarray) -> np.ndarray:
            running = np.append(0, np.cumsum(values))[self.breaks]
            return running[:, None] - running

        count, total = np.maximum(between(np.ones(len(points))), 1), between(points)
        self.spread = between(np.abs(points) ** 2) - np.abs(total) ** 2 / count
        self.elongation = between(points**2) - total**2 / count

    def walls(self, price: float, axis: complex | None) -> list[_Wall]:
        """The cheapest walls. With no `axis`, all are free and equally dear."""
        if axis is None:
            costs = ((self.spread - np.abs(self.elongation)) / 2 + price)[None]
        else:
            along = (self.elongation * (axis**2).conjugate()).real
            costs = (self.spread - np.stack([along, -along, np.abs(self.elongation)])) / 2 + price
            costs[_FREE] += (_OBLIQUE - 1) * price
        cheapest = costs.min(0)
        best, previous = np.zeros(len(self.breaks)), np.zeros(len(self.breaks), int)
        for end in range(1, len(self.breaks)):
            totals = best[:end] + cheapest[end, :end]
            previous[end] = start = totals.argmin()
            best[end] = totals[start]
        walls, end = [], len(self.breaks) - 1
        while end:
            start = previous[end]
            kind = _FREE if axis is None else int(costs[:, end, start].argmin())
            walls.append(_Wall(self.points[self.breaks[start] : self.breaks[end]], kind))
            end = start
        return walls[::-1]


def _voted_axis(walls: list[_Wall]) -> complex:
    """The direction that most wall length is parallel or square to."""
    quadrupled = np.exp(2j * np.angle([wall.elongation for wall in walls]))
    lengths = np.array([len(wall.points) for wall in walls]) ** 1.5
    support = lengths * np.exp(4 * ((quadrupled[:, None] * quadrupled.conj()).real - 1))
    return complex(np.exp(0.25j * np.angle(support[support.sum(1).argmax()] @ quadrupled)))


def _refined_axis(walls: list[_Wall], axis: complex) -> complex:
    """The least-squares direction of the walls that follow the main directions."""
    total = sum(wall.elongation * (1, -1, 0)[wall.kind] for wall in walls)
    return complex(np.exp(0.5j * np.angle(total))) if total else axis


def _project(point: complex, wall: _Wall, axis: complex) -> complex:
    direction = wall.direction(axis)
    return wall.centre + direction * ((point - wall.centre) * direction.conjugate()).real


def _corners(walls: list[_Wall], axis: complex, reach: float) -> list[complex]:
    corners = []
    for before, after in zip(walls[-1:] + walls[:-1], walls, strict=True):
        joint = (before.points[-1] + after.points[0]) / 2
        first, second = before.direction(axis), after.direction(axis)
        sine = (first.conjugate() * second).imag
        if abs(sine) > 0.1:
            meeting = before.centre + first * ((after.centre - before.centre).conjugate() * second).imag / sine
            if abs(meeting - joint) <= reach * (1 + abs(sine)):
                corners.append(meeting)
                continue
        # Parallel walls, or ones that would meet in a long spike, are joined by a step.
        step = [_project(joint, before, axis), _project(joint, after, axis)]
        corners += step if abs(step[0] - step[1]) > 1 else [sum(step) / 2]
    return corners


def fit_walls(contour: np.ndarray, price: float) -> np.ndarray:
    """The corners of a ring.

    Args:
      contour: [N, 2] points in order around the ring, about a pixel apart.
      price: the squared error, in square pixels summed over points, that one more wall must save.

    Returns:
      [M, 2]; fewer than three if the ring is too small to have walls.
    """
    centre = contour.mean(0)
    points = (contour - centre) @ np.array([1, 1j])
    # The farthest point is a corner, so the ring can be opened there.
    stretches = _Stretches(np.roll(points, -int(np.abs(points).round(6).argmax())))
    # A small ring has too few points to pay the full price for its four walls.
    price = min(price, (len(points) / _SMALL) ** 2)
    axis = _voted_axis(stretches.walls(price, None))
    axis = _refined_axis(stretches.walls(price, axis), axis)
    walls = stretches.walls(price, axis)
    corners = np.array(_corners(walls, _refined_axis(walls, axis), 1 + math.sqrt(price) / 2))
    if len(corners) < 4 and price > 1:
        # Few buildings are triangles, and those that are stay so at any price.
        return fit_walls(contour, price / 3)
    return np.column_stack([corners.real, corners.imag]) + centre
