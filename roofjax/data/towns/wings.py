"""Intricate roofs: overlapping wings, of which the highest is seen at each point.

Positions are multiples of 1/4 m and heights are in units of the pitch, so hips and valleys are computed exactly.
"""

import collections
import dataclasses
import itertools
import math

import numpy as np
import shapely

from roofjax.data.towns.frames import Box, Frame
from roofjax.data.towns.model import RoofFace
from roofjax.data.towns.style import pick, weighted
from roofjax.geometry.polygons import polygon_parts

_Plane = tuple[float, float, float]
_FAR = 200.0


@dataclasses.dataclass(frozen=True)
class Wing:
    """A rectangle under a roof.

    Attributes:
      box: its plan.
      slopes: which sides, in the order of `box`, the roof rises from. With none it is flat.
      base: the height of its eaves over those of the first wing, in units of the pitch.
    """

    box: Box
    slopes: tuple[bool, bool, bool, bool]
    base: float = 0.0

    @property
    def planes(self) -> list[_Plane]:
        """The (a, b, c) of z = a u + b v + c. The roof is the lowest of them."""
        u0, v0, u1, v1 = self.box
        sides = [(1.0, 0.0, -u0), (0.0, 1.0, -v0), (-1.0, 0.0, u1), (0.0, -1.0, v1)]
        return [(a, b, c + self.base) for a, b, c in itertools.compress(sides, self.slopes)] or [(0.0, 0.0, self.base)]


def _length(rng: np.random.Generator, low: float, high: float) -> float:
    return round(rng.uniform(low, max(low, high)) * 4) / 4


def _attached(rng: np.random.Generator, parent: Wing, hipped: float, flat: bool) -> Wing:
    """A wing that juts out from one side of `parent`."""
    # In a plain house most wings stand on a long side.
    long_axis = int(parent.box[3] - parent.box[1] > parent.box[2] - parent.box[0])
    axis, far = (1 - long_axis if rng.random() < 0.65 else long_axis), int(rng.integers(2))
    low, high = parent.box[1 - axis], parent.box[3 - axis]
    width = _length(rng, 3, min(high - low - 1, 8.5))
    start = pick(rng, (low, high - width, _length(rng, low - width / 2, high - width / 2)))
    sign, wall, back = 2 * far - 1, parent.box[axis + 2 * far], parent.box[axis + 2 - 2 * far]
    annex = flat or rng.random() < 0.1
    inner = wall if annex else wall - sign * min(abs(wall - back), 10)
    box, slopes = [0.0] * 4, [not annex] * 4
    box[1 - axis], box[3 - axis] = start, start + width
    box[axis + 2 * far], box[axis + 2 - 2 * far] = wall + sign * _length(rng, 1, pick(rng, (3.5, 7))), inner
    slopes[axis + 2 * far] = not annex and rng.random() < hipped
    base = parent.base - _length(rng, 0.75, 2.5) if annex else 0.0
    return Wing((box[0], box[1], box[2], box[3]), (slopes[0], slopes[1], slopes[2], slopes[3]), base)


def draw_wings(rng: np.random.Generator) -> list[Wing]:
    """The wings of a random house."""
    flat, hipped = rng.random() < 0.12, weighted(rng, {1.0: 5, 0.0: 2.5, 0.6: 1.5})
    depth = _length(rng, 5, 10.5)
    ends = [not flat and rng.random() < hipped for _ in range(2)]
    wings = [Wing((0, 0, depth + _length(rng, 1, 12), depth), (ends[0], not flat, ends[1], not flat))]
    for _ in range(weighted(rng, {0: 2, 1: 3.2, 2: 2.8, 3: 1.4, 4: 0.6})):
        parents = [wing for wing in wings if flat or any(wing.slopes)]
        wings.append(_attached(rng, wings[0] if rng.random() < 0.7 else pick(rng, parents), hipped, flat))
    return wings


def _above(upper: _Plane, lower: _Plane) -> shapely.Polygon:
    """Where one plane is strictly higher than another."""
    a, b, c = (p - q for p, q in zip(upper, lower, strict=True))
    if a == b == 0:
        return shapely.box(-_FAR, -_FAR, _FAR, _FAR) if c > 0 else shapely.Polygon()
    normal, along = np.array([a, b]), np.array([-b, a])
    foot = -c * normal / (a * a + b * b)
    return shapely.Polygon(foot + _FAR * np.array([along, along + normal, normal - along, -along]))


def wing_faces(wings: list[Wing], frame: Frame, eaves: float, pitch: float) -> list[RoofFace]:
    """The faces that are seen from above, in the town's axes. `pitch` is in degrees."""
    seen, plans = collections.defaultdict(list), [shapely.box(*wing.box) for wing in wings]
    for wing, plan in zip(wings, plans, strict=True):
        for plane in wing.planes:
            face = shapely.intersection_all([plan, *(_above(other, plane) for other in wing.planes if other != plane)])
            for other, covered in zip(wings, plans, strict=True):
                face -= shapely.intersection_all([covered, *(_above(higher, plane) for higher in other.planes)])
            seen[plane].append(face)
    rise, faces = math.tan(math.radians(pitch)), []
    for (a, b, c), pieces in seen.items():
        whole = shapely.simplify(shapely.union_all(polygon_parts(pieces)[0], grid_size=1 / 16), 1e-6)
        for part in shapely.orient_polygons(polygon_parts([whole])[0]):
            rings = [shapely.get_coordinates(ring)[:-1] for ring in shapely.get_rings(part)]
            raised = [np.column_stack([frame.place(r.tolist()), eaves + rise * (r @ (a, b) + c)]) for r in rings]
            faces.append(RoofFace(raised[0], tuple(raised[1:])))
    return faces
