"""Roof graphs from crops, or from an orthophoto and its buildings' footprints."""

import dataclasses
import logging
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pyproj
import shapely

from roofjax.data.example import Example
from roofjax.errors import InputError
from roofjax.geometry.graphs import faces, keep_edges
from roofjax.geometry.polygons import as_array, largest_part
from roofjax.geometry.types import RoofGraph
from roofjax.io.crops import Cutter, open_crops, open_orthophotos, read_whole
from roofjax.io.files import PathLike, staged
from roofjax.io.grids import reproject
from roofjax.io.labels import VectorLabels, open_footprints
from roofjax.io.rasters import find_rasters, read_header
from roofjax.io.scenes import Scene
from roofjax.io.text import log_counts
from roofjax.io.writers import write_features
from roofjax.mapping.city import check_layer_name
from roofjax.methods import Model, RoofModel
from roofjax.methods.loading import as_model
from roofjax.progress import counter

log = logging.getLogger(__name__)

# A face belongs to a building if over half of it lies within this many metres of the footprint.
_OVERHANG = 1.0
# Shares of the model's threshold that are tried in turn, and the share of a footprint that is enough.
_RELAXED, _COVERED = (1.0, 0.6, 0.35, 0.2), 0.8
# Metres.
_WIDEST_CROP = 100.0


def crop_graph(model: RoofModel, scene: Scene) -> RoofGraph:
    """The graph of an open crop, in its file's pixels."""
    image, valid = read_whole(scene)
    return model(Example(image, model.gsd, scene.rasters[0].path, valid)).moved(scene.grid.transform)


def warn_of_orthophotos(crops: PathLike | Sequence[PathLike]) -> None:
    """Warns if a picture's georeference says that it is too large to be of one building."""
    for raster in map(read_header, find_rasters(crops)):
        if (metres := min(raster.grid.shape) * raster.grid.gsd) > _WIDEST_CROP:
            log.warning(f"{raster.path} is {metres:,.0f} m across, but is taken as one building. See --footprints.")
            return


def find_roofs(
    crops: PathLike | Sequence[PathLike],
    model: Model | PathLike = "roofs",
    *,
    bands: Sequence[int] | None = None,
    stretch: tuple[float, float] | None = None,
) -> dict[str, RoofGraph]:
    """The roof graph in each picture of one building, in its own pixels, by the file's stem.

    Args:
      crops: files and folders.
      model: a loaded model, a bundle's folder or a bundled model's name.
      bands: the 1-based red, green and blue bands, where the files do not say.
      stretch: the values to show as black and white, instead of an automatic choice.
    """
    model = as_model(model, RoofModel)
    scenes = open_crops(crops, bands=bands, stretch=stretch, band_names=model.bands)
    return {Path(scene.rasters[0].path).stem: crop_graph(model, scene) for scene in scenes}


@dataclasses.dataclass(frozen=True, eq=False)
class Roof:
    """One footprint's roof, on the map.

    Attributes:
      building: the footprint's `id` or `fid`, or else its feature's position from 1.
      graph: empty if no roof was found.
      faces: the areas that the graph encloses.
      areas: their true square metres, in plan.
    """

    building: Any
    graph: RoofGraph
    faces: tuple[shapely.Polygon, ...]
    areas: tuple[float, ...]


def roof_files(path: PathLike) -> list[Path]:
    """The files that `RoofMap.save` writes. A GeoPackage holds both layers; other formats hold one each."""
    check_layer_name(path := Path(path))
    return [path] if path.suffix.lower() == ".gpkg" else [path, path.with_stem(f"{path.stem}_lines")]


