"""One height for each building, measured in elevation data or else estimated: level of detail 1."""

import collections
import dataclasses
import logging
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pyproj
import shapely
from scipy.spatial import KDTree

from roofjax.geometry.polygons import as_array
from roofjax.geometry.types import Building
from roofjax.io.elevation import Elevation
from roofjax.io.grids import Grid, move
from roofjax.io.scenes import Scene
from roofjax.io.text import log_counts
from roofjax.io.values import ValueRasters
from roofjax.io.writers import free_name
from roofjax.mapping.heights import estimated
from roofjax.mapping.tiling import windows
from roofjax.mapping.workers import Workers
from roofjax.methods import HeightModel
from roofjax.progress import counter

log = logging.getLogger(__name__)

COLUMNS = {"height_m": float, "height_source": object, "height_note": object}
# Metres: the height of a building about which nothing more is known.
STOREY = 3.0
# Metres left out along the walls, where outlines and elevation data disagree.
_EDGE = 0.5
# Metres above ground. Lower values in a footprint are holes in the data, or ground that shows through.
_ROOF = 1.0
# The share of a footprint that must have a height for it to count.
_ENOUGH = 0.1
_SAMPLES = 1000
# Metres around a footprint at which ground is sought, if the terrain model is blank under it.
_AROUND = (2.0, 6.0, 20.0)
# Metres. If most roofs are higher than this, they are probably given above the sea.
_SUSPECT = 60.0


def _inside(shape: shapely.Geometry, grid: Grid, count: int = _SAMPLES) -> np.ndarray:
    """[N, 2] world points spread evenly over a shape in the grid's pixels."""
    x0, y0, x1, y1 = shape.bounds
    step = max(math.sqrt(shape.area / count), math.sqrt((x1 - x0) * (y1 - y0) / (100 * count)), 0.2 / grid.gsd)
    points = np.mgrid[x0 + step / 2 : x1 : step, y0 + step / 2 : y1 : step].reshape(2, -1).T
    points = points[shapely.contains_xy(shape, points)]
    return move(grid.transform, points if len(points) else shapely.get_coordinates(shape.representative_point()))


def roof_points(footprint: shapely.Polygon, grid: Grid) -> np.ndarray:
    """[N, 2] world points over a footprint in the grid's pixels, clear of its walls."""
    core = footprint.buffer(-_EDGE / grid.gsd)
    return _inside(core if core.area > footprint.area / 4 else footprint, grid)


def block_height(heights: np.ndarray) -> float:
    """One height from samples of a roof, or NaN if too few show one.

    It is the median, so trees over less than half of a roof hardly move it. Holes, as NaN or as 0, are left out.
    """
    roof = heights[heights >= _ROOF]
    return float(np.median(roof)) if len(roof) >= max(_ENOUGH * len(heights), 1) else math.nan


def ground_levels(terrain: ValueRasters, footprint: shapely.Polygon, points: np.ndarray, grid: Grid) -> np.ndarray:
    """The ground's level at each point. Where the terrain model is blank, a plane through what is nearby stands in."""
    levels = terrain.at(points, grid.crs, smooth=True)
    for metres in _AROUND if np.isnan(levels).any() else ():
        nearby = _inside(footprint.buffer(metres / grid.gsd), grid)
        values = terrain.at(nearby, grid.crs, smooth=True)
        if (known := np.isfinite(values)).any():
            origin, mean = nearby[known].mean(0), values[known].mean()
            slope = np.linalg.lstsq(nearby[known] - origin, values[known] - mean)[0]
            plane = np.clip(mean + (points - origin) @ slope, values[known].min(), values[known].max())
            return np.where(np.isnan(levels), plane, levels)
    return levels


def _measure(footprint: shapely.Polygon, scene: Scene, elevation: Elevation) -> tuple[float, float, str]:
    """A building's height and ground level, each NaN if unknown, and why the height is."""
    grid, image = scene.grid, scene.rasters[0]
    points = roof_points(footprint, grid)
    ground = heights = np.full(len(points), np.nan)
    if elevation.dtm:
        ground = ground_levels(elevation.dtm.of(image), footprint, points, grid)
    if elevation.ndsm:
        heights = elevation.ndsm.of(image).at(points, grid.crs)
    elif elevation.dsm:
        heights = elevation.dsm.of(image).at(points, grid.crs) - ground
    height, note = block_height(heights), ""
    if math.isnan(height) and (elevation.ndsm or elevation.dsm):
        note = "at ground level in the height data" if np.isfinite(heights).mean() > 0.5 else "no height data"
    return height, float(np.median(ground)), note


