"""Reading buildings in 3D: CityJSON, CityJSONSeq, and roof graphs as dictionaries (Foss, section 4.1.2)."""

import dataclasses
import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pyproj

from roofjax.errors import InputError, reason
from roofjax.geometry.solids import GROUND, ROOF, STEP, WALL, Solid
from roofjax.io.city_models import CityObject
from roofjax.io.files import PathLike, check_input
from roofjax.io.grids import parse_crs
from roofjax.io.text import read_json, read_text

# How many levels of lists lie above a surface in each kind of geometry.
_DEPTHS = {"MultiSurface": 1, "CompositeSurface": 1, "Solid": 2, "MultiSolid": 3, "CompositeSolid": 3}
_NUMBER = re.compile(r"(?<![\w.])[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?")
_MALFORMED = (KeyError, IndexError, TypeError, ValueError, AttributeError)


@dataclasses.dataclass(frozen=True, eq=False)
class RoofLines:
    """One building's roof graph: [N, 3] `corners` and [M, 2] `edges`."""

    name: str
    corners: np.ndarray
    edges: np.ndarray

    @classmethod
    def of(cls, name: str, segments: np.ndarray) -> "RoofLines":
        """From [M, 2, 3] lines, joined where their ends are the same point."""
        corners, index = np.unique(segments.reshape(-1, 3), axis=0, return_inverse=True)
        pairs = np.sort(index.reshape(-1, 2))
        return cls(name, corners, np.unique(pairs[pairs[:, 0] != pairs[:, 1]], axis=0))


def _surfaces(boundaries: Any, values: Any, depth: int) -> Iterator[tuple[list[list[int]], int | None]]:
    for index, part in enumerate(boundaries):
        own = values[index] if values else None
        yield from [(part, own)] if depth == 1 else _surfaces(part, own, depth - 1)


def _kind(corners: np.ndarray) -> str:
    normal = np.cross(corners - corners[0], np.roll(corners - corners[0], -1, axis=0)).sum(0)
    return WALL if abs(normal[2]) <= 0.1 * np.linalg.norm(normal) else ROOF if normal[2] > 0 else GROUND


def _building(name: str, objects: dict[str, Any], vertices: np.ndarray) -> CityObject:
    """With its parts, at the highest level of detail that it has."""
    parts = [objects[name], *(objects[child] for child in objects[name].get("children", []) if child in objects)]
    geometries = [g for part in parts for g in part.get("geometry", []) if g["type"] in _DEPTHS]
    lod = max((str(geometry["lod"]) for geometry in geometries), default="0")
    faces: list[list[list[int]]] = []
    kinds, surfaces, index = [], {}, dict[int, int]()
    for geometry in (geometry for geometry in geometries if str(geometry["lod"]) == lod):
        semantics = geometry.get("semantics") or {}
        for rings, meaning in _surfaces(geometry["boundaries"], semantics.get("values"), _DEPTHS[geometry["type"]]):
            described = {} if meaning is None else dict(semantics["surfaces"][meaning])
            kinds.append(described.pop("type", None) or _kind(vertices[rings[0]]))
            surfaces[len(faces)] = described
            faces.append([[index.setdefault(vertex, len(index)) for vertex in ring] for ring in rings])
    solid = Solid(np.rint(vertices[list(index)] / STEP).astype(np.int64), faces, kinds)
    return CityObject(name, solid, objects[name].get("attributes") or {}, lod, surfaces)


def _documents(path: Path) -> list[Any]:
    if path.suffix.lower() != ".jsonl":
        return [read_json(path)]
    try:
        return [json.loads(line) for line in read_text(path).splitlines() if line.strip()]
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not valid CityJSONSeq ({reason(error)}). Export it again.") from error


def _is_city(documents: list[Any]) -> bool:
    return bool(documents) and isinstance(documents[0], dict) and documents[0].get("type") == "CityJSON"


def _city(documents: list[Any], path: Path) -> tuple[list[CityObject], pyproj.CRS | None]:
    buildings = []
    try:
        transform = documents[0].get("transform", {"scale": 1, "translate": 0})
        code = (documents[0].get("metadata") or {}).get("referenceSystem")
        for document in documents:
            vertices = (
                np.array(document["vertices"], float).reshape(-1, 3) * transform["scale"] + transform["translate"]
            )
            objects = document["CityObjects"]
            buildings += [_building(name, objects, vertices) for name in objects if objects[name]["type"] == "Building"]
        code = code and f"EPSG:{re.split('[/:]', code.rstrip('/'))[-1]}"
    except _MALFORMED as error:
        cause = f"it has no {error}" if isinstance(error, KeyError) else reason(error)
        raise InputError(f"{path} is not valid CityJSON: {cause}. Export it again.") from error
    return buildings, parse_crs(code, f"The CRS of {path}").to_2d() if code else None


def read_city(path: PathLike) -> tuple[list[CityObject], pyproj.CRS | None]:
    """The buildings of a CityJSON or CityJSONSeq file, which need not be closed solids, and their CRS."""
    if not _is_city(documents := _documents(path := check_input(path))):
        raise InputError(f'{path} is not CityJSON: its "type" does not say so. Give a .city.json or .city.jsonl.')
    return _city(documents, path)


def roof_lines(building: CityObject) -> RoofLines:
    """The edges of a building's roof faces."""
    solid = building.solid
    rings = [ring for face, kind in zip(solid.faces, solid.kinds, strict=True) if kind == ROOF for ring in face]
    pairs = np.array([pair for ring in rings for pair in zip(ring, [*ring[1:], ring[0]], strict=True)], int)
    return RoofLines.of(building.name, solid.vertices[pairs] * STEP)


def _point(value: Any) -> list[float]:
    point = [float(number) for number in (_NUMBER.findall(value) if isinstance(value, str) else value)]
    if len(point) != 3 or not np.isfinite(point).all():
        raise ValueError(f"{str(value)[:60]} is not x, y and z")
    return point


def _dictionaries(document: Any, name: str) -> Iterator[RoofLines]:
    if isinstance(document, list):
        document = {f"{name}-{number}": one for number, one in enumerate(document, 1)}
    if all(isinstance(value, dict) for value in document.values()):
        for key, value in document.items():
            yield from _dictionaries(value, key)
    else:
        yield RoofLines.of(name, np.array([(_point(a), _point(b)) for a, ends in document.items() for b in ends]))


def read_roof_lines(path: PathLike) -> tuple[list[RoofLines], pyproj.CRS | None]:
    """The roof graphs in a file or a folder, and their CRS if it is stated.

    A file is CityJSON or CityJSONSeq; or holds dictionaries from a corner, "(x, y, z)", to the corners joined to it.
    """
    path, roofs, crs = check_input(path), list[RoofLines](), None
    for file in sorted(p for p in path.iterdir() if "json" in p.suffix.lower()) if path.is_dir() else [path]:
        if _is_city(documents := _documents(file)):
            buildings, stated = _city(documents, file)
            if crs and stated and stated != crs:
                raise InputError(f"{file} is in {stated.name}, but other files are in {crs.name}. Give all one CRS.")
            roofs, crs = roofs + list(map(roof_lines, buildings)), crs or stated
            continue
        try:
            roofs += _dictionaries(documents[0] if len(documents) == 1 else documents, file.stem)
        except _MALFORMED as error:
            raise InputError(
                f"{file} holds no 3D roof graphs ({reason(error)}). Give CityJSON, or "
                '{"(x, y, z)": [[x, y, z], ...]} for each building.'
            ) from error
    return roofs, crs
