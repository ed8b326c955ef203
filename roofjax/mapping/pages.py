"""Results as pages to look at."""

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pyogrio
import pyproj
import shapely
from affine import Affine

from roofjax.errors import InputError
from roofjax.geometry.polygons import edges, polygon_parts, repair
from roofjax.geometry.solids import GROUND, ROOF, STEP, Solid, extrude, separate, triangulate_face
from roofjax.io.city_models import CityObject, in_metres, is_city_model, plain_value
from roofjax.io.city_reading import read_city
from roofjax.io.crops import open_crops
from roofjax.io.files import PathLike, check_input, check_output, staged
from roofjax.io.graphs import find_graphs, read_graph
from roofjax.io.grids import Grid, reproject
from roofjax.io.layers import read_layers
from roofjax.io.rasters import find_rasters, read_header
from roofjax.io.scenes import Scene, open_scenes
from roofjax.viz.report import Feature, Tile, report_page

# Imagery is reduced to this many pixels in all, and cut into tiles that any browser can hold.
_PIXELS, _TILE = 48_000_000, 2048


def is_page(path: PathLike) -> bool:
    """Whether a file's name ends like a web page's."""
    return Path(path).suffix.lower() in (".html", ".htm")


def check_report(path: PathLike, scenes: Sequence[Scene] = ()) -> None:
    """Refuses a page that could not be written."""
    if not is_page(path):
        raise InputError(f"{path} would be a web page. End it in .html.")
    if len(scenes) > 1 and not scenes[0].grid.georeferenced:
        raise InputError(f"{path} cannot show several pictures with no georeference. Run each by itself.")


def _triangles(solid: Solid, kinds: Sequence[bool]) -> np.ndarray:
    found, local = [np.zeros((0, 3), int)], solid.vertices - solid.vertices[:1]
    for face in itertools.compress(solid.faces, kinds):
        try:
            found.append(triangulate_face(local, face))
        except (KeyError, ValueError, shapely.errors.GEOSException):  # Other programs' faces may cross themselves.
            found.append(
                np.array([(face[0][0], *pair) for pair in itertools.pairwise(face[0][1:])], int).reshape(-1, 3)
            )
    return solid.vertices[np.concatenate(found)] * STEP


def _faces(solid: Solid, kind: str) -> np.ndarray:
    own = (face for face, other in zip(solid.faces, solid.kinds, strict=True) if other == kind and len(face[0]) > 2)
    rings = ([solid.vertices[ring, :2] * STEP for ring in face] for face in own)
    return repair(shapely.Polygon(shell, holes) for shell, *holes in rings)


def city_features(objects: Sequence[CityObject], outlines: Sequence[shapely.Polygon] | None = None) -> list[Feature]:
    """What a page shows of buildings in 3D. Without `outlines`, theirs come from their faces."""
    features = []
    for index, one in enumerate(objects):
        solid, roofs = one.solid, polygon_parts(_faces(one.solid, ROOF))[0]
        outline = outlines[index] if outlines else shapely.union_all(roofs if len(roofs) else _faces(solid, GROUND))
        tops = _triangles(solid, [kind == ROOF for kind in solid.kinds])
        walls = _triangles(solid, [kind not in (ROOF, GROUND) for kind in solid.kinds])
        attributes = dict(one.attributes) or {"id": one.name}
        if measures := [own for own in one.surfaces.values() if "slope_deg" in own]:
            attributes |= {f"roof {key}": [own.get(key) for own in measures] for key in measures[0]}
        features.append(Feature(outline, attributes, edges(roofs if len(roofs) > 1 else []), tops, walls))
    return features


def _tiles(scenes: Sequence[Scene], frame: Grid | pyproj.CRS) -> Iterator[Tile]:
    total = sum(math.prod(scene.native_grid.shape) for scene in scenes)
    for scene in scenes:
        scene = scene.at(scene.native_grid.gsd * max(1, math.sqrt(total / _PIXELS)))
        height, width = scene.grid.shape
        for row, column in itertools.product(range(0, height, _TILE), range(0, width, _TILE)):
            window = row, column, min(_TILE, height - row), min(_TILE, width - column)
            if pixels := scene.read(*window):
                grid = scene.grid.window(*window)
                corners = grid.to_world(shapely.multipoints([(0, 0), (window[3], 0), (0, window[2])]))
                if isinstance(frame, Grid):
                    placed = in_metres(reproject(corners, grid.crs, frame.crs), frame)[0]
                else:
                    placed = reproject(corners, grid.crs, frame)
                yield Tile(pixels[0], shapely.get_coordinates(placed))
        scene.close()