def roof_samples(footprint: shapely.Polygon, scene: Scene, elevation: Elevation, ground: float) -> np.ndarray:
    """[N, 3]: world points on a footprint in the scene's pixels, and the measured level of its roof at each."""
    grid, source = scene.grid, elevation.ndsm or elevation.dsm
    assert source is not None
    values = source.of(scene.rasters[0])
    points = values.centred(_inside(footprint, grid, 20 * _SAMPLES), grid.crs)
    levels = values.at(points, grid.crs).astype(float) + (ground if elevation.ndsm else 0)
    return np.column_stack([points, levels])[levels >= ground + _ROOF]


def _of_scene(
    scene: Scene,
    footprints: np.ndarray,
    elevation: Elevation,
    model: HeightModel,
    workers: Workers,
    tile: int,
    progress: Callable[[int, int], None],
) -> list[dict[str, Any]]:
    """The attributes for footprints in a scene's pixels."""
    found: list[dict[str, Any]] = []
    for footprint in footprints:
        height, ground, note = _measure(footprint, scene, elevation)
        found.append({"height_m": height, "height_source": "measured", "height_note": note, "ground_m": ground})
        progress(len(found), len(footprints))
    if not (missing := [index for index, one in enumerate(found) if math.isnan(one["height_m"])]):
        return found
    seen = scene.at(model.gsd)
    where = shapely.STRtree(seen.grid.to_pixels(scene.grid.to_world(footprints[missing])))
    advance = counter(progress, len(windows(seen.grid.shape, tile)))
    with estimated(model, seen, workers, tile=tile, advance=advance, where=where) as values:
        for index in missing:
            heights = values.at(roof_points(footprints[index], scene.grid), scene.grid.crs)
            one, notes = found[index], [found[index]["height_note"]]
            one.update(height_m=block_height(heights), height_source="estimated")
            if np.isfinite(heights).mean() < _ENOUGH:
                one["height_source"], notes = "none", [*notes, "off the imagery"]
            elif math.isnan(one["height_m"]):
                one["height_m"], notes = STOREY, [*notes, "no building seen so one storey assumed"]
            one["height_note"] = "; ".join(filter(None, notes))
    seen.close()
    return found


def _borrow_ground(attributes: Sequence[dict[str, Any]], footprints: np.ndarray) -> None:
    """Gives buildings beyond the terrain model the ground level of the nearest one on it."""
    levels, centres = (
        np.array([one["ground_m"] for one in attributes]),
        shapely.get_coordinates(shapely.centroid(footprints)),
    )
    known = np.isfinite(levels)
    nearest = levels[known][KDTree(centres[known]).query(centres)[1]] if known.any() else levels
    for one, level, own in zip(attributes, nearest.tolist(), known, strict=True):
        if not own:
            one.update(ground_m=level, height_note="; ".join(filter(None, [one["height_note"], "no terrain data"])))


def merged(own: dict[str, Any], new: dict[str, Any]) -> dict[str, Any]:
    """An attribute that a building came with is renamed rather than replaced."""
    kept = {
        free_name(name, [*own, *new]) if name.lower() in (*new, *["ground_m"] * ("height_m" in new)) else name: value
        for name, value in own.items()
    }
    return kept | new


def with_heights(
    by_scene: Sequence[tuple[Scene, Sequence[Building]]],
    crs: pyproj.CRS | None,
    elevation: Elevation,
    model: HeightModel,
    workers: Workers,
    *,
    tile: int,
    progress: Callable[[int, int], None],
) -> list[tuple[Scene, list[Building]]]:
    """Buildings in `crs`, with the attributes in `COLUMNS`, and `ground_m` if there is a terrain model."""
    outlines = [as_array(building.outline for building in buildings) for _, buildings in by_scene]
    found = [
        _of_scene(scene, scene.grid.to_pixels(own, crs), elevation, model, workers, tile, progress)
        for (scene, _), own in zip(by_scene, outlines, strict=True)
    ]
    elevation.close()
    if elevation.dtm:
        _borrow_ground(
            [one for own in found for one in own], by_scene[0][0].grid.to_pixels(np.concatenate(outlines), crs)
        )
    raised = []
    for (scene, buildings), attributes in zip(by_scene, found, strict=True):
        for one in attributes:
            ground = one.pop("ground_m")
            one |= {"height_m": round(one["height_m"], 2)} | ({"ground_m": round(ground, 2)} if elevation.dtm else {})
        pairs = zip(buildings, attributes, strict=True)
        raised.append((scene, [dataclasses.replace(b, attributes=merged(b.attributes, new)) for b, new in pairs]))
    every = [building.attributes for _, buildings in raised for building in buildings]
    log_counts(
        log, "Buildings with a height_note", collections.Counter(filter(None, (one["height_note"] for one in every)))
    )
    measured = [one["height_m"] for one in every if one["height_source"] == "measured"]
    if elevation.ndsm and measured and np.median(measured) > _SUSPECT:
        log.warning(f"{elevation.ndsm.path} makes most buildings over {_SUSPECT:g} m high. If it is a DSM, see --dsm.")
    return raised
