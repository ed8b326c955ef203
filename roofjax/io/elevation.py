"""Elevation data: heights above ground, or a surface and the terrain under it."""

from collections.abc import Sequence

import numpy as np

from roofjax.errors import InputError
from roofjax.io.files import PathLike
from roofjax.io.grids import Grid
from roofjax.io.rasters import Raster
from roofjax.io.values import ValueSource, fill_nearest


class Elevation:
    """Any of an nDSM, a DSM and a DTM, placed on a set of images. Each is a file or a folder, on any grid."""

    def __init__(
        self,
        images: Sequence[Raster],
        *,
        ndsm: PathLike | None = None,
        dsm: PathLike | None = None,
        dtm: PathLike | None = None,
        unit: str | None = None,
    ) -> None:
        if dsm is not None and ndsm is not None:
            raise InputError(f"{ndsm} and {dsm} both give heights. Pass heights above ground, or --dsm with --dtm.")
        if dsm is not None and dtm is None:
            raise InputError(f"{dsm} gives no heights without the ground under it. Pass --dtm too.")
        self.ndsm, self.dsm, self.dtm = (
            None if path is None else ValueSource(path, images, unit=unit) for path in (ndsm, dsm, dtm)
        )

    def above_ground(self, image: Raster, grid: Grid) -> np.ndarray:
        """[H, W] float32 metres on a grid in an image's world coordinates; NaN where unknown."""
        if self.ndsm:
            return self.ndsm.of(image).on(grid)
        if not (self.dsm and self.dtm):
            return np.full(grid.shape, np.nan, np.float32)
        # Many terrain models are blank under buildings.
        return self.dsm.of(image).on(grid) - fill_nearest(self.dtm.of(image).on(grid, smooth=True))

    def close(self) -> None:
        """Closes open files."""
        for source in filter(None, (self.ndsm, self.dsm, self.dtm)):
            source.close()
