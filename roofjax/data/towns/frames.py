"""Local axes whose arithmetic is exact.

Positions are multiples of 1/16 m and directions multiples of 1/1024, so placing a point rounds nothing. A corner
that lies on a neighbour's wall in local axes lies exactly on it in the town, with no sliver of overlap or gap.
"""

import dataclasses
import math
from collections.abc import Iterable, Sequence

import numpy as np
import shapely
from numpy.typing import ArrayLike

from roofjax.data.towns.model import Ring

_STEPS_PER_METRE = 16
_DIRECTION_STEPS = 1024

Box = tuple[float, float, float, float]
"""(u0, v0, u1, v1) in a frame's axes."""


@dataclasses.dataclass(frozen=True)
class Frame:
    """Axes (u, v) with their origin at (x, y) and u along (cos, sin)."""

    x: float
    y: float
    cos: float
    sin: float

    @classmethod
    def at(cls, x: float, y: float, angle: float) -> "Frame":
        """The exact frame nearest to a position and an angle in radians."""
        return cls(
            round(x * _STEPS_PER_METRE) / _STEPS_PER_METRE,
            round(y * _STEPS_PER_METRE) / _STEPS_PER_METRE,
            round(math.cos(angle) * _DIRECTION_STEPS) / _DIRECTION_STEPS,
            round(math.sin(angle) * _DIRECTION_STEPS) / _DIRECTION_STEPS,
        )

    def moved(self, u: float, v: float, turn: float = 0.0) -> "Frame":
        """A frame at (u, v) of this one, turned by `turn` radians."""
        x, y = self.x + u * self.cos - v * self.sin, self.y + u * self.sin + v * self.cos
        return Frame.at(x, y, math.atan2(self.sin, self.cos) + turn)

    def place(self, points: Iterable[Sequence[float]]) -> Ring:
        """Local points in the town's axes."""
        cos, sin = self.cos / _STEPS_PER_METRE, self.sin / _STEPS_PER_METRE
        steps = [(round(u * _STEPS_PER_METRE), round(v * _STEPS_PER_METRE)) for u, v in points]
        return [(self.x + u * cos - v * sin, self.y + u * sin + v * cos) for u, v in steps]

    def box(self, u0: float, v0: float, u1: float, v1: float) -> Ring:
        """A local rectangle in the town's axes."""
        return self.place([(u0, v0), (u1, v0), (u1, v1), (u0, v1)])

    def bounds(self, ring: Ring) -> Box:
        """The local rectangle round points in the town's axes."""
        us = [(x - self.x) * self.cos + (y - self.y) * self.sin for x, y in ring]
        vs = [(y - self.y) * self.cos - (x - self.x) * self.sin for x, y in ring]
        return min(us), min(vs), max(us), max(vs)


def to_pixels(geometries: ArrayLike, gsd: float) -> np.ndarray:
    """Geometries in metres as an array of geometries in pixels, with shared walls still exact."""
    # Coordinates within 4 km need 26 of float64's 53 bits, so a 27-bit scale multiplies them without rounding.
    mantissa, exponent = math.frexp(1 / gsd)
    scale = math.ldexp(round(mantissa * 2**27), exponent - 27)
    return shapely.transform(np.asarray(geometries, object), lambda points: points * scale)
