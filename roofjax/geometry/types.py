"""The plain data types that methods produce."""

import dataclasses
from typing import Any

import numpy as np
from affine import Affine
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
      corner_scores: [N] confidences, if predicted.
      edge_scores: [M] confidences, if predicted.
    """

    corners: np.ndarray
    edges: np.ndarray
    corner_scores: np.ndarray | None = None
    edge_scores: np.ndarray | None = None

    def __post_init__(self) -> None:
        # Lists are welcome, empty ones too.
        object.__setattr__(self, "corners", np.asarray(self.corners, float).reshape(-1, 2))
        object.__setattr__(self, "edges", np.asarray(self.edges, int).reshape(-1, 2))
        for name in ("corner_scores", "edge_scores"):
            if getattr(self, name) is not None:
                object.__setattr__(self, name, np.asarray(getattr(self, name), float))

    def moved(self, transform: Affine) -> "RoofGraph":
        """The same graph under an affine transform."""
        return dataclasses.replace(self, corners=np.column_stack(transform @ tuple(self.corners.T)))

    @property
    def segments(self) -> np.ndarray:
        """[M, 2, 2]: the two ends of each edge."""
        return self.corners[self.edges]
