"""Outlines from a vector layer, COCO or masks, placed on the images that they belong to."""

import collections
import dataclasses
import logging
import math
import re
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path

import numpy as np
import shapely

from roofjax.errors import InputError
from roofjax.geometry.pixels import trace
from roofjax.geometry.polygons import clip
from roofjax.io import coco
from roofjax.io.files import PathLike, check_input
from roofjax.io.grids import Grid, reproject
from roofjax.io.layers import Layer, read_layer
from roofjax.io.masks import MASK_SUFFIXES, mask_grid, read_mask
from roofjax.io.rasters import Raster, find_rasters
from roofjax.io.text import read_json

log = logging.getLogger(__name__)

_MASK_ENDING = re.compile(r"[-_. ](masks?|labels?|gt|seg)$", re.IGNORECASE)
# Pixels. Just over the depth of the steps that a slanted wall leaves in a mask.
_STAIRCASE = 1.05


@dataclasses.dataclass(frozen=True, eq=False)
class Outlines:
    """Polygons on one image.

    Attributes:
      polygons: as labelled; from a mask, the exact edges of its pixels.
      scores: 1 where the source gives none.
      steps: for a polygon from a mask, the side of that mask's pixels; 0 for one that was drawn.
    """

    polygons: np.ndarray
    scores: np.ndarray
    steps: np.ndarray

    def __getitem__(self, chosen: np.ndarray) -> "Outlines":
        return Outlines(self.polygons[chosen], self.scores[chosen], self.steps[chosen])

    def inside(self, grid: Grid, region: shapely.Geometry) -> "Outlines":
        """From world coordinates to the grid's pixels, cut to a region of them."""
        pieces, origin = clip(grid.to_pixels(self.polygons), region)
        return Outlines(pieces, self.scores[origin], self.steps[origin] / _step(grid))

    def straightened(self) -> np.ndarray:
        """The polygons, with the staircases that masks make of slanted walls removed."""
        polygons, traced = self.polygons.copy(), self.steps > 0
        polygons[traced] = shapely.simplify(polygons[traced], self.steps[traced] * _STAIRCASE)
        return polygons


def image_stem(name: object) -> str:
    """The stem of the image that a mask is named after: "a" for "a.png" and for "a_mask.png"."""
    return _MASK_ENDING.sub("", coco.stem(name))


def _step(grid: Grid) -> float:
    return math.sqrt(abs(grid.transform.determinant))


def _scores(layer: Layer) -> np.ndarray:
    column = next((layer.columns[key] for key in ("score", "confidence") if key in layer.columns), None)
    if column is None or column.dtype.kind not in "fiu":
        return np.ones(len(layer.polygons))
    return np.nan_to_num(column.astype(float), nan=1.0)


def _by_image(layer: Layer, key: Callable[[str], str]) -> dict[str, list[int]]:
    members = collections.defaultdict(list)
    for index, name in enumerate(layer.columns["image"]):
        members[key(name)].append(index)
    return members


class Labels:
    """A source of outlines.

    Attributes:
      path: the file or folder.
      per_image: whether outlines belong to single files, rather than to a place.
    """

    path: Path
    per_image: bool = True

    def check(self, rasters: Sequence[Raster]) -> None:
        """Refuses labels that cannot be placed on these images."""
        raise NotImplementedError

    def on(self, raster: Raster, grid: Grid) -> Outlines:
        """The outlines near `grid`, which shares the raster's world coordinates."""
        raise NotImplementedError


def _check_distinct(rasters: Sequence[Raster], labels: Path) -> None:
    seen: dict[str, str] = {}
    for raster in rasters:
        if (other := seen.setdefault(coco.stem(raster.name), raster.path)) != raster.path:
            raise InputError(f"{other} and {raster.path} share a name, which {labels} goes by. Rename one of them.")


class VectorLabels(Labels):
    """One layer in world coordinates; or in pixels, where an `image` column says which picture each is in."""

    per_image = False

    def __init__(self, path: Path, layer: Layer) -> None:
        self.path, self.layer = path, layer
        self._scores = _scores(layer)
        self._index = shapely.STRtree(layer.polygons)
        self._members = _by_image(layer, coco.stem) if "image" in layer.columns else None

    def check(self, rasters: Sequence[Raster]) -> None:
        if not len(self.layer.polygons):
            return
        first = rasters[0]
        if first.grid.crs is not None and self.layer.crs is None:
            raise InputError(
                f"{self.path} names no CRS that fits its coordinates, so it cannot be placed on {first.path}. "
                "Pass --labels-crs, e.g. --labels-crs EPSG:32633."
            )
        if not first.grid.georeferenced:
            _check_distinct(rasters, self.path)
            if self._members is None and len(rasters) > 1:
                raise InputError(
                    f"{self.path} cannot be placed on {first.path}, which has no georeference. "
                    "Georeference the images, or give masks or COCO annotations."
                )
        near = [self.on(raster, raster.grid).polygons for raster in rasters]
        # Longitude and latitude do fall inside a picture's pixel range, but as specks.
        if not any(len(p) and (first.grid.georeferenced or shapely.area(p).max() > 0.01) for p in near):
            raise InputError(
                f"{self.path} does not overlap {first.path}{' or the other images' * (len(rasters) > 1)}. "
                "Check that they show the same place, and that each has the right CRS."
            )

    def on(self, raster: Raster, grid: Grid) -> Outlines:
        crs = self.layer.crs if grid.crs is not None else None
        footprint = grid.footprint(crs)
        near = np.sort(self._index.query(footprint)) if np.isfinite(footprint.bounds).all() else np.zeros(0, int)
        if not grid.georeferenced and self._members is not None:
            near = np.intersect1d(near, self._members.get(coco.stem(raster.name), [])).astype(int)
        polygons = reproject(self.layer.polygons[near], crs, grid.crs)
        return Outlines(polygons, self._scores[near], np.zeros(len(near)))


