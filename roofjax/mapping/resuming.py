"""What a block's result depends on, and how it is stored. docs/formats.md describes the file."""

import functools
import hashlib
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
import shapely

import roofjax
from roofjax.geometry.polygonize import Draft, Findings
from roofjax.geometry.polygons import as_array
from roofjax.geometry.stitching import Block, Region
from roofjax.geometry.types import Building
from roofjax.geometry.windows import Window
from roofjax.io.mosaics import Source
from roofjax.io.rasters import absolute, file_states
from roofjax.io.scenes import Scene
from roofjax.mapping.tiling import HALO
from roofjax.methods import Model

# A mask model's findings, an instance model's detections, or nothing for a tile that was skipped.
Result = Findings | list[tuple[Building, bool]] | None


def _stamp(source: Source) -> str:
    raster = source.raster
    described = absolute(raster.path), file_states(raster.path), raster.grid.transform[:6], source.bands, source.stretch
    return _hash(described)


def _hash(described: object) -> str:
    return hashlib.sha256(repr(described).encode()).hexdigest()[:32]


def block_names(model: Model, flips: bool, blocks: Iterable[tuple[Scene, Window]]) -> list[str]:
    """A name for each block's result. It changes with the model, the options, or a file that the block sees."""
    stamp = functools.cache(_stamp)
    digest: Callable[[Any], str | None] = functools.cache(lambda model: model and model.digest)
    reach, names = max(HALO, model.method.size), []
    for scene, (row, column, height, width) in blocks:
        seen = scene.sources_in(row - reach, column - reach, height + 2 * reach, width + 2 * reach)
        models = roofjax.__version__, digest(model), digest(scene.upscaler), flips
        place = scene.grid.shape, scene.grid.transform[:6], reach, row, column, height, width
        names.append(_hash((models, place, [stamp(source) for source in seen])))
    return names


def to_json(result: Result) -> Any:
    """A block's result, exactly, as lists and numbers. Shapes are hexadecimal WKB."""
    if result is None:
        return None
    if not isinstance(result, Findings):
        return {"detections": [(building.outline.wkb_hex, building.score, cut) for building, cut in result]}
    regions = result.block.regions.items()
    return {
        "window": result.block.window,
        "regions": [(label, region.outline.wkb_hex, region.confidence, region.core) for label, region in regions],
        "sides": [side.tolist() for side in result.block.sides],
        "vertices": result.vertices.tolist(),
        "voids": [void.wkb_hex for void in result.voids],
        "drafts": [(draft.outline.wkb_hex, draft.score, draft.rank) for draft in result.drafts],
    }


def from_json(stored: Any) -> Result:
    """The inverse of `to_json`."""
    if stored is None:
        return None
    if "detections" in stored:
        return [(Building(shapely.from_wkb(shape), score), cut) for shape, score, cut in stored["detections"]]
    regions = {label: Region(shapely.from_wkb(shape), *rest) for label, shape, *rest in stored["regions"]}
    return Findings(
        Block(tuple(stored["window"]), regions, tuple(map(np.array, stored["sides"]))),
        np.reshape(stored["vertices"], (-1, 2)),
        as_array(map(shapely.from_wkb, stored["voids"])),
        tuple(Draft(shapely.from_wkb(shape), score, tuple(rank)) for shape, score, rank in stored["drafts"]),
    )
