"""Buildings in 3D, and their roof faces as a layer."""

import dataclasses
import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pyproj
import shapely

from roofjax.errors import InputError
from roofjax.geometry.polygons import as_array
from roofjax.geometry.solids import ROOF, STEP, Solid
from roofjax.io.city_models import CityObject, write_city_model
from roofjax.io.files import PathLike, staged
from roofjax.io.grids import LONLAT, reproject_points
from roofjax.io.layers import LAYER_SUFFIXES
from roofjax.io.writers import columns_of, write_features

FACE_COLUMNS = {"building": object, "lod": int, "slope_deg": float, "azimuth_deg": float, "area_m2": float}
# Degrees. A face that slopes less looks in no direction.
_LEVEL = 1.0


def check_layer_name(path: PathLike, also: Sequence[str] = ()) -> None:
    """Refuses an output whose extension is no GIS layer's. `also` lists other endings to suggest."""
    if Path(path).suffix.lower() not in LAYER_SUFFIXES:
        endings = ", ".join([*LAYER_SUFFIXES, *also])
        raise InputError(f"{path} names no format that can be written. End it in one of {endings}.")


def _grid_north(point: np.ndarray, crs: pyproj.CRS | None) -> float:
    """Degrees clockwise from true north to the y axis."""
    if crs is None:
        return 0.0
    ends = reproject_points(point + np.array([[0, 0], [0, 1]]), crs, LONLAT)
    return pyproj.Geod(ellps="WGS84").inv(*ends[0], *ends[1])[0]


def shaped_object(name: str, solid: Solid, attributes: Mapping[str, Any], crs: pyproj.CRS | None) -> CityObject:
    """A building at level of detail 2, whose roof faces carry their slope, true azimuth and true area."""
    north, surfaces = _grid_north(solid.vertices[0, :2] * STEP, crs), {}
    for index in (index for index, kind in enumerate(solid.kinds) if kind == ROOF):
        x, y, z = solid.area_vector(index).tolist()
        slope, azimuth = math.degrees(math.atan2(math.hypot(x, y), z)), math.degrees(math.atan2(x, y)) + north
        surfaces[index] = {
            "slope_deg": round(slope, 1),
            "azimuth_deg": round(azimuth, 1) % 360 if slope >= _LEVEL else None,
            "area_m2": round(math.hypot(x, y, z), 2),
        }
    return CityObject(name, solid, attributes, "2", surfaces)


@dataclasses.dataclass(frozen=True, eq=False)
class City:
    """Buildings in a `crs` of true metres."""

    objects: Sequence[CityObject]
    crs: pyproj.CRS | None

    def save(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Writes a .city.json, .city.jsonl, .obj or .glb."""
        with staged(path, overwrite=overwrite) as target:
            write_city_model(target, self.objects, self.crs)

    def save_faces(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Writes every roof face as a 3D polygon. Those of blocks, whose true shape is unknown, have no measures."""
        check_layer_name(path)
        shapes, rows = [], []
        for one in self.objects:
            for index in (index for index, kind in enumerate(one.solid.kinds) if kind == ROOF):
                shell, *holes = (one.solid.vertices[ring] * STEP for ring in one.solid.faces[index])
                shapes.append(shapely.Polygon(shell, holes))
                owner = {"building": one.attributes.get("id", one.name), "lod": int(one.lod)}
                rows.append(dict.fromkeys(FACE_COLUMNS) | owner | dict(one.surfaces.get(index, {})))
        columns = columns_of(rows) if rows else {name: np.zeros(0, kind) for name, kind in FACE_COLUMNS.items()}
        with staged(path, overwrite=overwrite) as target:
            write_features(target, as_array(shapes), columns, self.crs, layer="faces", kind="Polygon Z")
