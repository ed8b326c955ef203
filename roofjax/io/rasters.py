"""Finding raster files and reading their headers."""

import contextlib
import dataclasses
import math
import os
import re
import warnings
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

import numpy as np
import pyproj
import rasterio
from affine import Affine
from rasterio._err import CPLE_BaseError

from roofjax.errors import InputError, reason
from roofjax.io import limits
from roofjax.io.files import PathLike, check_input
from roofjax.io.grids import Grid, on_earth, parse_crs
from roofjax.io.text import read_text

RASTER_SUFFIXES = frozenset({".tif", ".tiff", ".png", ".jpg", ".jpeg", ".jp2", ".j2k", ".vrt", ".webp", ".img", ".bmp"})
_SPECTRAL = {name: name for name in ("red", "green", "blue", "alpha")}
_SPECTRAL |= dict.fromkeys(("nir", "ir", "infrared", "nearinfrared"), "nir")
# GDAL's shortcut for whole PNG images returns the pixels of a truncated file without an error.
_GDAL_OPTIONS = {"GDAL_PNG_WHOLE_IMAGE_OPTIM": "NO"}
_LEAST_CACHE = 2**26  # Bytes.


def is_remote(path: str) -> bool:
    """Whether only GDAL can open a path."""
    return "://" in path or path.startswith("/vsi")


def absolute(path: PathLike) -> str:
    """A path that means the same from any folder."""
    return os.fspath(path) if is_remote(os.fspath(path)) else str(Path(path).absolute())


def find_rasters(paths: PathLike | Sequence[PathLike], suffixes: frozenset[str] = RASTER_SUFFIXES) -> list[str]:
    """The given files, and the rasters directly inside the given folders, in name order."""
    found: list[str] = []
    for path in [paths] if isinstance(paths, str | os.PathLike) else paths:
        if is_remote(os.fspath(path)) or not check_input(path).is_dir():
            found.append(os.fspath(path))
            continue
        inside = [p for p in sorted(Path(path).iterdir()) if p.suffix.lower() in suffixes and p.name[0] != "."]
        if not inside:
            raise InputError(f"{path} holds no images. Give the folder that the .tif, .png or .jpg files are in.")
        found += map(str, inside)
    return list(dict.fromkeys(found))


@contextlib.contextmanager
def reading(path: str) -> Iterator[None]:
    """Turns GDAL's failures on one file into an `InputError`."""
    try:
        with rasterio.Env(**_GDAL_OPTIONS):
            yield
    except (rasterio.errors.RasterioError, CPLE_BaseError) as error:
        if is_remote(path):
            raise InputError(f"{path} cannot be read ({reason(error)}). Check the address and the server.") from error
        raise InputError(
            f"{path} is damaged, truncated or not an image ({reason(error)}). Copy or export it again."
        ) from error


def open_raster(path: str) -> rasterio.DatasetReader:
    """Opens a raster whose header is within the limits."""
    if not is_remote(path):
        check_input(path)
    with reading(path), warnings.catch_warnings():
        warnings.simplefilter("ignore", rasterio.errors.NotGeoreferencedWarning)
        dataset = rasterio.open(path)
    try:
        _check_limits(path, dataset)
    except InputError:
        dataset.close()
        raise
    return dataset


def check_size(name: str, shape: tuple[int, int]) -> None:
    """Refuses a raster or mosaic larger than the limits."""
    if max(shape) > limits.MAX_RASTER_SIDE or math.prod(shape) > limits.MAX_RASTER_PIXELS:
        raise InputError(
            f"{name} claims {shape[1]:,} x {shape[0]:,} pixels, over the limit of {limits.MAX_RASTER_SIDE:,} a side "
            f"and {limits.MAX_RASTER_PIXELS:,} in all. Split it into parts."
        )


def _check_limits(path: str, dataset: rasterio.DatasetReader) -> None:
    check_size(path, dataset.shape)
    if not 1 <= dataset.count <= limits.MAX_RASTER_BANDS:
        raise InputError(
            f"{path} has {dataset.count} bands; 1 to {limits.MAX_RASTER_BANDS:,} are read. "
            "Export the colour bands with gdal_translate."
        )
    if dataset.dtypes[0].startswith("complex"):
        raise InputError(f"{path} holds complex numbers, not colours. Give an optical image.")
    together = dataset.count if dataset.interleaving == rasterio.enums.Interleaving.pixel else 1
    block = math.prod(dataset.block_shapes[0]) * together * np.dtype(dataset.dtypes[0]).itemsize
    if block > limits.MAX_BLOCK_BYTES:
        raise InputError(
            f"{path} claims blocks of {block:,} bytes, over the limit of {limits.MAX_BLOCK_BYTES:,}. "
            "Tile it with gdal_translate -co TILED=YES."
        )


@dataclasses.dataclass(frozen=True)
class Raster:
    """A raster file's header.

    Attributes:
      path: anything that GDAL opens.
      grid: where its pixels lie.
      dtype: of its first band.
      band_names: "red", "green", "blue", "alpha", "palette" and so on, as the file declares them.
    """

    path: str
    grid: Grid
    dtype: str
    band_names: tuple[str, ...]

    @property
    def name(self) -> str:
        """The file's name, without its folder."""
        return Path(self.path).name


def file_states(path: str) -> list[tuple[int, int]]:
    """The size and time of each local file behind a raster: itself, its sidecars, and those that a VRT names."""
    with open_raster(path) as dataset, reading(path):
        first, *others = dataset.files or [path]
    local = [file for file in (first, *others) if not is_remote(file) and Path(file).exists()]
    states = [(state.st_size, state.st_mtime_ns) for state in map(os.stat, local)]
    nested = (file for file in local if file != first and file.lower().endswith(".vrt"))
    return states + [state for file in nested for state in file_states(file)]


