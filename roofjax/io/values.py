"""Rasters of one value a pixel, such as elevations or classes, read at any points in any CRS."""

import collections
import dataclasses
import logging
import math
import re
import threading
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pyproj
import rasterio
import shapely
from affine import Affine
from rasterio.windows import Window
from scipy import ndimage

from roofjax.errors import InputError, check_choice
from roofjax.geometry.pixels import cells
from roofjax.io.files import PathLike
from roofjax.io.grids import Grid, move, reproject, reproject_points
from roofjax.io.rasters import RASTER_SUFFIXES, Raster, find_rasters, open_raster, read_header, reading

log = logging.getLogger(__name__)

METRES = {"m": 1.0, "dm": 0.1, "cm": 0.01, "mm": 0.001, "ft": 0.3048, "us-ft": 1200 / 3937}
_UNIT_NAMES = {
    "m": "m|met(re|er)s?",
    "dm": "dm|decimet(re|er)s?",
    "cm": "cm|centimet(re|er)s?",
    "mm": "mm|millimet(re|er)s?",
    "ft": "(international)?(ft|foot|feet)",
    "us-ft": "us(survey)?(ft|foot|feet)|(ft|foot|feet)us",
}
# Metres. No land lies outside these, so other values are nodata that the file does not declare.
_LOWEST, _HIGHEST = -450.0, 8900.0
# A larger window is thinned as it is read.
_MOST_PIXELS = 4096**2
_SUFFIXES = RASTER_SUFFIXES | {".asc", ".xyz", ".bil", ".hgt", ".dem"}
_ENDING = re.compile(r"[-_. ](n?d[st]m|dem|agl|heights?|class(es)?|labels?)$", re.IGNORECASE)


def _metres(path: str, otherwise: str | None) -> float | None:
    """The unit that a file states for its values, in its band or its vertical CRS; or else `otherwise`."""
    with open_raster(path) as dataset:
        stated, axes = dataset.units[0], pyproj.CRS(dataset.crs.to_wkt()).axis_info if dataset.crs else []
    if not stated:
        return next(
            (axis.unit_conversion_factor for axis in axes if axis.direction == "up"), METRES.get(otherwise or "")
        )
    for unit, names in _UNIT_NAMES.items():
        if re.fullmatch(names, re.sub(r"[^a-z]", "", stated.lower())):
            return METRES[unit]
    if otherwise:
        return METRES[otherwise]
    raise InputError(f"{path} gives its values in {stated!r}, which is no known length. Pass --height-unit.")


def _in_feet(crs: pyproj.CRS | None) -> bool:
    return crs is not None and crs.is_projected and crs.axis_info[0].unit_conversion_factor != 1


def _one_band(path: str, image: Raster) -> Raster:
    """The header of a file of values for `image`, with no vertical CRS."""
    raster = read_header(path)
    if len([name for name in raster.band_names if name != "alpha"]) > 1:
        raise InputError(f"{path} has {len(raster.band_names)} bands. Give one band of values, not a picture.")
    if (crs := raster.grid.crs) is None:
        return raster
    if crs.is_geographic and image.grid.georeferenced and image.grid.crs is None:
        raise InputError(f"{image.path} names no CRS, so {path} cannot be placed on it. Pass --crs.")
    return dataclasses.replace(raster, grid=dataclasses.replace(raster.grid, crs=crs.to_2d()))


def _interpolate(values: np.ndarray, points: np.ndarray, smooth: bool) -> np.ndarray:
    """A point in a NaN cell is NaN. Smoothing leaves NaN neighbours out."""
    nearest = values[cells(points, values.shape)]
    if not smooth:
        return nearest
    at, known = (points[:, ::-1] - 0.5).T, np.isfinite(values)
    total, weight = (
        ndimage.map_coordinates(x.astype(np.float32), at, order=1, mode="nearest")
        for x in (np.nan_to_num(values), known)
    )
    return np.where(np.isfinite(nearest), total / np.maximum(weight, 1e-6), np.nan)


def fill_nearest(values: np.ndarray) -> np.ndarray:
    """[H, W] with each NaN replaced by the nearest value, if there is any."""
    if not (blank := np.isnan(values)).any() or blank.all():
        return values
    return values[*ndimage.distance_transform_edt(blank, return_distances=False, return_indices=True)]


