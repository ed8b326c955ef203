"""Imagery as a super-resolution model enlarges it, window by window and with no seam."""

import dataclasses
import functools
import itertools
from collections.abc import Callable
from typing import Protocol

import numpy as np
from affine import Affine

from roofjax.geometry.windows import window_of
from roofjax.io.mosaics import Mosaic

# In coarse pixels. A network's attention looks at all of its window, so windows lie on one lattice, whatever is read,
# and are blended: of their overlap, the outer part is dropped and the rest fades.
WINDOW, _DROPPED, _FADING = 96, 4, 8
_STEP = WINDOW - 2 * _DROPPED - _FADING
_CACHED = 256


class Upscaler(Protocol):
    """Enlarges a [WINDOW, WINDOW, 3] uint8 image, with its validity, by `factor`."""

    @property
    def factor(self) -> int: ...

    def __call__(self, image: np.ndarray, valid: np.ndarray) -> np.ndarray: ...


def blend(
    enlarged: Callable[[int, int], np.ndarray | None], factor: int, row: int, column: int, height: int, width: int
) -> np.ndarray:
    """[height, width, 3] uint8 in fine pixels, from the `enlarged` windows at coarse (row, column) corners."""
    centres = (np.arange(WINDOW * factor) + 0.5) / factor
    ramp = np.clip((np.minimum(centres, WINDOW - centres) - _DROPPED) / _FADING, 0, 1).astype(np.float32)
    weights, total, lead = np.outer(ramp, ramp)[..., None], np.zeros((height, width, 3), np.float32), _DROPPED + _FADING
    starts = (
        range(at // factor // _STEP * _STEP - lead, -(-(at + length) // factor) - _DROPPED, _STEP)
        for at, length in ((row, height), (column, width))
    )
    for top, left in itertools.product(*starts):
        if (window := enlarged(top, left)) is not None:
            y, x = top * factor - row, left * factor - column
            part = total[max(y, 0) : y + len(window), max(x, 0) : x + len(window)]
            part += window_of(window * weights, max(-y, 0), max(-x, 0), *part.shape[:2])
    return np.rint(total).clip(0, 255).astype(np.uint8)


class Upscaled:
    """A mosaic on a finer `grid`."""

    def __init__(self, mosaic: Mosaic, upscaler: Upscaler) -> None:
        self._mosaic, self._upscaler, factor = mosaic, upscaler, upscaler.factor
        shape = mosaic.grid.shape[0] * factor, mosaic.grid.shape[1] * factor
        self.grid = dataclasses.replace(
            mosaic.grid, shape=shape, transform=mosaic.grid.transform @ Affine.scale(1 / factor)
        )
        self._window = functools.lru_cache(_CACHED)(self._enlarge)

    def _enlarge(self, row: int, column: int) -> np.ndarray | None:
        pixels = self._mosaic.read(row, column, WINDOW, WINDOW)
        return None if pixels is None else self._upscaler(pixels[..., :3], pixels[..., 3] > 127)

    def read(self, row: int, column: int, height: int, width: int) -> np.ndarray | None:
        """As `Mosaic.read`."""
        factor = self._upscaler.factor
        rows, columns = np.arange(row, row + height) // factor, np.arange(column, column + width) // factor
        top, left = int(rows[0]), int(columns[0])
        coarse = self._mosaic.read(top, left, int(rows[-1]) - top + 1, int(columns[-1]) - left + 1)
        if coarse is None:
            return None
        alpha = coarse[..., 3:][np.ix_(rows - top, columns - left)]
        return np.dstack([blend(self._window, factor, row, column, height, width) * (alpha > 0), alpha])
