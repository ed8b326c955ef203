"""A user's images and labels as a TFDS dataset."""

import dataclasses
import itertools
import logging
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
import shapely

from roofjax.data.datasets import MARKER, Dataset, write_prepared
from roofjax.data.example import Example
from roofjax.data.splitting import check_share, validation_tiles
from roofjax.errors import InputError
from roofjax.geometry.pixels import draw, valid_region
from roofjax.geometry.polygons import SLIVER, as_array
from roofjax.io.elevation import Elevation
from roofjax.io.files import PathLike, check_output
from roofjax.io.grids import Grid, apply
from roofjax.io.labels import Labels, open_labels
from roofjax.io.rasters import Raster, check_gsd, check_tile, find_rasters, read_header
from roofjax.io.scenes import Scene, open_scenes
from roofjax.io.upscaling import Upscaler
from roofjax.io.values import ValueSource
from roofjax.progress import counter

__all__ = ["prepare"]

log = logging.getLogger(__name__)

DEFAULT_GSD = 0.3
# Metres of a validation tile left out beside a training tile, so that no house is in both.
_GUARD = 15.0
# Metres. Heights above ground come lower than this somewhere.
_GROUND = 20.0


@dataclasses.dataclass(frozen=True)
class _Tile:
    scene: Scene
    window: tuple[int, int, int, int]

    @property
    def grid(self) -> Grid:
        return self.scene.grid.window(*self.window)


def _tiles(scene: Scene, size: int) -> Iterator[_Tile]:
    """Tiles of equal size, so that none is a thin remainder."""
    rows, columns = (np.linspace(0, n, math.ceil(n / size) + 1).round().astype(int).tolist() for n in scene.grid.shape)
    for (top, bottom), (left, right) in itertools.product(itertools.pairwise(rows), itertools.pairwise(columns)):
        yield _Tile(scene, (top, left, bottom - top, right - left))


@dataclasses.dataclass(frozen=True)
class _Sources:
    outlines: Labels | None
    elevation: Elevation | None
    classes: ValueSource | None
    boxes_only: bool

    @property
    def labels(self) -> tuple[str, ...]:
        given = {"polygons": self.outlines, "boxes": self.outlines, "heights": self.elevation, "classes": self.classes}
        return tuple(name for name, source in given.items() if source and not (self.boxes_only and name == "polygons"))

    def read(self, raster: Raster, grid: Grid, valid: np.ndarray) -> dict[str, Any]:
        found: dict[str, Any] = {}
        if self.outlines:
            polygons = self.outlines.on(raster, grid).inside(grid, valid_region(valid)).straightened()
            polygons = polygons[shapely.area(polygons) >= SLIVER]
            found |= {"polygons": None if self.boxes_only else tuple(polygons), "boxes": shapely.bounds(polygons)}
        if self.elevation:
            found["heights"] = np.where(valid, np.maximum(self.elevation.above_ground(raster, grid), 0), np.nan)
            self.elevation.close()
        if self.classes:
            classes = np.nan_to_num(self.classes.of(raster).on(grid))
            self.classes.close()
            if len(odd := classes[~np.isin(classes, range(256))]):
                raise InputError(f"{self.classes.path} holds {odd[0]:g}. Number the classes from 1 to 255.")
            found["classes"] = classes.astype(np.uint8) * valid
        return found


def _example(tile: _Tile, sources: _Sources, gsd: float, guard: shapely.Geometry | None = None) -> Example | None:
    pixels = tile.scene.read(*tile.window)
    if pixels is None:
        return None
    (image, valid), grid, raster = pixels, tile.grid, tile.scene.rasters[0]
    if guard is not None and not guard.is_empty:
        valid = valid & (draw([guard], grid.shape) == 0)
        if not valid.any():
            return None
    name = f"{raster.name}@{tile.window[1]},{tile.window[0]}"
    return Example(image * valid[..., None], gsd, name, valid, **sources.read(raster, grid, valid))


