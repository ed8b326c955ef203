"""Estimated heights of a scene of any size, as a GeoTIFF."""

import contextlib
import dataclasses
import tempfile
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

import numpy as np
import rasterio
import shapely
from rasterio.windows import Window

from roofjax.errors import InputError
from roofjax.io.files import PathLike, check_output, staged, staged_files
from roofjax.io.geotiffs import new_geotiff
from roofjax.io.grids import Grid
from roofjax.io.rasters import check_tile, find_rasters
from roofjax.io.scenes import Scene, check_distinct, open_scenes
from roofjax.io.values import ValueRasters, fill_nearest
from roofjax.mapping.tiling import HALO, read_tile, windows
from roofjax.mapping.workers import Workers, open_workers
from roofjax.methods import HeightModel, Model
from roofjax.methods.loading import as_model
from roofjax.progress import counter

NODATA = -9999.0
# Pixels on either side of a seam over which two tiles' estimates are blended.
_BLEND = 32
_TIFF = {"driver": "GTiff", "count": 1, "dtype": "float32", "tiled": True, "bigtiff": "IF_SAFER"}


def _ramp(start: int, length: int, total: int) -> np.ndarray:
    """A tile's weights along one axis, from `_BLEND` before it to `_BLEND` after. All tiles' add up to 1."""
    centres = np.arange(start - _BLEND, start + length + _BLEND) + 0.5

    def past(seam: int) -> np.ndarray:
        return np.clip((centres - seam) / (2 * _BLEND) + 0.5, 0, 1)

    return past(start if start else -2 * _BLEND) - past(start + length) * (start + length < total)


def _add_tile(file: rasterio.io.DatasetWriter, heights: np.ndarray, row: int, column: int) -> None:
    inner = heights[HALO - _BLEND : _BLEND - HALO, HALO - _BLEND : _BLEND - HALO]
    down, across = (
        _ramp(start, side - 2 * HALO, total)
        for start, side, total in zip((row, column), heights.shape, file.shape, strict=True)
    )
    whole = Window(column - _BLEND, row - _BLEND, inner.shape[1], inner.shape[0])
    window = whole.intersection(Window(0, 0, file.width, file.height))
    part = Window(window.col_off - whole.col_off, window.row_off - whole.row_off, window.width, window.height)
    share = (inner * down[:, None] * across)[part.toslices()]
    file.write((np.nan_to_num(file.read(1, window=window)) + share).astype(np.float32), 1, window=window)


def _estimate(model: HeightModel, scene: Scene, window: tuple[int, int, int, int]) -> np.ndarray | None:
    if (tile := read_tile(scene, window, _BLEND)) is None:
        return None
    return np.where(tile.valid, 0, np.nan) if tile.flat else model.height_map(tile.image, tile.valid)


def _meets(where: shapely.STRtree, row: int, column: int, height: int, width: int) -> bool:
    return bool(len(where.query(shapely.box(column, row, column + width, row + height).buffer(_BLEND))))


@contextlib.contextmanager
def estimated(
    model: HeightModel,
    scene: Scene,
    workers: Workers,
    *,
    tile: int,
    advance: Callable[[], None],
    where: shapely.STRtree | None = None,
    folder: Path | None = None,
) -> Iterator[ValueRasters]:
    """Yields a scene's heights, which are kept at the model's resolution in a temporary file.

    Args:
      model: what estimates them.
      scene: at the model's resolution.
      workers: where to run the model.
      tile: the side of a tile, in pixels.
      advance: called after each tile.
      where: shapes in the scene's pixels. If given, only the tiles that they meet are done.
      folder: where to keep the file, instead of the system's temporary folder.
    """
    with tempfile.TemporaryDirectory(prefix=".roofjax-", dir=folder) as scratch:
        path, (height, width) = f"{scratch}/heights.tif", scene.grid.shape
        with rasterio.open(path, "w+", height=height, width=width, nodata=np.nan, sparse_ok=True, **_TIFF) as file:
            wanted = {window: where is None or _meets(where, *window) for window in windows(scene.grid.shape, tile)}
            calls = ((workers.share(model), workers.share(scene), window) for window in wanted if wanted[window])
            results = workers.map(_estimate, calls)
            for window in wanted:
                if wanted[window] and (heights := next(results)) is not None:
                    _add_tile(file, heights, *window[:2])
                advance()
        raster = dataclasses.replace(scene.rasters[0], path=path, grid=scene.grid)
        with contextlib.closing(ValueRasters({raster: 1.0})) as values:
            yield values


