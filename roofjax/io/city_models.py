"""Writing solids as CityJSON 2.0, CityJSONSeq, OBJ and GLB."""

import dataclasses
import functools
import json
import math
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pyproj
import shapely

from roofjax.geometry.solids import STEP, Solid
from roofjax.io.files import PathLike
from roofjax.io.grids import LONLAT, Grid, on_earth, reproject, utm_zone

# How far a CRS's metre may be from a true one. UTM's is within 0.1 %; Web Mercator's is not.
_TRUE_SCALE = 0.004


@dataclasses.dataclass(frozen=True, eq=False)
class CityObject:
    """One building of a city model.

    Attributes:
      solid: with no faces, for a building whose shape is unknown.
      lod: its level of detail.
      surfaces: attributes of single faces, by their index.
    """

    name: str
    solid: Solid
    attributes: Mapping[str, Any]
    lod: str = "1"
    surfaces: Mapping[int, Mapping[str, Any]] = dataclasses.field(default_factory=dict)


def in_metres(shapes: np.ndarray, grid: Grid) -> tuple[np.ndarray, pyproj.CRS | None]:
    """Shapes in a grid's world coordinates, in true metres with x east and y north; and their new CRS, if any.

    The grid's own CRS is kept if it has an EPSG code and true metres. Otherwise the UTM zone of its centre is used.
    """
    if grid.crs is None or not on_earth(grid.crs):
        return shapely.transform(shapes, lambda xy: xy * (grid.unit or 1) * (1, 1 if grid.georeferenced else -1)), None
    metric = _metric_crs(grid)
    return reproject(shapes, grid.crs.to_2d(), metric), metric


@functools.lru_cache(maxsize=16)
def _metric_crs(grid: Grid) -> pyproj.CRS:
    assert grid.crs is not None
    crs, steps = grid.crs.to_2d(), np.hypot(grid.transform[0:2], grid.transform[3:5])
    upright = {axis.direction for axis in crs.axis_info} == {"east", "north"}
    if crs.is_projected and upright and np.abs(steps / grid.pixel_size - 1).max() < _TRUE_SCALE and crs.to_epsg():
        return crs
    lon, lat = reproject(grid.to_world(grid.box.centroid), crs, LONLAT).coords[0]
    return utm_zone(lon, lat)


def plain_value(value: Any) -> Any:
    """An attribute as JSON holds it."""
    if isinstance(value, np.datetime64):
        return None if np.isnat(value) else str(value)
    value = value.tolist() if isinstance(value, np.generic | np.ndarray) else value
    if isinstance(value, list):
        return list(map(plain_value, value))
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    return value if isinstance(value, int | str | None) else value.hex() if isinstance(value, bytes) else str(value)


def _bounds(objects: Sequence[CityObject]) -> np.ndarray:
    """[2, 3] in steps."""
    corners = np.vstack([one.solid.vertices for one in objects if one.solid.faces] or [np.zeros((1, 3), np.int64)])
    return np.stack([corners.min(0), corners.max(0)])


def _header(objects: Sequence[CityObject], crs: pyproj.CRS | None) -> dict[str, Any]:
    bounds = (_bounds(objects) * STEP).round(3)
    metadata: dict[str, Any] = {"geographicalExtent": bounds.ravel().tolist()} if objects else {}
    if crs and crs.to_epsg():
        metadata["referenceSystem"] = f"https://www.opengis.net/def/crs/EPSG/0/{crs.to_epsg()}"
    transform = {"scale": [STEP] * 3, "translate": bounds[0].tolist()}
    return {"type": "CityJSON", "version": "2.0", "transform": transform, "metadata": metadata}


def _contents(objects: Sequence[CityObject], origin: np.ndarray) -> dict[str, Any]:
    """`CityObjects`, and their `vertices` with none repeated."""
    index: dict[tuple[int, ...], int] = {}
    buildings = {}
    for one in objects:
        own = [index.setdefault(tuple(vertex), len(index)) for vertex in (one.solid.vertices - origin).tolist()]
        meanings = [(("type", kind), *one.surfaces.get(i, {}).items()) for i, kind in enumerate(one.solid.kinds)]
        distinct = list(dict.fromkeys(meanings))
        geometry = {
            "type": "Solid",
            "lod": one.lod,
            "boundaries": [[[[own[i] for i in ring] for ring in face] for face in one.solid.faces]],
            "semantics": {"surfaces": [*map(dict, distinct)], "values": [[*map(distinct.index, meanings)]]},
        }
        attributes = {name: plain_value(value) for name, value in one.attributes.items()}
        buildings[one.name] = {"type": "Building", "attributes": attributes, "geometry": [geometry] * bool(own)}
    return {"CityObjects": buildings, "vertices": list(index)}


