"""From image files to buildings on the map."""

import contextlib
import logging
import os
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pyproj
import shapely

from roofjax.errors import InputError
from roofjax.geometry.polygons import largest_part
from roofjax.geometry.regularizing import check_tolerance
from roofjax.geometry.types import Building
from roofjax.io.city_models import is_city_model
from roofjax.io.elevation import Elevation
from roofjax.io.files import PathLike
from roofjax.io.grids import reproject
from roofjax.io.kept import KeptBlocks
from roofjax.io.labels import VectorLabels, open_footprints
from roofjax.io.rasters import absolute, check_min_area, check_tile, find_rasters, limit_cache
from roofjax.io.scenes import Scene, open_scenes
from roofjax.io.text import log_counts
from roofjax.mapping.blocks import with_heights
from roofjax.mapping.finding import find_buildings
from roofjax.mapping.outputs import BuildingMap, check_format
from roofjax.mapping.pages import check_report, is_page
from roofjax.mapping.reshaping import refined, regularized
from roofjax.mapping.shaping import with_roofs
from roofjax.mapping.tiling import HALO
from roofjax.mapping.workers import check_workers, open_workers
from roofjax.methods import HeightModel, Model, OutlineModel, RefinerModel, RoofModel, UpscaleModel
from roofjax.methods.dense_models import MaskModel
from roofjax.methods.loading import as_model
from roofjax.progress import counter

log = logging.getLogger(__name__)

_ByScene = Sequence[tuple[Scene, Sequence[Building]]]


def _given(footprints: VectorLabels, scenes: Sequence[Scene], crs: pyproj.CRS | None) -> _ByScene:
    """Every footprint with its attributes, in `crs`. Those on no scene go with the first."""
    footprints.check([raster for scene in scenes for raster in scene.rasters])
    layer, owners = footprints.layer, np.full(len(footprints.layer.polygons), -1)
    outlines, by_scene = reproject(layer.polygons, layer.crs, crs).copy(), []
    # Rounding in the change of CRS can make rings that touched cross.
    for index in np.flatnonzero(~shapely.is_valid(outlines)).tolist():
        outlines[index] = largest_part(outlines[index])
    for index, scene in reversed(list(enumerate(scenes))):
        for raster in scene.rasters:
            owners[footprints.near(raster, raster.grid)] = index
    if scenes[0].grid.georeferenced or "image" not in layer.columns:
        owners = np.maximum(owners, 0)
    log_counts(log, str(footprints.path), {"footprints of other pictures left out": int((owners < 0).sum())})
    for index, scene in enumerate(scenes):
        (own,) = np.nonzero(owners == index)
        areas = scene.grid.areas(scene.grid.to_pixels(outlines[own], crs)).round(2).tolist()
        rows = [{name: values[i] for name, values in layer.columns.items()} for i in own]
        if "area_m2" not in map(str.lower, layer.columns):
            rows = [row | {"area_m2": area} for row, area in zip(rows, areas, strict=True)]
        by_scene.append((scene, [Building(outlines[i], 1.0, row) for i, row in zip(own, rows, strict=True)]))
    return by_scene


def _level(lod: int | None, needs: dict[str, int]) -> int:
    """The level of detail: as given, or the least that the other arguments, by name, call for."""
    if lod not in (None, 0, 1, 2):
        raise InputError(f"--lod {lod} is not available. Give 0 for outlines, 1 for blocks, or 2 for shaped roofs.")
    name = max(needs, key=needs.__getitem__)
    if lod is not None and lod < needs[name]:
        what = "heights" if needs[name] == 1 else "shaped roofs"
        raise InputError(f"{name} is for buildings with {what}, not for --lod {lod}. Pass --lod {needs[name]}.")
    return needs[name] if lod is None else lod


