"""Writing GIS layers."""

import json
import shutil
import tempfile
import warnings
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pyproj
import shapely
from pyogrio import errors, raw

from roofjax.errors import reason
from roofjax.geometry.polygons import as_array
from roofjax.geometry.types import Building
from roofjax.io.grids import LONLAT, on_earth, reproject
from roofjax.io.layers import PARQUET_SUFFIXES, misread_by_pyogrio

_DRIVERS = {".gpkg": "GPKG", ".geojson": "GeoJSON", ".shp": "ESRI Shapefile", ".fgb": "FlatGeobuf"}


def _columns(buildings: Sequence[Building], always: Sequence[str]) -> dict[str, np.ndarray]:
    columns = {
        "id": np.arange(1, len(buildings) + 1, dtype=np.int32),
        "score": np.array([building.score for building in buildings], float).round(4),
    }
    for name in dict.fromkeys([*always, *(name for building in buildings for name in building.attributes)]):
        values = [building.attributes.get(name) for building in buildings]
        if any(isinstance(value, str) for value in values):
            columns[name] = as_array(values)
        else:
            columns[name] = np.array([np.nan if value is None else value for value in values])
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
    # Twelve decimals of a degree keep neighbours apart; the standard's usual seven would make them overlap.
    options = {"COORDINATE_PRECISION": "12"} | ({"RFC7946": "YES"} if crs else {}) if driver == "GeoJSON" else {}
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # That there is no CRS, where none is known.
            raw.write(
                path,
                wkb,
                list(columns.values()),
                list(columns),
                layer=layer,
                driver=driver,
                geometry_type=kind,
                crs=crs.to_wkt() if crs else None,
                # Older versions of QGIS warn of a GeoPackage of version 1.4.
                dataset_options={"VERSION": "1.2"} if driver == "GPKG" else None,
                layer_options=options,
            )
            # Some drivers report no error when the disk fills up, so the file is read back.
            written = raw.read(path, layer=layer if driver == "GPKG" else None)[2]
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
    """Writes geometries of one `kind` with their columns, as `write_layer` does. A GeoPackage may take more layers."""
    path = path.with_suffix(path.suffix.lower())
    if path.suffix == ".geojson":
        shapes, crs = (reproject(shapes, crs, LONLAT), LONLAT) if on_earth(crs) else (shapes, None)
    wkb = shapely.to_wkb(shapely.orient_polygons(shapes))
    if path.suffix in PARQUET_SUFFIXES:
        _write_parquet(path, wkb, columns, crs, kind)
    else:
        _write_gdal(path, wkb, columns, crs, kind, layer)


def write_layer(
    path: Path, buildings: Sequence[Building], crs: pyproj.CRS | None, *, columns: Sequence[str] = ()
) -> None:
    """Writes `id`, `score` and each building's attributes, in the format that the extension names.

    Args:
      path: a new file, ending in one of `LAYER_SUFFIXES`.
      buildings: in `crs`. GeoJSON is converted to longitude and latitude.
      crs: None for pixel coordinates.
      columns: numeric attributes that the layer has even with no buildings.
    """
    outlines = as_array(building.outline for building in buildings)
    write_features(path, outlines, _columns(buildings, columns), crs, layer="buildings")
