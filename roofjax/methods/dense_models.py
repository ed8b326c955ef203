"""Trained models that work pixel by pixel, at a fixed resolution: outlines and heights."""

import dataclasses
from typing import Any

import numpy as np
from scipy import ndimage

from roofjax.data.example import Example
from roofjax.geometry.polygonize import OutlineMaps
from roofjax.geometry.types import Building
from roofjax.methods.contract import OutlineMethod, unbatch
from roofjax.methods.models import Model, OutlineModel

# Whole examples are padded to squares of a multiple of this, so that few shapes are compiled.
_PADDING = 128


def _mirrored_box(image: np.ndarray, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """The same fill, far sooner, where the data is a box from the first to the last of `rows` and of `columns`."""
    nearest, mirrored, inside = [], [], []
    for (low, high), length in zip((rows, columns), image.shape, strict=False):
        nearest.append(np.clip(np.arange(length), low, high))
        mirrored.append(np.clip(2 * nearest[-1] - np.arange(length), 0, length - 1))
        inside.append((low <= mirrored[-1]) & (mirrored[-1] <= high))
    near, far = (image.take(index[0], 0).take(index[1], 1) for index in (nearest, mirrored))
    far[~inside[0]], far[:, ~inside[1]] = near[~inside[0]], near[:, ~inside[1]]
    return far


def mirror_into_nodata(image: np.ndarray, valid: np.ndarray) -> np.ndarray:
    """Fills nodata with the image reflected about the nearest valid pixel. A flat fill would look like a roof."""
    if valid.all() or not valid.any():
        return image
    rows, columns = (np.flatnonzero(valid.any(axis))[[0, -1]] for axis in (1, 0))
    if valid[rows[0] : rows[1] + 1, columns[0] : columns[1] + 1].all():
        return _mirrored_box(image, rows, columns)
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
    def _seen(self, image: np.ndarray, valid: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return (mirror_into_nodata(image, valid), np.ones_like(valid)) if self.method.mirror_nodata else (image, valid)

    def _activated(self, image: np.ndarray, valid: np.ndarray) -> dict[str, np.ndarray]:
        return next(unbatch(self._run(image[None], valid[None])))


class MaskModel(_DenseModel, OutlineModel):
    """Finds buildings through dense maps."""

    method: OutlineMethod

    def maps(self, image: np.ndarray, valid: np.ndarray, *, flips: bool = False) -> OutlineMaps:
        """Dense predictions for one [H, W, 3] uint8 image with sides a multiple of 32, and its [H, W] validity.

        With `flips`, the probabilities are means over the image and its three mirror images.
        """
        seen = self._seen(image, valid)
        maps = dataclasses.replace(self.method.maps(self._activated(*seen)), valid=valid)
        if not flips:
            return maps
        views = {axes: self.method.maps(self._activated(*(np.flip(x, axes) for x in seen))) for axes in (0, 1, (0, 1))}
        means: dict[str, Any] = {
            name: (own + sum(np.flip(getattr(view, name), axes) for axes, view in views.items())) / 4
            for name in ("building", "border")
            if (own := getattr(maps, name)) is not None
        }
        return dataclasses.replace(maps, **means)

    def __call__(self, example: Example) -> list[Building]:
        """The buildings in an example of the model's resolution, in its pixels, from one pass over all of it."""
        polygonizer = self.method.polygonizer
        return polygonizer.assemble([polygonizer.block(self.maps(*_padded(example)))], example.shape)


class HeightModel(_DenseModel):
    """Estimates heights in images of its own resolution, `gsd`."""

    finds = "heights"

    def height_map(self, image: np.ndarray, valid: np.ndarray) -> np.ndarray:
        """[H, W] metres above ground, NaN where not `valid`, for a uint8 image with sides a multiple of 32."""
        return np.where(valid, self._activated(*self._seen(image, valid))["heights"], np.nan)

    def heights(self, example: Example) -> np.ndarray:
        """`height_map` for an example of any size, from one pass over all of it."""
        return self.height_map(*_padded(example))[: example.shape[0], : example.shape[1]]


class BlockModel(MaskModel, HeightModel):
    """Finds both outlines and heights."""

    finds = "building outlines and heights"