def _line(document: Mapping[str, Any]) -> str:
    return json.dumps(document, separators=(",", ":")) + "\n"


def _write_cityjson(path: Path, objects: Sequence[CityObject], crs: pyproj.CRS | None) -> None:
    path.write_text(_line(_header(objects, crs) | _contents(objects, _bounds(objects)[0])), encoding="utf-8")


def _write_sequence(path: Path, objects: Sequence[CityObject], crs: pyproj.CRS | None) -> None:
    origin = _bounds(objects)[0]
    with path.open("w", encoding="utf-8", newline="\n") as file:
        file.write(_line(_header(objects, crs) | _contents([], origin)))
        for one in objects:
            file.write(_line({"type": "CityJSONFeature", "id": one.name} | _contents([one], origin)))


def _offset(objects: Sequence[CityObject], crs: pyproj.CRS | None) -> tuple[np.ndarray, dict[str, Any]]:
    """Meshes are read as float32, which steps by half a metre at a northing. So they are centred, on a whole metre."""
    bounds = _bounds(objects) * STEP
    metres = np.floor([*bounds.mean(0)[:2], bounds[0, 2]])
    record = {"offset": metres.tolist(), "crs": crs.to_string() if crs else None}
    return np.rint(metres / STEP).astype(np.int64), record


def _write_obj(path: Path, objects: Sequence[CityObject], crs: pyproj.CRS | None) -> None:
    (origin, record), first = _offset(objects, crs), 1
    with path.open("w", encoding="utf-8", newline="\n") as file:
        file.write("# Metres: x east, y north, z up. Add the offset for map coordinates.\n")
        file.write(
            f"# offset {' '.join(f'{value:.0f}' for value in record['offset'])}\n# crs {record['crs'] or 'none'}\n"
        )
        for one in (one for one in objects if one.solid.faces):
            file.write(f"o {one.name}\n")
            np.savetxt(file, (one.solid.vertices - origin) * STEP, "v %.3f %.3f %.3f")
            np.savetxt(file, one.solid.triangles() + first, "f %d %d %d")
            first += len(one.solid.vertices)


def _write_glb(path: Path, objects: Sequence[CityObject], crs: pyproj.CRS | None) -> None:
    import trimesh

    origin, record = _offset(objects, crs)
    scene = trimesh.Scene(metadata=record)
    for one in (one for one in objects if one.solid.faces):
        # glTF has y up and z south.
        vertices = ((one.solid.vertices - origin) * STEP)[:, [0, 2, 1]] * (1, 1, -1)
        attributes = {name: plain_value(value) for name, value in one.attributes.items()}
        mesh = trimesh.Trimesh(vertices, one.solid.triangles(), metadata={"attributes": attributes}, process=False)
        scene.add_geometry(mesh, geom_name=one.name, node_name=one.name)
    # With no normals, viewers shade each face flat.
    path.write_bytes(trimesh.exchange.gltf.export_glb(scene, include_normals=False))


_WRITERS: dict[str, Callable[[Path, Sequence[CityObject], pyproj.CRS | None], None]] = {
    ".city.json": _write_cityjson,
    ".cityjson": _write_cityjson,
    ".jsonl": _write_sequence,
    ".obj": _write_obj,
    ".glb": _write_glb,
}


def is_city_model(path: PathLike) -> bool:
    """Whether a file's name ends like a 3D format's."""
    return Path(path).name.lower().endswith(tuple(_WRITERS))


def write_city_model(path: Path, objects: Sequence[CityObject], crs: pyproj.CRS | None) -> None:
    """Writes solids in the format that the file's name ends with. `crs` is in metres."""
    next(write for ending, write in _WRITERS.items() if path.name.lower().endswith(ending))(path, objects, crs)
