"""Trained super-resolution models."""

import numpy as np

from roofjax.geometry.windows import window_of
from roofjax.io.upscaling import WINDOW, blend
from roofjax.methods.contract import UpscaleMethod
from roofjax.methods.dense_models import mirror_into_nodata
from roofjax.methods.models import Model


class UpscaleModel(Model):
    """Enlarges images. Its `gsd` is that of what it gives."""

    finds = "sharper images"
    method: UpscaleMethod

    @property
    def factor(self) -> int:
        """Pixels that it gives along the side of each that it takes."""
        return self.method.factor

    def __call__(self, image: np.ndarray, valid: np.ndarray) -> np.ndarray:
        """One pass over an [H, W, 3] uint8 image. Nodata is mirrored first, lest it darken its neighbours."""
        result = self._run(mirror_into_nodata(image, valid)[None], np.ones_like(valid)[None])
        return np.asarray(result["image"][0])

    def enlarge(self, image: np.ndarray, valid: np.ndarray | None = None) -> np.ndarray:
        """An [H, W, 3] uint8 image of any size, enlarged window by window."""
        mask = np.ones(image.shape[:2], bool) if valid is None else valid

        def window(row: int, column: int) -> np.ndarray:
            return self(*(window_of(array, row, column, WINDOW, WINDOW) for array in (image, mask)))

        return blend(window, self.factor, 0, 0, image.shape[0] * self.factor, image.shape[1] * self.factor)
