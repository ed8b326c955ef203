"""Imagery as a model sees it: upright 8-bit colour in square pixels of a chosen size, window by window."""

import itertools
import logging
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import shapely
from PIL import Image

from roofjax.errors import InputError
from roofjax.geometry.polygons import connected_groups
from roofjax.io.colours import RGB, Stretch, choose_bands, choose_stretch
from roofjax.io.files import PathLike
from roofjax.io.grids import Grid, move, reproject_points
from roofjax.io.mosaics import Mosaic, Source
from roofjax.io.rasters import Raster, check_size, find_rasters, read_header, require_scale
from roofjax.io.upscaling import WINDOW, Upscaled, Upscaler

log = logging.getLogger(__name__)

# Times the working pixel size: beyond the first buildings blur, beyond the second a house is a few pixels.
_COARSE, _TOO_COARSE = 2.5, 8.0
# Source pixels along the side of one read, which bounds memory however fine the imagery is.
_READ_SIDE = 3072
_STRETCHES_TOLD = 5
# Imagery less than this many times coarser than the work gains nothing from an upscaler.
_WORTH_UPSCALING = 1.25


class Scene:
    """One image, or several adjoining ones, at `gsd` metres per pixel.

    Attributes:
      grid: the lattice that `read` addresses.
      native_grid: the same extent in the pixels of its finest file.
      rasters: the headers of its files.
      upscaler: what enlarges coarse imagery, if anything.
    """

    def __init__(self, sources: Sequence[Source], gsd: float, upscaler: Upscaler | None = None) -> None:
        self._sources, self._gsd, self.upscaler = sources, gsd, upscaler
        self._mosaic = Mosaic(sources)
        self.rasters = tuple(source.raster for source in sources)
        self.native_grid, self.grid = self._mosaic.grid, self._mosaic.grid.at(gsd)
        self._pixels: Mosaic | Upscaled = self._mosaic
        if upscaler and self.native_grid.gsd > _WORTH_UPSCALING * gsd:
            self._pixels = Upscaled(self._mosaic, upscaler)
        check_size(f"{self.rasters[0].path} at {gsd:g} m", self.grid.shape)

    def __reduce__(self) -> tuple[Any, ...]:
        return Scene, (self._sources, self._gsd, self.upscaler)

    def sources_in(self, row: int, column: int, height: int, width: int) -> list[Source]:
        """The files that reading a window may touch."""
        zoom = np.tile(np.divide(self.native_grid.shape, self.grid.shape), 2)
        window = np.array([row, column, height, width]) * zoom + np.array([-1, -1, 2, 2]) * (WINDOW + 2 * zoom)
        return [self._sources[index] for index in self._mosaic.near(*window.astype(int).tolist())]

    def at(self, gsd: float) -> "Scene":
        """The same imagery at another pixel size."""
        return Scene(self._sources, gsd, self.upscaler)

    def upscaled(self, upscaler: Upscaler) -> Upscaled:
        """The imagery on `native_grid`, enlarged by a model."""
        return Upscaled(self._mosaic, upscaler)

    def close(self) -> None:
        """Closes open files. The scene can still be read."""
        self._mosaic.close()

    def has_data(self, grid: Grid) -> np.ndarray:
        """[H, W] bool: whether the imagery has data at the centre of each pixel of another grid."""
        points = reproject_points(grid.centres(), grid.crs, self.native_grid.crs)
        cells = np.floor(move(~self.native_grid.transform, points)).astype(int)[:, ::-1]
        first = cells.min(0)
        if np.ptp(cells, axis=0).max() > _READ_SIDE:
            axis, (height, width) = int(np.argmax(grid.shape)), grid.shape
            row, column = (0, width // 2) if axis else (height // 2, 0)
            halves = (
                grid.window(0, 0, row or height, column or width),
                grid.window(row, column, height - row, width - column),
            )
            return np.concatenate([self.has_data(half) for half in halves], axis)
        pixels = self._mosaic.read(*first.tolist(), *(cells.max(0) - first + 1).tolist())
        return (
            np.zeros(grid.shape, bool) if pixels is None else (pixels[*(cells - first).T, 3] > 127).reshape(grid.shape)
        )

    def _resampled(self, row: int, column: int, height: int, width: int, zoom: np.ndarray) -> np.ndarray | None:
        start, end = np.array([row, column]) * zoom, np.array([row + height, column + width]) * zoom
        margin = np.ceil(2 * np.maximum(zoom, 1)) + 1  # The reach of the bicubic filter.
        first, last = (np.floor(start) - margin).astype(int), (np.ceil(end) + margin).astype(int)
        pixels = self._pixels.read(*first.tolist(), *(last - first).tolist())
        if pixels is None:
            return None
        (top, left), (bottom, right), cubic = start - first, end - first, Image.Resampling.BICUBIC
        # Colours are weighted by alpha, so that nodata does not bleed into its neighbours. The axes go one at a time,
        # lest their order, and with it the rounding, depend on the window's shape.
        picture = Image.fromarray(pixels).convert("RGBa")
        picture = picture.resize((width, len(pixels)), cubic, (left, 0, right, len(pixels)))
        return np.asarray(picture.resize((width, height), cubic, (0, top, width, bottom)).convert("RGBA"))

    def read(self, row: int, column: int, height: int, width: int) -> tuple[np.ndarray, np.ndarray] | None:
        """Reads a window, which may reach past the edge.

        Returns:
          The image, [height, width, 3] uint8 and black where it has no data, and its validity, [height, width]
          bool. None if the whole window has no data.
        """
        zoom = np.divide(self._pixels.grid.shape, self.grid.shape)
        step = max(1, int(_READ_SIDE / zoom.max()))
        bottom, right = min(row + height, self.grid.shape[0]), min(column + width, self.grid.shape[1])
        pixels = None
        for y, x in itertools.product(range(max(row, 0), bottom, step), range(max(column, 0), right, step)):
            part = (y, x, min(step, bottom - y), min(step, right - x))
            found = self._pixels.read(*part) if (zoom == 1).all() else self._resampled(*part, zoom)
            if found is not None:
                pixels = np.zeros((height, width, 4), np.uint8) if pixels is None else pixels
                pixels[y - row : y - row + part[2], x - column : x - column + part[3]] = found
        if pixels is None:
            return None
        valid = pixels[..., 3] > 127
        if not valid.any():
            return None
        return np.stack([pixels[..., band] * valid for band in range(3)], axis=-1), valid


def _first(rasters: Sequence[Raster]) -> str:
    return rasters[0].path + (f" and {len(rasters) - 1} more" if len(rasters) > 1 else "")


def check_same_frame(rasters: Sequence[Raster]) -> None:
    """Refuses images whose results could not share one layer."""
    kinds = {(raster.grid.georeferenced, raster.grid.crs is not None): raster for raster in rasters}
    if len(kinds) > 1:
        fix = "Run them separately" if not min(kinds)[0] else "Pass --crs, or run them separately"
        raise InputError(f"{kinds[min(kinds)].path} lacks the georeference that {kinds[max(kinds)].path} has. {fix}.")


def _check_resolution(rasters: Sequence[Raster], gsd: float, given: float | None) -> None:
    for raster in rasters:
        require_scale(raster)
        if raster.grid.gsd > _TOO_COARSE * gsd:
            raise InputError(
                f"{raster.path} has pixels of {raster.grid.gsd:.3g} m, far too coarse for work at {gsd:g} m. "
                f"Use imagery of {_COARSE * gsd:.2g} m or finer, or correct its georeference or --gsd."
            )
    if coarse := [r for r in rasters if r.grid.gsd > _COARSE * gsd]:
        log.warning(f"{_first(coarse)}: pixels of {coarse[0].grid.gsd:.2g} m are coarse for work at {gsd:g} m.")
    if given is not None and (other := [r for r in rasters if abs(r.grid.gsd / given - 1) > 0.05]):
        log.warning(f"{_first(other)}: the georeference gives {other[0].grid.gsd:.3g} m pixels, so --gsd is not used.")
    if given is None and (bare := [r for r in rasters if r.grid.georeferenced and r.grid.crs is None]):
        log.warning(f"{_first(bare)}: no CRS is named, so coordinates are taken as metres. Pass --crs to set one.")


def _chosen_bands(
    rasters: Sequence[Raster], bands: Sequence[int] | None, names: Sequence[str]
) -> dict[Raster, tuple[int, ...]]:
    chosen = {raster: choose_bands(raster, bands, names) for raster in rasters}
    if grey := [r for r in rasters if len(chosen[r]) == 1 and r.band_names[0] != "palette"]:
        log.warning(f"{_first(grey)}: a single band is read as grey. Expect worse results than from colour.")
    unnamed = [r for r in rasters if len(r.band_names) > 3 and not set(names) <= set(r.band_names)]
    if unnamed and bands is None:
        log.warning(f"{_first(unnamed)}: bands are not named, so the first three are read as RGB. See --bands.")
    return chosen


def _stretches(
    groups: Sequence[Sequence[Raster]], bands: Mapping[Raster, tuple[int, ...]], given: tuple[float, float] | None
) -> dict[Raster, Stretch]:
    """One stretch for the files of each data type in each group."""
    if given is not None and not -math.inf < given[0] < given[1] < math.inf:
        raise InputError("--stretch needs the value for black, then a higher one for white, e.g. --stretch 0,2047.")
    users: dict[Stretch, list[Raster]] = {}
    for group in groups:
        for dtype in dict.fromkeys(raster.dtype for raster in group):
            alike = [raster for raster in group if raster.dtype == dtype]
            stretch = (
                Stretch(given[:1], given[1:], "as given") if given else choose_stretch([(r, bands[r]) for r in alike])
            )
            users.setdefault(stretch, []).extend(alike)
    notes = [(stretch, rasters) for stretch, rasters in users.items() if stretch != Stretch()]
    for stretch, rasters in notes[:_STRETCHES_TOLD]:
        log.info(f"{_first(rasters)}: {rasters[0].dtype} values are stretched to 8 bits from {stretch}.")
    if len(notes) > _STRETCHES_TOLD:
        log.info(f"{len(notes) - _STRETCHES_TOLD} more scenes have their own stretch. Pass --stretch to give all one.")
    return {raster: stretch for stretch, rasters in users.items() for raster in rasters}


def choose_sources(
    groups: Sequence[Sequence[Raster]],
    bands: Sequence[int] | None,
    stretch: tuple[float, float] | None,
    band_names: Sequence[str],
) -> dict[Raster, Source]:
    """How to get colours from each file. Those in a group share a stretch. See `open_scenes` for the rest."""
    chosen = _chosen_bands([raster for group in groups for raster in group], bands, band_names)
    return {raster: Source(raster, chosen[raster], how) for raster, how in _stretches(groups, chosen, stretch).items()}


def _adjoining(rasters: Sequence[Raster]) -> list[list[Raster]]:
    grid = rasters[0].grid
    extents = np.array([grid.to_pixels(raster.grid.footprint(grid.crs)) for raster in rasters])
    groups = connected_groups(len(rasters), shapely.STRtree(extents).query(extents, "dwithin", distance=2))
    return [[rasters[i] for i in group] for group in groups]


def check_distinct(rasters: Sequence[Raster], key: Callable[[str], str] = str) -> None:
    """Refuses images that cannot be told apart by the `key` of their names."""
    seen: dict[str, str] = {}
    for raster in rasters:
        if (other := seen.setdefault(key(raster.name), raster.path)) != raster.path:
            raise InputError(f"{other} and {raster.path} share a name, which their buildings go by. Rename one.")


def open_scenes(
    images: PathLike | Sequence[PathLike],
    target_gsd: float,
    *,
    gsd: float | None = None,
    crs: str | None = None,
    bands: Sequence[int] | None = None,
    stretch: tuple[float, float] | None = None,
    band_names: Sequence[str] = RGB,
    join: bool = True,
    upscaler: Upscaler | None = None,
) -> list[Scene]:
    """Opens image files or folders of them.

    Args:
      images: files and folders.
      target_gsd: metres per pixel to read at.
      gsd: metres per pixel of images that have no georeference.
      crs: the CRS of images that have a world file and name none.
      bands: the 1-based bands to read, where the files' own colour interpretation is missing or wrong.
      stretch: the values to show as black and white, instead of an automatic choice.
      band_names: the colours to look for.
      join: whether georeferenced images that adjoin form one scene.
      upscaler: enlarges imagery that is coarser than `target_gsd`, before any resampling.
    """
    rasters = [read_header(path, gsd=gsd, crs=crs) for path in find_rasters(images)]
    if not rasters:
        raise InputError("No images were given. Name at least one file or folder.")
    check_same_frame(rasters)
    _check_resolution(rasters, target_gsd * (upscaler.factor if upscaler else 1), gsd)
    placed = rasters[0].grid.georeferenced
    if not placed:
        check_distinct(rasters)
    # Pictures with no georeference are most likely crops of one flight, so they share a stretch.
    groups = _adjoining(rasters) if placed else [rasters]
    sources = choose_sources(groups, bands, stretch, band_names)
    members = groups if join and placed else [[raster] for raster in rasters]
    return [Scene([sources[raster] for raster in group], target_gsd, upscaler) for group in members]
