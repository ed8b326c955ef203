"""Adjoining raster files, read as one 8-bit image."""

import collections
import dataclasses
import itertools
import math
import threading
from collections.abc import Sequence

import numpy as np
import rasterio
import shapely
from affine import Affine
from rasterio import warp
from rasterio.windows import Window

from roofjax.io.colours import Stretch, read_bands
from roofjax.io.grids import Grid
from roofjax.io.rasters import Raster, check_size, open_raster, reading

_OPEN_FILES = 16
# Files whose corners are this near the mosaic's lattice, in pixels, are copied rather than resampled.
_ALIGNED = 0.05


@dataclasses.dataclass(frozen=True)
class Source:
    """A file, and how to get colours from it."""

    raster: Raster
    bands: tuple[int, ...]
    stretch: Stretch


def _lattice_transform(file: Grid, mosaic: Grid) -> Affine | None:
    """The whole-pixel shift, mirror or quarter turn from file to mosaic pixels, if that is all there is."""
    if file.crs != mosaic.crs:
        return None
    exact = ~mosaic.transform @ file.transform
    rounded = Affine(*np.rint(exact[:6]))
    corners = itertools.product((0, file.shape[1]), (0, file.shape[0]))
    fits = all(math.dist(exact @ corner, rounded @ corner) <= _ALIGNED for corner in corners)
    return rounded if fits and sum(map(abs, (rounded.a, rounded.b, rounded.d, rounded.e))) == 2 else None


def _covering(geometry: shapely.Geometry, shape: tuple[int, int], margin: int = 0) -> Window | None:
    x0, y0, x1, y1 = geometry.bounds
    left, top = max(0, math.floor(x0) - margin), max(0, math.floor(y0) - margin)
    right, bottom = min(shape[1], math.ceil(x1) + margin), min(shape[0], math.ceil(y1) + margin)
    return Window(left, top, right - left, bottom - top) if right > left and bottom > top else None


