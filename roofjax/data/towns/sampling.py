"""Looks straight down on a scene: which surface is seen at each sample, and how high it is.

Samples lie half a pixel apart, on the pixels' centres, edges and corners. The centres give the labels and all of
them together give the anti-aliased image, so the two cannot disagree.
"""

import dataclasses
import json
import math

import numpy as np
import rasterio.features
import shapely
from PIL import Image
from rasterio.transform import Affine

from roofjax.data.towns.model import Finish, LandCover, Scene, Tree

CENTRES = np.s_[1::2, 1::2]
_POLYGONAL = (shapely.GeometryType.POLYGON, shapely.GeometryType.MULTIPOLYGON)


@dataclasses.dataclass(frozen=True, eq=False)
class Samples:
    """A scene on a grid of [2 H + 1, 2 W + 1] samples.

    Attributes:
      step: metres between samples.
      index: at each sample, the surface or tree that is seen.
      heights: at each sample, metres above ground.
      finishes: by index.
      covers: [N] uint8 land cover, by index.
      planes: [N, 3] by index; zero for trees.
    """

    step: float
    index: np.ndarray
    heights: np.ndarray
    finishes: list[Finish]
    covers: np.ndarray
    planes: np.ndarray


def sample_scene(rng: np.random.Generator, scene: Scene, shape: tuple[int, int], gsd: float) -> Samples:
    """Sample `scene` for an image of `shape` pixels."""
    step, grid = gsd / 2, (2 * shape[0] + 1, 2 * shape[1] + 1)
    surfaces = [*scene.ground, *scene.objects, *scene.roofs]
    polygons = np.array([surface.polygon for surface in surfaces], object)
    view = shapely.box(0, 0, shape[1] * gsd, shape[0] * gsd)
    drawn = np.flatnonzero(np.isin(shapely.get_type_id(polygons), _POLYGONAL) & shapely.intersects(view, polygons))
    # Through GeoJSON in one call: several times faster than each polygon's __geo_interface__.
    shapes = zip(map(json.loads, shapely.to_geojson(polygons[drawn])), drawn.tolist(), strict=True)
    transform = Affine(step, 0, -step / 2, 0, step, -step / 2)
    index = rasterio.features.rasterize(shapes, grid, transform=transform, dtype="int32").astype(np.intp)

    planes = np.array([surface.plane for surface in surfaces] + [(0, 0, 0)] * len(scene.trees), float)
    a, b, c = planes.T
    heights = np.empty(grid, np.float32)
    x, y = np.arange(grid[1]) * step, np.arange(grid[0])[:, None] * step
    # Float64, as c is large far from the origin; in bands, to stay in the cache.
    for top in range(0, grid[0], 32):
        band = np.s_[top : top + 32]
        heights[band] = a[index[band]] * x + b[index[band]] * y[band] + c[index[band]]

    lumps = smooth_noise(rng, grid, 1.5 / step) + 0.5 * smooth_noise(rng, grid, 0.6 / step)
    for number, tree in enumerate(scene.trees, len(surfaces)):
        _grow(tree, number, step, lumps, index, heights)
    finishes = [surface.finish for surface in surfaces] + [tree.finish for tree in scene.trees]
    covers = np.array([surface.cover for surface in surfaces] + [LandCover.TREE] * len(scene.trees), np.uint8)
    return Samples(step, index, heights, finishes, covers, planes)


def smooth_noise(rng: np.random.Generator, shape: tuple[int, ...], size: float) -> np.ndarray:
    """Float32 noise of about unit variance whose blobs are `size` cells across."""
    rows, columns = shape[0] / max(size, 1), shape[1] / max(size, 1)
    coarse = rng.standard_normal((math.ceil(rows) + 1, math.ceil(columns) + 1), np.float32)
    fine = Image.fromarray(coarse).resize((shape[1], shape[0]), Image.Resampling.BICUBIC, (0, 0, columns, rows))
    return np.asarray(fine)


def _grow(tree: Tree, number: int, step: float, lumps: np.ndarray, index: np.ndarray, heights: np.ndarray) -> None:
    """Draw a crown wherever it is the highest thing."""
    reach = 1.25 * tree.radius
    rows, columns = (
        slice(*(min(max(int((centre + side * reach) / step) + 1, 0), size) for side in (-1, 1)))
        for centre, size in zip((tree.y, tree.x), index.shape, strict=True)
    )
    dy = np.arange(rows.start, rows.stop, dtype=np.float32)[:, None] * step - tree.y
    dx = np.arange(columns.start, columns.stop, dtype=np.float32) * step - tree.x
    lump = lumps[rows, columns]
    dome = 1 - (dx**2 + dy**2) / tree.radius**2 + np.minimum(0.2 * lump, 0.5)
    crown = tree.height * (0.55 + 0.45 * np.sqrt(np.maximum(dome, 0))) + 0.06 * tree.radius * lump
    seen = (dome > 0) & (crown > heights[rows, columns])
    np.copyto(heights[rows, columns], crown, where=seen)
    np.copyto(index[rows, columns], number, where=seen)
