"""Running a model over a scene, window by window."""

import itertools
import math
from collections.abc import Callable, Iterator

import numpy as np
import shapely

from roofjax.geometry.polygonize import Findings
from roofjax.geometry.stitching import MARGIN
from roofjax.geometry.types import Building
from roofjax.geometry.windows import varies
from roofjax.io.scenes import Scene
from roofjax.methods import OutlineModel
from roofjax.methods.contract import SIZE_MULTIPLE
from roofjax.methods.dense_models import MaskModel
from roofjax.methods.instance_models import InstanceModel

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


def read_tiles(
    scene: Scene, tile: int, advance: Callable[[], None], *, where: shapely.STRtree | None = None, margin: int = 0
) -> Iterator[tuple[int, int, np.ndarray, np.ndarray, bool]]:
    """Each tile with data: its row and column, its image and validity with the halo, and whether it is one colour.

    Args:
      scene: what to read.
      tile: see `tile_shape`.
      advance: called after each tile, also a skipped one.
      where: shapes in the scene's pixels. If given, tiles that meet none are skipped.
      margin: pixels of the halo that count as part of a tile in deciding what to skip.
    """
    height, width = tile_shape(scene.grid.shape, tile)
    for row, column in itertools.product(range(0, scene.grid.shape[0], height), range(0, scene.grid.shape[1], width)):
        extent = shapely.box(column - margin, row - margin, column + width + margin, row + height + margin)
        wanted = where is None or len(where.query(extent))
        if wanted and (pixels := scene.read(row - HALO, column - HALO, height + 2 * HALO, width + 2 * HALO)):
            image, valid = pixels
            if valid[HALO - margin : margin - HALO, HALO - margin : margin - HALO].any():
                yield row, column, image, valid, not varies(image, valid)
        advance()


def _blocks(model: MaskModel, scene: Scene, tile: int, advance: Callable[[], None]) -> Iterator[Findings]:
    for row, column, image, valid, flat in read_tiles(scene, tile, advance):
        # Undeclared black or white fill is skipped like nodata.
        if not flat:
            yield model.method.polygonizer.block(model.maps(image, valid).trimmed(HALO - MARGIN), (row, column), MARGIN)


def map_scene(
    model: OutlineModel, scene: Scene, *, tile: int, advance: Callable[[], None] = lambda: None
) -> list[Building]:
    """The buildings of a scene, in its pixels. `advance` is called after each tile."""
    try:
        if isinstance(model, InstanceModel):
            return model.scan(scene.read, scene.grid.shape, tile_shape(scene.grid.shape, tile), advance)
        assert isinstance(model, MaskModel)
        return model.method.polygonizer.assemble(_blocks(model, scene, tile, advance), scene.grid.shape)
    finally:
        scene.close()
