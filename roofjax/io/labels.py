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
from roofjax.io.layers import Layer, layer_files, read_layers
from roofjax.io.masks import MASK_SUFFIXES, mask_grid, read_mask
from roofjax.io.rasters import Raster, find_rasters
from roofjax.io.scenes import check_distinct
from roofjax.io.text import read_json

log = logging.getLogger(__name__)

_SCORE_COLUMNS = ("score", "confidence")
_MASK_ENDING = re.compile(r"[-_. ](masks?|labels?|gt|seg)$", re.IGNORECASE)
# Pixels. Just over √2, the greatest depth of the steps that a slanted wall leaves in a mask.
STAIRCASE = 1.5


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
        polygons[traced] = shapely.simplify(polygons[traced], self.steps[traced] * STAIRCASE)
        return polygons


def image_stem(name: object) -> str:
    """The stem of the image that a mask is named after: "a" for "a.png" and for "a_mask.png"."""
    return _MASK_ENDING.sub("", coco.stem(name))


def _step(grid: Grid) -> float:
    return math.sqrt(abs(grid.transform.determinant))


def _scores(layer: Layer) -> np.ndarray:
    column = next((layer.columns[key] for key in _SCORE_COLUMNS if key in layer.columns), None)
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
    _last: tuple[Raster, Outlines, shapely.STRtree] | None = None

    def check(self, rasters: Sequence[Raster]) -> None:
        """Refuses labels that cannot be placed on these images."""
        raise NotImplementedError

    def on(self, raster: Raster, grid: Grid) -> Outlines:
        """The outlines near `grid`, which shares the raster's world coordinates."""
        if self._last is None or self._last[0] != raster:
            outlines = self._read(raster)
            self._last = raster, outlines, shapely.STRtree(outlines.polygons)
        return self._last[1][np.sort(self._last[2].query(grid.footprint()))]

    def _read(self, raster: Raster) -> Outlines:
        """All outlines of one image, where `per_image`."""
        raise NotImplementedError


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
        if first.grid.georeferenced and first.grid.crs is None and self.layer.crs and self.layer.crs.is_geographic:
            raise InputError(f"{first.path} names no CRS, so {self.path} cannot be placed on it. Pass --crs.")
        if not first.grid.georeferenced:
            check_distinct(rasters, coco.stem)
            if self._members is None and len(rasters) > 1:
                raise InputError(
                    f"{self.path} cannot be placed on {first.path}, which has no georeference. "
                    "Georeference the images, or give masks or COCO annotations."
                )
        near = [self.on(raster, raster.grid).polygons for raster in rasters]
        # Longitude and latitude do fall inside a picture's pixel range, but as specks.
        if not any(len(p) and (first.grid.georeferenced or shapely.length(p).max() > 0.5) for p in near):
            raise InputError(
                f"{self.path} does not overlap {first.path}{' or the other images' * (len(rasters) > 1)}. "
                "Check that they show the same place, and that each has the right CRS."
            )
        if first.grid.georeferenced and (bare := sum(len(polygons) == 0 for polygons in near)) > len(near) / 2:
            log.warning(
                f"{self.path} has no polygon on {bare} of {len(near)} images, which count as having no buildings."
            )

    def near(self, raster: Raster, grid: Grid) -> np.ndarray:
        """The indices in the layer of what `on` returns."""
        if not grid.georeferenced and self._members is not None:
            return np.array(self._members.get(coco.stem(raster.name), []), int)
        try:
            return np.sort(self._index.query(grid.footprint(self.layer.crs)))
        except InputError:  # The image is beyond what the layer's CRS covers, so nothing is near it.
            return np.zeros(0, int)

    def on(self, raster: Raster, grid: Grid) -> Outlines:
        near = self.near(raster, grid)
        polygons = reproject(self.layer.polygons[near], self.layer.crs, grid.crs)
        return Outlines(polygons, self._scores[near], np.zeros(len(near)))


class CocoLabels(Labels):
    """COCO annotations or results, matched to images by name.

    Attributes:
      sizes: (height, width) of each listed image, by stem. Results list none.
      names: stems by image id.
    """

    def __init__(self, path: Path, document: object, names: Mapping[str, str], boxes: bool = False) -> None:
        self.path = path
        self.layer, self.sizes = coco.parse_coco(document, path, boxes=boxes)
        self.names = coco.image_names(document)
        self._members = _by_image(self.layer, lambda key: key if self.names else names.get(key, key))

    def _of(self, raster: Raster) -> list[int]:
        name = coco.stem(raster.name)
        return self._members.get(name) or self._members.get(str(int(name)) if name.isdecimal() else name, [])

    def check(self, rasters: Sequence[Raster]) -> None:
        check_distinct(rasters, coco.stem)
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

    def _read(self, raster: Raster) -> Outlines:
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
        check_distinct(rasters, coco.stem)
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
        covered = extent.intersection(image := raster.grid.footprint()).area / image.area
        if covered < 0.95:
            raise InputError(
                f"{path} {f'covers only {covered:.0%} of' if covered else 'does not overlap'} {raster.path}. "
                "Check the georeference of both, or crop the image to its mask."
            )
        polygons = reproject(grid.to_world(trace(mask)[0]), grid.crs, raster.grid.crs)
        return Outlines(polygons, np.ones(len(polygons)), np.full(len(polygons), math.sqrt(extent.area / mask.size)))


def open_footprints(path: PathLike, *, layer: str | None = None, crs: str | None = None) -> VectorLabels:
    """Opens a polygon layer with all its columns."""
    return VectorLabels(Path(path), read_layers(path, layer=layer, crs=crs, whole=True))


def open_labels(
    path: PathLike,
    *,
    layer: str | None = None,
    crs: str | None = None,
    mask_value: Sequence[float] | None = None,
    image_names: Mapping[str, str] | None = None,
    boxes: bool = False,
) -> Labels:
    """Opens COCO JSON, a vector file or a mask, or a folder of either.

    Args:
      path: the labels.
      layer: which layer of a vector file.
      crs: the CRS of a vector file, in place of what it says.
      mask_value: the class number or colour of buildings in masks of several classes.
      image_names: stems by image id, for COCO results that give only ids.
      boxes: whether a COCO annotation with no segmentation counts by its box.
    """
    path = check_input(path)
    suffix = path.suffix.lower()
    if suffix == ".json" and coco.is_coco(document := read_json(path)):
        return CocoLabels(path, document, image_names or {}, boxes)
    if suffix in MASK_SUFFIXES or not layer_files(path):
        return MaskLabels(path, mask_value)
    return VectorLabels(path, read_layers(path, layer=layer, crs=crs, columns=(*_SCORE_COLUMNS, "image")))
