"""Building masks, however they are encoded."""

import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from affine import Affine

from roofjax.errors import InputError
from roofjax.io.colours import read_bands
from roofjax.io.grids import Grid
from roofjax.io.limits import MAX_MASK_PIXELS
from roofjax.io.pickles import read_npy
from roofjax.io.rasters import RASTER_SUFFIXES, open_raster, read_header, reading

MASK_SUFFIXES = RASTER_SUFFIXES | {".npy", ".gif"}


def read_values(path: str, value: Sequence[float] | None = None) -> np.ndarray:
    """[H, W, 1 or 3]. With no `value` to look for, it is zero where there is no data."""
    if Path(path).suffix.lower() == ".npy":
        array = read_npy(path)
        if not isinstance(array, np.ndarray) or array.ndim != 2 or array.dtype.kind not in "buif" or not array.size:
            raise InputError(f"{path} is not a mask. Save a two-dimensional array of numbers.")
        return np.nan_to_num(array.astype(np.uint8) if array.dtype == bool else array)[..., None]
    with open_raster(path) as dataset, reading(path):
        if math.prod(dataset.shape) > MAX_MASK_PIXELS:
            raise InputError(f"{path} has over {MAX_MASK_PIXELS:,} pixels, the limit for a mask. Split it into tiles.")
        bands = (1, 2, 3) if dataset.count >= 3 else (1,)
        if dataset.colorinterp[0].name == "palette" and value is not None and len(value) == 1:
            return dataset.read(1)[..., None]
        values, valid = read_bands(dataset, bands)
        if value is not None:
            return values
        kept = np.where(valid[..., None], values, 0)
        # A 0/255 mask often inherits nodata = 255 from its image, and then looks like an empty 0/1 mask with a collar.
        if dataset.nodata == 255 and valid.any() and not valid.all() and not kept.any():
            raise InputError(
                f"{path} holds only 0 and 255, and calls 255 nodata. "
                "Say which value is building: --mask-value 255, or --mask-value 1."
            )
        return kept


def mask_grid(path: str, gsd: float | None = None) -> Grid:
    """Where a mask's pixels lie."""
    if Path(path).suffix.lower() == ".npy":
        height, width, _ = read_values(path, (1,)).shape
        return Grid((height, width), Affine.identity(), unit=gsd, georeferenced=False)
    return read_header(path, gsd=gsd).grid


def _flat_values(values: np.ndarray) -> np.ndarray:
    """The distinct values that fill some 3 x 3 patch. The in-between values of a soft edge never do."""
    height, width = values.shape[:2]
    centre = values[1:-1, 1:-1]
    flat = centre.any(-1)
    for row, column in np.ndindex(3, 3):
        flat &= (values[row : height - 2 + row, column : width - 2 + column] == centre).all(-1)
    found = centre[flat]
    changed = np.append(True, (found[1:] != found[:-1]).any(-1))[: len(found)]
    return np.unique(found[changed], axis=0).astype(float)


def read_mask(path: str, value: Sequence[float] | None = None) -> np.ndarray:
    """Reads a mask as [H, W] bool.

    Args:
      path: 0/1, 0/255, 1-bit, one colour on black, or any of these with soft or JPEG-blurred edges.
      value: the class number or (red, green, blue) of buildings, for a map of several classes.
    """
    values = read_values(path, value)
    if value is not None:
        if len(value) not in (1, values.shape[-1]):
            raise InputError(f"{path} has {values.shape[-1]} band(s). Give --mask-value one number for each.")
        return (values == np.asarray(value)).all(-1)
    level = values.max(-1)
    top = float(level.max())
    if top <= 0 or (((values == 0) | (values == top)).all() and values.shape[-1] == 1):
        return level > 0
    flat = _flat_values(values)
    # Lossy compression leaves flat patches just off the two true values, and many more values that are never flat.
    noise = top / 4 if len(np.unique(level)) > 2 * len(flat) + 1 and (top >= 64 or level.dtype.kind == "f") else 0.0
    solid = flat[flat.max(-1, initial=0) > noise]
    if len(solid) and np.ptp(solid, axis=0).max() > noise:
        listed = ", ".join(",".join(f"{v:g}" for v in row[: 1 if np.ptp(row) == 0 else 3]) for row in solid[:6])
        raise InputError(f"{path} has several classes ({listed}). Say which is building with --mask-value.")
    return level > (float(np.median(solid.max(-1))) if len(solid) else top) / 2
