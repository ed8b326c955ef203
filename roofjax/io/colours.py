"""From whatever bands and value range a file has to 8-bit colour with a validity mask."""

import dataclasses
import itertools
import math
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
import rasterio
from rasterio.enums import MaskFlags
from rasterio.windows import Window

from roofjax.errors import InputError
from roofjax.io.rasters import Raster, band_names, open_raster, reading

RGB = ("red", "green", "blue")
_SAMPLE_SIDE = 256
_SAMPLE_WINDOWS = 256
_PERCENTILES = (0.5, 99.5)


def choose_bands(raster: Raster, requested: Sequence[int] | None, wanted: Sequence[str] = RGB) -> tuple[int, ...]:
    """The 1-based bands that hold the `wanted` colours. A single band stands for all of them."""
    names = raster.band_names
    if requested is not None:
        listed = ",".join(map(str, requested))
        if len(requested) not in (1, len(wanted)):
            raise InputError(
                f"--bands {listed} names {len(requested)} bands of {raster.path}, but the model takes "
                f"{len(wanted)}: {', '.join(wanted)}. Name those, e.g. --bands 1,2,3."
            )
        for band in requested:
            if not 1 <= band <= len(names):
                raise InputError(f"{raster.path} has no band {band}. Choose --bands from 1 to {len(names)}.")
            if names[band - 1] == "alpha":
                raise InputError(
                    f"Band {band} of {raster.path} is alpha (transparency), not a colour. Choose other --bands, "
                    f"or retag it with: rio edit-info --colorinterp {band}=undefined"
                )
        return tuple(requested)
    if set(wanted) <= set(names):
        return tuple(names.index(name) + 1 for name in wanted)
    colours = [index for index, name in enumerate(names, start=1) if name != "alpha"]
    # With some of the colours named and others not, as in colour infrared, the first three would be wrong.
    if tuple(wanted) == RGB and (len(colours) == 1 or (len(colours) > 2 and not set(names) & set(RGB))):
        return tuple(colours[:3])
    raise InputError(
        f"{raster.path} has the bands {', '.join(names)}, but the model takes {', '.join(wanted)}. "
        "Say which bands those are with --bands."
    )


def read_bands(dataset: rasterio.DatasetReader, bands: Sequence[int], **extent: Any) -> tuple[np.ndarray, np.ndarray]:
    """Values [H, W, C] and validity [H, W], whether nodata is marked by value, mask, alpha or NaN.

    `extent` is rasterio's `window` or `out_shape`.
    """
    values = np.moveaxis(dataset.read(list(bands), **extent), 0, -1)
    valid = np.ones(values.shape[:2], bool)
    flags = dataset.mask_flag_enums[bands[0] - 1]
    if MaskFlags.all_valid not in flags and MaskFlags.alpha not in flags:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", rasterio.errors.NodataShadowWarning)
            # A saturated colour can equal the nodata value in one band, so it takes all bands to void a pixel.
            valid = dataset.read_masks(list(bands), **extent).any(0)
    # Read directly, since GDAL's masks ignore alpha beside a nodata value or in a fifth band.
    for band, name in enumerate(band_names(dataset), start=1):
        if name == "alpha":
            valid &= dataset.read(band, **extent) > 0
    if values.dtype.kind == "f":
        valid &= np.isfinite(values).all(-1)
    if dataset.colorinterp[bands[0] - 1].name == "palette":
        palette = dataset.colormap(bands[0])
        table = np.array([palette.get(index, (0, 0, 0, 0)) for index in range(max(palette) + 2)], np.uint8)
        colours = table[np.minimum(values[..., 0].astype(np.intp), len(table) - 1)]
        return colours[..., :3], valid & (colours[..., 3] > 0)
    return values, valid


def read_validity(raster: Raster) -> np.ndarray | None:
    """Where a file has data, at up to 8,192 pixels a side; None if it has no way to mark nodata."""
    bands = [band for band, name in enumerate(raster.band_names, start=1) if name != "alpha"][:3] or [1]
    with open_raster(raster.path) as dataset, reading(raster.path):
        marked = MaskFlags.all_valid not in dataset.mask_flag_enums[0] or "alpha" in raster.band_names
        if not marked and np.dtype(raster.dtype).kind != "f":
            return None
        return read_bands(dataset, bands, out_shape=tuple(min(side, 8192) for side in dataset.shape))[1]


