"""Pictures of single buildings: files read whole, or windows cut from an orthophoto."""

import dataclasses
import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import shapely
from affine import Affine

from roofjax.errors import InputError
from roofjax.io.colours import RGB
from roofjax.io.files import PathLike
from roofjax.io.grids import Grid
from roofjax.io.rasters import find_rasters, read_header
from roofjax.io.scenes import Scene, check_distinct, choose_sources, open_scenes

# A larger picture is reduced as it is read: no network looks closer.
_LONGEST = 1024
# Around a building, as a share of its longer side.
_MARGIN = 0.06
# Metres. Imagery is refused or warned of as too coarse by comparison with this.
_COARSEST = 0.2


def open_crops(
    images: PathLike | Sequence[PathLike],
    *,
    bands: Sequence[int] | None = None,
    stretch: tuple[float, float] | None = None,
    band_names: Sequence[str] = RGB,
) -> list[Scene]:
    """Each picture as a scene whose world coordinates are its file's pixels, whatever georeference it has."""
    rasters = [
        dataclasses.replace(raster, grid=Grid(raster.grid.shape, Affine.identity(), unit=1.0, georeferenced=False))
        for raster in map(read_header, find_rasters(images))
    ]
    if not rasters:
        raise InputError("No images were given. Name at least one file or folder.")
    check_distinct(rasters, lambda name: Path(name).stem.casefold())
    sources = choose_sources([rasters], bands, stretch, band_names)
    return [Scene([sources[raster]], max(1, max(raster.grid.shape) / _LONGEST)) for raster in rasters]


def read_whole(scene: Scene) -> tuple[np.ndarray, np.ndarray]:
    """The image and validity of a whole scene, also if it is all nodata."""
    pixels = scene.read(0, 0, *scene.grid.shape)
    scene.close()
    return pixels or (np.zeros((*scene.grid.shape, 3), np.uint8), np.zeros(scene.grid.shape, bool))


def open_orthophotos(images: PathLike | Sequence[PathLike], **options: Any) -> list[Scene]:
    """`open_scenes`, with each scene at the pixel size of its finest file."""
    scenes = open_scenes(images, _COARSEST, **options)
    return [scene.at(min(raster.grid.gsd for raster in scene.rasters)) for scene in scenes]


class Cutter:
    """Cuts buildings out of a scene."""

    def __init__(self, scene: Scene) -> None:
        self.scene, self.grid = scene, scene.grid
        self._reduced = {1: scene}

    def around(self, shape: shapely.Geometry) -> tuple[np.ndarray, np.ndarray, Grid] | None:
        """The image, validity and grid of a window round a shape in the scene's pixels. None if it has no data."""
        low, high = np.reshape(shape.bounds, (2, 2))
        margin = _MARGIN * (high - low).max() + 1
        factor = 2 ** max(0, math.ceil(math.log2(((high - low).max() + 2 * margin) / _LONGEST)))
        if factor not in self._reduced:
            self._reduced[factor] = self.scene.at(factor * self.grid.gsd)
        scene = self._reduced[factor]
        zoom = np.divide(scene.grid.shape, self.grid.shape)[::-1]
        (left, top), (right, bottom) = np.floor((low - margin) * zoom), np.ceil((high + margin) * zoom)
        window = int(top), int(left), int(bottom - top), int(right - left)
        pixels = scene.read(*window)
        return None if pixels is None else (*pixels, scene.grid.window(*window))

    def close(self) -> None:
        """Closes open files."""
        for scene in self._reduced.values():
            scene.close()
