"""Reading the orientation of frames: exterior from tables, interior from YAML or JSON, or both from OpenSfM."""

import dataclasses
import logging
import math
import re
from collections.abc import Mapping
from pathlib import Path, PureWindowsPath
from typing import Any

import numpy as np
import pyproj
import yaml
from scipy.spatial.transform import Rotation

from roofjax.errors import InputError, reason, suggest
from roofjax.geometry.cameras import Camera, rotation_from_opk
from roofjax.io.files import PathLike, check_input
from roofjax.io.grids import LONLAT, parse_crs, reproject_points, utm_zone
from roofjax.io.rasters import RASTER_SUFFIXES
from roofjax.io.tables import parse_number, read_table
from roofjax.io.text import read_json, read_text

__all__ = ["Block", "read_cameras"]

log = logging.getLogger(__name__)

_COLUMNS = {
    "filename": "(file|image|photo|frame|img)(name|id)?|name|label|id",
    "x": "x0?|xs|e|east(ing)?",
    "y": "y0?|ys|n|north(ing)?",
    "z": "z0?|zs|h|alt(itude)?|height|elevation",
    "omega": "omega|o|ω",
    "phi": "phi|p|φ",
    "kappa": "kappa|k|κ",
    "camera": "camera(id|name)?",
}
_DEGREES = {"rad": 180 / math.pi, "gon": 0.9, "grad": 0.9}
_BESIDE = ("interior.yaml", "interior.yml", "interior.json", "cameras.json", "reconstruction.json")
_DISTORTION = ("k1", "k2", "p1", "p2", "k3")
_KEYS = {"type", "im_size", "focal_len", "sensor_size", "cx", "cy", *_DISTORTION}


def frame_key(name: object) -> str:
    """What a frame goes by: its file's name in any case, without folder or image extension."""
    path = PureWindowsPath(str(name))
    return (path.stem if path.suffix.lower() in RASTER_SUFFIXES else path.name).casefold()


@dataclasses.dataclass(frozen=True, eq=False)
class Block:
    """The cameras of a flight.

    Attributes:
      cameras: by the frame's file name, in lower case and without its extension.
      crs: that of their positions, if known.
    """

    cameras: dict[str, Camera]
    crs: pyproj.CRS | None


def _numbers(entry: Mapping[str, Any], key: str, count: int, default: float | None = None) -> np.ndarray:
    if entry.get(key) is None and default is None:
        raise ValueError(f"it has no {key}")
    given = default if entry.get(key) is None else entry[key]
    values = np.array([parse_number(cell) for cell in (given if isinstance(given, list) else [given] * count)])
    if len(values) != count or np.isnan(values).any():
        raise ValueError(f"{key} must be {'a number' if count == 1 else f'{count} numbers'}")
    return values


def _lens(entry: Any) -> Camera:
    """A camera at the origin from one interior orientation, in Orthority's keys or OpenSfM's."""
    if not isinstance(entry, dict):
        raise ValueError("it is not a mapping of keys to values")
    entry = {str(key).strip().lower(): value for key, value in entry.items()}
    if "projection_type" in entry:
        lengths = [entry.get(key, entry.get("focal")) for key in ("focal_x", "focal_y")]
        renamed = {"type": entry["projection_type"], "im_size": [entry.get("width"), entry.get("height")]}
        renamed |= {"focal_len": lengths, "cx": entry.get("c_x"), "cy": entry.get("c_y")}
        entry = {key: entry.get(key) for key in _DISTORTION} | renamed
    if unknown := sorted(entry.keys() - _KEYS):
        raise ValueError(f"{unknown[0]} is no known key. {suggest(unknown[0], _KEYS).rstrip('.')}")
    if str(entry.get("type", "brown")).lower() not in ("pinhole", "brown", "opencv", "perspective"):
        raise ValueError(f"the type {entry['type']} is not supported; pinhole and brown are")
    size, focal = _numbers(entry, "im_size", 2), _numbers(entry, "focal_len", 2)
    sensor = _numbers(entry, "sensor_size", 2) if entry.get("sensor_size") else size / max(size.max(), 1)
    if min(*size, *focal, *sensor) <= 0:
        raise ValueError("its sizes and focal length must be positive")
    if not 0.1 < focal[0] / sensor.max() < 30:
        raise ValueError("focal_len must be in the unit of sensor_size or, without that, a share of the longer side")
    offsets, distortion = (
        np.concatenate([_numbers(entry, k, 1, 0) for k in keys]) for keys in (("cx", "cy"), _DISTORTION)
    )
    if np.abs(offsets).max() > 0.5:
        raise ValueError("cx and cy must be offsets from the centre, as shares of the longer side")
    return Camera(np.zeros(3), np.eye(3), focal * size / sensor, size / 2 + offsets * size.max(), distortion, size)


def _lens_key(name: object) -> str:
    return str(name).strip().casefold().removeprefix("v2 ")


def _lenses(document: Any, path: Path) -> dict[str, Camera]:
    if isinstance(document, list) and document and isinstance(document[0], dict) and "cameras" in document[0]:
        document = {name: lens for part in document for name, lens in part["cameras"].items()}
    if not isinstance(document, dict) or not document:
        raise InputError(f"{path} holds no camera. Give each one's im_size, focal_len and sensor_size under its name.")
    lenses = {}
    for name, entry in (document if any(isinstance(v, dict) for v in document.values()) else {"": document}).items():
        try:
            lenses[_lens_key(name)] = _lens(entry)
        except ValueError as error:
            which = f"the camera {name}".strip()
            raise InputError(f"{path}: {which} cannot be used: {reason(error)}. Mend the file.") from error
    return lenses