@dataclasses.dataclass(frozen=True)
class Stretch:
    """A linear map of `low`..`high`, by band or for all, to 0..255. `why` says how it was chosen."""

    low: tuple[float, ...] = (0.0,)
    high: tuple[float, ...] = (255.0,)
    why: str = "8-bit values"

    def __call__(self, values: np.ndarray) -> np.ndarray:
        if values.dtype == np.uint8 and (self.low, self.high) == ((0,), (255,)):
            return values
        low, high = np.array(self.low, np.float32), np.array(self.high, np.float32)
        with np.errstate(over="ignore", invalid="ignore"):  # Nodata may be the largest float.
            scaled = (values.astype(np.float32) - low) * (255 / (high - low))
        return np.rint(np.clip(np.nan_to_num(scaled), 0, 255)).astype(np.uint8)

    def __str__(self) -> str:
        ranges = ", ".join(f"{low:.6g} to {high:.6g}" for low, high in zip(self.low, self.high, strict=True))
        return f"{ranges} ({self.why})"


def _sample(files: Sequence[tuple[Raster, Sequence[int]]], windows: int) -> np.ndarray:
    """[N, 3] valid values from about `windows` windows spread evenly over the files; from all of small files."""
    files = files[:: math.ceil(len(files) / windows)]
    samples = []
    for raster, bands in files:
        height, width = raster.grid.shape
        rows, columns = math.ceil(height / _SAMPLE_SIDE), math.ceil(width / _SAMPLE_SIDE)
        budget = windows / len(files)
        down = min(rows, math.ceil(max(math.sqrt(budget), budget / columns)))
        across = min(columns, math.ceil(budget / down))
        with open_raster(raster.path) as dataset, reading(raster.path):
            for i, j in itertools.product(range(down), range(across)):
                row, column = int((i + 0.5) * rows / down), int((j + 0.5) * columns / across)
                window = Window(column * _SAMPLE_SIDE, row * _SAMPLE_SIDE, _SAMPLE_SIDE, _SAMPLE_SIDE)
                values, valid = read_bands(dataset, bands, window=window.crop(height, width))
                samples.append(np.broadcast_to(values[valid], (valid.sum(), 3)))
    sample = np.concatenate(samples)
    if not len(sample):
        return sample
    # Fill that nobody declared as nodata, such as 0, -9999 or 65535, would drag an end of the stretch with it.
    fill = (sample == sample.min()).all(-1) | (sample == sample.max()).all(-1)
    return sample if fill.all() else sample[~fill]


def choose_stretch(files: Sequence[tuple[Raster, Sequence[int]]]) -> Stretch:
    """One stretch for files of one data type.

    Values that fill a standard range (0-1, 0-255, or 10 to 16 bits) are a finished picture and are only scaled.
    Anything else, such as raw satellite counts or reflectance, is stretched band by band between percentiles.
    """
    dtype = np.dtype(files[0][0].dtype)
    if dtype == np.uint8 or files[0][0].band_names[0] == "palette":
        return Stretch()
    values = _sample(files, _SAMPLE_WINDOWS)
    if not len(values):
        values = _sample(files, 16 * _SAMPLE_WINDOWS)
    if not len(values):
        return Stretch(high=(1.0 if dtype.kind == "f" else float(np.iinfo(dtype).max),), why="no data in the sample")
    low, high = np.percentile(values, _PERCENTILES, axis=0)
    ranges = {1.0: "values in 0-1"} if dtype.kind == "f" else {}
    ranges |= {255.0: "values in 0-255"} | {2.0**bits - 1: f"{bits} bits used" for bits in (10, 11, 12, 14, 16)}
    full = next((top for top in ranges if high.max() <= top * 1.001), None)
    if full is not None and low.min() >= 0 and high.max() > 0.65 * full and (high - low).min() > 0.4 * full:
        return Stretch(high=(full,), why=ranges[full])
    # An orthophoto's darkest and brightest parts stop short of black and white, and models expect the same.
    room = np.where(high > low, high - low, 1) * 0.1
    why = "percentiles {} to {} of each band, widened by a tenth".format(*_PERCENTILES)
    return Stretch(tuple((low - room).tolist()), tuple((high + room).tolist()), why)
