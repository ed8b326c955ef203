"""Finding the buildings of scenes, block by block, wherever the workers are."""

import itertools
import logging
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

import numpy as np
import pyproj
import shapely

from roofjax.geometry.polygons import as_array
from roofjax.geometry.stitching import MARGIN
from roofjax.geometry.types import Building
from roofjax.geometry.windows import Window
from roofjax.io.grids import reproject
from roofjax.io.kept import KeptBlocks
from roofjax.io.packed import PackedBuildings
from roofjax.io.rasters import is_remote
from roofjax.io.scenes import Scene
from roofjax.mapping.resuming import Result, block_names, from_json, to_json
from roofjax.mapping.tiling import HALO, read_tile, windows
from roofjax.mapping.workers import Workers
from roofjax.methods import OutlineModel
from roofjax.methods.dense_models import MaskModel
from roofjax.methods.instance_models import InstanceModel
from roofjax.progress import counter

log = logging.getLogger(__name__)

# A run of no more blocks than this is soon done again, and keeps none.
_FEW = 16


def _map_block(model: OutlineModel, scene: Scene, window: Window, flips: bool) -> Result:
    if isinstance(model, InstanceModel):
        return model.detect(scene.read, scene.grid.shape, window)
    assert isinstance(model, MaskModel)
    tile = read_tile(scene, window)
    # Undeclared black or white fill is skipped like nodata.
    if tile is None or tile.flat:
        return None
    maps, polygonizer = model.maps(tile.image, tile.valid, flips=flips), model.method.polygonizer
    return polygonizer.settled(polygonizer.block(maps.trimmed(HALO - MARGIN), window[:2], MARGIN))


def _results(
    model: OutlineModel, tiles: dict[Scene, list[Window]], flips: bool, workers: Workers, kept: KeptBlocks | None
) -> Iterator[Result]:
    """Every block's result in order, from `kept` if it is there."""
    blocks = [(scene, window) for scene, own in tiles.items() for window in own]

    def work(chosen: Iterable[tuple[Scene, Window]]) -> Iterator[Result]:
        calls = ((workers.share(model), workers.share(scene), window, flips) for scene, window in chosen)
        return workers.map(_map_block, calls)

    if kept is None or len(blocks) <= _FEW:
        yield from work(blocks)
        return
    names, done = block_names(model, flips, blocks), kept.names()
    if count := sum(name in done for name in names):
        log.info(f"Resuming: {count:,} of {len(blocks):,} blocks are done, in {kept.path}.")
        if any(is_remote(raster.path) for scene in tiles for raster in scene.rasters):
            log.warning(f"Remote files are taken to be unchanged. If they are not, delete {kept.path}.")
    fresh = work(block for block, name in zip(blocks, names, strict=True) if name not in done)
    for name in names:
        if name in done:
            yield from_json(kept.get(name))
        else:
            kept.put(name, to_json(result := next(fresh)))
            yield result


def _packed(
    batches: Iterable[Sequence[Building]], scene: Scene, crs: pyproj.CRS | None, min_area: float, *, sort: bool
) -> PackedBuildings:
    """Buildings in a scene's pixels, placed in `crs`. Only one batch at a time is held as shapes."""
    parts = []
    for batch in itertools.chain([[]], batches):
        outlines, scores = as_array(b.outline for b in batch), np.array([b.score for b in batch], float)
        areas = scene.grid.areas(outlines)
        placed = shapely.to_wkb(reproject(scene.grid.to_world(outlines), scene.grid.crs, crs))
        parts.append([x[areas >= min_area] for x in (placed, scores, areas.round(2), shapely.bounds(outlines)[:, :2])])
    wkb, scores, areas, corners = map(np.concatenate, zip(*parts, strict=True))
    order = np.lexsort(corners.T) if sort else np.arange(len(wkb))
    source = {} if scene.grid.georeferenced else {"image": np.full(len(wkb), scene.rasters[0].name, object)}
    return PackedBuildings(wkb[order], scores[order], {"area_m2": areas[order]} | source)


def find_buildings(
    model: OutlineModel,
    scenes: Sequence[Scene],
    workers: Workers,
    *,
    tile: int,
    min_area: float,
    flips: bool,
    kept: KeptBlocks | None,
    progress: Callable[[int, int], None],
) -> list[tuple[Scene, Sequence[Building]]]:
    """The buildings of each scene, in the first one's CRS."""
    tiles = {scene: windows(scene.grid.shape, tile) for scene in scenes}
    advance, results = counter(progress, sum(map(len, tiles.values()))), _results(model, tiles, flips, workers, kept)

    def of_scene(scene: Scene) -> Iterator[Any]:
        for result in itertools.islice(results, len(tiles[scene])):
            advance()
            if result is not None:
                yield result
        scene.close()

    def buildings(scene: Scene) -> Iterable[Sequence[Building]]:
        if isinstance(model, InstanceModel):
            return [model.merge(of_scene(scene))]
        assert isinstance(model, MaskModel)
        return model.method.polygonizer.stream(of_scene(scene), scene.grid.shape)

    crs, sort = scenes[0].rasters[0].grid.crs, isinstance(model, MaskModel)
    return [(scene, _packed(buildings(scene), scene, crs, min_area, sort=sort)) for scene in scenes]
