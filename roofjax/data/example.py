"""The one schema that every dataset's examples follow."""

import dataclasses
from collections.abc import Collection
from typing import Any

import numpy as np
from shapely import Polygon

from roofjax.geometry.types import RoofGraph

LABELS = ("polygons", "boxes", "roof", "heights", "classes")


@dataclasses.dataclass(frozen=True, eq=False)
class Example:
    """An image and whichever labels it has. None is "not labelled"; empty is "labelled, and nothing there".

    Points are (x, y) = (column, row), with (0, 0) at the top-left corner of the top-left pixel.

    Attributes:
      image: [H, W, 3] uint8.
      gsd: metres per pixel.
      name: where the example comes from.
      valid: [H, W] bool, false where there is no data. None means valid everywhere.
      polygons: one valid polygon a building, with holes.
      boxes: [N, 4] float (x0, y0, x1, y1).
      roof: the roof lines of every building in the image.
      heights: [H, W] float32 metres above ground, NaN where unknown.
      classes: [H, W] uint8 land cover, 0 where unknown.
    """

    image: np.ndarray
    gsd: float
    name: str = ""
    valid: np.ndarray | None = None
    polygons: tuple[Polygon, ...] | None = None
    boxes: np.ndarray | None = None
    roof: RoofGraph | None = None
    heights: np.ndarray | None = None
    classes: np.ndarray | None = None

    def only(self, labels: Collection[str]) -> "Example":
        """The example with just these of `LABELS`."""
        hidden: dict[str, Any] = {name: None for name in LABELS if name not in labels}
        return dataclasses.replace(self, **hidden)

    @property
    def shape(self) -> tuple[int, int]:
        """(height, width) in pixels."""
        return self.image.shape[0], self.image.shape[1]

    @property
    def roof_graph(self) -> RoofGraph:
        """`roof`, or an empty graph where it is None."""
        return self.roof or RoofGraph(np.zeros(0), np.zeros(0))

    @property
    def valid_mask(self) -> np.ndarray:
        """`valid` as an array, also where it is None."""
        return np.ones(self.shape, bool) if self.valid is None else self.valid
