"""The tiles in which a model sees a scene."""

import math
from typing import NamedTuple

import numpy as np

from roofjax.geometry.windows import Window, varies
from roofjax.io.scenes import Scene
from roofjax.methods.contract import SIZE_MULTIPLE

# Pixels of context on each side of a tile. Like tiles, it is a multiple of the coarsest stride, so that every
# tiling samples the scene on the same lattice.
HALO = 160


class Tile(NamedTuple):
    """An image, its validity, and whether it is of one colour."""

    image: np.ndarray
    valid: np.ndarray
    flat: bool


def tile_shape(shape: tuple[int, int], tile: int) -> tuple[int, int]:
    """The shape of a scene's tiles: at most `tile` rounded to the stride, and no larger than covering it needs."""
    tile = math.ceil(tile / SIZE_MULTIPLE) * SIZE_MULTIPLE
    # Steps of 128 keep the number of shapes to compile small over a folder of images.
    height, width = (min(tile, math.ceil(side / math.ceil(side / tile) / 128) * 128) for side in shape)
    return height, width


def windows(shape: tuple[int, int], tile: int) -> list[Window]:
    """A scene's tiles, row by row."""
    height, width = tile_shape(shape, tile)
    return [(row, column, height, width) for row in range(0, shape[0], height) for column in range(0, shape[1], width)]


def read_tile(scene: Scene, window: Window, margin: int = 0) -> Tile | None:
    """A tile with its halo; None if neither it nor the `margin` pixels round it have data."""
    row, column, height, width = window
    pixels = scene.read(row - HALO, column - HALO, height + 2 * HALO, width + 2 * HALO)
    if pixels is None or not pixels[1][HALO - margin : margin - HALO, HALO - margin : margin - HALO].any():
        return None
    return Tile(*pixels, not varies(*pixels))
