"""What outline metrics are computed from."""

import dataclasses
from collections.abc import Iterable

import numpy as np
from shapely import Polygon

from roofjax.geometry.polygons import as_array


@dataclasses.dataclass(init=False, eq=False)
class ImageResult:
    """The predicted and true buildings of one image, as valid polygons in its pixels.

    Attributes:
      predicted: [N] polygons.
      true: [M] polygons.
      shape: the image's (height, width).
      scores: [N] confidences, which rank predictions for COCO AP. All 1 by default.
      area: pixels that have data. All of them by default.
      corners: the two sets of polygons to count vertices and measure PoLiS on. Give them where the others are
        staircases traced from masks.
    """

    predicted: np.ndarray
    true: np.ndarray
    shape: tuple[int, int]
    scores: np.ndarray
    area: float
    corners: tuple[np.ndarray, np.ndarray]

    def __init__(
        self,
        predicted: Iterable[Polygon],
        true: Iterable[Polygon],
        shape: tuple[int, int],
        scores: Iterable[float] | None = None,
        *,
        area: float | None = None,
        corners: tuple[np.ndarray, np.ndarray] | None = None,
    ) -> None:
        self.predicted, self.true, self.shape = as_array(predicted), as_array(true), shape
        self.scores = np.ones(len(self.predicted)) if scores is None else np.fromiter(scores, float)
        self.area = shape[0] * shape[1] if area is None else area
        self.corners = corners or (self.predicted, self.true)
        if len(self.scores) != len(self.predicted):
            raise ValueError(f"There are {len(self.scores)} scores for {len(self.predicted)} predictions.")