def _read_interior(path: Path) -> dict[str, Camera]:
    if path.suffix.lower() == ".json":
        return _lenses(read_json(path), path)
    try:
        return _lenses(yaml.safe_load(read_text(path, legacy=True).expandtabs(4)), path)
    except (yaml.YAMLError, RecursionError) as error:
        raise InputError(f"{path} is not valid YAML ({reason(error)}). Mend it.") from error


def _header(cells: list[str], path: Path) -> tuple[dict[str, int], float] | None:
    """The position of each column, and the degrees in a unit of the angles. None if the row names no column."""
    columns, degrees = dict[str, int](), 1.0
    for index, cell in enumerate(cells):
        name, *unit = re.split(r"[\s_]*[(\[]|[\s_](?=(?:m|deg|rad|gon|grad)\w*$)", cell.casefold(), maxsplit=1)
        key = next((k for k, names in _COLUMNS.items() if re.fullmatch(names, re.sub(r"[\W_]", "", name))), None)
        if key in columns and re.sub(r"[\W_]", "", cells[columns[key]].casefold()) not in ("id", "label"):
            raise InputError(f"{path} has two columns for {key}: {cells[columns[key]]} and {cell}. Remove one.")
        columns |= {key: index} if key else {}
        if key == "omega":
            degrees = next((factor for word, factor in _DEGREES.items() if "".join(unit).startswith(word)), 1.0)
    return (columns, degrees) if len(columns) > 1 else None


def _from_table(path: Path, lenses: Mapping[str, Camera]) -> dict[str, Camera]:
    rows, wanted = read_table(path), list(_COLUMNS)[:7]
    header = _header(rows[0][1], path) if rows else None
    columns, degrees = header or (dict(zip(wanted, range(7), strict=True)), 1.0)
    if missing := [name for name in wanted if name not in columns]:
        raise InputError(f"{path} has no column for {missing[0]}. Name the columns {', '.join(wanted)}.")
    cameras = {}
    for line, cells in rows[bool(header) :]:
        if header and any(cells[len(rows[0][1]) :]):
            raise InputError(
                f"{path}, line {line}, has more cells than there are columns. Quote cells with a separator."
            )
        row = {name: cells[index] if index < len(cells) else "" for name, index in columns.items()}
        values = np.array([parse_number(row[name]) for name in wanted[1:]])
        if np.isnan(values).any():
            name = wanted[1 + int(np.isnan(values).argmax())]
            raise InputError(f"{path}, line {line}: {name} is {row[name]!r}, not a number. Give {', '.join(wanted)}.")
        lens = _lens_key(row.get("camera", "")) if len(lenses) > 1 else next(iter(lenses))
        if lens not in lenses:
            raise InputError(f"{path}, line {line}, must name its camera in a column `camera`. {suggest(lens, lenses)}")
        if (key := frame_key(row["filename"])) in cameras:
            raise InputError(f"{path} lists the frame {row['filename']} twice. Keep one line for it.")
        cameras[key] = lenses[lens]._replace(position=values[:3], rotation=rotation_from_opk(values[3:] * degrees))
    return cameras


def _from_reconstruction(path: Path, crs: pyproj.CRS | None) -> Block:
    """As OpenDroneMap writes it: positions are offsets in the map's CRS from the reference point."""
    document, cameras = read_json(path), {}
    try:
        lenses = _lenses(document, path)
        for part in document:
            place = [float(part["reference_lla"][key]) for key in ("longitude", "latitude", "altitude")]
            crs = crs or utm_zone(*place[:2])
            origin = np.append(reproject_points(np.array([place[:2]]), LONLAT, crs)[0], place[2])
            for name, shot in part["shots"].items():
                to_world = Rotation.from_rotvec(_numbers(shot, "rotation", 3)).as_matrix().T
                position = origin - to_world @ _numbers(shot, "translation", 3)
                lens = lenses[_lens_key(shot["camera"])]
                cameras[frame_key(name)] = lens._replace(position=position, rotation=to_world * (1, -1, -1))
    except InputError:
        raise
    except (KeyError, TypeError, ValueError, AttributeError) as error:
        cause = f"it has no {error}" if isinstance(error, KeyError) else reason(error)
        raise InputError(f"{path} is not OpenSfM's reconstruction.json: {cause}. Give that, or a CSV.") from error
    return Block(cameras, crs)


def read_cameras(path: PathLike, *, interior: PathLike | None = None, crs: str | None = None) -> Block:
    """Reads the cameras of a block of frames. docs/frames.md describes the formats.

    Args:
      path: a table of file names, x, y, z, ω, φ and κ; or OpenSfM's `reconstruction.json`.
      interior: for a table, a YAML or JSON file. By default `interior.yaml`, or the like, beside it.
      crs: of the positions. By default that of a .prj beside the table, or the reconstruction's UTM zone.
    """
    path, prj = check_input(path), Path(path).with_suffix(".prj")
    frame = parse_crs(crs, f"--crs {crs}") if crs else parse_crs(read_text(prj), str(prj)) if prj.is_file() else None
    if path.suffix.lower() == ".json":
        if interior is not None:
            raise InputError(f"{path} holds its own interior orientation. Leave out --interior.")
        block = _from_reconstruction(path, frame and frame.to_2d())
    else:
        interior = interior or next((path.with_name(n) for n in _BESIDE if path.with_name(n).is_file()), None)
        if interior is None:
            raise InputError(f"{path} has no interior.yaml beside it. Pass the camera's YAML or JSON as --interior.")
        block = Block(_from_table(path, _read_interior(check_input(interior))), frame and frame.to_2d())
    if not block.cameras:
        raise InputError(f"{path} lists no frame. Give a line for each, with filename, x, y, z, omega, phi and kappa.")
    return block
