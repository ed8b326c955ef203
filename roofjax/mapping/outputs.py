"""Mapped buildings, and the files that they become."""

import functools
import json
import math
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
import pyproj
from PIL import Image

from roofjax.errors import InputError
from roofjax.geometry.polygons import as_array, clip
from roofjax.geometry.solids import Solid, extrude, separate
from roofjax.geometry.types import Building
from roofjax.io.city_models import CityObject, in_metres, is_city_model, write_city_model
from roofjax.io.coco import coco_results
from roofjax.io.files import PathLike, staged
from roofjax.io.grids import on_earth
from roofjax.io.layers import LAYER_SUFFIXES
from roofjax.io.packed import joined
from roofjax.io.scenes import Scene
from roofjax.io.writers import attribute_rows, write_layer
from roofjax.mapping import pages, shaping
from roofjax.mapping.blocks import COLUMNS, STOREY
from roofjax.mapping.city import City, shaped_object
from roofjax.viz import overlay
from roofjax.viz.report import Feature

SUFFIXES = (*LAYER_SUFFIXES, ".json", ".png")
# The longest side of a PNG overlay, in pixels.
_PICTURE_SIDE = 4096


def check_format(path: PathLike, scenes: Sequence[Scene] = (), *, lod: int = 0) -> None:
    """Refuses an output whose extension names no format, or one that cannot hold results from these scenes."""
    name = Path(path).name.lower()
    if is_city_model(path):
        if len(scenes) > 1 and not scenes[0].grid.georeferenced:
            raise InputError(f"{path} cannot hold several pictures with no georeference. Run each by itself.")
    elif lod and name.endswith(".json"):
        raise InputError(f"{path} would be COCO, which holds no heights. End it in .city.json for CityJSON.")
    elif Path(name).suffix not in SUFFIXES:
        endings = ", ".join([*SUFFIXES, ".city.json", ".city.jsonl", ".obj", ".glb"])
        raise InputError(f"{path} names no format that can be written. End it in one of {endings}.")
    if name.endswith(".geojson") and scenes and scenes[0].grid.georeferenced and not on_earth(scenes[0].grid.crs):
        raise InputError(
            f"{path} must be in longitude and latitude, but {scenes[0].rasters[0].path} has no CRS that gives them. "
            "Pass --crs, or write a .gpkg."
        )


