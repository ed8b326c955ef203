"""Straight walls fitted to traced rings, square to each other wherever the evidence allows.

A ring is cut into the stretches that minimise squared distance to their lines plus a price for each line. Lines
along the building's two main directions are cheaper than oblique ones. Many rings are fitted at once, each as if it
were alone. Points are complex numbers, x + iy.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import shapely

# Most places where a wall may end. The search is quadratic in this.
_MAX_BREAKS = 400
# Pixels. A wall may end only where the ring bends by more than this, or anywhere on a ring of `_SHORT` points or less.
_BEND, _SHORT = 0.75, 31
# Stretches that are searched at once: few enough to stay in cache.
_BATCH = 2**16
# Price of an oblique wall, relative to one along a main direction.
_OBLIQUE = 2.2
# A ring of this many points pays at most 1 for a wall.
_SMALL = 15
_ALONG, _ACROSS, _FREE = range(3)


class _Walls(NamedTuple):
    """The walls of several rings, in order round each.

    Attributes:
      ring: which each belongs to.
      first: the index of its first point.
      size: its number of points.
      centre: their mean.
      elongation: its argument is twice the direction of the best line, and its size grows with the cube of the length.
      kind: `_ALONG`, `_ACROSS` or `_FREE`.
    """

    ring: np.ndarray
    first: np.ndarray
    size: np.ndarray
    centre: np.ndarray
    elongation: np.ndarray
    kind: np.ndarray


def _places(owner: np.ndarray) -> np.ndarray:
    """Each element's position within its run of equal values in a sorted array."""
    return np.arange(len(owner)) - np.searchsorted(owner, owner)


def _breaks(points: np.ndarray, ring: np.ndarray) -> np.ndarray:
    """The indices of the points at which a wall may start."""
    lines = shapely.linestrings(points.real, points.imag, np.arange(len(points)), indices=ring)
    bends = shapely.get_coordinates(shapely.simplify(lines, _BEND, preserve_topology=False), include_z=True)[:, 2]
    allowed = np.append(np.bincount(ring)[ring] <= _SHORT, False)
    # The point at a bend may belong to either wall.
    allowed[bends.astype(int)] = allowed[bends.astype(int) + 1] = True
    found = np.flatnonzero(allowed[:-1])
    return found[_places(ring[found]) % np.ceil(np.bincount(ring[found]) / _MAX_BREAKS)[ring[found]] == 0]


class _Stretches:
    """Second moments of the stretch between every two possible breaks of some rings, as [ring, end, start] arrays."""

    def __init__(self, sums: np.ndarray, last: np.ndarray, offsets: np.ndarray) -> None:
        """`sums` is [4, ring, break]: of 1, p, p² and |p|² over the points p before each break, up to the `last`."""
        self._sums, self._last, self._offsets = sums, last, offsets
        count, total, squares, norms = (x[:, :, None] - x[:, None] for x in (sums[0].real, *sums[1:3], sums[3].real))
        share = 1 / np.maximum(count, 1)
        self._elongation = squares - total * total * share
        self._spread, self._stretch = norms - (total.real**2 + total.imag**2) * share, np.abs(self._elongation)

    def walls(self, price: np.ndarray, axis: np.ndarray | None) -> _Walls:
        """The cheapest walls. With no `axis`, all are free and equally dear."""
        rows, price = np.arange(len(price)), price[:, None, None]
        # Twice the squared error is the spread less the gain.
        along = np.zeros(self._spread.shape)
        free = gain = self._stretch
        if axis is not None:
            along = (self._elongation * (axis**2).conj()[:, None, None]).real
            free = self._stretch - 2 * (_OBLIQUE - 1) * price
            gain = np.maximum(np.abs(along), free)
        costs = self._spread - gain + 2 * price
        best, previous = np.zeros(costs.shape[:2]), np.zeros(costs.shape[:2], int)
        for end in range(1, costs.shape[1]):
            totals = best[:, :end] + costs[:, end, :end]
            previous[:, end] = start = totals.argmin(1)
            best[:, end] = totals[rows, start]
        chosen, at = np.zeros(best.shape, bool), self._last
        while at.any():
            chosen[rows, at], at = True, previous[rows, at]
        chosen[:, 0] = False
        ring, ends = np.nonzero(chosen)
        index = ring, ends, previous[ring, ends]
        before = self._sums[:, ring, index[2]]
        count, total = (self._sums[:, ring, ends] - before)[:2]
        kind = np.argmax([along[index], -along[index], free[index]], axis=0)
        first = self._offsets[ring] + before[0].real.astype(int)
        return _Walls(ring, first, count.real.astype(int), total / count, self._elongation[index], kind)


def _voted_axes(walls: _Walls) -> np.ndarray:
    """The direction that most of each ring's wall length is parallel or square to."""
    at = walls.ring, _places(walls.ring)
    lengths = np.zeros((at[0].max() + 1, at[1].max() + 1))
    quadrupled = np.zeros(lengths.shape, complex)
    quadrupled[at], lengths[at] = np.exp(2j * np.angle(walls.elongation)), walls.size**1.5
    support = lengths[:, None] * np.exp(4 * ((quadrupled[:, :, None] * quadrupled[:, None].conj()).real - 1))
    strongest = support[np.arange(len(support)), (support.sum(2) * (lengths > 0)).round(6).argmax(1)]
    return np.exp(0.25j * np.angle((strongest * quadrupled).sum(1)))