@dataclasses.dataclass(frozen=True, eq=False)
class RoofMap:
    """The result of `map_roofs`: a roof for each footprint on the imagery, in `crs`."""

    roofs: tuple[Roof, ...]
    crs: pyproj.CRS | None

    def save(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Writes the layers `faces` and `lines`. Except in a .gpkg, the lines go beside it, in `<stem>_lines`."""
        paths, owners = roof_files(path), np.array([roof.building for roof in self.roofs])
        if owners.dtype == object:
            owners = as_array(None if owner is None else str(owner) for owner in owners)
        graphs = [roof.graph for roof in self.roofs]
        face_columns = {
            "building": owners.repeat([len(roof.faces) for roof in self.roofs]),
            "area_m2": np.array([area for roof in self.roofs for area in roof.areas], float).round(2),
        }
        line_columns = {
            "building": owners.repeat([len(graph.edges) for graph in graphs]),
            "score": np.concatenate([[], *(graph.edge_scores for graph in graphs)]).round(4),
        }
        polygons = as_array(face for roof in self.roofs for face in roof.faces)
        lines = as_array(line for graph in graphs for line in shapely.linestrings(graph.segments))
        with staged(paths[0], overwrite=overwrite) as target:
            write_features(target, polygons, face_columns, self.crs, layer="faces")
            if len(paths) == 1:
                write_features(target, lines, line_columns, self.crs, layer="lines", kind="LineString")
            else:
                with staged(paths[1], overwrite=overwrite) as second:
                    write_features(second, lines, line_columns, self.crs, layer="lines", kind="LineString")


def _covering(model: RoofModel, example: Example, footprint: shapely.Polygon) -> tuple[RoofGraph, np.ndarray]:
    """The graph and faces of a footprint's roof, without neighbours and courtyards.

    A footprint says that a roof is there, so weaker edges are let in until their faces cover most of it.
    """
    candidates, selector, most = model.candidates(example), model.method.selector, -1.0
    reach = footprint.buffer(_OVERHANG / example.gsd)
    for share in _RELAXED:
        graph = dataclasses.replace(selector, threshold=share * selector.threshold)(candidates)
        ours = as_array(face for face in faces(graph) if face.intersection(reach).area > face.area / 2)
        roof = shapely.union_all(ours)
        if (covered := roof.intersection(footprint).area / footprint.area) > most:
            best = keep_edges(graph, shapely.dwithin(shapely.points(graph.segments.mean(1)), roof, 1e-6)), ours
            most = covered
        if most >= _COVERED:
            break
    return best


def map_footprints(
    model: RoofModel, scenes: Sequence[Scene], footprints: VectorLabels, progress: Callable[[int, int], None] | None
) -> RoofMap:
    """The roofs of open scenes, in the first one's CRS. See `map_roofs`."""
    if len(scenes) > 1 and not scenes[0].grid.georeferenced:
        raise InputError(f"{scenes[0].rasters[0].path} has no georeference, so it must be alone. Run each by itself.")
    footprints.check([raster for scene in scenes for raster in scene.rasters])
    layer, crs = footprints.layer, scenes[0].grid.crs
    advance = counter(progress, len(layer.polygons))
    columns = {key.lower(): values for key, values in layer.columns.items()}
    names = columns.get("id", columns.get("fid", layer.features + 1))
    roofs: dict[int, Roof] = {}
    for scene in scenes:
        cutter, raster = Cutter(scene), scene.rasters[0]
        outlines = footprints.on(raster, scene.grid).polygons
        for index, footprint in zip(footprints.near(raster, scene.grid).tolist(), outlines, strict=True):
            if index in roofs or (cut := cutter.around(scene.grid.to_pixels(footprint))) is None:
                continue
            image, valid, grid = cut
            example = Example(image, grid.gsd, f"Footprint {names[index]}", valid)
            graph, parts = _covering(model, example, largest_part(grid.to_pixels(footprint)))
            corners, placed = (
                reproject(grid.to_world(shapes), grid.crs, crs) for shapes in (shapely.points(graph.corners), parts)
            )
            graph = dataclasses.replace(graph, corners=shapely.get_coordinates(corners))
            roofs[index] = Roof(names[index], graph, tuple(placed), tuple(grid.areas(parts).tolist()))
            advance()
        cutter.close()
    counts = {"footprints off the imagery skipped": len(names) - len(roofs)}
    counts["footprints with no roof found"] = sum(not roof.faces for roof in roofs.values())
    log_counts(log, str(footprints.path), counts)
    return RoofMap(tuple(roofs[index] for index in sorted(roofs)), crs)


def map_roofs(
    images: PathLike | Sequence[PathLike],
    footprints: PathLike,
    model: Model | PathLike = "roofs",
    *,
    gsd: float | None = None,
    crs: str | None = None,
    bands: Sequence[int] | None = None,
    stretch: tuple[float, float] | None = None,
    layer: str | None = None,
    footprints_crs: str | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> RoofMap:
    """Finds the roof on each footprint in an orthophoto of any size.

    Args:
      images: files and folders.
      footprints: polygons in any CRS, such as the output of `predict`.
      model: a loaded model, a bundle's folder or a bundled model's name.
      layer: which layer of the footprints.
      footprints_crs: their CRS, in place of what their file says.
      progress: called with the footprints done and the footprints in all.

    The other arguments are those of `predict`.
    """
    model = as_model(model, RoofModel)
    scenes = open_orthophotos(images, gsd=gsd, crs=crs, bands=bands, stretch=stretch, band_names=model.bands)
    return map_footprints(model, scenes, open_footprints(footprints, layer=layer, crs=footprints_crs), progress)
