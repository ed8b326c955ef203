"""Ranked scores of roof lines and junctions (Zhao, section 4.4.2). Distances are taken at 128 x 128."""

import math
from collections.abc import Sequence

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from roofjax.geometry.types import RoofGraph
from roofjax.metrics.graphs import match_nearest
from roofjax.metrics.pixels import detection_scores

_SIDE = 128
# Heat-map pixels match within 1 % of the diagonal, at up to this many levels of confidence.
_HEAT_RADIUS, _HEAT_LEVELS = 0.01 * math.sqrt(2) * _SIDE, 50


def _ranks(scores: np.ndarray | None, count: int) -> tuple[np.ndarray, np.ndarray]:
    """The order from best to worst, and the scores in that order."""
    scores = np.ones(count) if scores is None else scores
    order = np.argsort(-scores, kind="stable")
    return order, scores[order]


def _scale(shape: tuple[int, int]) -> np.ndarray:
    return _SIDE / np.array(shape[::-1])


def _line_matches(
    predicted: RoofGraph, true: RoofGraph, shape: tuple[int, int], threshold: float
) -> tuple[np.ndarray, np.ndarray]:
    """Scores from best to worst, and the true edge that each of those edges found, or -1."""
    order, scores = _ranks(predicted.edge_scores, len(predicted.edges))
    found, labelled = predicted.segments[order] * _scale(shape), true.segments * _scale(shape)
    ways = [cdist(ends.reshape(-1, 4), labelled.reshape(-1, 4), "sqeuclidean") for ends in (found, found[:, ::-1])]
    return scores, match_nearest(np.minimum(*ways), threshold)


def _junction_matches(
    predicted: RoofGraph, true: RoofGraph, shape: tuple[int, int], threshold: float
) -> tuple[np.ndarray, np.ndarray]:
    order, scores = _ranks(predicted.corner_scores, len(predicted.corners))
    distances = cdist(predicted.corners[order] * _scale(shape), true.corners * _scale(shape))
    return scores, match_nearest(distances, threshold)


def _area_under_curve(right: np.ndarray, found: np.ndarray, total: int) -> float:
    """From running counts. Precision at a recall is the best at that recall or beyond."""
    precision = np.maximum.accumulate((right / np.maximum(found, 1))[::-1])[::-1]
    return float(np.diff(right, prepend=0) @ precision / total)


def _average_precision(images: Sequence[tuple[np.ndarray, np.ndarray]], total: int) -> float:
    scores, matches = (np.concatenate(column) for column in zip(*images, strict=True))
    # Equal scores enter the curve together, so that the order of files cannot change the result.
    level = np.unique(-scores, return_inverse=True)[1]
    return _area_under_curve(np.cumsum(np.bincount(level, matches >= 0)), np.cumsum(np.bincount(level)), total)


def _heat_map(graph: RoofGraph, shape: tuple[int, int]) -> tuple[np.ndarray, np.ndarray]:
    """The [N, 2] pixels under a graph's edges, and the best score of an edge over each."""
    heat = np.full((_SIDE, _SIDE), -np.inf)
    order, scores = _ranks(graph.edge_scores, len(graph.edges))
    ends = np.clip(np.floor(graph.segments[order] * _scale(shape)), 0, _SIDE - 1).astype(int)
    for (start, end), score in zip(ends[::-1], scores[::-1], strict=True):
        heat[tuple(np.linspace(start, end, np.abs(end - start).max() + 1).round().astype(int).T)] = score
    return np.argwhere(heat > -np.inf), heat[heat > -np.inf]


def _heat_map_scores(
    predicted: Sequence[RoofGraph], true: Sequence[RoofGraph], shapes: Sequence[tuple[int, int]]
) -> dict[str, float]:
    maps = list(map(_heat_map, predicted, shapes))
    levels = np.unique(np.concatenate([heat for _, heat in maps]))
    levels = levels[np.linspace(len(levels) - 1, 0, min(len(levels), _HEAT_LEVELS)).round().astype(int)]
    right, found, total = np.zeros(len(levels)), np.zeros(len(levels)), 0
    for (pixels, heat), (labelled, _) in zip(maps, map(_heat_map, true, shapes), strict=True):
        total += len(labelled)
        pairs = KDTree(pixels).sparse_distance_matrix(KDTree(labelled), _HEAT_RADIUS, output_type="ndarray")
        near = sparse.csr_array((np.ones(len(pairs)), (pairs["i"], pairs["j"])), (len(pixels), len(labelled)))
        counts = (heat >= levels[:, None]).sum(1)
        found += counts
        for count in np.unique(counts[counts > 0]):
            chosen = near[np.flatnonzero(heat >= levels[counts == count][0])]
            right[counts == count] += (sparse.csgraph.maximum_bipartite_matching(chosen) >= 0).sum()
    best = detection_scores(right, found - right, total - right)["f1"].max(initial=0)
    return {"heatmap_ap": _area_under_curve(right, found, total), "heatmap_f": float(best)}


def wireframe_scores(
    predicted: Sequence[RoofGraph], true: Sequence[RoofGraph], shapes: Sequence[tuple[int, int]]
) -> dict[str, float | None]:
    """Structural and heat-map scores over a set of images, from 0 to 1. Graphs with no scores count as all 1.

    Args:
      predicted: one graph an image, in pixels.
      true: likewise.
      shapes: each image's (height, width).

    Returns:
      `sap5`, `sap10`, `sap15`: AP of edges, whose two ends' squared errors may sum to that much. `msap`: their mean.
      `junction_ap`: the mean AP of corners within 0.5, 1 and 2. `heatmap_ap`, `heatmap_f`: the AP and best F1 of
      drawn line pixels. All are None if there is no true edge.
    """
    images = list(zip(predicted, true, shapes, strict=True))
    lines, junctions = sum(len(graph.edges) for graph in true), sum(len(graph.corners) for graph in true)
    if not lines:
        return dict.fromkeys(("sap5", "sap10", "sap15", "msap", "junction_ap", "heatmap_ap", "heatmap_f"))
    sap = {f"sap{t}": _average_precision([_line_matches(*image, t) for image in images], lines) for t in (5, 10, 15)}
    corners = [_average_precision([_junction_matches(*image, t) for image in images], junctions) for t in (0.5, 1, 2)]
    means = {"msap": sum(sap.values()) / 3, "junction_ap": sum(corners) / 3}
    return {**sap, **means, **_heat_map_scores(predicted, true, shapes)}


def found_edges(
    predicted: RoofGraph, true: RoofGraph, shape: tuple[int, int], *, threshold: float = 10.0
) -> np.ndarray:
    """[M] bool: which true edges a prediction finds by the rule of sAP. Compare two models' with `mcnemar`."""
    return np.isin(np.arange(len(true.edges)), _line_matches(predicted, true, shape, threshold)[1])


def mcnemar(first: np.ndarray, second: np.ndarray) -> tuple[float, float]:
    """McNemar's test of whether two models get different cases right (Zhao, eq. 4.9).

    Args:
      first: [N] bool, the cases that one model gets right.
      second: [N] bool, the same for the other.

    Returns:
      χ² = (b - c)² / (b + c), for the counts b and c that only one gets right, and its p-value.
    """
    first, second = np.asarray(first, bool), np.asarray(second, bool)
    if first.shape != second.shape:
        raise ValueError(f"The models must be tried on the same cases, not {first.shape} and {second.shape}.")
    b, c = int((first & ~second).sum()), int((second & ~first).sum())
    statistic = (b - c) ** 2 / max(b + c, 1)
    return statistic, math.erfc(math.sqrt(statistic / 2))
