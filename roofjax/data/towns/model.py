"""The 3D model of a generated town, in metres: x along columns, y along rows, z up from level ground."""

import dataclasses
import enum
import itertools

import numpy as np
import shapely
from shapely import Polygon

Colour = tuple[float, float, float]
Ring = list[tuple[float, float]]
"""Plain floats: a town has thousands of small shapes, and an array or a geometry for each would double its cost."""


class LandCover(enum.IntEnum):
    """What is seen from above. 0 is left for "unknown"."""

    BUILDING = 1
    IMPERVIOUS = 2
    LOW_VEGETATION = 3
    TREE = 4
    CAR = 5
    BARE_SOIL = 6
    WATER = 7


class RoofKind(enum.StrEnum):
    """The form of a roof. A pitched courtyard roof has no gable ends, so it is hipped."""

    FLAT = "flat"
    GABLED = "gabled"
    HIPPED = "hipped"


class PlanKind(enum.StrEnum):
    """The form of an outline."""

    RECTANGLE = "rectangle"
    L = "L"
    U = "U"
    COURTYARD = "courtyard"


@dataclasses.dataclass(frozen=True, eq=False)
class RoofFace:
    """One planar piece of a roof.

    Attributes:
      ring: [N, 3] metres, with positive signed area in (x, y). The first point is not repeated.
      holes: rings in the same plane, wound the other way.
    """

    ring: np.ndarray
    holes: tuple[np.ndarray, ...] = ()

    @property
    def polygon(self) -> Polygon:
        """The face seen from above."""
        return shapely.polygons(self.ring[:, :2], [shapely.linearrings(hole[:, :2]) for hole in self.holes] or None)

    @property
    def plane(self) -> tuple[float, float, float]:
        """(a, b, c) such that z = a x + b y + c."""
        (x, y, z), *others = self.ring.tolist()
        nx = ny = nz = 0.0
        for (x0, y0, z0), (x1, y1, z1) in itertools.pairwise((px - x, py - y, pz - z) for px, py, pz in others):
            nx, ny, nz = nx + y0 * z1 - z0 * y1, ny + z0 * x1 - x0 * z1, nz + x0 * y1 - y0 * x1
        return -nx / nz, -ny / nz, z + (nx * x + ny * y) / nz


@dataclasses.dataclass(frozen=True, eq=False)
class TownBuilding:
    """A building whose walls rise straight from its outline to its roof.

    Attributes:
      outline: in metres, which are pixel coordinates × gsd. It is whole, so it may reach beyond the image.
      faces: the roof. Seen from above, the faces tile the outline.
      roof_kind: flat, gabled or hipped.
      plan_kind: rectangle, L, U or courtyard.
    """

    outline: Polygon
    faces: tuple[RoofFace, ...]
    roof_kind: RoofKind
    plan_kind: PlanKind


@dataclasses.dataclass(frozen=True)
class Finish:
    """What a surface looks like before it is lit.

    Attributes:
      colour: RGB, from 0 to 255.
      stain: the colour of its blotches, such as rust, moss or worn grass.
      stained: roughly the share of the surface that the blotches cover.
      grain: relative strength of the fine texture.
      stripes: relative strength of furrows, ribs or courses.
      wave: the stripes' cycles per metre along x and y.
    """

    colour: Colour
    stain: Colour | None = None
    stained: float = 0.0
    grain: float = 0.02
    stripes: float = 0.0
    wave: tuple[float, float] = (0.0, 0.0)


@dataclasses.dataclass(frozen=True)
class Surface:
    """The area inside an odd number of `rings`, on the plane z = a x + b y + c."""

    rings: list[Ring]
    cover: LandCover
    finish: Finish
    plane: tuple[float, float, float] = (0.0, 0.0, 0.0)


def rings_of(geometry: shapely.Geometry) -> list[Ring]:
    """The rings of every polygon in `geometry`."""
    parts = geometry if isinstance(geometry, Polygon) else shapely.get_parts(geometry)
    return [shapely.get_coordinates(ring).tolist() for ring in shapely.get_rings(parts) if not ring.is_empty]


@dataclasses.dataclass(frozen=True)
class Tree:
    """A domed crown."""

    x: float
    y: float
    radius: float
    height: float
    finish: Finish


@dataclasses.dataclass
class Scene:
    """Everything in a town. Within a list of surfaces, later ones cover earlier ones.

    Attributes:
      ground: plots, streets and their markings. The first lies under the whole town.
      objects: cars, fences and hedges.
      roofs: the buildings' faces, and the paint on them.
    """

    buildings: list[TownBuilding] = dataclasses.field(default_factory=list)
    trees: list[Tree] = dataclasses.field(default_factory=list)
    ground: list[Surface] = dataclasses.field(default_factory=list)
    objects: list[Surface] = dataclasses.field(default_factory=list)
    roofs: list[Surface] = dataclasses.field(default_factory=list)
