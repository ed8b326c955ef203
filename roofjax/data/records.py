"""Examples as TFDS records. A dataset stores only the fields that it has."""

import io
from collections.abc import Collection
from typing import Any

import numpy as np
import shapely
import tensorflow_datasets as tfds
from PIL import Image

from roofjax.data.example import Example
from roofjax.geometry.types import RoofGraph


def features(labels: Collection[str]) -> tfds.features.FeaturesDict:
    """The features of a dataset with these labels. Polygons are ragged arrays, as in GeoArrow."""

    def rows(dtype: type, *shape: int) -> tfds.features.Tensor:
        return tfds.features.Tensor(shape=(None, *shape), dtype=dtype, encoding="bytes")

    def picture(channels: int) -> tfds.features.Image:
        return tfds.features.Image(shape=(None, None, channels), encoding_format="png")

    optional = {
        "polygons": {"points": rows(np.float64, 2), "ring_starts": rows(np.int32), "polygon_starts": rows(np.int32)},
        "boxes": rows(np.float64, 4),
        "roof": {"corners": rows(np.float64, 2), "edges": rows(np.int32, 2)},
        "heights": tfds.features.Tensor(shape=(None,), dtype=np.float32, encoding="zlib"),
        "classes": picture(1),
    }
    always = {"name": tfds.features.Text(), "gsd": rows(np.float64), "image": picture(3), "valid": picture(1)}
    return tfds.features.FeaturesDict(always | {name: optional[name] for name in labels})


def _png(array: np.ndarray) -> io.BytesIO:
    # Given an array, TFDS would import TensorFlow to encode it.
    buffer = io.BytesIO()
    Image.fromarray(array).save(buffer, "png", compress_level=3)
    buffer.seek(0)
    return buffer


def encode(example: Example) -> dict[str, Any]:
    """The record of an example."""
    record: dict[str, Any] = {
        "name": example.name,
        "gsd": np.array([example.gsd]),
        "image": _png(example.image),
        "valid": _png(example.valid_mask.astype(np.uint8)),
    }
    if example.polygons is not None:
        points, starts = np.zeros((0, 2)), (np.zeros(1), np.zeros(1))
        if example.polygons:
            _, points, starts = shapely.to_ragged_array(example.polygons)
        rings, polygons = (array.astype(np.int32) for array in starts)
        record["polygons"] = {"points": points, "ring_starts": rings, "polygon_starts": polygons}
    if example.boxes is not None:
        record["boxes"] = example.boxes.astype(np.float64).reshape(-1, 4)
    if example.roof is not None:
        record["roof"] = {"corners": example.roof.corners.astype(float), "edges": example.roof.edges.astype(np.int32)}
    if example.heights is not None:
        record["heights"] = example.heights.astype(np.float32).ravel()
    if example.classes is not None:
        record["classes"] = _png(example.classes)
    return record


def decode(record: dict[str, Any]) -> Example:
    """The example in a record from a TFDS data source."""
    image, valid = record["image"], record["valid"][..., 0] > 0
    labels: dict[str, Any] = {}
    if "polygons" in record:
        points, *starts = (np.array(record["polygons"][key]) for key in ("points", "ring_starts", "polygon_starts"))
        kind = shapely.GeometryType.POLYGON
        labels["polygons"] = tuple(shapely.from_ragged_array(kind, points, starts)) if len(points) else ()
    if "boxes" in record:
        labels["boxes"] = record["boxes"]
    if "roof" in record:
        labels["roof"] = RoofGraph(record["roof"]["corners"], record["roof"]["edges"])
    if "heights" in record:
        labels["heights"] = record["heights"].reshape(valid.shape)
    if "classes" in record:
        labels["classes"] = record["classes"][..., 0]
    name = record["name"].decode() if isinstance(record["name"], bytes) else record["name"]
    return Example(image, float(record["gsd"][0]), name, None if valid.all() else valid, **labels)
