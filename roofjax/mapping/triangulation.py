"""Buildings in 3D from overlapping frames, with no elevation data (Foss, section 4.4)."""

import collections
import contextlib
import dataclasses
import logging
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pyproj
import shapely
from affine import Affine
from scipy import ndimage

from roofjax.data.example import Example
from roofjax.errors import InputError
from roofjax.geometry.multiview import Wireframe, triangulate_graphs
from roofjax.geometry.polygons import as_array, largest_part
from roofjax.geometry.roof_solids import FitError
from roofjax.geometry.solids import Solid, extrude, separate
from roofjax.geometry.types import Building, RoofGraph
from roofjax.geometry.wireframe_solids import wireframe_solid
from roofjax.io.cameras import read_cameras
from roofjax.io.city_models import CityObject, is_city_model
from roofjax.io.files import PathLike, staged
from roofjax.io.frames import Frame, Frames, metric_crs
from roofjax.io.grids import Grid, move, reproject
from roofjax.io.labels import open_footprints
from roofjax.io.rasters import Raster
from roofjax.io.text import log_counts
from roofjax.io.values import ValueSource
from roofjax.io.writers import attribute_rows, write_layer
from roofjax.mapping import pages
from roofjax.mapping.blocks import ground_levels, merged, roof_points
from roofjax.mapping.city import City, check_layer_name, shaped_object
from roofjax.methods import Model, RoofModel
from roofjax.methods.loading import as_model
from roofjax.progress import counter

log = logging.getLogger(__name__)

# Metres above ground between which roofs are sought, and beyond the footprint to which they may reach.
_LOWEST, _HIGHEST, _OVERHANG = 1.5, 80.0, 1.5
# Degrees between rays. Under this, a pixel of error is some twenty in height.
_NARROWEST = 3.0
# The correlation between frames from which they are taken to show the same roof.
_ALIKE = 0.3
_NOTHING = Solid(np.zeros((0, 3), np.int64), [], [])


