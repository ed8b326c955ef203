"""The plain data types that methods produce."""

import dataclasses
from typing import Any

import numpy as np
from shapely import Polygon


@dataclasses.dataclass(frozen=True)
class Building:
    """One building.

    Attributes:
      outline: a valid polygon; courtyards are its holes.
      score: confidence, from 0 to 1.
      attributes: further columns to write with it, such as `area_m2`.
    """

    outline: Polygon
    score: float = 1.0
    attributes: dict[str, Any] = dataclasses.field(default_factory=dict)


@dataclasses.dataclass(frozen=True, eq=False)
class RoofGraph:
    """Roof lines in plan.

    Attributes:
      corners: [N, 2] float (x, y).
      edges: [M, 2] integer indices into `corners`.
    """

    corners: np.ndarray
    edges: np.ndarray
