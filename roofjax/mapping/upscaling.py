"""Super-resolution of a scene of any size, as a GeoTIFF."""

import contextlib
import itertools
import logging
import math
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np
import rasterio
from rasterio.windows import Window

from roofjax.errors import InputError
from roofjax.io.files import PathLike, check_output, staged, staged_files
from roofjax.io.geotiffs import new_geotiff
from roofjax.io.rasters import find_rasters, read_header
from roofjax.io.scenes import check_distinct, open_scenes
from roofjax.io.upscaling import Upscaled
from roofjax.methods import Model, UpscaleModel
from roofjax.methods.loading import as_model
from roofjax.progress import counter

log = logging.getLogger(__name__)

_BLOCK = 1024


def _write(path: Path, image: Upscaled, advance: Callable[[], None]) -> None:
    height, width = image.grid.shape
    with (
        rasterio.Env(GDAL_TIFF_INTERNAL_MASK=True),
        new_geotiff(path, image.grid, 3, "uint8", photometric="rgb") as file,
    ):
        for row, column in itertools.product(range(0, height, _BLOCK), range(0, width, _BLOCK)):
            window = Window(column, row, min(_BLOCK, width - column), min(_BLOCK, height - row))
            pixels = image.read(row, column, window.height, window.width)
            pixels = np.zeros((window.height, window.width, 4), np.uint8) if pixels is None else pixels
            file.write(np.moveaxis(pixels[..., :3], -1, 0), window=window)
            file.write_mask(pixels[..., 3], window=window)
            advance()


def upscale(
    images: PathLike | Sequence[PathLike],
    output: PathLike,
    model: Model | PathLike,
    *,
    crs: str | None = None,
    bands: Sequence[int] | None = None,
    stretch: tuple[float, float] | None = None,
    overwrite: bool = False,
    progress: Callable[[int, int], None] | None = None,
) -> list[Path]:
    """Enlarges images by a model's factor, as 8-bit RGB GeoTIFFs that lie in the same place. Returns their paths.

    Args:
      images: files and folders. Georeferenced files that adjoin are done as one, with no seam.
      output: a .tif, for one image or adjoining ones; or a folder, for a `<stem>.tif` for each such scene.
      model: a trained `msca_rfanet`: loaded, or a bundle's folder.
      overwrite: whether to replace existing files.

    The other arguments are those of `predict`.
    """
    output, model, files = Path(output), as_model(model, UpscaleModel), find_rasters(images)
    single = output.suffix.lower() in (".tif", ".tiff")
    if not single and output.suffix and not output.is_dir():
        raise InputError(f"{output} names no format that can be written. End it in .tif, or give a folder.")
    sizes = [read_header(path, crs=crs).grid.gsd for path in files]
    known = all(map(math.isfinite, sizes))
    scenes = open_scenes(
        images, max(sizes, default=1) if known else 1, gsd=None if known else 1, crs=crs, bands=bands, stretch=stretch
    )
    if single and len(scenes) > 1:
        raise InputError(f"The images form {len(scenes)} separate scenes, too many for {output}. Give a folder as -o.")
    check_distinct([scene.rasters[0] for scene in scenes], lambda name: Path(name).stem.casefold())
    folder = output.parent if single else output
    names = [output.name] if single else [f"{Path(scene.rasters[0].path).stem}.tif" for scene in scenes]
    for name in names if single or folder.is_dir() else ():
        check_output(folder / name, overwrite=overwrite, inputs=files)
    if known and not 0.5 <= sizes[0] / (learnt := model.gsd * model.factor) <= 2:
        log.warning(f"{files[0]} has pixels of {sizes[0]:.2g} m, but the model learnt from ones of {learnt:.2g} m.")
    blocks = sum(math.prod(-(-side * model.factor // _BLOCK) for side in scene.native_grid.shape) for scene in scenes)
    advance = counter(progress, blocks)
    with staged(output, overwrite=overwrite) if single else staged_files(folder, names, overwrite=overwrite) as target:
        for scene, name in zip(scenes, names, strict=True):
            with contextlib.closing(scene):
                _write(target if single else target / name, scene.upscaled(model), advance)
    return [folder / name for name in names]