def _write(path: Path, values: ValueRasters, grid: Grid, scene: Scene) -> None:
    """Resamples heights to a grid. `scene` is its imagery, whose nodata they take."""
    with new_geotiff(path, grid, 1, "float32", nodata=NODATA) as file:
        file.units, file.descriptions = ("metre",), ("estimated height above ground",)
        for _, window in file.block_windows(1):
            part = grid.window(window.row_off, window.col_off, window.height, window.width)
            heights = np.where(scene.has_data(part), fill_nearest(values.on(part, smooth=True)), np.nan)
            file.write(np.nan_to_num(heights.round(2), nan=NODATA).astype(np.float32), 1, window=window)


def write_heights(
    images: PathLike | Sequence[PathLike],
    output: PathLike,
    model: Model | PathLike = "heights",
    *,
    gsd: float | None = None,
    crs: str | None = None,
    bands: Sequence[int] | None = None,
    stretch: tuple[float, float] | None = None,
    tile: int = 1024,
    overwrite: bool = False,
    progress: Callable[[int, int], None] | None = None,
) -> list[Path]:
    """Estimates metres above ground, as float32 GeoTIFFs on the images' own grids, and returns their paths.

    Args:
      images: files and folders. Georeferenced files that adjoin are done as one, with no seam.
      output: a .tif, for one image or adjoining ones; or a folder, for a `<stem>.tif` for each image.
      model: a loaded model, a bundle's folder or a bundled model's name.
      overwrite: whether to replace existing files.

    The other arguments are those of `predict`.
    """
    check_tile(tile)
    output, model = Path(output), as_model(model, HeightModel)
    single = output.suffix.lower() in (".tif", ".tiff")
    if not single and output.suffix and not output.is_dir():
        raise InputError(f"{output} names no format that can be written. End it in .tif, or give a folder.")
    scenes = open_scenes(images, model.gsd, gsd=gsd, crs=crs, bands=bands, stretch=stretch, band_names=model.bands)
    if single and len(scenes) > 1:
        raise InputError(f"The images form {len(scenes)} separate scenes, too many for {output}. Give a folder as -o.")
    if single:
        grids = [{output.name: scenes[0].rasters[0].grid if len(scenes[0].rasters) == 1 else scenes[0].native_grid}]
    else:
        check_distinct(
            [raster for scene in scenes for raster in scene.rasters], lambda name: Path(name).stem.casefold()
        )
        grids = [{f"{Path(raster.path).stem}.tif": raster.grid for raster in scene.rasters} for scene in scenes]
    folder, names = output.parent if single else output, [name for own in grids for name in own]
    inputs = {Path(path).resolve() for path in find_rasters(images)}
    for path in (folder / name for name in names if single or folder.is_dir()):
        check_output(path, overwrite=overwrite, inputs=inputs & {path.resolve()})
    advance = counter(progress, sum(len(windows(scene.grid.shape, tile)) for scene in scenes))
    with staged(output, overwrite=overwrite) if single else staged_files(folder, names, overwrite=overwrite) as target:
        scratch = target.parent if single else target
        for scene, own in zip(scenes, grids, strict=True):
            with (
                contextlib.closing(scene),
                open_workers() as workers,
                estimated(model, scene, workers, tile=tile, advance=advance, folder=scratch) as values,
            ):
                for name, grid in own.items():
                    _write(target if single else target / name, values, grid, scene)
    return [folder / name for name in names]