class CocoLabels(Labels):
    """COCO annotations or results, matched to images by name.

    Attributes:
      sizes: (height, width) of each listed image, by stem. Results list none.
      names: stems by image id.
    """

    def __init__(self, path: Path, document: object, names: Mapping[str, str]) -> None:
        self.path = path
        self.layer, self.sizes = coco.parse_coco(document, path)
        self.names = coco.image_names(document)
        self._members = _by_image(self.layer, lambda key: key if self.names else names.get(key, key))

    def _of(self, raster: Raster) -> list[int]:
        name = coco.stem(raster.name)
        return self._members.get(name) or self._members.get(str(int(name)) if name.isdecimal() else name, [])

    def check(self, rasters: Sequence[Raster]) -> None:
        _check_distinct(rasters, self.path)
        for raster in rasters if self.sizes else ():
            name = coco.stem(raster.name)
            if name not in self.sizes:
                raise InputError(f"{raster.path} is not listed in {self.path}. Label it, or leave it out.")
            if self.sizes[name] not in (None, raster.grid.shape):
                raise InputError(
                    f"{raster.path} is {raster.grid.shape} pixels (height, width), but {self.path} says "
                    f"{self.sizes[name]}. Use the images that were labelled."
                )
        if not self.sizes and self._members and not any(map(self._of, rasters)):
            raise InputError(f"{self.path} names none of the images, such as {rasters[0].path}. Check its image ids.")

    def on(self, raster: Raster, grid: Grid) -> Outlines:
        chosen, columns = np.array(self._of(raster), int), self.layer.columns
        polygons = raster.grid.to_world(self.layer.polygons[chosen])
        return Outlines(polygons, columns["score"][chosen], columns["traced"][chosen] * _step(raster.grid))


class MaskLabels(Labels):
    """One mask an image, matched by name. Buildings that touch in a mask are one building.

    Attributes:
      files: the masks.
    """

    def __init__(self, path: Path, value: Sequence[float] | None) -> None:
        self.path, self._value = path, value
        self.files = find_rasters(path, MASK_SUFFIXES)
        self._last: tuple[Raster, Outlines] | None = None
        self._by_name = collections.defaultdict(list)
        for file in self.files:
            for key in {coco.stem(file).casefold(), image_stem(file).casefold()}:
                self._by_name[key].append(file)

    def _of(self, raster: Raster) -> str:
        if not self.path.is_dir():
            return self.files[0]
        found = self._by_name.get(coco.stem(raster.name).casefold(), [])
        if not found:
            raise InputError(f"{raster.path} has no mask of the same name in {self.path}. Add one, or leave it out.")
        if len(found) > 1:
            raise InputError(f"{raster.path} has several masks: {', '.join(found)}. Keep one.")
        return found[0]

    def check(self, rasters: Sequence[Raster]) -> None:
        if not self.path.is_dir() and len(rasters) > 1:
            raise InputError(f"{self.path} is one mask for {len(rasters)} images. Give a folder with a mask for each.")
        _check_distinct(rasters, self.path)
        if spare := len(self.files) - len({self._of(raster) for raster in rasters}):
            log.warning(f"{self.path}: masks with no image ignored: {spare}.")

    def _read(self, raster: Raster) -> Outlines:
        path = self._of(raster)
        mask = read_mask(path, self._value)
        grid = mask_grid(path)
        if grid.crs is None or raster.grid.crs is None:
            grid = raster.grid
            if mask.shape != grid.shape:
                raise InputError(
                    f"{path} is {mask.shape} pixels (height, width), but {raster.path} is {grid.shape}. "
                    "Give the mask the image's size, or georeference both."
                )
        extent = grid.footprint(raster.grid.crs)
        if not extent.is_valid or not extent.intersection(raster.grid.footprint()).area > 0:
            raise InputError(f"{path} does not overlap {raster.path}. Check the georeference of both.")
        polygons = reproject(grid.to_world(trace(mask)[0]), grid.crs, raster.grid.crs)
        return Outlines(polygons, np.ones(len(polygons)), np.full(len(polygons), math.sqrt(extent.area / mask.size)))

    def on(self, raster: Raster, grid: Grid) -> Outlines:
        if self._last is None or self._last[0] != raster:
            self._last = raster, self._read(raster)
        return self._last[1]


def open_labels(
    path: PathLike,
    *,
    layer: str | None = None,
    crs: str | None = None,
    mask_value: Sequence[float] | None = None,
    image_names: Mapping[str, str] | None = None,
) -> Labels:
    """Opens a vector file, COCO JSON, a mask or a folder of masks.

    Args:
      path: the labels.
      layer: which layer of a vector file.
      crs: the CRS of a vector file, in place of what it says.
      mask_value: the class number or colour of buildings in masks of several classes.
      image_names: stems by image id, for COCO results that give only ids.
    """
    path = check_input(path)
    suffix = path.suffix.lower()
    if suffix in MASK_SUFFIXES or (path.is_dir() and suffix != ".gdb" and not any(path.glob("*.[sS][hH][pP]"))):
        return MaskLabels(path, mask_value)
    if suffix == ".json" and coco.is_coco(document := read_json(path)):
        return CocoLabels(path, document, image_names or {})
    return VectorLabels(path, read_layer(path, layer=layer, crs=crs))
