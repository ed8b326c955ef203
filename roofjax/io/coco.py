"""COCO annotations and results, in each image's own pixels."""

import collections
import logging
import math
from collections.abc import Sequence
from pathlib import Path, PureWindowsPath
from typing import Any

import numpy as np
import pyproj
import shapely

from roofjax.errors import InputError, reason
from roofjax.geometry.pixels import draw, trace
from roofjax.geometry.polygons import as_array, clip
from roofjax.geometry.run_lengths import encode_runs
from roofjax.geometry.types import Building
from roofjax.io.layers import Layer, clean_polygons
from roofjax.io.limits import MAX_MASK_PIXELS
from roofjax.io.rasters import Raster

log = logging.getLogger(__name__)

_BUILDING_WORDS = ("building", "roof", "house", "footprint")


def stem(name: object) -> str:
    """An image's name without folder or extension, whichever system wrote it."""
    return PureWindowsPath(str(name)).stem


def is_coco(document: Any) -> bool:
    """Whether parsed JSON is COCO annotations or results, rather than GeoJSON."""
    return isinstance(document, list) or (isinstance(document, dict) and "annotations" in document)


def image_names(document: Any) -> dict[str, str]:
    """The stem of each image, by its id as text. Empty for results."""
    images = document.get("images", []) if isinstance(document, dict) else []
    return {str(image["id"]): stem(image["file_name"]) for image in images}


def _geometry(segmentation: Any) -> shapely.Geometry | None:
    if isinstance(segmentation, dict):
        from faster_coco_eval.core import mask as coco_mask

        height, width = map(int, segmentation["size"])
        if not 0 < height * width <= MAX_MASK_PIXELS:
            raise ValueError(f"a mask claims {width:,} x {height:,} pixels; the limit is {MAX_MASK_PIXELS:,}")
        if isinstance(segmentation["counts"], list):
            if sum(segmentation["counts"]) != height * width:
                raise ValueError("a mask's run lengths do not add up to its size")
            segmentation = coco_mask.frPyObjects(segmentation, height, width)
        return shapely.MultiPolygon(list(trace(coco_mask.decode(segmentation) > 0)[0]))
    rings = [segmentation] if segmentation and np.isscalar(segmentation[0]) else segmentation or []
    points = [np.array(ring, float).reshape(-1, 2) for ring in rings]
    return shapely.MultiPolygon([shapely.Polygon(ring) for ring in points if len(ring) >= 3])


def _box(x: float, y: float, width: float, height: float) -> shapely.Polygon:
    return shapely.box(float(x), float(y), float(x) + float(width), float(y) + float(height))


def _buildings_only(document: Any, path: Path) -> list[dict[str, Any]]:
    if isinstance(document, list):
        return document
    annotations = document["annotations"]
    used = {a.get("category_id") for a in annotations}
    names = {c["id"]: str(c["name"]) for c in document.get("categories", []) if c["id"] in used}
    wanted = {key for key, name in names.items() if any(word in name.lower() for word in _BUILDING_WORDS)}
    if len(names) > 1 and not wanted:
        log.warning(f"{path}: no category is named like a building, so all are used: {', '.join(names.values())}.")
    kept = [a for a in annotations if not wanted or a.get("category_id") in wanted]
    if len(kept) < len(annotations):
        log.warning(f"{path}: annotations of categories other than buildings dropped: {len(annotations) - len(kept)}.")
    return kept


def parse_coco(document: Any, path: Path, *, boxes: bool = False) -> tuple[Layer, dict[str, tuple[int, int] | None]]:
    """Reads parsed COCO JSON. With `boxes`, an annotation that has no segmentation gives its box.

    Returns:
      The polygons, with the columns `score`, `traced` (from a mask) and `image` (a stem, or the image's id where
      results give no name); and the (height, width), where given, of each listed image.
    """
    try:
        names, annotations = image_names(document), _buildings_only(document, path)
        images = [
            stem(a["file_name"]) if "file_name" in a else names.get(str(a["image_id"]), str(a["image_id"]))
            for a in annotations
        ]
        columns = {
            "image": as_array(images),
            "score": np.array([a.get("score", 1.0) for a in annotations], float),
            "traced": np.array([isinstance(a.get("segmentation"), dict) for a in annotations], bool),
        }
        geometries = [
            _box(*a["bbox"]) if boxes and not a.get("segmentation") else _geometry(a.get("segmentation"))
            for a in annotations
        ]
        sizes = {
            stem(i["file_name"]): (int(i["height"]), int(i["width"])) if i.get("height") and i.get("width") else None
            for i in (document.get("images", []) if names else [])
        }
    except (KeyError, TypeError, ValueError, AttributeError, RuntimeError, shapely.errors.ShapelyError) as error:
        cause = f"an entry has no {error}" if isinstance(error, KeyError) else reason(error)
        raise InputError(f"{path} is not valid COCO: {cause}. Export it again.") from error
    if len(sizes) < len(names):
        twice = collections.Counter(names.values()).most_common(1)[0][0]
        raise InputError(f"{path} lists several images named {twice}. Give each image a name of its own.")
    polygons, origin = clean_polygons(geometries, str(path))
    if annotations and not len(polygons):
        raise InputError(
            f"{path} has annotations but no outlines. Export it with segmentations, or `prepare` with --boxes."
        )
    return Layer(polygons, {name: values[origin] for name, values in columns.items()}), sizes


def _segmentation(polygon: shapely.Polygon, raster: Raster) -> Any:
    if not polygon.interiors:
        return [np.round(polygon.exterior.coords[:-1], 3).ravel().tolist()]
    if math.prod(raster.grid.shape) >= 2**32:
        raise InputError(f"{raster.path} is too large for COCO's masks, which courtyards need. Write a .gpkg instead.")
    left, top, right, bottom = np.array(polygon.bounds).astype(int)
    bottom, right = min(bottom + 1, raster.grid.shape[0]), min(right + 1, raster.grid.shape[1])
    patch = draw([shapely.transform(polygon, lambda xy: xy - (left, top))], (bottom - top, right - left)) > 0
    encoded = encode_runs(patch, (top, left), raster.grid.shape)
    return {"size": list(raster.grid.shape), "counts": encoded["counts"].decode()}


def coco_results(images: Sequence[tuple[Raster, Sequence[Building]]], crs: pyproj.CRS | None) -> list[dict[str, Any]]:
    """COCO results from each file and the buildings, in `crs`, of its scene. They are cut at the file's edge.

    `image_id` is the file's stem where all stems are distinct numbers, and else its position from 1.
    """
    stems = [stem(raster.name) for raster, _ in images]
    numbered = all(s.isdecimal() for s in stems) and len({int(s) for s in stems}) == len(stems)
    results = []
    for position, (raster, buildings) in enumerate(images):
        if position == 0 or buildings is not images[position - 1][1]:
            outlines = as_array(building.outline for building in buildings)
            index = shapely.STRtree(outlines)
        grid = raster.grid
        near = np.sort(index.query(grid.footprint(crs)))
        pieces, origin = clip(grid.to_pixels(outlines[near], crs), grid.box)
        for polygon, building in zip(pieces, near[origin], strict=True):
            x0, y0, x1, y1 = polygon.bounds
            results.append(
                {
                    "image_id": int(stems[position]) if numbered else position + 1,
                    "file_name": raster.name,
                    "category_id": 1,
                    "segmentation": _segmentation(polygon, raster),
                    "bbox": np.round([x0, y0, x1 - x0, y1 - y0], 3).tolist(),
                    "score": round(buildings[building].score, 5),
                }
            )
    return results
