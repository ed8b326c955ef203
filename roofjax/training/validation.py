"""Scores and pictures of a model on held-out examples."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
import shapely
from PIL import Image

from roofjax.data.building_crops import building_crops
from roofjax.data.example import Example
from roofjax.data.warping import reduced, resize
from roofjax.errors import InputError
from roofjax.geometry.pixels import draw, valid_region
from roofjax.geometry.polygons import as_array, clip
from roofjax.methods import HeightModel, Model, OutlineModel, RefinerModel, RoofModel, UpscaleModel
from roofjax.metrics import ImageResult, image_scores, outline_scores, roof_scores
from roofjax.metrics.heights import HeightTally
from roofjax.viz import height_picture, overlay

# Square metres. Smaller things are slivers at a tile's edge more often than buildings.
MIN_AREA = 10.0
_SSIM_WINDOW = 11
# The scores that a run logs and its card shows, and their names there.
HEADLINES = {
    "iou": "IoU",
    "building_f1": "building F1",
    "vertex_f1": "VertexF",
    "baseline_vertex_f1": "baseline VertexF",
    "psnr": "PSNR",
    "bicubic_psnr": "bicubic PSNR",
    "corner_f1": "corner F1",
    "edge_f1": "edge F1",
    "region_f1": "region F1",
    "rmse": "height RMSE",
    "roof_mae": "roof MAE",
}


def _outlines(
    model: OutlineModel, examples: Iterable[Example], min_area: float, full: bool
) -> tuple[dict[str, Any], np.ndarray]:
    results: list[ImageResult] = []
    for example in examples:
        example = resize(example, model.gsd)
        buildings = model(example)
        predicted, origin = clip((building.outline for building in buildings), valid_region(example.valid_mask))
        scores, true = np.array([building.score for building in buildings])[origin], as_array(example.polygons or ())
        if example.polygons is None and example.boxes is not None:  # Only boxes can be compared.
            predicted, true = shapely.envelope(predicted), shapely.box(*example.boxes.T)
        found, labelled = (shapely.area(polygons) * example.gsd**2 >= min_area for polygons in (predicted, true))
        area = float(example.valid_mask.sum())
        result = ImageResult(predicted[found], true[labelled], example.shape, scores[found], area=area)
        if all(len(result.true) > len(earlier.true) for earlier in results):
            image, shown = example.image, result
        results.append(result)
    return outline_scores(results, coco=full, contours=full, vertices=full), overlay(
        image, shown.predicted, true=shown.true
    )


def _refined(model: RefinerModel, examples: Iterable[Example], full: bool) -> tuple[dict[str, Any], np.ndarray]:
    results: tuple[list[ImageResult], ...] = [], []
    for crop in (crop for example in examples for crop in building_crops(example)):
        for kept, found in zip(results, model.outlines(crop), strict=True):
            kept.append(ImageResult([found.outline] if found.outline.area else [], crop.polygons or (), crop.shape))
    if not results[0]:
        raise InputError("The examples to score hold no whole building. Give a dataset that has some.")
    ours, baseline = (outline_scores(kept, coco=False, vertices=True, contours=full) for kept in results)
    scores = ours | {f"baseline_{key}": value for key, value in baseline.items() if key.startswith(("iou", "vertex"))}
    return scores, overlay(crop.image, results[0][-1].predicted, true=results[0][-1].true)


def _upscaled(model: UpscaleModel, examples: Iterable[Example]) -> tuple[dict[str, Any], np.ndarray]:
    rows, factor = [], model.factor
    for example in examples:
        example = resize(example, model.gsd)
        inner = np.s_[: example.shape[0] // factor * factor, : example.shape[1] // factor * factor]
        true, valid = example.image[inner], example.valid_mask[inner]
        if min(valid.shape) < _SSIM_WINDOW:
            continue
        coarse = reduced(true, factor)
        enlarged = model.enlarge(coarse, valid[factor // 2 :: factor, factor // 2 :: factor])
        bicubic = np.asarray(Image.fromarray(coarse).resize(valid.shape[::-1], Image.Resampling.BICUBIC))
        row = {f"bicubic_{key}": value for key, value in image_scores(bicubic, true, valid).items()}
        rows.append(image_scores(enlarged, true, valid) | row)
    if not rows:
        raise InputError(f"The examples to score are under {_SSIM_WINDOW} pixels a side. Give larger ones.")
    means = {key: float(np.mean([row[key] for row in rows])) for key in rows[0]}
    return means | {"images": len(rows)}, np.hstack([bicubic, enlarged, true])


def _roofs(model: RoofModel, examples: Iterable[Example], full: bool) -> tuple[dict[str, Any], np.ndarray]:
    predicted, true, shapes, most = [], [], [], -1
    for example in examples:
        predicted.append(model(example))
        true.append(example.roof_graph)
        shapes.append(example.shape)
        if len(true[-1].edges) > most:
            image, shown, most = example.image, len(true) - 1, len(true[-1].edges)
    lines = [shapely.linestrings(graphs[shown].segments) for graphs in (predicted, true)]
    return roof_scores(predicted, true, shapes, ranked=full), overlay(image, lines[0], true=lines[1])


def _heights(model: HeightModel, examples: Iterable[Example]) -> tuple[dict[str, Any], np.ndarray]:
    tally, most = HeightTally(), -1.0
    for example in examples:
        example = resize(example, model.gsd)
        predicted = model.heights(example)
        true = np.full(example.shape, np.nan) if example.heights is None else example.heights
        tally.add(predicted, true, None if example.polygons is None else draw(example.polygons, example.shape))
        if (volume := float(np.nansum(np.abs(true)))) > most:
            picture, most = np.hstack([example.image, height_picture(predicted), height_picture(true)]), volume
    return tally.scores(), picture


def validate(
    model: Model, examples: Callable[[], Iterable[Example]], *, min_area: float = MIN_AREA, full: bool = False
) -> tuple[dict[str, Any], np.ndarray]:
    """Scores a model, and draws its result on the example with the most labels.

    Args:
      model: of any kind.
      examples: gives at least one, with the labels that the model's method learns from.
      min_area: square metres under which outlines are left out.
      full: whether to give every score, slow ones too, or only the `HEADLINES`.
    """
    results = []
    if isinstance(model, HeightModel):
        results.append(_heights(model, examples()))
    if isinstance(model, OutlineModel):
        results.append(_outlines(model, examples(), min_area, full))
    if isinstance(model, RefinerModel):
        results.append(_refined(model, examples(), full))
    if isinstance(model, UpscaleModel):
        results.append(_upscaled(model, examples()))
    if isinstance(model, RoofModel):
        results.append(_roofs(model, examples(), full))
    scores = {key: value for found, _ in results for key, value in found.items()}
    return scores if full else {key: scores[key] for key in HEADLINES if scores.get(key) is not None}, results[0][1]