def _summary(example: Example) -> tuple[int, float, float]:
    """How many buildings an example has, and its lowest and highest height."""
    known = np.zeros(0) if example.heights is None else example.heights[np.isfinite(example.heights)]
    lowest, highest = (known.min(), known.max()) if len(known) else (math.nan, math.nan)
    return 0 if example.boxes is None else len(example.boxes), lowest, highest


def _check_heights(path: PathLike | None, lowest: np.ndarray, highest: np.ndarray) -> None:
    if np.isnan(lowest).all():
        raise InputError(f"{path} has only nodata on these images. Check its nodata value and its unit.")
    if np.nanmin(lowest) > _GROUND:
        raise InputError(
            f"{path} is at least {np.nanmin(lowest):.0f} m everywhere, so it is not above ground. If it is a DSM, "
            "pass --dtm too."
        )
    if not np.nanmax(highest):
        raise InputError(f"{path} is nowhere above the ground. If it already gives heights, leave out --dtm.")
    if blank := np.isnan(lowest).sum():
        log.warning(f"{path}: tiles with no heights, which stay unknown there: {blank} of {len(lowest)}.")


def _placements(scenes: Sequence[Scene], seed: int) -> dict[Scene, Grid]:
    """For each scene, a grid whose pixels are a plane common to all scenes."""
    if scenes[0].grid.georeferenced:
        return dict.fromkeys(scenes, scenes[0].grid)
    # Pictures with no georeference are taken as far apart, in no particular order.
    spacing = 2 * max(scene.grid.shape[1] for scene in scenes) + 4096
    order = np.random.default_rng(seed).permutation(len(scenes))
    return {scene: scene.grid.window(0, -int(i) * spacing, 1, 1) for scene, i in zip(scenes, order, strict=True)}


def _guards(
    tiles: Sequence[_Tile], footprints: np.ndarray, held: np.ndarray, planes: dict[Scene, Grid], gsd: float
) -> Iterator[tuple[_Tile, shapely.Geometry]]:
    """Each validation tile, with the part of its pixels that lies too near training tiles."""
    training = shapely.STRtree(footprints[~held])
    for index in np.flatnonzero(held).tolist():
        tile, plane = tiles[index], planes[tiles[index].scene]
        near = training.geometries[training.query(footprints[index], "dwithin", distance=_GUARD / gsd)]
        zone = shapely.union_all(shapely.buffer(near, _GUARD / gsd, join_style="mitre"))
        yield tile, tile.grid.to_pixels(apply(plane.transform, zone), plane.crs)


