"""Looks straight down on a scene: which surface is seen at each sample, and how high it is.

Samples lie half a pixel apart, on the pixels' centres, edges and corners. The centres give the labels and all of
them together give the anti-aliased image, so the two cannot disagree.
"""

import dataclasses
import math

import numpy as np
import rasterio.features
from PIL import Image
from rasterio.transform import Affine

from roofjax.data.towns.model import Finish, LandCover, Scene, Tree

CENTRES = np.s_[1::2, 1::2]
_LUMP_TILE = 24.0  # metres: wider than any crown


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
    shapes = [
        ({"type": "Polygon", "coordinates": [ring + ring[:1] for ring in surface.rings]}, number)
        for number, surface in enumerate(surfaces)
        if surface.rings
    ]
    transform = Affine(step, 0, -step / 2, 0, step, -step / 2)
    index = rasterio.features.rasterize(shapes, grid, transform=transform, dtype="int32").astype(np.intp)

    planes = np.array([surface.plane for surface in surfaces] + [(0, 0, 0)] * len(scene.trees), float)
    heights = planes[:, 2].astype(np.float32).take(index)
    sloping = np.flatnonzero(planes[:, :2].any(axis=1).take(index))
    # In float64, as c is large far from the origin.
    (rows, columns), (a, b, c) = np.divmod(sloping, grid[1]), planes.take(index.take(sloping), axis=0).T
    heights.put(sloping, (a * columns + b * rows) * step + c)

    tile = (math.ceil(_LUMP_TILE / step),) * 2
    lumps = smooth_noise(rng, tile, 1.5 / step) + 0.5 * smooth_noise(rng, tile, 0.6 / step)
    for number, tree in enumerate(scene.trees, len(surfaces)):
        top, left = rng.integers(tile[0] - int(2.5 * tree.radius / step) - 1, size=2)
        _grow(tree, number, step, lumps[top:, left:], index, heights)
    finishes = [surface.finish for surface in surfaces] + [tree.finish for tree in scene.trees]
    covers = np.array([surface.cover for surface in surfaces] + [LandCover.TREE] * len(scene.trees), np.uint8)
    return Samples(step, index, heights, finishes, covers, planes)


def smooth_noise(rng: np.random.Generator, shape: tuple[int, ...], size: float) -> np.ndarray:
    """Float32 noise of about unit variance whose blobs are `size` cells across."""
    if size <= 1:
        return rng.standard_normal(shape, np.float32)
    rows, columns = shape[0] / size, shape[1] / size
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
    lump = lumps[: len(dy), : len(dx)]
    dome = 1 - (dx**2 + dy**2) / tree.radius**2 + np.minimum(0.2 * lump, 0.5)
    crown = tree.height * (0.55 + 0.45 * np.sqrt(np.maximum(dome, 0))) + 0.06 * tree.radius * lump
    seen = (dome > 0) & (crown > heights[rows, columns])
    np.copyto(heights[rows, columns], crown, where=seen)
    np.copyto(index[rows, columns], number, where=seen)
