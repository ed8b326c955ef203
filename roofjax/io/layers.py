"""Reading polygons from vector files, and mending what is wrong with them."""

import dataclasses
import glob
import json
import logging
import shutil
import tempfile
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pyogrio
import pyproj
import shapely
from pyogrio import _geometry, errors, raw

from roofjax.errors import InputError, reason, suggest
from roofjax.geometry.polygons import as_array, repair, single_parts
from roofjax.io.files import PathLike, check_input
from roofjax.io.grids import parse_crs, reproject
from roofjax.io.limits import MAX_VERTICES
from roofjax.io.text import log_counts, read_json, read_text

log = logging.getLogger(__name__)

PARQUET_SUFFIXES = (".parquet", ".geoparquet")
LAYER_SUFFIXES = (".gpkg", ".geojson", ".shp", ".fgb", *PARQUET_SUFFIXES)
_UNDEFINED_CRS = "undefined"  # How the names of a GeoPackage's placeholder systems begin.

# pyogrio cannot open a layer of mixed 3D geometries, for want of a name for GDAL's type "Unknown Z".
_geometry.GEOMETRY_TYPES.setdefault(0x80000000, "Unknown")


@dataclasses.dataclass(frozen=True, eq=False)
class Layer:
    """Valid, flat, single polygons, and columns with one value for each.

    Attributes:
      features: where read from one file, the position of the feature that each polygon came from.
    """

    polygons: np.ndarray
    columns: dict[str, np.ndarray] = dataclasses.field(default_factory=dict)
    crs: pyproj.CRS | None = None
    features: np.ndarray = dataclasses.field(default_factory=lambda: np.zeros(0, int))


def clean_polygons(geometries: Any, source: str, *, lines: bool = False) -> tuple[np.ndarray, np.ndarray]:
    """Turns any features into valid single polygons, and logs what that took. With `lines`, those are kept too.

    Returns:
      The polygons, and the index of the feature that each came from.
    """
    geometries = as_array(geometries)
    if (most := shapely.get_num_coordinates(geometries).max(initial=0)) > MAX_VERTICES:
        raise InputError(f"{source} has a feature of {most:,} vertices; the limit is {MAX_VERTICES:,}. Simplify it.")
    missing = shapely.is_missing(geometries) | shapely.is_empty(geometries)
    raised = shapely.has_z(geometries)
    kinds = (shapely.GeometryType.POLYGON, *(shapely.GeometryType.LINESTRING,) * lines)
    parts, origin = single_parts(shapely.force_2d(geometries), kinds)
    pieces = np.bincount(origin, minlength=len(geometries))

    points, owner = shapely.get_coordinates(parts, return_index=True)
    finite = ~np.isin(np.arange(len(parts)), owner[~np.isfinite(points).all(1)])
    parts, origin = parts[finite], origin[finite]
    broken = ~shapely.is_valid(parts)
    polygons, part = single_parts(repair(parts), kinds)
    survived = np.isin(np.arange(len(parts)), part)

    counts = {
        "3D geometries flattened": (raised & (pieces > 0)).sum(),
        "multipolygons split into parts": (pieces > 1).sum(),
        "invalid polygons repaired": (broken & survived).sum(),
        "null, empty or unreadable geometries dropped": missing.sum(),
        "points dropped" if lines else "points and lines dropped": (~missing & (pieces == 0)).sum(),
        "polygons with no area or no finite coordinates dropped": (~survived).sum() + (~finite).sum(),
    }
    log_counts(log, source, counts)
    return polygons, origin[part]


def _choose_layer(path: Path, source: Any, layer: str | None, lines: bool) -> str | None:
    layers = dict(pyogrio.list_layers(source).tolist())
    if layer is not None and layer not in layers:
        raise InputError(f"{path} has no layer {layer}. {suggest(layer, layers)}")
    spatial = [name for name, kind in layers.items() if kind is not None]
    if not spatial:
        raise InputError(f"{path} has no geometries. Give a file of building polygons.")
    areal = [name for name in spatial if "Point" not in layers[name] and (lines or "Line" not in layers[name])]
    if layer is None and len(areal) > 1:
        raise InputError(
            f"{path} has several {'' if lines else 'polygon '}layers: {', '.join(areal)}. Choose one with --layer."
        )
    return layer or (areal or spatial)[0]


def misread_by_pyogrio(path: Path) -> bool:
    """Whether pyogrio would take part of a path for an archive or a URL's parameters, and open another file."""
    return any(character in str(path) for character in "!;?")


def _as_declared(values: np.ndarray, kind: str) -> np.ndarray:
    """Whole numbers or booleans with nulls among them come as floats. This makes them so again, with None."""
    if values.dtype.kind != "f" or not str(kind).startswith(("int", "bool")):
        return values
    return as_array(None if np.isnan(value) else np.dtype(kind).type(value) for value in values)