def _unwritten(dataset: rasterio.DatasetReader, band: int, window: Window) -> bool:
    """Whether a sparse GeoTIFF stores no block of this window, which spares decoding its emptiness."""
    height, width = dataset.block_shapes[band - 1]
    # GDAL presents one large strip as blocks of one row, which have no offsets of their own.
    if dataset.driver != "GTiff" or height == 1:
        return False
    rows = range(window.row_off // height, (window.row_off + window.height - 1) // height + 1)
    columns = range(window.col_off // width, (window.col_off + window.width - 1) // width + 1)
    blocks = itertools.product(columns, rows)
    return not any(dataset.get_tag_item(f"BLOCK_OFFSET_{x}_{y}", "TIFF", bidx=band) for x, y in blocks)


class Mosaic:
    """Files on the upright lattice of the finest of them. Where they overlap, the first with data wins."""

    def __init__(self, sources: Sequence[Source]) -> None:
        self.sources = tuple(sources)
        grids = [source.raster.grid for source in sources]
        finest = min(grid.gsd for grid in grids)
        lattice = next((grid for grid in grids if grid.gsd <= finest * 1.01), grids[0]).upright()
        extents = [lattice.to_pixels(grid.footprint(lattice.crs)) for grid in grids]
        x0, y0, x1, y1 = (round(value) for value in shapely.total_bounds(extents))
        self.grid = lattice.window(y0, x0, y1 - y0, x1 - x0)
        check_size(f"The mosaic around {sources[0].raster.path}", self.grid.shape)
        self._extents = shapely.STRtree(shapely.transform(extents, lambda xy: xy - (x0, y0)))
        self._placements = [_lattice_transform(grid, self.grid) for grid in grids]
        self._open: collections.OrderedDict[str, rasterio.DatasetReader] = collections.OrderedDict()
        # GDAL lets one thread at a time use an open file.
        self._lock = threading.Lock()

    def close(self) -> None:
        """Closes the files that reading left open."""
        with self._lock:
            while self._open:
                self._open.popitem()[1].close()

    def near(self, row: int, column: int, height: int, width: int) -> list[int]:
        """The positions in `sources` of the files that may reach into a window."""
        return sorted(self._extents.query(shapely.box(column, row, column + width, row + height)).tolist())

    def _read_file(self, source: Source, window: Window | None) -> np.ndarray | None:
        if window is None:
            return None
        path = source.raster.path
        with self._lock, reading(path):
            self._open[path] = dataset = self._open.pop(path, None) or open_raster(path)
            if len(self._open) > _OPEN_FILES:
                self._open.popitem(last=False)[1].close()
            if _unwritten(dataset, source.bands[0], window):
                return None
            values, valid = read_bands(dataset, source.bands, window=window)
        if not valid.any():
            return None
        pixels = np.empty((*valid.shape, 4), np.uint8)
        colours = source.stretch(values)
        # Band by band is several times faster than all at once, since GDAL gives each as a plane.
        for band in range(3):
            pixels[..., band] = colours[..., band % colours.shape[-1]]
        pixels[..., 3] = 255
        if not valid.all():
            pixels[~valid] = 0
        return pixels

    def _copied(self, source: Source, placement: Affine, target: Grid) -> np.ndarray | None:
        """`placement` takes the file's pixels to the target's."""
        window = _covering(Grid(target.shape, ~placement).footprint(), source.raster.grid.shape)
        pixels = self._read_file(source, window)
        if pixels is None or window is None:
            return None
        if placement.b:
            pixels = pixels.swapaxes(0, 1)
        pixels = pixels[:: int(placement.d + placement.e), :: int(placement.a + placement.b)]
        start = placement @ (window.col_off, window.row_off)
        end = placement @ (window.col_off + window.width, window.row_off + window.height)
        left, top = np.minimum(start, end).astype(int)
        placed = np.zeros((*target.shape, 4), np.uint8)
        placed[top : top + pixels.shape[0], left : left + pixels.shape[1]] = pixels
        return placed

    def _warped(self, source: Source, target: Grid) -> np.ndarray | None:
        grid = source.raster.grid
        window = _covering(grid.to_pixels(target.footprint(grid.crs)), grid.shape, margin=2)
        pixels = self._read_file(source, window)
        if pixels is None or window is None:
            return None
        warped = np.zeros((4, *target.shape), np.uint8)
        # The warper needs a CRS. With the same one on both sides, it does not matter which.
        crs = ("EPSG:3857",) * 2 if grid.crs == target.crs or not grid.crs or not target.crs else (grid.crs, target.crs)
        warp.reproject(
            np.ascontiguousarray(np.moveaxis(pixels, -1, 0)),
            warped,
            src_transform=grid.transform @ Affine.translation(window.col_off, window.row_off),
            src_crs=crs[0],
            dst_transform=target.transform,
            dst_crs=crs[1],
            src_alpha=4,
            dst_alpha=4,
            resampling=warp.Resampling.bilinear,
            # GDAL would size its filter by the shapes of the two windows, which makes pixels depend on the tile.
            XSCALE=1,
            YSCALE=1,
        )
        valid = warped[3] > 127
        warped[3] = 255
        return np.ascontiguousarray(np.moveaxis(warped * valid, 0, -1))

    def read(self, row: int, column: int, height: int, width: int) -> np.ndarray | None:
        """[height, width, 4] uint8 with alpha 0 or 255, or None if there is no data. It may reach past the edge."""
        target, result = self.grid.window(row, column, height, width), None
        for index in self.near(row, column, height, width):
            source, placement = self.sources[index], self._placements[index]
            if placement is None:
                pixels = self._warped(source, target)
            else:
                pixels = self._copied(source, Affine.translation(-column, -row) @ placement, target)
            if result is None:
                result = pixels
            elif pixels is not None:
                # Black is as often undeclared fill as nodata is.
                np.copyto(result, pixels, where=~result[..., :3].any(-1, keepdims=True) & (pixels[..., 3:] > 0))
        return result
