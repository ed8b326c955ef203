"""Shaped roofs for buildings with measured heights: level of detail 2 (Zhao, section 5.3.4)."""

import collections
import dataclasses
import logging
import math
from collections.abc import Callable, Sequence

import numpy as np
import shapely

from roofjax.data.example import Example
from roofjax.geometry.polygons import as_array, largest_part
from roofjax.geometry.roof_solids import FitError, FittedRoof, fit_solid, point_sampler
from roofjax.geometry.solids import Solid, separate
from roofjax.geometry.types import Building
from roofjax.io.city_models import in_metres
from roofjax.io.crops import Cutter
from roofjax.io.elevation import Elevation
from roofjax.io.grids import Grid, move, reproject
from roofjax.io.scenes import Scene
from roofjax.io.text import log_counts
from roofjax.mapping.blocks import merged, roof_samples
from roofjax.mapping.workers import Workers
from roofjax.methods import RoofModel
from roofjax.progress import counter

log = logging.getLogger(__name__)

COLUMNS = {"lod": int, "roof_rmse_m": float, "lod_note": object}
# Metres by which predicted roof lines may be off, and which heights keep from a face's edges.
_SNAP, _MARGIN = 0.7, 0.3
# Shares of the model's threshold for edges. The heights tell which gives the best roof.
_THRESHOLDS = (1.0, 0.5, 0.2)
# What a further face must gain, in metres of RMSE.
_FACE_PRICE = 0.004


def _graphs(model: RoofModel, cutter: Cutter, outline: shapely.Polygon) -> list[np.ndarray]:
    """The distinct roof graphs that the model offers for an outline in the scene's pixels, as world segments."""
    if (cut := cutter.around(outline)) is None:
        raise FitError("off the imagery")
    image, valid, grid = cut
    candidates, selector = model.candidates(Example(image, grid.gsd, "A building", valid)), model.method.selector
    graphs = [dataclasses.replace(selector, threshold=s * selector.threshold)(candidates) for s in _THRESHOLDS]
    distinct = {graph.segments.tobytes(): move(grid.transform, graph.segments) for graph in graphs if len(graph.edges)}
    if not distinct:
        raise FitError("no roof graph found")
    return list(distinct.values())


def best_fit(outline: shapely.Polygon, graphs: Sequence[np.ndarray], points: np.ndarray, ground: float) -> FittedRoof:
    """The solid from whichever of several [M, 2, 2] sets of roof lines explains [N, 3] points best. All are metres."""
    origin = np.floor(outline.bounds[:2])
    local, sample = shapely.transform(outline, lambda xy: xy - origin), point_sampler(points - (*origin, 0), _MARGIN)
    fits, errors = [], []
    for segments in graphs:
        try:
            fits.append(fit_solid(local, segments - origin, sample, ground, snap=_SNAP))
        except FitError as error:
            errors.append(error)
    if not fits:
        raise errors[0]
    best = min(fits, key=lambda fit: fit.rmse + _FACE_PRICE * fit.solid.kinds.count("RoofSurface"))
    return FittedRoof(best.solid.moved(origin), best.rmse)


def _metric(points: np.ndarray, grid: Grid, frame: Grid) -> np.ndarray:
    """[..., 2] world points of `grid`, in the metres that go with `frame`."""
    placed = in_metres(reproject(shapely.multipoints(points.reshape(-1, 2)), grid.crs, frame.crs), frame)[0]
    return shapely.get_coordinates(placed).reshape(points.shape)


def _shape(
    model: RoofModel,
    cutter: Cutter,
    elevation: Elevation,
    frame: Grid,
    building: Building,
    parts: Sequence[shapely.Polygon],
) -> FittedRoof | str:
    """A building's solid, or why it has none. `parts` are its outline in metres."""
    if building.attributes["height_source"] != "measured":
        return "no measured heights"
    if len(parts) != 1:
        return "the outline falls into parts"
    outline = largest_part(cutter.grid.to_pixels(building.outline, frame.crs))
    ground = np.nan_to_num(building.attributes.get("ground_m", 0.0))
    try:
        graphs = [_metric(segments, cutter.grid, frame) for segments in _graphs(model, cutter, outline)]
        points = roof_samples(outline, cutter.scene, elevation, ground)
        points[:, :2] = _metric(points[:, :2], cutter.grid, frame)
        return best_fit(parts[0], graphs, points, ground)
    except FitError as error:
        return str(error)


def with_roofs(
    by_scene: Sequence[tuple[Scene, Sequence[Building]]],
    elevation: Elevation,
    model: RoofModel,
    workers: Workers,
    progress: Callable[[int, int], None],
) -> tuple[list[tuple[Scene, list[Building]]], dict[int, Solid]]:
    """Adds the attributes in `COLUMNS` to buildings with heights. Also gives the shaped solids, by position."""
    frame, every = by_scene[0][0].rasters[0].grid, [b for _, buildings in by_scene for b in buildings]
    parts = separate(in_metres(as_array(building.outline for building in every), frame)[0])
    advance, numbers, solids, results = counter(progress, len(every)), iter(range(len(every))), {}, []
    for scene, buildings in by_scene:
        cutter, shaped = Cutter(scene.at(min(raster.grid.gsd for raster in scene.rasters))), []
        shared, own = tuple(map(workers.share, (model, cutter, elevation, frame))), [next(numbers) for _ in buildings]
        fits = workers.map(_shape, ((*shared, every[number], parts[number]) for number in own))
        for building, number, fit in zip(buildings, own, fits, strict=True):
            if isinstance(fit, str):
                new = {"lod": 1, "roof_rmse_m": math.nan, "lod_note": fit}
            else:
                solids[number], new = fit.solid, {"lod": 2, "roof_rmse_m": round(fit.rmse, 3), "lod_note": ""}
            shaped.append(dataclasses.replace(building, attributes=merged(building.attributes, new)))
            advance()
        cutter.close()
        results.append((scene, shaped))
    elevation.close()
    notes = (building.attributes["lod_note"] for _, buildings in results for building in buildings)
    log_counts(log, "Buildings left at LoD1", collections.Counter(filter(None, notes)))
    return results, solids
