"""Every outline score, over a set of images."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from roofjax.geometry.polygons import count_vertices
from roofjax.metrics.coco import coco_scores
from roofjax.metrics.contours import BUFFERS, contour_scores, polygon_contour_counts, vertex_counts
from roofjax.metrics.objects import complexity_factor, covered_areas, match_polygons, polis
from roofjax.metrics.pixels import detection_scores, pixel_scores
from roofjax.metrics.results import ImageResult


def _contour_scores(results: Sequence[ImageResult]) -> dict[str, float]:
    counts = np.zeros((len(BUFFERS), 4), np.int64)
    for result in results:
        counts += polygon_contour_counts(result.predicted, result.true, result.shape)
    curves = contour_scores(counts)
    means = {"tca": curves["f1"], "contour_precision": curves["precision"], "contour_recall": curves["recall"]}
    points = {f"tca_{buffer}px": float(value) for buffer, value in zip(BUFFERS, curves["f1"], strict=True)}
    return {name: float(curve.mean()) for name, curve in means.items()} | points


def _vertex_scores(results: Sequence[ImageResult]) -> dict[str, float]:
    counts = sum((vertex_counts(*result.corners) for result in results), np.zeros((len(BUFFERS), 4), np.int64))
    return {f"vertex_{name}": float(curve.mean()) for name, curve in contour_scores(counts).items()}


def outline_scores(
    results: Sequence[ImageResult], *, coco: bool = True, contours: bool = False, vertices: bool = False
) -> dict[str, Any]:
    """Scores predicted buildings against true ones. docs/evaluation.md defines each key.

    Areas and counts are pooled over images. A score that is undefined, such as PoLiS with no match, is None.

    Args:
      results: one for each image.
      coco: whether to include COCO's AP and AR, which take most of the time.
      contours: whether to include the thresholded contour accuracy and its curve.
      vertices: whether to include VertexP, VertexR and VertexF.
    """
    areas, distances, complexities, sizes = np.zeros(4), [], [], []
    for result in results:
        covered = covered_areas(result.predicted, result.true)
        areas += (*covered, max(0.0, result.area - sum(covered)))
        predicted, true = result.corners
        i, j = match_polygons(result.predicted, result.true).T
        distances += polis(predicted[i], true[j]).tolist()
        sizes += count_vertices(predicted).tolist()
        if sum(covered):
            complexities.append(covered[0] / sum(covered) * complexity_factor(predicted, true))

    matched, found, labelled = len(distances), len(sizes), sum(len(result.true) for result in results)
    scores: dict[str, Any] = {name: float(value) for name, value in pixel_scores(areas).items()}
    scores |= {f"building_{k}": v for k, v in detection_scores(matched, found - matched, labelled - matched).items()}
    scores |= {
        "polis": float(np.mean(distances)) if distances else None,
        "c_iou": float(np.mean(complexities)) if complexities else None,
        "median_vertices": float(np.median(sizes)) if sizes else None,
    }
    scores |= (_contour_scores(results) if contours else {}) | (_vertex_scores(results) if vertices else {})
    counts = {"images": len(results), "predicted_buildings": found, "true_buildings": labelled}
    return scores | (coco_scores(results) if coco else {}) | counts
