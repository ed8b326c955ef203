"""Geometric changes to an example that move its pixels and every label together."""

import dataclasses
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import shapely
from affine import Affine
from PIL import Image

from roofjax.data.example import Example
from roofjax.geometry.graphs import from_segments
from roofjax.geometry.polygons import as_array, clip
from roofjax.geometry.types import RoofGraph
from roofjax.io.grids import apply, move


def _warp_image(image: np.ndarray, inverse: Affine, size: tuple[int, int]) -> np.ndarray:
    # Only the part that is needed is handed to Pillow, which copies what it gets.
    corners = move(inverse, np.array([[0, 0], [size[0], 0], size, [0, size[1]]]))
    shrink = max(1, round(math.sqrt(abs(inverse.determinant))))
    low = np.clip(corners.min(0).astype(int) - 2 * shrink, 0, np.array(image.shape[1::-1]) - 1)
    high = np.maximum(corners.max(0).astype(int) + 3 * shrink, low + 1)
    # Averaging first keeps a strong reduction from aliasing.
    picture = Image.fromarray(image[low[1] : high[1], low[0] : high[0]]).reduce(shrink)
    local = Affine.scale(1 / shrink) @ Affine.translation(*-low) @ inverse
    # Bicubic takes twice as long, and only an enlargement shows the difference.
    resampling = Image.Resampling.BICUBIC if abs(local.determinant) < 0.8 else Image.Resampling.BILINEAR
    return np.asarray(picture.transform(size, Image.Transform.AFFINE, local[:6], resampling))


def _warp_boxes(boxes: np.ndarray, transform: Affine, size: tuple[int, int]) -> np.ndarray:
    corners = move(transform, boxes[:, [[0, 1], [2, 1], [2, 3], [0, 3]]])
    low, high = np.clip(corners.min(1), 0, size), np.clip(corners.max(1), 0, size)
    return np.hstack([low, high])[(high > low).all(1)]


def _warp_roof(roof: RoofGraph, transform: Affine, size: tuple[int, int]) -> RoofGraph:
    """Lines that leave the image end at its edge."""
    ends = move(transform, roof.segments)
    lines = shapely.clip_by_rect(shapely.linestrings(ends), -1e-9, -1e-9, size[0] + 1e-9, size[1] + 1e-9)
    points = shapely.get_coordinates(lines[shapely.get_num_coordinates(lines) == 2])
    return from_segments(np.clip(points, 0, size))


def warp(example: Example, transform: Affine, shape: tuple[int, int]) -> Example:
    """The example as seen through `transform`, from its pixel coordinates to those of an image of `shape`."""
    size, inverse = (shape[1], shape[0]), ~transform

    def nearest(array: np.ndarray, fill: float) -> np.ndarray:
        return np.asarray(Image.fromarray(array).transform(size, Image.Transform.AFFINE, inverse[:6], fillcolor=fill))

    valid = nearest(example.valid_mask.view(np.uint8), 0) > 0
    labels: dict[str, Any] = {}
    if example.polygons is not None:
        polygons, _ = clip(apply(transform, as_array(example.polygons)), shapely.box(0, 0, *size))
        labels["polygons"] = tuple(polygons)
    if example.boxes is not None:
        # A turned box's envelope is too large, so outlines are preferred where there are any.
        labels["boxes"] = (
            shapely.bounds(polygons) if "polygons" in labels else _warp_boxes(example.boxes, transform, size)
        )
    if example.roof is not None:
        labels["roof"] = _warp_roof(example.roof, transform, size)
    if example.heights is not None:
        labels["heights"] = nearest(example.heights, np.nan)
    if example.classes is not None:
        labels["classes"] = nearest(example.classes, 0)
    gsd = example.gsd / math.sqrt(abs(transform.determinant))
    return Example(_warp_image(example.image, inverse, size), gsd, example.name, valid, **labels)


def resize(example: Example, gsd: float) -> Example:
    """The example at another pixel size."""
    height, width = (max(1, round(side * example.gsd / gsd)) for side in example.shape)
    if (height, width) == example.shape:
        return example
    return warp(example, Affine.scale(width / example.shape[1], height / example.shape[0]), (height, width))


def reduced(image: np.ndarray, factor: int) -> np.ndarray:
    """An [H, W, 3] uint8 image at 1 / `factor` of its size, by antialiased bicubic resampling."""
    size = image.shape[1] // factor, image.shape[0] // factor
    return np.asarray(Image.fromarray(image).resize(size, Image.Resampling.BICUBIC))


def fitting(shape: tuple[int, int], size: int) -> Affine:
    """The transform that centres an image of `shape` in a square of `size`, as large as it fits."""
    centre = Affine.translation(-shape[1] / 2, -shape[0] / 2)
    return Affine.translation(size / 2, size / 2) @ Affine.scale(size / max(shape)) @ centre


def collage(examples: Sequence[Example]) -> Example:
    """Shrinks k² examples of one shape by k and tiles them into one, as dynamic scale training does."""
    side, (height, width) = math.isqrt(len(examples)), examples[0].shape
    if side**2 != len(examples):
        raise ValueError(f"A collage takes a square number of examples, not {len(examples)}.")
    rows, columns = (np.linspace(0, n, side + 1).round().astype(int) for n in (height, width))
    parts, corners = [], []
    for example, (i, j) in zip(examples, np.ndindex(side, side), strict=True):
        shape = int(rows[i + 1] - rows[i]), int(columns[j + 1] - columns[j])
        parts.append(warp(example, Affine.scale(shape[1] / width, shape[0] / height), shape))
        corners.append(np.array([columns[j], rows[i]]))

    def everywhere(name: str) -> list[Any]:
        values = [getattr(part, name) for part in parts]
        return [] if any(value is None for value in values) else values

    merged: dict[str, Any] = {}
    for name in ("image", "valid", "heights", "classes"):
        if arrays := everywhere(name):
            merged[name] = np.vstack([np.hstack(arrays[i : i + side]) for i in range(0, side**2, side)])
        else:
            merged[name] = None
    merged |= {"polygons": None, "boxes": None, "roof": None}
    if groups := everywhere("polygons"):
        moved = (apply(Affine.translation(*at), as_array(group)) for group, at in zip(groups, corners, strict=True))
        merged["polygons"] = tuple(polygon for group in moved for polygon in group)
    if boxes := everywhere("boxes"):
        merged["boxes"] = np.vstack([group + np.tile(at, 2) for group, at in zip(boxes, corners, strict=True)])
    if roofs := everywhere("roof"):
        starts = np.cumsum([0] + [len(roof.corners) for roof in roofs[:-1]])
        merged["roof"] = RoofGraph(
            np.vstack([roof.corners + at for roof, at in zip(roofs, corners, strict=True)]),
            np.vstack([roof.edges + start for roof, start in zip(roofs, starts, strict=True)]),
        )
    return dataclasses.replace(parts[0], **merged)