class ValueRasters:
    """Files that together cover an area. Where they overlap, the first with data wins."""

    def __init__(self, units: Mapping[Raster, float | None]) -> None:
        """`units` gives each file's metres per unit; None for values that are not lengths."""
        self._units, self.rasters = units, list(units)
        self._crs = self.rasters[0].grid.crs if units else None
        self._extents = shapely.STRtree([raster.grid.footprint(self._crs) for raster in units])
        self._open: tuple[str, rasterio.DatasetReader] | None = None
        self._lock = threading.RLock()

    def __reduce__(self) -> tuple[Any, ...]:
        return ValueRasters, (self._units,)

    def close(self) -> None:
        """Closes the file that reading left open."""
        with self._lock:
            if self._open:
                self._open[1].close()
            self._open = None

    def near(self, area: shapely.Geometry, crs: pyproj.CRS | None) -> list[Raster]:
        """The files that meet an area."""
        return [self.rasters[i] for i in np.sort(self._extents.query(reproject(area, crs, self._crs), "intersects"))]

    def _read(self, raster: Raster, points: np.ndarray, smooth: bool) -> np.ndarray:
        if self._open is None or self._open[0] != raster.path:
            self.close()
            self._open = raster.path, open_raster(raster.path)
        dataset = self._open[1]
        low = np.maximum(np.floor(points.min(0)).astype(int) - 1, 0)
        size = np.minimum(np.ceil(points.max(0)).astype(int) + 1, raster.grid.shape[::-1]) - low
        read = -(-size // math.ceil(math.sqrt(size.prod() / _MOST_PIXELS)))
        with reading(raster.path):
            window = Window(*low.tolist(), *size.tolist())
            stored = dataset.read(1, window=window, out_shape=tuple(read[::-1].tolist()), masked=True)
        with np.errstate(over="ignore", invalid="ignore"):
            values = stored.astype(np.float32).filled(np.nan)
            if (unit := self._units[raster]) is not None:
                values = (values * dataset.scales[0] + dataset.offsets[0]) * unit
                # The usual fill values may well be plausible once they are scaled.
                fill = np.isin(stored.data, (-9999, -32767, -32768))
                values[fill | ~((values >= _LOWEST) & (values <= _HIGHEST))] = np.nan
        return _interpolate(values, (points - low) * read / size, smooth)

    def at(self, points: np.ndarray, crs: pyproj.CRS | None, *, smooth: bool = False) -> np.ndarray:
        """[N] float32 values at [N, 2] world points, NaN where there is none. `smooth` interpolates bilinearly."""
        found = np.full(len(points), np.nan, np.float32)
        if not len(points) or not self.rasters:
            return found
        for raster in self.near(shapely.multipoints([points.min(0), points.max(0)]).envelope, crs):
            (wanted,) = np.nonzero(np.isnan(found))
            pixels = move(~raster.grid.transform, reproject_points(points[wanted], crs, raster.grid.crs))
            inside = ((pixels >= 0) & (pixels < raster.grid.shape[::-1])).all(1)
            if inside.any():
                with self._lock:
                    found[wanted[inside]] = self._read(raster, pixels[inside], smooth)
        return found

    def centred(self, points: np.ndarray, crs: pyproj.CRS | None) -> np.ndarray:
        """The centres of the cells that [N, 2] world points lie in, each once. A value holds exactly there."""
        for raster in self.near(shapely.multipoints(points).envelope, crs)[:1]:
            pixels = np.floor(move(~raster.grid.transform, reproject_points(points, crs, raster.grid.crs)))
            return reproject_points(move(raster.grid.transform, np.unique(pixels, axis=0) + 0.5), raster.grid.crs, crs)
        return points

    def on(self, grid: Grid, *, smooth: bool = False) -> np.ndarray:
        """[H, W]: the values at the centres of a grid's pixels."""
        if not self.near(grid.footprint(), grid.crs):
            return np.full(grid.shape, np.nan, np.float32)
        return self.at(grid.centres(), grid.crs, smooth=smooth).reshape(grid.shape)


def _name(raster: Raster) -> str:
    return _ENDING.sub("", Path(raster.path).stem.casefold())


def _over(raster: Raster, image: Raster) -> Raster:
    """A file that no georeference places, stretched over its image."""
    down, across = np.divide(image.grid.shape, raster.grid.shape)
    if abs(down / across - 1) > 0.02:
        raise InputError(
            f"{raster.path} is {raster.grid.shape} pixels (height, width), but {image.path} is {image.grid.shape}. "
            "Give them the same extent, or georeference both."
        )
    transform = image.grid.transform @ Affine.scale(across, down)
    grid = dataclasses.replace(image.grid, shape=raster.grid.shape, transform=transform)
    return dataclasses.replace(raster, grid=grid)


class ValueSource:
    """A file or a folder of values, placed on a set of images."""

    def __init__(
        self, path: PathLike, images: Sequence[Raster], *, lengths: bool = True, unit: str | None = None
    ) -> None:
        """Opens the files. `lengths` are converted to metres, from the unit that each states, or else `unit`."""
        if unit is not None:
            check_choice("--height-unit", unit, METRES)
        self.path, rasters = path, [_one_band(file, images[0]) for file in find_rasters(path, _SUFFIXES)]
        stated = {raster: _metres(raster.path, unit) for raster in rasters} if lengths else {}
        named = {_name(image): image for image in images}
        if len(rasters) == len(images) == 1 and not rasters[0].grid.georeferenced:
            named = {_name(rasters[0]): images[0]}
        # Pictures with no georeference all have the same coordinates, so each keeps its own values.
        units: dict[Raster | None, dict[Raster, float | None]] = collections.defaultdict(dict)
        for raster in rasters:
            metres = (stated[raster] or 1.0) if lengths else None
            if raster.grid.georeferenced and images[0].grid.georeferenced:
                units[None][raster] = metres
            elif image := named.get(_name(raster)):
                units[None if image.grid.georeferenced else image][_over(raster, image)] = metres
        self._last = ValueRasters({})
        self._by_owner = {owner: ValueRasters(own) for owner, own in units.items()}
        if not any(self.of(image).near(image.grid.footprint(), image.grid.crs) for image in images):
            raise InputError(
                f"{path} does not overlap {images[0].path}{' or the other images' * (len(images) > 1)}. "
                "Check the place and CRS of both; or, with no georeference, give them the same name."
            )
        if doubtful := [raster.path for raster, metres in stated.items() if not metres and _in_feet(raster.grid.crs)]:
            log.warning(f"{doubtful[0]}: its CRS is not in metres, but its values are taken to be. See --height-unit.")

    def of(self, image: Raster) -> ValueRasters:
        """The values in an image's world coordinates."""
        values = self._by_owner.get(None) or self._by_owner.get(image) or ValueRasters({})
        if values is not self._last:
            self._last.close()
        self._last = values
        return values

    def close(self) -> None:
        """Closes the open file."""
        self._last.close()
