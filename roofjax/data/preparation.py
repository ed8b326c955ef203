"""A user's images and labels as a TFDS dataset."""

import dataclasses
import itertools
import logging
import math
from collections.abc import Callable, Iterator, Sequence

import numpy as np
import shapely

from roofjax.data.datasets import MARKER, Dataset, write_prepared
from roofjax.data.example import Example
from roofjax.data.splitting import check_share, validation_tiles
from roofjax.errors import InputError
from roofjax.geometry.pixels import draw, valid_region
from roofjax.geometry.polygons import as_array
from roofjax.io.files import PathLike, check_output
from roofjax.io.grids import Grid, apply
from roofjax.io.labels import Labels, open_labels
from roofjax.io.rasters import check_gsd, check_tile, find_rasters, read_header
from roofjax.io.scenes import Scene, open_scenes

__all__ = ["prepare"]

log = logging.getLogger(__name__)

DEFAULT_GSD = 0.3
# Metres of a validation tile left out beside a training tile, so that no house is in both.
_GUARD = 15.0
# Square pixels. Cutting at a tile's edge leaves slivers.
_SLIVER = 1.0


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


def _example(tile: _Tile, labels: Labels, gsd: float, guard: shapely.Geometry | None = None) -> Example | None:
    pixels = tile.scene.read(*tile.window)
    if pixels is None:
        return None
    (image, valid), grid, raster = pixels, tile.grid, tile.scene.rasters[0]
    if guard is not None and not guard.is_empty:
        valid = valid & (draw([guard], grid.shape) == 0)
        if not valid.any():
            return None
    polygons = labels.on(raster, grid).inside(grid, valid_region(valid)).straightened()
    polygons = polygons[shapely.area(polygons) >= _SLIVER]
    name = f"{raster.name}@{tile.window[1]},{tile.window[0]}"
    return Example(image * valid[..., None], gsd, name, valid, tuple(polygons), shapely.bounds(polygons))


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
    labels: PathLike,
    output: PathLike,
    *,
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
      labels: polygons in any CRS, COCO annotations, or a folder of masks named like the images.
      output: the dataset's folder.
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
    source = open_labels(labels, layer=layer, crs=labels_crs, mask_value=mask_value)
    if image_gsd is None and not all(read_header(path).grid.georeferenced for path in find_rasters(images)[:1]):
        image_gsd = gsd
    gsd = DEFAULT_GSD if gsd is None else check_gsd(gsd)
    scenes = open_scenes(images, gsd, gsd=image_gsd, crs=crs, bands=bands, stretch=stretch, join=not source.per_image)
    source.check([raster for scene in scenes for raster in scene.rasters])

    candidates = [found for scene in scenes for found in _tiles(scene, tile)]
    done = itertools.count(1)

    def read(tile: _Tile, guard: shapely.Geometry | None = None) -> Example | None:
        example = _example(tile, source, gsd, guard)
        if progress:
            progress(next(done), 2 * len(candidates))
        if len(scenes) > 1:
            tile.scene.close()
        return example

    # A first pass finds the tiles with data, so that the split is made among those.
    counts = {found: len(example.polygons or ()) for found in candidates if (example := read(found)) is not None}
    if not counts:
        raise InputError(f"{scenes[0].rasters[0].path} holds only nodata. Check its nodata value and alpha band.")
    if not any(counts.values()):
        log.warning(f"{labels} has no buildings on these images, so the dataset teaches only what is not one.")
    tiles, planes = list(counts), _placements(scenes, seed)
    footprints = as_array(planes[t.scene].to_pixels(t.grid.footprint(planes[t.scene].crs)) for t in tiles)
    held = validation_tiles(footprints, validation, seed)
    splits = {
        "train": filter(None, map(read, itertools.compress(tiles, ~held))),
        "validation": filter(None, itertools.starmap(read, _guards(tiles, footprints, held, planes, gsd))),
    }
    dataset = write_prepared(output, splits, gsd, ("polygons", "boxes"), overwrite=overwrite, finish=finish)
    if validation and "validation" not in dataset.sizes:
        log.warning("There is too little imagery to hold any out for validation. Try a smaller --tile.")
    return dataset
