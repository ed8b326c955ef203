"""A benchmark's labelled images, cut into examples in their own pixels."""

import contextlib
import dataclasses
import itertools
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import shapely
from affine import Affine

from roofjax.data.building_crops import crop_window
from roofjax.data.example import Example
from roofjax.errors import InputError
from roofjax.geometry.pixels import trace, valid_region
from roofjax.geometry.polygons import SLIVER, as_array, clip
from roofjax.geometry.windows import Window
from roofjax.io.colours import RGB, Stretch, choose_bands
from roofjax.io.elevation import Elevation
from roofjax.io.grids import Grid
from roofjax.io.labels import STAIRCASE, Labels, open_labels
from roofjax.io.mosaics import Source
from roofjax.io.rasters import read_header
from roofjax.io.scenes import Scene, choose_sources


@dataclasses.dataclass
class Sheet:
    """One image file, to which labels are added.

    Attributes:
      path: the image.
      gsd: metres per pixel. With `measured`, only where no georeference gives it.
      stretch: the values of black and white, unless the image has 8 bits.
      polygons: in the file's pixels.
      rasters: for `heights`, `classes` or `valid`, a function from a window to its values.
    """

    path: Path
    gsd: float
    measured: bool = False
    stretch: tuple[float, float] | None = None
    polygons: np.ndarray | None = None
    rasters: dict[str, Callable[[Window], np.ndarray]] = dataclasses.field(default_factory=dict)

    def __post_init__(self) -> None:
        self.raster = read_header(str(self.path), gsd=self.gsd)
        self.gsd = self.raster.grid.gsd if self.measured else self.gsd

    def with_outlines(self, labels: Labels | Path) -> "Sheet":
        """Adds polygons from labels, or from the file of this image's own."""
        if isinstance(labels, Path):
            labels = open_labels(labels)
            labels.check([self.raster])
        grid = self.raster.grid
        self.polygons = labels.on(self.raster, grid).inside(grid, grid.box).straightened()
        return self

    def _check(self, array: np.ndarray) -> np.ndarray:
        if array.shape != self.raster.grid.shape:
            raise InputError(
                f"{self.path} is {self.raster.grid.shape} pixels (height, width), but its labels are {array.shape}. "
                "Fetch both again."
            )
        return array

    def with_regions(self, regions: np.ndarray) -> "Sheet":
        """Adds polygons from an [H, W] mask, or from building numbers."""
        self.polygons = shapely.simplify(trace(self._check(regions))[0], STAIRCASE)
        return self

    def with_array(self, name: str, array: np.ndarray) -> "Sheet":
        """Adds [H, W] `heights`, `classes` or `valid`."""
        self._check(array)
        self.rasters[name] = lambda at: array[at[0] : at[0] + at[2], at[1] : at[1] + at[3]]
        return self

    def with_heights(self, elevation: Elevation, scale: float = 1.0) -> "Sheet":
        """Adds heights from files on any grid."""

        def read(window: Window) -> np.ndarray:
            heights = elevation.above_ground(self.raster, self.raster.grid.window(*window))
            elevation.close()
            return np.maximum(heights * scale, 0)

        self.rasters["heights"] = read
        return self

    def _scene(self, gsd: float) -> Scene:
        grid = Grid(self.raster.grid.shape, Affine.identity(), unit=self.gsd, georeferenced=False)
        plain = dataclasses.replace(self.raster, grid=grid)
        bands = None if len(plain.band_names) < 3 else (1, 2, 3)
        if self.stretch and plain.dtype != "uint8":
            return Scene([Source(plain, choose_bands(plain, bands), Stretch(self.stretch[:1], self.stretch[1:]))], gsd)
        return Scene([choose_sources([[plain]], bands, None, RGB)[plain]], gsd)

    def _example(self, scene: Scene, gsd: float, window: Window, polygons: np.ndarray | None) -> Example | None:
        if (pixels := scene.read(*window)) is None:
            return None
        found: dict[str, Any] = {name: read(window) for name, read in self.rasters.items()}
        found["valid"] = pixels[1] & found.get("valid", True)
        if polygons is not None:
            polygons, _ = clip(scene.grid.window(*window).to_pixels(polygons), valid_region(pixels[1]))
            polygons = polygons[shapely.area(polygons) >= SLIVER]
            found |= {"polygons": tuple(polygons), "boxes": shapely.bounds(polygons)}
        return Example(pixels[0], gsd, f"{self.path.stem}@{window[1]},{window[0]}", **found)

    def tiles(self, size: int | None = None, *, overlap: int = 0, gsd: float | None = None) -> Iterator[Example]:
        """Tiles with data, row by row. Those at the right and the bottom may be smaller.

        Args:
          size: their side; by default the whole image.
          overlap: pixels that neighbours share.
          gsd: resamples to this pixel size, bicubically. Only polygons can follow.
        """
        with contextlib.closing(self._scene(gsd or self.gsd)) as scene:
            (height, width), size = scene.grid.shape, size or max(scene.grid.shape)
            index = None if self.polygons is None else shapely.STRtree(self.polygons)
            starts = (range(0, max(length - overlap, 1), size - overlap) for length in (height, width))
            for row, column in itertools.product(*starts):
                window = row, column, min(size, height - row), min(size, width - column)
                area = scene.grid.window(*window).footprint()
                near = None if index is None else index.geometries[np.sort(index.query(area))]
                if example := self._example(scene, gsd or self.gsd, window, near):
                    yield example

    def crops(self, outlines: Sequence[shapely.Polygon]) -> Iterator[Example]:
        """The square round each outline, labelled with it alone."""
        with contextlib.closing(self._scene(self.gsd)) as scene:
            for outline in outlines:
                if example := self._example(scene, self.gsd, crop_window(outline, self.gsd), as_array([outline])):
                    yield example