class BuildingMap:
    """The result of `predict`.

    Attributes:
      buildings: in `crs`, with the attribute `area_m2`; from pictures with no georeference, in pixels, with the
        picture's name as `image`.
      count: how many there are.
      crs: the first image's, or None.
      lod: 1 if the buildings also have `height_m`, `height_source` and `height_note`; 2 if they also have
        `lod`, `roof_rmse_m` and `lod_note`; and else 0.
    """

    def __init__(
        self,
        by_scene: Sequence[tuple[Scene, Sequence[Building]]],
        crs: pyproj.CRS | None,
        *,
        lod: int = 0,
        solids: Mapping[int, Solid] | None = None,
    ) -> None:
        self._by_scene, self._solids = by_scene, solids or {}
        self.crs, self.lod, self.count = crs, lod, sum(len(buildings) for _, buildings in by_scene)

    @functools.cached_property
    def buildings(self) -> tuple[Building, ...]:
        """Made when first asked for. Until then outlines are held, and saved as a layer, in far less memory."""
        return tuple(building for _, buildings in self._by_scene for building in buildings)

    def save(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Writes a .gpkg, .geojson, .shp, .fgb or .parquet layer, COCO results as .json, or a .png overlay.

        With heights, it also writes .city.json, .city.jsonl, .obj and .glb.
        """
        if is_city_model(path) and not self.lod:
            raise InputError(f"{path} is a 3D format, and these buildings have no heights. Predict with --lod 1.")
        check_format(path, [scene for scene, _ in self._by_scene], lod=self.lod)
        with staged(path, overwrite=overwrite) as target:
            if is_city_model(path):
                write_city_model(target, self._city.objects, self._city.crs)
            elif Path(path).suffix.lower() == ".png":
                Image.fromarray(self.picture()).save(target, "png")
            elif Path(path).suffix.lower() == ".json":
                images = [(raster, found) for scene, found in self._by_scene for raster in scene.rasters]
                target.write_text(json.dumps(coco_results(images, self.crs)), encoding="utf-8")
            else:
                write_layer(
                    target,
                    self.buildings if "buildings" in vars(self) else joined([found for _, found in self._by_scene]),
                    self.crs,
                    columns={"area_m2": float}
                    | (COLUMNS if self.lod else {})
                    | (shaping.COLUMNS if self.lod == 2 else {}),
                )

    def save_faces(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Writes the roof faces as a layer, with `building`, `lod`, `slope_deg`, `azimuth_deg` and true `area_m2`."""
        if self.lod != 2:
            raise InputError(f"{path} would hold roof faces, and these buildings have none. Predict with --lod 2.")
        self._city.save_faces(path, overwrite=overwrite)

    def save_report(
        self, path: PathLike, *, title: str = "", facts: Mapping[str, object] | None = None, overwrite: bool = False
    ) -> None:
        """Writes one .html page that shows the buildings over the imagery, and in 3D if they have heights."""
        scenes = [scene for scene, _ in self._by_scene]
        pages.check_report(path, scenes)
        frame = scenes[0].rasters[0].grid
        if self.lod:
            features = pages.city_features(self._city.objects)
        else:
            outlines = in_metres(as_array(building.outline for building in self.buildings), frame)[0]
            features = list(map(Feature, outlines, attribute_rows(self.buildings)))
        pages.write_report(path, title or scenes[0].rasters[0].name, features, scenes, frame, facts, overwrite)

    @functools.cached_property
    def _city(self) -> City:
        outlines, crs = in_metres(as_array(b.outline for b in self.buildings), self._by_scene[0][0].rasters[0].grid)
        objects = []
        for number, (parts, row) in enumerate(zip(separate(outlines), attribute_rows(self.buildings), strict=True), 1):
            ground, height = np.nan_to_num(row.get("ground_m", 0.0)), np.nan_to_num(row["height_m"], nan=STOREY)
            if number - 1 in self._solids:
                objects.append(shaped_object(f"building-{number}", self._solids[number - 1], row, crs))
                continue
            for index, part in enumerate(parts):
                name = f"building-{number}" + f"-{index + 1}" * (len(parts) > 1)
                objects.append(CityObject(name, extrude(part, ground, height), row))
        return City(objects, crs)

    def picture(self) -> np.ndarray:
        """The outlines over the imagery, as [H, W, 3] uint8. Separate scenes stand side by side."""
        columns = math.ceil(math.sqrt(len(self._by_scene)))
        panels = [self._panel(*pair, max(16, _PICTURE_SIDE // columns)) for pair in self._by_scene]
        height, width = np.max([panel.shape[:2] for panel in panels], axis=0)
        sheet = np.zeros((math.ceil(len(panels) / columns) * height, columns * width, 3), np.uint8)
        for index, panel in enumerate(panels):
            top, left = index // columns * height, index % columns * width
            sheet[top : top + panel.shape[0], left : left + panel.shape[1]] = panel
        return sheet

    def _panel(self, scene: Scene, buildings: Sequence[Building], side: int) -> np.ndarray:
        if max(scene.grid.shape) > side:
            scene = scene.at(scene.grid.gsd * max(scene.grid.shape) / side)
        pixels = scene.read(0, 0, *scene.grid.shape)
        scene.close()
        outlines = as_array(building.outline for building in buildings)
        outlines, _ = clip(scene.grid.to_pixels(outlines, self.crs), scene.grid.box)
        image = np.zeros((*scene.grid.shape, 3), np.uint8) if pixels is None else pixels[0]
        return overlay(image, outlines, zoom=2 if 2 * max(scene.grid.shape) <= side else 1)