def prepare(
    images: PathLike | Sequence[PathLike],
    labels: PathLike | None,
    output: PathLike,
    *,
    ndsm: PathLike | None = None,
    dsm: PathLike | None = None,
    dtm: PathLike | None = None,
    height_unit: str | None = None,
    classes: PathLike | None = None,
    boxes: bool = False,
    upscaler: Upscaler | None = None,
    gsd: float | None = None,
    image_gsd: float | None = None,
    tile: int = 512,
    validation: float = 0.15,
    seed: int = 0,
    crs: str | None = None,
    bands: Sequence[int] | None = None,
    stretch: tuple[float, float] | None = None,
    layer: str | None = None,
    labels_crs: str | None = None,
    mask_value: Sequence[float] | None = None,
    overwrite: bool = False,
    finish: Callable[[Dataset], None] | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> Dataset:
    """Cuts images and their labels into a dataset with `train` and `validation` splits.

    Args:
      images: files and folders. Every building in them is taken to be labelled.
      labels: polygons in any CRS, COCO annotations, or a folder of masks named like the images; or None.
      output: the dataset's folder.
      ndsm: heights above ground, as a raster or a folder of them, on any grid.
      dsm: instead, elevations of the surface.
      dtm: with `dsm`, elevations of the ground.
      height_unit: "m", "dm", "cm", "mm", "ft" or "us-ft", for those files that state no unit.
      classes: land cover, likewise, as class numbers from 1. 0 and nodata are unknown.
      boxes: whether to keep only each building's bounding box. COCO files may then have no segmentations.
      upscaler: a loaded `msca_rfanet`, which enlarges coarse imagery in place of bicubic resampling.
      gsd: metres per pixel of the dataset; 0.3 by default.
      image_gsd: metres per pixel of images with no georeference; `gsd` by default.
      tile: the longest side of an example, in pixels.
      validation: the share of tiles to hold out, by area.
      seed: for the choice of validation areas.
      crs: the CRS of images that have a world file and name none.
      bands: the 1-based red, green and blue bands.
      stretch: the values to show as black and white, instead of an automatic choice.
      layer: which layer of the labels.
      labels_crs: the CRS of the labels, in place of what their file says.
      mask_value: the class number or colour of buildings in masks of several classes.
      overwrite: whether to replace an existing dataset.
      finish: called with the dataset before it is moved into place, to add files to its folder.
      progress: called with the work done and the work in all.
    """
    check_share(validation)
    check_tile(tile)
    check_output(output, overwrite=overwrite, marker=MARKER)
    if dtm is not None and (dsm is None or ndsm is not None):
        raise InputError(f"{dtm} is used only with the surface over it. Pass --dsm, and no other heights.")
    if boxes and labels is None:
        raise InputError("--boxes says how to read labels. Pass --labels too.")
    if height_unit and not (ndsm or dsm):
        raise InputError("--height-unit describes --heights, --dsm and --dtm. Pass one of those, or leave it out.")
    source = (
        None if labels is None else open_labels(labels, layer=layer, crs=labels_crs, mask_value=mask_value, boxes=boxes)
    )
    if image_gsd is None and not all(read_header(path).grid.georeferenced for path in find_rasters(images)[:1]):
        image_gsd = gsd
    gsd = DEFAULT_GSD if gsd is None else check_gsd(gsd)
    join = not (source and source.per_image)
    scenes = open_scenes(
        images, gsd, gsd=image_gsd, crs=crs, bands=bands, stretch=stretch, join=join, upscaler=upscaler
    )
    rasters = [raster for scene in scenes for raster in scene.rasters]
    if source:
        source.check(rasters)
    elevation = Elevation(rasters, ndsm=ndsm, dsm=dsm, dtm=dtm, unit=height_unit) if ndsm or dsm else None
    sources = _Sources(
        source, elevation, None if classes is None else ValueSource(classes, rasters, lengths=False), boxes
    )

    candidates = [found for scene in scenes for found in _tiles(scene, tile)]
    advance = counter(progress, 2 * len(candidates))

    def read(tile: _Tile, guard: shapely.Geometry | None = None) -> Example | None:
        example = _example(tile, sources, gsd, guard)
        advance()
        if len(scenes) > 1:
            tile.scene.close()
        return example

    # A first pass finds the tiles with data, so that the split is made among those.
    counts = {found: _summary(example) for found in candidates if (example := read(found)) is not None}
    if not counts:
        raise InputError(f"{scenes[0].rasters[0].path} holds only nodata. Check its nodata value and alpha band.")
    buildings, lowest, highest = np.array(list(counts.values())).T
    if source and not buildings.any():
        log.warning(f"{labels} has no buildings on these images, so the dataset teaches only what is not one.")
    if elevation:
        _check_heights(ndsm or dsm, lowest, highest)
    if not sources.labels:
        log.warning("No --labels, --heights or --classes were given, so the dataset can serve only as a --target.")
    tiles, planes = list(counts), _placements(scenes, seed)
    footprints = as_array(planes[t.scene].to_pixels(t.grid.footprint(planes[t.scene].crs)) for t in tiles)
    held = validation_tiles(footprints, validation, seed)
    splits = {
        "train": filter(None, map(read, itertools.compress(tiles, ~held))),
        "validation": filter(None, itertools.starmap(read, _guards(tiles, footprints, held, planes, gsd))),
    }
    dataset = write_prepared(output, splits, gsd, sources.labels, overwrite=overwrite, finish=finish)
    if validation and "validation" not in dataset.sizes:
        log.warning("There is too little imagery to hold any out for validation. Try a smaller --tile.")
    return dataset
