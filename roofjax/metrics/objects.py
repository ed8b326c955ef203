"""Comparing polygons one to one. Functions take single polygons, or arrays of them pair by pair."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import shapely

from roofjax.geometry.polygons import as_array, count_vertices, edges
from roofjax.metrics.pixels import ratio


def polygon_iou(predicted: Any, true: Any) -> Any:
    """The exact area of the intersection over that of the union."""
    shared = shapely.area(shapely.intersection(predicted, true))
    return ratio(shared, shapely.area(predicted) + shapely.area(true) - shared, 1)


def match_polygons(
    predicted: Iterable[shapely.Polygon], true: Iterable[shapely.Polygon], *, threshold: float = 0.5
) -> np.ndarray:
    """[K, 2] indices of predicted and true polygons, paired one to one, best IoU first, down to `threshold`."""
    predicted, true = as_array(predicted), as_array(true)
    pairs = shapely.STRtree(true).query(predicted).T
    overlaps = polygon_iou(predicted[pairs[:, 0]], true[pairs[:, 1]])
    matches: dict[int, int] = {}
    taken = set()
    for i, j in pairs[np.argsort(-overlaps, kind="stable")[: ((overlaps >= threshold) & (overlaps > 0)).sum()]]:
        if i not in matches and j not in taken:
            matches[i] = j
            taken.add(j)
    return np.array(sorted(matches.items()), int).reshape(-1, 2)


def _mean_distance(source: np.ndarray, target: np.ndarray) -> np.ndarray:
    counts = count_vertices(source)
    owner = np.repeat(np.arange(len(source)), counts)
    distances = shapely.distance(shapely.points(edges(source)[:, 0]), shapely.boundary(target)[owner])
    return np.bincount(owner, distances, len(source)) / counts


def polis(predicted: Any, true: Any) -> Any:
    """PoLiS (Avbelj et al. 2015): the mean distance from one's vertices to the other's boundary, averaged both ways.

    Each vertex counts once. HiSup's public evaluator divides by one more than the count, so its figures run low.
    """
    first, second = np.broadcast_arrays(np.asarray(predicted, object), np.asarray(true, object))
    distances = _mean_distance(first.ravel(), second.ravel()) + _mean_distance(second.ravel(), first.ravel())
    return (distances / 2).reshape(first.shape)[()]


def covered_areas(predicted: np.ndarray, true: np.ndarray) -> tuple[float, float, float]:
    """The area under both sets of polygons, under the predicted alone, and under the true alone."""
    first, second = (shapely.get_parts(shapely.disjoint_subset_union_all(group)) for group in (predicted, true))
    i, j = shapely.STRtree(second).query(first)
    shared = float(shapely.area(shapely.intersection(first[i], second[j])).sum())
    return shared, max(0.0, shapely.area(first).sum() - shared), max(0.0, shapely.area(second).sum() - shared)


def complexity_factor(predicted: np.ndarray, true: np.ndarray) -> float:
    """1 - |Np - Nt| / (Np + Nt), where N counts the vertices of all polygons."""
    found, labelled = (int(count_vertices(group).sum()) for group in (predicted, true))
    return 1 - ratio(abs(found - labelled), found + labelled, 0)


def c_iou(predicted: Iterable[shapely.Polygon], true: Iterable[shapely.Polygon]) -> float:
    """Complexity-aware IoU of one image's polygons (Zorzi et al. 2022): IoU × (1 - |Np - Nt| / (Np + Nt))."""
    predicted, true = as_array(predicted), as_array(true)
    areas = covered_areas(predicted, true)
    return ratio(areas[0], sum(areas), 1) * complexity_factor(predicted, true)