def limit_cache(rasters: Sequence[Raster], metres: float) -> Callable[[], None]:
    """Cuts GDAL's cache down to two rows of windows of `metres`, and returns a function that undoes that.

    By default it fills 5 % of the machine's memory with blocks that are never read again.
    """
    if not rasters or "GDAL_CACHEMAX" in os.environ:
        return lambda: None
    widest = max(rasters, key=lambda raster: raster.grid.shape[1])
    with open_raster(widest.path) as dataset:
        # A file in strips is decoded across its whole width for any window. So may those be that a VRT names.
        width = dataset.width if dataset.driver == "VRT" else dataset.block_shapes[0][1]
        rows = min(dataset.height, 2 * metres / widest.grid.gsd + 2 * dataset.block_shapes[0][0])
        needed = width * rows * dataset.count * np.dtype(widest.dtype).itemsize
    before = rasterio.env.get_gdal_config("GDAL_CACHEMAX")
    rasterio.env.set_gdal_config("GDAL_CACHEMAX", int(min(max(needed, _LEAST_CACHE), before)))
    return lambda: rasterio.env.set_gdal_config("GDAL_CACHEMAX", before)


def _declared_crs(path: str, dataset: rasterio.DatasetReader) -> pyproj.CRS | None:
    if dataset.crs:
        return parse_crs(dataset.crs.to_wkt(version="WKT2_2019"), f"The CRS of {path}")
    # GIS programs write a .prj beside a world file, but GDAL does not look for one.
    for sidecar in (Path(path).with_suffix(suffix) for suffix in (".prj", ".PRJ")):
        if sidecar.is_file():
            return parse_crs(read_text(sidecar), str(sidecar))
    return None


def _grid(path: str, dataset: rasterio.DatasetReader, gsd: float | None, crs: pyproj.CRS | None) -> Grid:
    transform = dataset.transform
    # Programs that do not know of georeferencing write the identity, or its mirror image.
    if transform.is_identity or (transform[:6] == (1, 0, 0, 0, -1, 0) and not dataset.crs):
        return Grid(dataset.shape, Affine.identity(), unit=gsd, georeferenced=False)
    if not np.isfinite(transform[:6]).all() or transform.is_degenerate:
        raise InputError(f"{path} has a georeference with no pixel size. Georeference it again.")
    declared = _declared_crs(path, dataset)
    crs = declared if crs is None or on_earth(declared) else crs
    if crs is not None and on_earth(crs):
        grid = Grid(dataset.shape, transform, crs)
        if not grid.gsd > 0:
            raise InputError(f"{path} has coordinates outside its CRS, {crs.name}. Assign the right CRS to the file.")
        return grid
    step = math.sqrt(abs(transform.determinant))
    if gsd is not None:
        return Grid(dataset.shape, transform, crs, gsd / step)
    if crs is not None:
        return Grid(dataset.shape, transform, crs, crs.axis_info[0].unit_conversion_factor)
    # No aerial image has pixels of under a millimetre: such a world file is in degrees.
    return Grid(dataset.shape, transform, None, 1.0 if step > 1e-3 else None)


def band_names(dataset: rasterio.DatasetReader) -> tuple[str, ...]:
    """What each band is: "red", "green", "blue", "nir", "alpha", "palette" and so on."""
    # GDAL calls the first four bands red, green, blue and alpha unasked, so names that someone typed count for more.
    described = [_SPECTRAL.get(re.sub(r"[^a-z]", "", (text or "").lower())) for text in dataset.descriptions]
    declared = [interpretation.name for interpretation in dataset.colorinterp]
    return tuple(
        typed or ("undefined" if given in described else given)
        for typed, given in zip(described, declared, strict=True)
    )


def check_gsd(gsd: float) -> float:
    """Refuses a pixel size that is not a positive number."""
    if not 0 < gsd < math.inf:
        raise InputError(f"--gsd {gsd} is not a pixel size. Pass metres per pixel, e.g. --gsd 0.3.")
    return gsd


def check_tile(tile: int) -> None:
    """Refuses a tile size, in pixels, that is out of range."""
    if not 32 <= tile <= 8192:
        raise InputError(f"--tile {tile} is out of range. Give 32 to 8192 pixels.")


def check_min_area(min_area: float) -> None:
    """Refuses a minimum area that is negative or not a number."""
    if not min_area >= 0:
        raise InputError(f"--min-area {min_area} is not an area. Give square metres, 0 or more.")


def read_header(path: str, *, gsd: float | None = None, crs: str | None = None) -> Raster:
    """Reads a header. `gsd` and `crs` stand in only where the file itself does not say."""
    if gsd is not None:
        check_gsd(gsd)
    fallback = None if crs is None else parse_crs(crs, f"--crs {crs}")
    with open_raster(path) as dataset, reading(path):
        return Raster(path, _grid(path, dataset, gsd, fallback), dataset.dtypes[0], band_names(dataset))


def require_scale(raster: Raster) -> None:
    """Refuses a raster whose resolution is unknown."""
    if raster.grid.has_scale:
        return
    if raster.grid.georeferenced:
        raise InputError(f"{raster.path} seems to be in degrees but names no CRS. Pass --crs, e.g. --crs EPSG:4326.")
    raise InputError(
        f"{raster.path} has no georeference, so its resolution is unknown. "
        "Pass --gsd in metres per pixel, e.g. --gsd 0.3."
    )