def _refined_axes(walls: _Walls, axes: np.ndarray) -> np.ndarray:
    """The least-squares direction of the walls that follow each ring's main directions."""
    totals = np.zeros(len(axes), complex)
    np.add.at(totals, walls.ring, walls.elongation * np.array([1, -1, 0])[walls.kind])
    return np.where(totals != 0, np.exp(0.5j * np.angle(totals)), axes)


def _corners(walls: _Walls, points: np.ndarray, axes: np.ndarray, reach: np.ndarray) -> list[np.ndarray]:
    """Each ring's corners."""
    axis = axes[walls.ring]
    second = np.choose(walls.kind, [axis, axis * 1j, np.exp(0.5j * np.angle(walls.elongation))])
    before = np.arange(len(axis)) - 1 + (_places(walls.ring) == 0) * np.bincount(walls.ring)[walls.ring]
    first, start = second[before], walls.centre[before]
    joint = (points[(walls.first + walls.size - 1)[before]] + points[walls.first]) / 2
    sine = (first.conj() * second).imag
    crossing = np.abs(sine) > 0.1
    meeting = start + first * ((walls.centre - start).conj() * second).imag / np.where(crossing, sine, 1)
    meets = crossing & (np.abs(meeting - joint) <= reach[walls.ring] * (1 + np.abs(sine)))
    # Parallel walls, or ones that would meet in a long spike, are joined by a step.
    low, high = (at + way * ((joint - at) * way.conj()).real for at, way in ((start, first), (walls.centre, second)))
    step = ~meets & (np.abs(low - high) > 1)
    pairs = np.column_stack([np.select([meets, step], [meeting, low], (low + high) / 2), high])
    sizes = np.bincount(walls.ring, 1 + step).astype(int)
    return np.split(pairs[np.column_stack([np.ones_like(step), step])], np.cumsum(sizes)[:-1])


def _fit(rings: Sequence[np.ndarray], prices: np.ndarray) -> list[np.ndarray]:
    sizes = np.array([len(ring) for ring in rings])
    points, owner, offsets = np.concatenate(rings), np.repeat(np.arange(len(rings)), sizes), np.cumsum(sizes) - sizes
    breaks = _breaks(points, owner)
    pieces = np.add.reduceat([np.ones_like(points), points, points**2, np.abs(points) ** 2], breaks, axis=1)
    counts, corners = np.bincount(owner[breaks]), list(rings)
    starts, widths = np.cumsum(counts) - counts, counts // 8 * 8 + 8
    for width in np.unique(widths).tolist():
        alike = np.flatnonzero(widths == width)
        for some in np.array_split(alike, min(len(alike), math.ceil(len(alike) * width**2 / _BATCH))):
            sums, (row, column) = (
                np.zeros((4, len(some), width), complex),
                np.nonzero(np.arange(width) < counts[some, None]),
            )
            sums[:, row, column + 1] = pieces[:, starts[some][row] + column]
            stretches, price = _Stretches(sums.cumsum(2), counts[some], offsets[some]), prices[some]
            axes = _voted_axes(stretches.walls(price, None))
            axes = _refined_axes(stretches.walls(price, axes), axes)
            walls = stretches.walls(price, axes)
            found = _corners(walls, points, _refined_axes(walls, axes), 1 + np.sqrt(price) / 2)
            for index, own in zip(some, found, strict=True):
                corners[index] = own
    # Few buildings are triangles, and those that are stay so at any price.
    if again := [index for index, own in enumerate(corners) if len(own) < 4 and prices[index] > 1]:
        for index, own in zip(again, _fit([rings[index] for index in again], prices[again] / 3), strict=True):
            corners[index] = own
    return corners


def fit_walls(contours: Sequence[np.ndarray], price: float) -> list[np.ndarray]:
    """The corners of rings.

    Args:
      contours: for each ring, [N, 2] points in order around it, about a pixel apart.
      price: the squared error, in square pixels summed over points, that one more wall must save.

    Returns:
      [M, 2] for each; fewer than three if the ring is too small to have walls.
    """
    if not contours:
        return []
    centres, rings = [], []
    for contour in contours:
        points = contour[:, 0] + 1j * contour[:, 1]
        centres.append(points.sum() / len(points))
        # The farthest point is a corner, so the ring can be opened there.
        far = np.abs(points := points - centres[-1]).round(6).argmax()
        rings.append(np.concatenate([points[far:], points[:far]]))
    # A small ring has too few points to pay the full price for its four walls.
    prices = np.minimum(price, (np.array([len(ring) for ring in rings]) / _SMALL) ** 2)
    return [(own + centre).view(float).reshape(-1, 2) for own, centre in zip(_fit(rings, prices), centres, strict=True)]