def _read_gdal(
    path: Path, layer: str | None, columns: Sequence[str] | None, lines: bool, whole: bool
) -> tuple[np.ndarray, dict[str, np.ndarray], Any]:
    source: Path | bytes = path
    document = None
    if path.suffix.lower() in (".json", ".geojson"):
        document = read_json(path)
        # GDAL reads only UTF-8.
        source = read_text(path).encode()
    with warnings.catch_warnings(), tempfile.TemporaryDirectory() as scratch:
        if source is path and misread_by_pyogrio(path):
            for part in path.parent.glob(f"{glob.escape(path.stem)}.*"):
                shutil.copy(part, Path(scratch) / f"layer{part.suffix}")
            source = Path(scratch) / f"layer{path.suffix}"
        warnings.simplefilter("ignore")  # Open rings and the like, which are mended and counted later.
        layer = _choose_layer(path, source, layer, lines)
        layer = None if isinstance(source, bytes) else layer
        meta, keys, geometries, values = raw.read(source, layer=layer, columns=columns, return_fids=whole)
        table = dict(zip(meta["fields"], values, strict=True))
        if whole:
            table = {name: _as_declared(table[name], kind) for name, kind in zip(table, meta["dtypes"], strict=True)}
            # GDAL keeps a primary key apart from the other columns.
            if key := pyogrio.read_info(source, layer=layer)["fid_column"]:
                table = {key: keys} | table
    # GDAL passes over a malformed feature without a word.
    listed = document.get("features") if isinstance(document, dict) else None
    if isinstance(listed, list) and (skipped := len(listed) - len(geometries)) > 0:
        raise InputError(f'{path} has {skipped} malformed features. Each needs "type": "Feature" and a geometry.')
    if path.suffix.lower() == ".shp":
        _check_shapefile(path)
    return geometries, table, meta["crs"]


def _check_shapefile(path: Path) -> None:
    # GDAL gives null geometries for the records of a truncated file. The header holds its length in 16-bit words.
    with path.open("rb") as file:
        if 2 * int.from_bytes(file.read(28)[24:], "big") > path.stat().st_size:
            raise ValueError("it is shorter than its header says")


def _read_parquet(path: Path) -> tuple[np.ndarray, dict[str, np.ndarray], Any]:
    from pyarrow import parquet

    table = parquet.read_table(path)
    if b"geo" not in (table.schema.metadata or {}):
        raise ValueError("it has no GeoParquet metadata")
    geo = json.loads(table.schema.metadata[b"geo"])
    columns = {name: table[name].to_numpy() for name in table.column_names}
    described = geo["columns"][geo["primary_column"]]
    if described["encoding"] != "WKB":
        raise ValueError("its geometries are not encoded as WKB")
    return columns.pop(geo["primary_column"]), columns, described.get("crs", "OGC:CRS84")


def read_layer(
    path: PathLike,
    *,
    layer: str | None = None,
    crs: str | None = None,
    columns: Sequence[str] | None = None,
    lines: bool = False,
    whole: bool = False,
) -> Layer:
    """Reads the polygons of a GeoParquet file, or of any vector file that GDAL reads.

    Args:
      path: the file.
      layer: which layer, where there are several of polygons.
      crs: the CRS of the coordinates, in place of what the file says.
      columns: the attributes that are needed, if not all.
      lines: whether to keep lines too, among the `polygons`.
      whole: whether attributes are to be passed on: the primary key is then a column, and types are kept exactly.
    """
    path = check_input(path)
    try:
        wkb, table, declared = (
            _read_parquet(path)
            if path.suffix.lower() in PARQUET_SUFFIXES
            else _read_gdal(path, layer, columns, lines, whole)
        )
    except InputError:
        raise
    except (errors.DataSourceError, errors.DataLayerError, OSError, ValueError, KeyError) as error:
        raise InputError(
            f"{path} is damaged, truncated or not a vector file ({reason(error)}). Copy or export it again."
        ) from error
    with np.errstate(invalid="ignore"):
        polygons, origin = clean_polygons(shapely.from_wkb(wkb, on_invalid="fix"), str(path), lines=lines)
    found: pyproj.CRS | None
    if crs is not None:
        found = parse_crs(crs, f"--labels-crs {crs}")
    else:
        found = parse_crs(declared, f"The CRS of {path}").to_2d() if declared else None
        # GeoJSON that names no CRS is longitude and latitude by its standard, whatever it really holds.
        off_earth = (np.abs(shapely.get_coordinates(polygons)) > (360, 90)).any()
        if found and (found.name.lower().startswith(_UNDEFINED_CRS) or (found.is_geographic and off_earth)):
            found = None
    return Layer(polygons, {name: values[origin] for name, values in table.items()}, found, origin)


def merge_layers(layers: Sequence[Layer], source: Path) -> Layer:
    """The polygons of several layers in the first one's CRS, with the columns that all have."""
    first, *others = [layer for layer in layers if len(layer.polygons)] or layers[:1]
    if any((layer.crs is None) != (first.crs is None) for layer in others):
        raise InputError(f"Some files in {source} name no CRS. Pass --labels-crs, or give each file one.")
    layers = [first, *others]
    shared = [name for name in first.columns if all(name in layer.columns for layer in others)]
    polygons = np.concatenate([reproject(layer.polygons, layer.crs, first.crs) for layer in layers])
    return Layer(
        polygons, {name: np.concatenate([layer.columns[name] for layer in layers]) for name in shared}, first.crs
    )


def layer_files(path: Path) -> list[Path]:
    """The vector files directly inside a folder, or else the one path."""
    if not path.is_dir() or path.suffix.lower() == ".gdb":
        return [path]
    return [file for file in sorted(path.iterdir()) if file.suffix.lower() in LAYER_SUFFIXES and file.name[0] != "."]


def read_layers(path: PathLike, **options: Any) -> Layer:
    """`read_layer` on a file, or on all those in a folder, merged."""
    if not (files := layer_files(check_input(path))):
        raise InputError(f"{path} holds no vector files. Give a file ending in one of {', '.join(LAYER_SUFFIXES)}.")
    layers = [read_layer(file, **options) for file in files]
    if len(layers) == 1:
        return layers[0]
    merged = merge_layers(layers, Path(path))
    return dataclasses.replace(merged, features=np.arange(len(merged.polygons)))
