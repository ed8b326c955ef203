"""The street network, and the blocks that it leaves."""

import dataclasses
import itertools
import math
from collections.abc import Iterator

import numpy as np
import shapely
from shapely import LineString, Polygon

from roofjax.data.towns.frames import Frame
from roofjax.data.towns.style import pick


@dataclasses.dataclass(frozen=True)
class Street:
    """A centre line, and the width between the blocks on either side."""

    line: LineString
    width: float


@dataclasses.dataclass(frozen=True)
class Block:
    """The land between streets.

    Attributes:
      polygon: its extent.
      sides: its street fronts, longest first, each running so that a frame along it has v pointing inwards.
    """

    polygon: Polygon
    sides: list[LineString]


def frame_along(line: LineString, start: float, length: float) -> Frame:
    """Axes on the chord that spans `length` metres of `line` from `start`."""
    (x0, y0), (x1, y1) = shapely.get_coordinates(shapely.line_interpolate_point(line, [start, start + length])).tolist()
    return Frame.at(x0, y0, math.atan2(y1 - y0, x1 - x0))


def lay_streets(rng: np.random.Generator, view: Polygon) -> tuple[list[Street], list[Block]]:
    """Cut a square again and again, bend the result, and keep what can be seen in `view`."""
    skew = pick(rng, (0.0, 0.0, 0.1, 0.25))
    bend, wavelength, phase = pick(rng, (0.0, 0.0, 0.15, 0.3)), rng.uniform(25, 50), rng.uniform(0, math.tau, 2)
    longest, widest, breadth = rng.uniform(85, 140), rng.uniform(58, 85), rng.uniform(6, 10.5)
    angle = 0.0 if rng.random() < 0.1 else rng.uniform(0, math.tau)

    def bent(points: np.ndarray) -> np.ndarray:
        return points + bend * wavelength * np.sin(points[:, ::-1] / wavelength + phase)

    def curve(start: np.ndarray, end: np.ndarray) -> np.ndarray:
        return bent(np.linspace(start, end, 2 + int(math.dist(start, end) / 5) if bend else 2))

    reach = math.hypot(*view.bounds[2:]) / 2 + 110
    centre = np.array(view.bounds[2:]) / 2 + rng.uniform(-40, 40, 2)
    axes = np.array([[math.cos(angle), math.sin(angle)], [-math.sin(angle), math.cos(angle)]])
    cells = [centre + reach * np.array([(-1, -1), (1, -1), (1, 1), (-1, 1)]) @ axes]
    near = view.buffer(8 + 1.5 * bend * wavelength)
    streets, blocks = [], []
    while cells:
        cell = cells.pop()
        if len(cell) < 3 or not near.intersects(shapely.polygons(cell)):
            continue
        local = cell @ axes.T
        low, size = local.min(axis=0), np.ptp(local, axis=0)
        if size.max() < longest and size.min() < widest:
            sides = [curve(start, end) for start, end in _edges(cell)]
            polygon = Polygon(np.vstack([side[:-1] for side in sides]))
            if polygon.is_valid and polygon.intersects(view):
                blocks.append(Block(polygon, sorted(map(LineString, sides), key=lambda side: -side.length)))
            continue
        axis = int(size.argmax() if size.max() >= longest else size.argmin())
        turn = angle + axis * math.pi / 2 + rng.uniform(-skew, skew)
        normal = np.array([math.cos(turn), math.sin(turn)])
        offset = (low + size * rng.uniform(0.4, 0.6, 2)) @ axes @ normal
        width = breadth * rng.uniform(0.8, 1.15) * (1.4 if size.min() > 200 else 1)
        ends = _clip(cell, normal, offset)[1]
        if len(ends) == 2:
            # Run on into the street at either end, to make a junction.
            overrun = (ends[1] - ends[0]) / math.dist(*ends) * breadth * 0.45
            streets.append(Street(LineString(curve(ends[0] - overrun, ends[1] + overrun)), width))
        cells += [_clip(cell, side * normal, side * offset + width / 2)[0] for side in (1, -1)]
    return streets, blocks


def _edges(ring: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    return itertools.pairwise([*ring, ring[0]])


def _clip(cell: np.ndarray, normal: np.ndarray, offset: float) -> tuple[np.ndarray, list[np.ndarray]]:
    """The part of a convex ring beyond a line, and the points where the line crosses it."""
    kept, crossings = [], []
    for start, end in _edges(cell):
        a, b = start @ normal - offset, end @ normal - offset
        if a > 0:
            kept.append(start)
        if (a > 0) != (b > 0):
            crossings.append(start + (end - start) * a / (a - b))
            kept.append(crossings[-1])
    return np.array(kept), crossings
