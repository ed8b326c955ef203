"""Writing GIS layers."""

import itertools
import json
import logging
import numbers
import shutil
import tempfile
import warnings
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pyproj
import shapely
from pyogrio import errors, raw

from roofjax.errors import reason
from roofjax.geometry.polygons import as_array
from roofjax.geometry.types import Building
from roofjax.io.grids import LONLAT, on_earth, reproject
from roofjax.io.layers import PARQUET_SUFFIXES, misread_by_pyogrio
from roofjax.io.packed import PackedBuildings

log = logging.getLogger(__name__)

_DRIVERS = {".gpkg": "GPKG", ".geojson": "GeoJSON", ".shp": "ESRI Shapefile", ".fgb": "FlatGeobuf"}
# Shapes that are converted at once.
_BATCH = 10_000


def free_name(name: str, taken: Iterable[str]) -> str:
    """A new name for a column that must give way to another."""
    taken = {other.lower() for other in taken}
    return next(
        new for new in (f"old{'' if i < 2 else i}_{name}" for i in itertools.count(1)) if new.lower() not in taken
    )


def attribute_rows(buildings: Sequence[Building]) -> list[dict[str, Any]]:
    """Each building's `id` and `score`, unless it has attributes of those names, and then its attributes."""
    rows = []
    for number, building in enumerate(buildings, 1):
        ours, theirs = (
            {"id": np.int32(number), "score": round(building.score, 4)},
            set(map(str.lower, building.attributes)),
        )
        rows.append({name: value for name, value in ours.items() if name not in theirs} | building.attributes)
    return rows


def columns_of(rows: Sequence[Mapping[str, Any]]) -> dict[str, np.ndarray]:
    """Attributes as columns of the types that a layer holds."""
    columns = {}
    for name in (names := list(dict.fromkeys(name for row in rows for name in row))):
        values = [row.get(name) for row in rows]
        known, null = [value for value in values if value is not None], [value is None for value in values]
        if known and any(null) and all(isinstance(value, numbers.Integral | np.bool_) for value in known):
            column: np.ndarray = np.ma.array([known[0] if value is None else value for value in values], mask=null)
        elif all(value is None or isinstance(value, numbers.Real | np.bool_ | np.datetime64) for value in values):
            column = np.array([np.nan if value is None else value for value in values])
        else:
            column = as_array(value if value is None or isinstance(value, str) else str(value) for value in values)
        # A GeoPackage has columns of its own by these names.
        columns[free_name(name, names) if name.lower() in ("fid", "geom", "geometry") else name] = column
    return columns


def _write_parquet(
    path: Path, wkb: np.ndarray, columns: dict[str, np.ndarray], crs: pyproj.CRS | None, kind: str
) -> None:
    import pyarrow
    from pyarrow import parquet

    geometry = {"encoding": "WKB", "geometry_types": [kind], "crs": crs.to_json_dict() if crs else None}
    geo = {"version": "1.1.0", "primary_column": "geometry", "columns": {"geometry": geometry}}
    table = pyarrow.table(columns | {"geometry": pyarrow.array(wkb, pyarrow.binary())})
    parquet.write_table(table.replace_schema_metadata({"geo": json.dumps(geo)}), path)


def _write_gdal(
    path: Path, wkb: np.ndarray, columns: dict[str, np.ndarray], crs: pyproj.CRS | None, kind: str, layer: str
) -> None:
    if misread_by_pyogrio(path):
        with tempfile.TemporaryDirectory() as scratch:
            plain = Path(scratch) / f"layer{path.suffix}"
            if path.exists():
                shutil.copy(path, plain)
            _write_gdal(plain, wkb, columns, crs, kind, layer)
            for part in Path(scratch).iterdir():
                shutil.copy(part, path.with_suffix(part.suffix))
        return
    driver = _DRIVERS[path.suffix]
    if path.suffix == ".shp" and (cut := [name for name in columns if len(name.encode()) > 10]):
        log.warning(f"A Shapefile cuts names to 10 letters, and text to 254: {', '.join(cut)}. A .gpkg keeps them.")
    # Twelve decimals of a degree keep neighbours apart; the standard's usual seven would make them overlap.
    options = {"COORDINATE_PRECISION": "12"} | ({"RFC7946": "YES"} if crs else {}) if driver == "GeoJSON" else {}
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # That there is no CRS, where none is known.
            raw.write(
                path,
                wkb,
                [np.ma.getdata(values) for values in columns.values()],
                list(columns),
                field_mask=[values.mask if np.ma.isMaskedArray(values) else None for values in columns.values()],
                layer=layer,
                driver=driver,
                geometry_type=kind,
                crs=crs.to_wkt() if crs else None,
                # Older versions of QGIS warn of a GeoPackage of version 1.4.
                dataset_options={"VERSION": "1.2"} if driver == "GPKG" else None,
                layer_options=options,
            )
            # Some drivers report no error when the disk fills up, so the file is read back.
            written = raw.read(path, layer=layer if driver == "GPKG" else None, columns=[])[2]
    except (errors.DataSourceError, errors.DataLayerError) as error:
        raise OSError(reason(error)) from error
    if sum(geometry is not None for geometry in written) != len(wkb):
        raise OSError("it came out incomplete")


def write_features(
    path: Path,
    shapes: np.ndarray,
    columns: dict[str, np.ndarray],
    crs: pyproj.CRS | None,
    *,
    layer: str,
    kind: str = "Polygon",
) -> None:
    """Writes geometries of one `kind`, or their WKB, as `write_layer` does. A GeoPackage may take more layers."""
    path = path.with_suffix(path.suffix.lower())
    source, wkb = crs, np.empty(len(shapes), object)
    if path.suffix == ".geojson":
        crs = LONLAT if on_earth(crs) else None
    for start in range(0, len(shapes), _BATCH):
        some = shapes[start : start + _BATCH]
        some = reproject(shapely.from_wkb(some) if isinstance(some[0], bytes) else some, source, crs)
        wkb[start : start + _BATCH] = shapely.to_wkb(shapely.orient_polygons(some))
    if path.suffix in PARQUET_SUFFIXES:
        _write_parquet(path, wkb, columns, crs, kind)
    else:
        _write_gdal(path, wkb, columns, crs, kind, layer)


def write_layer(
    path: Path, buildings: Sequence[Building], crs: pyproj.CRS | None, *, columns: Mapping[str, type] | None = None
) -> None:
    """Writes `id`, `score` and each building's attributes, in the format that the extension names.

    Args:
      path: a new file, ending in one of `LAYER_SUFFIXES`.
      buildings: in `crs`. GeoJSON is converted to longitude and latitude.
      crs: None for pixel coordinates.
      columns: the attributes, with their types, that the layer has even with no buildings.
    """
    if isinstance(buildings, PackedBuildings) and buildings:
        ours = {"id": np.arange(1, len(buildings) + 1, dtype=np.int32), "score": buildings.scores.round(4)}
        return write_features(path, buildings.wkb, ours | buildings.columns, crs, layer="buildings")
    outlines = as_array(building.outline for building in buildings)
    kinds: dict[str, Any] = {"id": np.int32, "score": float, **(columns or {})}
    empty = {name: np.zeros(0, kind) for name, kind in kinds.items()}
    write_features(path, outlines, columns_of(attribute_rows(buildings)) or empty, crs, layer="buildings")
