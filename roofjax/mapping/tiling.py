"""Running a model over a scene, window by window."""

import itertools
import math
from collections.abc import Callable, Iterator

import numpy as np

from roofjax.geometry.polygonize import Findings
from roofjax.geometry.stitching import MARGIN
from roofjax.geometry.types import Building
from roofjax.io.scenes import Scene
from roofjax.methods import OutlineModel
from roofjax.methods.contract import SIZE_MULTIPLE

# Pixels of context on each side of a tile. Like tiles, it is a multiple of the coarsest stride, so that every
# tiling samples the scene on the same lattice.
HALO = 160


def tile_shape(shape: tuple[int, int], tile: int) -> tuple[int, int]:
    """The shape of a scene's tiles: at most `tile` rounded to the stride, and no larger than covering it needs."""
    tile = math.ceil(tile / SIZE_MULTIPLE) * SIZE_MULTIPLE
    # Steps of 128 keep the number of shapes to compile small over a folder of images.
    height, width = (min(tile, math.ceil(side / math.ceil(side / tile) / 128) * 128) for side in shape)
    return height, width


def count_tiles(shape: tuple[int, int], tile: int) -> int:
    """How many tiles a scene has."""
    return math.prod(math.ceil(side / step) for side, step in zip(shape, tile_shape(shape, tile), strict=True))


def _varies(image: np.ndarray, valid: np.ndarray) -> bool:
    first = image[np.unravel_index(valid.argmax(), valid.shape)]
    return any(((image[..., band] != value) & valid).any() for band, value in enumerate(first))


def _blocks(model: OutlineModel, scene: Scene, tile: int, advance: Callable[[], None]) -> Iterator[Findings]:
    height, width = tile_shape(scene.grid.shape, tile)
    for row, column in itertools.product(range(0, scene.grid.shape[0], height), range(0, scene.grid.shape[1], width)):
        pixels = scene.read(row - HALO, column - HALO, height + 2 * HALO, width + 2 * HALO)
        if pixels is not None:
            image, valid = pixels
            # Undeclared black or white fill is skipped like nodata.
            if valid[HALO:-HALO, HALO:-HALO].any() and _varies(image, valid):
                maps = model.maps(image, valid).trimmed(HALO - MARGIN)
                yield model.method.polygonizer.block(maps, (row, column), MARGIN)
        advance()


def map_scene(
    model: OutlineModel, scene: Scene, *, tile: int, advance: Callable[[], None] = lambda: None
) -> list[Building]:
    """The buildings of a scene, in its pixels. `advance` is called after each tile."""
    try:
        return model.method.polygonizer.assemble(_blocks(model, scene, tile, advance), scene.grid.shape)
    finally:
        scene.close()
