"""Between polygons and the pixels that they cover."""

from typing import Any

import numpy as np
import shapely
from rasterio import features

from roofjax.geometry.polygons import as_array

_SPECK = 64  # Pixels.


def draw(polygons: Any, shape: tuple[int, int]) -> np.ndarray:
    """[H, W] int32: 1 + the index of the last polygon that covers each pixel's centre, or 0."""
    polygons = as_array(polygons)
    if not len(polygons):
        return np.zeros(shape, np.int32)
    return features.rasterize(zip(polygons, range(1, len(polygons) + 1), strict=True), shape, dtype="int32")


def trace(labels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The exact outline of each 4-connected region of one non-zero value, and that value."""
    values = labels.astype(np.uint8 if labels.dtype == bool else np.int32)
    found = list(features.shapes(values, mask=values > 0)) if values.any() else []
    polygons = [shapely.Polygon(shape["coordinates"][0], shape["coordinates"][1:]) for shape, _ in found]
    return as_array(polygons), np.array([value for _, value in found], int)


def valid_region(valid: np.ndarray) -> shapely.Geometry:
    """Where an image has data. Specks of nodata, such as black shadows, count as data, lest they pierce buildings."""
    if valid.all():
        return shapely.box(0, 0, valid.shape[1], valid.shape[0])
    filled = features.sieve(valid.astype(np.uint8), _SPECK) if valid.size > _SPECK else valid
    return shapely.MultiPolygon(list(trace(valid | (filled > 0))[0]))
