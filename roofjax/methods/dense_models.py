"""Trained models that work pixel by pixel, at a fixed resolution: outlines and heights."""

import dataclasses

import numpy as np
from scipy import ndimage

from roofjax.data.example import Example
from roofjax.geometry.polygonize import OutlineMaps
from roofjax.geometry.types import Building
from roofjax.methods.contract import OutlineMethod, unbatch
from roofjax.methods.models import Model, OutlineModel

# Whole examples are padded to squares of a multiple of this, so that few shapes are compiled.
_PADDING = 128


def mirror_into_nodata(image: np.ndarray, valid: np.ndarray) -> np.ndarray:
    """Fills nodata with the image reflected about the nearest valid pixel. A flat fill would look like a roof."""
    if valid.all() or not valid.any():
        return image
    void = np.nonzero(~valid)
    nearest = ndimage.distance_transform_edt(~valid, return_distances=False, return_indices=True)[:, *void]
    mirrored = np.clip(2 * nearest - void, 0, np.array(valid.shape)[:, None] - 1)
    filled = image.copy()
    filled[void] = image[*np.where(valid[*mirrored], mirrored, nearest)]
    return filled


def _padded(example: Example) -> tuple[np.ndarray, np.ndarray]:
    height, width = example.shape
    side = -(-max(height, width) // _PADDING) * _PADDING
    padding = (0, side - height), (0, side - width)
    return np.pad(example.image, (*padding, (0, 0))), np.pad(example.valid_mask, padding)


class _DenseModel(Model):
    def _activated(self, image: np.ndarray, valid: np.ndarray) -> dict[str, np.ndarray]:
        seen = (mirror_into_nodata(image, valid), np.ones_like(valid)) if self.method.mirror_nodata else (image, valid)
        return next(unbatch(self._run(self.variables, *(array[None] for array in seen))))


class MaskModel(_DenseModel, OutlineModel):
    """Finds buildings through dense maps."""

    method: OutlineMethod

    def maps(self, image: np.ndarray, valid: np.ndarray) -> OutlineMaps:
        """Dense predictions for one [H, W, 3] uint8 image with sides a multiple of 32, and its [H, W] validity."""
        return dataclasses.replace(self.method.maps(self._activated(image, valid)), valid=valid)

    def __call__(self, example: Example) -> list[Building]:
        """The buildings in an example of the model's resolution, in its pixels, from one pass over all of it."""
        polygonizer = self.method.polygonizer
        return polygonizer.assemble([polygonizer.block(self.maps(*_padded(example)))], example.shape)


class HeightModel(_DenseModel):
    """Estimates heights in images of its own resolution, `gsd`."""

    finds = "heights"

    def height_map(self, image: np.ndarray, valid: np.ndarray) -> np.ndarray:
        """[H, W] metres above ground, NaN where not `valid`, for a uint8 image with sides a multiple of 32."""
        return np.where(valid, self._activated(image, valid)["heights"], np.nan)

    def heights(self, example: Example) -> np.ndarray:
        """`height_map` for an example of any size, from one pass over all of it."""
        return self.height_map(*_padded(example))[: example.shape[0], : example.shape[1]]


class BlockModel(MaskModel, HeightModel):
    """Finds both outlines and heights."""

    finds = "building outlines and heights"