def predict(
    images: PathLike | Sequence[PathLike],
    model: Model | PathLike = "outlines",
    *,
    gsd: float | None = None,
    crs: str | None = None,
    bands: Sequence[int] | None = None,
    stretch: tuple[float, float] | None = None,
    tile: int = 1024,
    min_area: float = 5.0,
    lod: int | None = None,
    ndsm: PathLike | None = None,
    dsm: PathLike | None = None,
    dtm: PathLike | None = None,
    height_unit: str | None = None,
    height_model: Model | PathLike | None = None,
    roof_model: Model | PathLike | None = None,
    refiner: Model | PathLike | None = None,
    regularize: float | None = None,
    upscaler: Model | PathLike | None = None,
    footprints: PathLike | None = None,
    layer: str | None = None,
    footprints_crs: str | None = None,
    flips: bool = False,
    scheduler: str | None = None,
    workers: int | None = None,
    keep: PathLike | None = None,
    for_output: PathLike | Sequence[PathLike] = (),
    progress: Callable[[int, int], None] | None = None,
) -> BuildingMap:
    """Maps the buildings in rasters of any size. Georeferenced files that adjoin are mapped as one.

    Args:
      images: files and folders.
      model: a loaded model, a bundle's folder or a bundled model's name.
      gsd: metres per pixel of images that have no georeference.
      crs: the CRS of images that have a world file and name none.
      bands: the 1-based red, green and blue bands, where the files do not say.
      stretch: the values to show as black and white, instead of an automatic choice.
      tile: the side of a tile in the model's pixels. It bounds memory, and hardly changes the result.
      min_area: smaller buildings are dropped, in true square metres. Given footprints never are.
      lod: 0 for outlines, 1 to give each a height, or 2 to shape its roof. By default, what other arguments call for.
      ndsm: heights above ground, as a raster or a folder of them, on any grid.
      dsm: elevations of the surface, likewise. It needs `dtm`.
      dtm: elevations of the ground, likewise. With or without the others, it sets each building's ground level.
      height_unit: "m", "dm", "cm", "mm", "ft" or "us-ft", for those files that state no unit.
      height_model: estimates the heights that are not measured. By default `model` if it can, and else "heights".
      roof_model: finds roof graphs, at level of detail 2. By default "roofs".
      refiner: a trained `mted`, which outlines each building again. Given as `model`, it refines "outlines".
      regularize: a tolerance in metres with which to square up the outlines.
      upscaler: a trained `msca_rfanet`, which enlarges coarse imagery in place of bicubic resampling.
      footprints: a polygon layer to use, with its attributes, instead of finding outlines.
      layer: which layer of the footprints.
      footprints_crs: their CRS, in place of what their file says.
      flips: whether to find outlines in the mean of four mirrored views, which takes four times as long.
      scheduler: the address of a Dask scheduler, on whose workers the models run. They must see the same files.
      workers: how many local Dask workers to start instead. By default the models run here, on every device.
      keep: a file for the finished blocks of a run of over 16, from which the same call resumes. It is not removed.
      for_output: where the result will be saved, so that a format that cannot hold it is refused before the work.
      progress: called with the work done and the work in all, in each stage.
    """
    check_tile(tile)
    check_min_area(min_area)
    check_workers(scheduler, workers)
    if regularize is not None:
        check_tolerance(regularize)
    if footprints is None and (layer or footprints_crs):
        raise InputError("--layer and --labels-crs describe --footprints. Pass that too, or leave them out.")
    if height_unit and not (ndsm or dsm or dtm):
        raise InputError("--height-unit describes --ndsm, --dsm and --dtm. Pass one of those, or leave it out.")
    given = as_model(model, Model)
    if isinstance(given, RefinerModel) and refiner is None:
        refiner, given = given, as_model("outlines", Model)
    outliner, report = as_model(given, OutlineModel), progress or (lambda done, total: None)
    if flips and (footprints or not isinstance(outliner, MaskModel)):
        why = "with --footprints" if footprints else f"on {outliner.name}, which detects buildings one by one"
        raise InputError(f"--flips has no effect {why}. Leave it out.")
    if scheduler or workers:
        # A worker may have been started in another folder.
        images = list(map(absolute, find_rasters(images)))
        ndsm, dsm, dtm = (path and absolute(path) for path in (ndsm, dsm, dtm))
    asked = {"--ndsm": ndsm, "--dsm": dsm, "--dtm": dtm, "--height-model": height_model}
    asked["--footprints"] = None if refiner or regularize else footprints
    needs = {name: int(bool(value)) for name, value in asked.items()} | {"--roof-model": 2 * bool(roof_model)}
    outputs = [for_output] if isinstance(for_output, str | os.PathLike) else for_output
    lod = _level(lod, needs | {str(path): int(is_city_model(path)) for path in outputs})
    refining = None if refiner is None else as_model(refiner, RefinerModel)
    roofer = as_model(roof_model or "roofs", RoofModel) if lod == 2 else None
    reading: dict[str, Any] = {"gsd": gsd, "crs": crs, "bands": bands, "stretch": stretch, "band_names": outliner.bands}
    scenes = open_scenes(
        images, outliner.gsd, upscaler=as_model(upscaler, UpscaleModel) if upscaler else None, **reading
    )
    for path in outputs:
        if is_page(path):
            check_report(path, scenes)
        else:
            check_format(path, scenes, lod=lod)
    frame, rasters = scenes[0].rasters[0].grid.crs, [raster for scene in scenes for raster in scene.rasters]
    if lod:
        own = outliner if isinstance(outliner, HeightModel) else "heights"
        estimator = as_model(height_model or own, HeightModel)
        elevation = Elevation(rasters, ndsm=ndsm, dsm=dsm, dtm=dtm, unit=height_unit)

    by_scene: _ByScene
    with contextlib.ExitStack() as stack:
        stack.callback(limit_cache(rasters, (tile + 2 * HALO) * max(outliner.gsd, estimator.gsd if lod else 0)))
        for scene in scenes:
            stack.callback(scene.close)
        given_outlines = None if footprints is None else open_footprints(footprints, layer=layer, crs=footprints_crs)
        kept = None if keep is None else stack.enter_context(contextlib.closing(KeptBlocks(keep)))
        pool = stack.enter_context(open_workers(scheduler, workers))
        if given_outlines is None:
            by_scene = find_buildings(
                outliner, scenes, pool, tile=tile, min_area=min_area, flips=flips, kept=kept, progress=report
            )
        else:
            by_scene = _given(given_outlines, scenes, frame)
        if refining:
            advance = counter(report, sum(len(buildings) for _, buildings in by_scene))
            by_scene = [(scene, refined(refining, scene, found, frame, advance)) for scene, found in by_scene]
        if regularize:
            by_scene = [(scene, regularized(found, scene.grid, frame, regularize)) for scene, found in by_scene]
        if lod:
            by_scene = with_heights(by_scene, frame, elevation, estimator, pool, tile=tile, progress=report)
        if roofer is None:
            return BuildingMap(by_scene, frame, lod=lod)
        if not (ndsm or dsm):
            log.warning(
                "Roofs are shaped from measured heights, so all stay at LoD1. Pass --ndsm, or --dsm with --dtm."
            )
        by_scene, solids = with_roofs(by_scene, elevation, roofer, pool, report)
    return BuildingMap(by_scene, frame, lod=lod, solids=solids)
