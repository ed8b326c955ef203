"""Between polygons and the pixels that they cover."""

import itertools
from typing import Any

import numpy as np
import shapely
from rasterio import features

from roofjax.geometry.polygons import as_array

_SPECK = 64  # Pixels.


def cells(points: np.ndarray, shape: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray]:
    """The rows and columns of the pixels that [N, 2] points lie in, or else are nearest to."""
    columns, rows = np.clip(np.floor(points), 0, np.array(shape[::-1]) - 1).astype(int).T
    return rows, columns


def draw(polygons: Any, shape: tuple[int, int]) -> np.ndarray:
    """[H, W] int32: 1 + the index of the last polygon that covers each pixel's centre, or 0."""
    polygons = as_array(polygons)
    if not len(polygons):
        return np.zeros(shape, np.int32)
    return features.rasterize(zip(polygons, range(1, len(polygons) + 1), strict=True), shape, dtype="int32")


def trace(labels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The exact outline of each 4-connected region of one non-zero value, and that value."""
    values: np.ndarray = labels.astype(np.uint8 if labels.dtype == bool else np.int32)
    if not values.any():
        return as_array([]), np.zeros(0, int)
    found = list(features.shapes(values, mask=values > 0))
    rings = [ring for shape, _ in found for ring in shape["coordinates"]]
    points = np.fromiter(itertools.chain.from_iterable(itertools.chain.from_iterable(rings)), float).reshape(-1, 2)
    offsets = np.cumsum([0, *map(len, rings)]), np.cumsum([0, *(len(shape["coordinates"]) for shape, _ in found)])
    polygons = shapely.from_ragged_array(shapely.GeometryType.POLYGON, points, offsets)
    return polygons, np.array([value for _, value in found], int)


def void_regions(valid: np.ndarray) -> np.ndarray:
    """Polygons of an image's nodata. Specks of it, such as black shadows, are left out, lest they pierce buildings."""
    voids, _ = trace(~valid)
    return voids[shapely.area(voids) >= _SPECK]


def valid_region(valid: np.ndarray) -> shapely.Geometry:
    """An image's extent without its `void_regions`."""
    extent, voids = shapely.box(0, 0, valid.shape[1], valid.shape[0]), void_regions(valid)
    return extent.difference(shapely.union_all(voids)) if len(voids) else extent