def write_report(
    path: PathLike,
    title: str,
    features: Sequence[Feature],
    scenes: Sequence[Scene] = (),
    frame: Grid | pyproj.CRS | None = None,
    facts: Mapping[str, object] | None = None,
    overwrite: bool = False,
) -> None:
    """Writes a page. `features` are in the CRS `frame`, or in the metres that `in_metres` gives for that grid."""
    plain = [
        feature._replace(attributes={k: plain_value(v) for k, v in feature.attributes.items()}) for feature in features
    ]
    with staged(path, overwrite=overwrite) as target:
        page = report_page(title, plain, _tiles(scenes, frame) if frame else (), facts or {})
        target.write_text(page, encoding="utf-8")


def _frame_of(shapes: Any, crs: pyproj.CRS | None) -> Grid:
    x, y = np.nan_to_num(shapely.total_bounds(shapes).reshape(2, 2).mean(0)) if len(shapes) else (0, 0)
    step = 1e-5 if crs and crs.is_geographic else 1.0
    return Grid((1, 1), Affine(step, 0, x, 0, -step, y), crs, 1.0)


def _layer_features(path: Path, layer: str | None, crs: str | None, frame: Grid | None) -> tuple[list[Feature], Grid]:
    if layer is None and path.suffix.lower() == ".gpkg" and {"faces", "lines"} == set(pyogrio.list_layers(path)[:, 0]):
        layer = "faces"
    found = read_layers(path, layer=layer, crs=crs, whole=True)
    if frame and not frame.georeferenced and len(set(found.columns.get("image", ()))) > 1:
        raise InputError(f"{path} holds the buildings of several pictures. Predict one alone to view it.")
    frame = frame or _frame_of(found.polygons, found.crs)
    outlines = in_metres(reproject(found.polygons, found.crs, frame.crs), frame)[0]
    rows = [{name: values[i] for name, values in found.columns.items()} for i in range(len(outlines))]
    if "height_m" not in found.columns or found.columns["height_m"].dtype.kind != "f":
        return list(map(Feature, outlines, rows)), frame
    objects = [
        CityObject(
            "", extrude(max(parts, key=shapely.area), *np.nan_to_num([row.get("ground_m", 0), row["height_m"]])), row
        )
        for parts, row in zip(separate(repair(outlines)), rows, strict=True)
    ]
    return city_features(objects, list(outlines)), frame


def view(
    result: PathLike,
    output: PathLike,
    *,
    images: PathLike | Sequence[PathLike] | None = None,
    layer: str | None = None,
    result_crs: str | None = None,
    crs: str | None = None,
    bands: Sequence[int] | None = None,
    stretch: tuple[float, float] | None = None,
    overwrite: bool = False,
) -> None:
    """Writes one HTML page that needs no network, with a map to pan and click, and a 3D view if there are heights.

    Args:
      result: a polygon layer, CityJSON, CityJSONSeq, or one crop's roof graph.
      output: the .html file.
      images: imagery to show under it.
      layer: which layer of the result.
      result_crs: its CRS, in place of what it says.

    The other arguments are those of `predict`.
    """
    result, files = check_input(result), find_rasters(images or ())
    check_report(output)
    check_output(output, overwrite=overwrite, inputs=[result, *files])
    graphs, scenes = result.is_file() and find_graphs(result), []
    if files and (graphs or not read_header(files[0], crs=crs).grid.georeferenced):
        scenes = open_crops(files, bands=bands, stretch=stretch)
    elif files:
        coarsest = max(read_header(file, crs=crs).grid.gsd for file in files)
        scenes = open_scenes(files, np.nan_to_num(coarsest, nan=1), crs=crs, bands=bands, stretch=stretch)
    check_report(output, scenes)
    frame = scenes[0].rasters[0].grid if scenes else None
    if graphs:
        segments = read_graph(result).segments * (1, -1)
        features = [
            Feature(
                shapely.multipoints(segments.reshape(-1, 2)).convex_hull.buffer(0),
                {"edges": len(segments)},
                segments,
                outlined=False,
            )
        ]
    elif result.suffix.lower() in (".obj", ".glb"):
        raise InputError(f"{result} is a mesh, for a 3D program. Give the .city.json of the same buildings.")
    elif is_city_model(result):
        objects, stated = read_city(result)
        return write_report(output, result.name, city_features(objects), scenes, stated or frame, overwrite=overwrite)
    else:
        features, frame = _layer_features(result, layer, result_crs, frame)
    write_report(output, result.name, features, scenes, frame, overwrite=overwrite)
