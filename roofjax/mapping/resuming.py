"""What a block's result depends on, and how it is stored. docs/formats.md describes the file."""

import hashlib
import os
from pathlib import Path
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
from roofjax.io.rasters import absolute
from roofjax.io.scenes import Scene
from roofjax.mapping.tiling import HALO
from roofjax.methods import Model

# A mask model's findings, an instance model's detections, or nothing for a tile that was skipped.
Result = Findings | list[tuple[Building, bool]] | None


def _stamp(source: Source) -> tuple[Any, ...]:
    raster = source.raster
    state = Path(raster.path).stat() if os.access(raster.path, os.F_OK) else None
    written = state and (state.st_size, state.st_mtime_ns)
    return absolute(raster.path), written, raster.grid.transform[:6], source.bands, source.stretch


def block_names(model: Model, flips: bool, scene: Scene, windows: list[Window]) -> list[str]:
    """A name for each window's result. It changes with the model, the options, or a file that the window sees."""
    upscaler = scene.upscaler.digest if isinstance(scene.upscaler, Model) else None
    shared = roofjax.__version__, model.digest, upscaler, flips, scene.grid.shape, scene.grid.transform[:6]
    reach, names = max(HALO, model.method.size), []
    for row, column, height, width in windows:
        seen = scene.sources_in(row - reach, column - reach, height + 2 * reach, width + 2 * reach)
        described = repr((shared, reach, row, column, height, width, [_stamp(source) for source in seen]))
        names.append(hashlib.sha256(described.encode()).hexdigest()[:32])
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