@dataclasses.dataclass(frozen=True, eq=False)
class Triangulation:
    """The result of `triangulate`.

    Attributes:
      buildings: every footprint, in the cameras' CRS. docs/frames.md lists their attributes.
      city: their solids.
    """

    buildings: tuple[Building, ...]
    city: City

    def save(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Writes solids as .city.json, .city.jsonl, .obj or .glb; or the footprints, with attributes, as a layer."""
        if is_city_model(path):
            return self.city.save(path, overwrite=overwrite)
        check_layer_name(path)
        with staged(path, overwrite=overwrite) as target:
            write_layer(target, self.buildings, self.city.crs)

    def save_faces(self, path: PathLike, *, overwrite: bool = False) -> None:
        """As `BuildingMap.save_faces`."""
        self.city.save_faces(path, overwrite=overwrite)

    def save_report(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Writes one .html page that shows the buildings in plan and in 3D."""
        pages.check_report(path)
        features = pages.city_features(self.city.objects, [building.outline for building in self.buildings])
        pages.write_report(path, "Roofs from frames", features, overwrite=overwrite)


def _at(plan: np.ndarray, level: float) -> np.ndarray:
    return np.column_stack([plan, np.full(len(plan), level)])


def _roof_level(frames: Frames, views: Sequence[Frame], outline: shapely.Polygon, ground: float) -> float:
    """The level at which the footprint looks most alike in all frames."""
    ring, plan = (
        shapely.get_coordinates(outline),
        roof_points(outline.buffer(1.0), Grid((1, 1), Affine.identity(), unit=1)),
    )
    levels = ground + np.arange(_LOWEST, min(_HIGHEST, 0.7 * (views[0].camera.position[2] - ground)), 0.5)
    points, samples = np.stack([_at(plan, level) for level in levels]), []
    for view in views:
        pixels = view.camera.project(np.vstack([_at(ring, levels[0]), _at(ring, levels[-1])]))
        if cut := frames.cut(view, np.clip(pixels, 0, view.camera.size)):
            at = move(~cut[2].transform, view.camera.project(points))[..., ::-1] - 0.5
            grey = ndimage.gaussian_filter(cut[0].mean(-1, np.float32), 1)
            values = ndimage.map_coordinates(grey, np.moveaxis(at, -1, 0), order=1, mode="nearest")
            samples.append((values - values.mean(1, keepdims=True)) / (values.std(1, keepdims=True) + 1))
    if len(samples) < 2:
        raise FitError("seen in one frame only")
    alike = ((np.sum(samples, 0) ** 2 - np.square(samples).sum(0)) / (len(samples) * (len(samples) - 1))).mean(1)
    if alike.max() < _ALIKE:
        raise FitError("the frames do not show the same roof")
    return float(levels[alike.argmax()])


def _wireframe(
    model: RoofModel, frames: Frames, outline: shapely.Polygon, ground: float, most: int, strict: bool
) -> Wireframe:
    ring = shapely.get_coordinates(outline)
    views = frames.showing(np.vstack([_at(ring, ground), _at(ring, ground + 5)]))[:most]
    if len(views) < 2:
        raise FitError("seen in one frame only" if views else "in no frame")
    rays = np.array([view.camera.position - (*ring[0], ground) for view in views])
    rays /= np.linalg.norm(rays, axis=1, keepdims=True)
    if (rays @ rays.T).min() > math.cos(math.radians(_NARROWEST)):
        raise FitError("the rays are too near parallel")
    level, graphs, sides = _roof_level(frames, views, outline, ground), [], []
    for view in views:
        pixels = view.camera.project(np.vstack([_at(ring, level - 2), _at(ring, level + 1)]))
        graphs.append(RoofGraph(np.zeros(0), np.zeros(0)))
        if cut := frames.cut(view, pixels):
            graphs[-1] = model(Example(cut[0], model.gsd, view.name, cut[1])).moved(cut[2].transform)
        sides.append(np.ptp(pixels, axis=0).max())
    reach = outline.buffer(_OVERHANG)

    def plausible(points: np.ndarray) -> np.ndarray:
        near = np.abs(points[:, 2] - level) < max(8, level - ground)
        return shapely.contains_xy(reach, points[:, :2]) & (points[:, 2] > ground + _LOWEST) & near

    # The network's corners are good to about three of its own pixels.
    tolerance = max(2.5, 3 * float(np.mean(sides)) / model.method.size)
    return triangulate_graphs(
        [v.camera for v in views], graphs, tolerance=tolerance, plausible=plausible, strict=strict
    )


def _solid(parts: np.ndarray, wireframe: Wireframe, ground: float, row: dict[str, Any]) -> Solid:
    """A shaped roof or else a block, which `row` then describes."""
    steady = wireframe.angles >= _NARROWEST
    if steady.sum() < 3:
        raise FitError("too few corners agree between frames")
    row |= {
        "height_m": round(float(np.median(wireframe.corners[steady, 2]) - ground), 2),
        "views": int(wireframe.views.max()),
        "residual_px": round(float(np.sqrt((wireframe.residuals[steady] ** 2).mean())), 2),
        "corners": wireframe.corners[steady].round(3).tolist(),
        "corner_residuals_px": wireframe.residuals[steady].round(2).tolist(),
        "corner_views": wireframe.views[steady].tolist(),
    }
    outline = max(parts, key=shapely.area)
    edges = (np.cumsum(steady) - 1)[wireframe.edges[steady[wireframe.edges].all(1)]]
    try:
        fit = wireframe_solid(
            outline, dataclasses.replace(wireframe, corners=wireframe.corners[steady], edges=edges), ground
        )
    except FitError as error:
        row |= {"lod": 1, "lod_note": str(error)}
        return extrude(outline, ground, row["height_m"])
    row |= {"lod": 2, "roof_rmse_m": round(fit.rmse, 3)}
    return fit.solid


def _grounds(outlines: np.ndarray, crs: pyproj.CRS | None, dtm: PathLike, unit: str | None) -> list[float]:
    x0, y0, x1, y1 = shapely.total_bounds(outlines)
    grid = Grid((math.ceil(y1 - y0), math.ceil(x1 - x0)), Affine(1, 0, x0, 0, -1, y1), crs, 1.0)
    place = Raster("the footprints", grid, "uint8", ())
    with contextlib.closing(ValueSource(dtm, [place], unit=unit)) as terrain:
        levels = (ground_levels(terrain.of(place), p, roof_points(p, grid), grid) for p in grid.to_pixels(outlines))
        return [float(np.median(own)) for own in levels]


def triangulate(
    images: PathLike | Sequence[PathLike],
    cameras: PathLike,
    footprints: PathLike,
    model: Model | PathLike = "roofs",
    *,
    interior: PathLike | None = None,
    dtm: PathLike | None = None,
    ground: float | None = None,
    height_unit: str | None = None,
    crs: str | None = None,
    layer: str | None = None,
    footprints_crs: str | None = None,
    bands: Sequence[int] | None = None,
    stretch: tuple[float, float] | None = None,
    views: int = 6,
    strict: bool = False,
    progress: Callable[[int, int], None] | None = None,
) -> Triangulation:
    """Finds each footprint's roof graph in the frames that show it, and from those its shape in 3D.

    Args:
      images: the frames, as files and folders.
      cameras: see `roofjax.io.cameras.read_cameras`.
      footprints: polygons in any CRS.
      model: finds roof graphs: a loaded model, a bundle's folder or a bundled model's name.
      interior: see `read_cameras`.
      dtm: elevations of the ground, in the cameras' datum.
      ground: instead, one elevation for all.
      crs: of the cameras. If they name none, it is taken to be the footprints'.
      views: the most frames to use for a building.
      strict: whether to use only frames whose graphs are identical, as the thesis does.

    The other arguments are those of `predict`.
    """
    if (dtm is None) == (ground is None) or (ground is not None and not math.isfinite(ground)):
        raise InputError("Footprints need the ground's level to be found in frames. Pass either --dtm or --ground.")
    if views < 2:
        raise InputError(f"--views {views} is too few to triangulate. Give 2 or more.")
    model, block = as_model(model, RoofModel), read_cameras(cameras, interior=interior, crs=crs)
    given = open_footprints(footprints, layer=layer, crs=footprints_crs).layer
    frame = metric_crs(block, given.crs)
    outlines = as_array(map(largest_part, reproject(given.polygons, given.crs, frame)))
    grounds = _grounds(outlines, frame, dtm, height_unit) if dtm and len(outlines) else [ground or 0.0] * len(outlines)
    advance, buildings, solids = counter(progress, len(outlines)), [], []
    with contextlib.closing(Frames(images, block, bands=bands, stretch=stretch)) as frames:
        if len(frames.frames) < 2:
            raise InputError(f"Only {frames.frames[0].name} has a camera. Give two frames or more that overlap.")
        for index, (outline, parts, level) in enumerate(zip(outlines, separate(outlines), grounds, strict=True)):
            row: dict[str, Any] = {"lod": 0, "lod_note": "", "height_m": math.nan, "ground_m": round(level, 2)}
            try:
                if math.isnan(level):
                    raise FitError("no terrain data")
                solids.append(_solid(parts, _wireframe(model, frames, outline, level, views, strict), level, row))
            except FitError as error:
                row["lod_note"] = str(error)
                solids.append(_NOTHING)
            own = {name: values[index] for name, values in given.columns.items()}
            buildings.append(Building(outline, 1.0, merged(own, row)))
            advance()
    notes = collections.Counter(filter(None, (building.attributes["lod_note"] for building in buildings)))
    if buildings and notes["in no frame"] == len(buildings):
        raise InputError(
            f"No footprint of {footprints} lies in a frame. Check its CRS, the cameras' and the ground's level."
        )
    log_counts(log, "Buildings with no shaped roof", notes)
    objects = [
        shaped_object(f"building-{n}", solid, row, frame)
        if row["lod"] == 2
        else CityObject(f"building-{n}", solid, row)
        for n, (solid, row) in enumerate(zip(solids, attribute_rows(buildings), strict=True), 1)
    ]
    return Triangulation(tuple(buildings), City(objects, frame))
