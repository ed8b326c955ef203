"""COCO's average precision and recall for masks and boundaries, through faster-coco-eval."""

import collections
import itertools
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import shapely

from roofjax.geometry.polygons import connected_groups
from roofjax.metrics.results import ImageResult

# COCO's masks span their image, and its boundary band is 2 % of the diagonal. Images with a side over the first
# size are therefore scored in cells of the second.
_LARGEST, _CELL = 2048, 512
_SIZES = ("", "_small", "_medium", "_large")


def _cells(result: ImageResult) -> Iterator[ImageResult]:
    """A large image in parts. Polygons that overlap stay together and whole, so no match changes."""
    if max(result.shape) <= _LARGEST:
        yield result
        return
    polygons, count = np.concatenate([result.predicted, result.true]), len(result.predicted)
    bounds = shapely.bounds(polygons)
    cells: dict[tuple[float, ...], list[int]] = collections.defaultdict(list)
    i, j = shapely.STRtree(result.true).query(result.predicted, "intersects")
    for group in connected_groups(len(polygons), np.stack([i, j + count])):
        cells[tuple(bounds[group, :2].min(0) // _CELL)] += group.tolist()
    for members in map(np.sort, cells.values()):
        corner = np.floor(bounds[members, :2].min(0))
        width, height = np.maximum(np.ceil(bounds[members, 2:].max(0) - corner), _CELL).astype(int).tolist()
        moved = shapely.transform(polygons[members], lambda xy, corner=corner: xy - corner)
        found = members < count
        yield ImageResult(moved[found], moved[~found], (height, width), result.scores[members[found]])


def _masks(polygons: np.ndarray, shape: tuple[int, int]) -> Iterator[dict[str, Any]]:
    """Each polygon's run-length mask and its area, as COCO draws them."""
    from faster_coco_eval.core import mask as masks

    if not len(polygons):
        return
    _, points, (rings, shells) = shapely.to_ragged_array(polygons, include_z=False)
    flat = points.ravel().tolist()
    drawn = masks.frPyObjects(
        [flat[start : end - 2] for start, end in itertools.pairwise((2 * rings).tolist())], *shape
    )
    found = []
    for start, end in itertools.pairwise(shells.tolist()):
        shell, *holes = drawn[start:end]
        if holes:
            shell = masks.encode(np.asfortranarray(masks.decode(shell) & ~masks.decode(masks.merge(holes)) & 1))
        found.append(shell)
    for mask, area in zip(found, masks.area(found), strict=True):
        yield {"segmentation": mask, "area": float(area), "category_id": 1, "iscrowd": 0}


def _mean(values: np.ndarray) -> float | None:
    """COCO marks a size class with no true buildings by -1."""
    return float(values[values > -1].mean()) if (values > -1).any() else None


def coco_scores(results: Sequence[ImageResult], *, boundary: bool = True) -> dict[str, float | None]:
    """`ap`, `ap50`, `ap75`, `ar`, AP and AR by size (`ap_small` and so on), and `ap_boundary`, from 0 to 1.

    Every prediction counts: there is no cap of 100 an image. A score with no true buildings behind it is None.
    Without `boundary` there is no `ap_boundary`, which takes most of the time.
    """
    from faster_coco_eval import COCO, COCOeval_faster

    parts = [part for result in results for part in _cells(result)]
    images = [{"id": i, "height": part.shape[0], "width": part.shape[1]} for i, part in enumerate(parts)]

    def dataset(groups: list[np.ndarray], scores: list[np.ndarray]) -> Any:
        annotations = [
            mask | {"image_id": image, "score": float(score)}
            for image, group in enumerate(groups)
            for mask, score in zip(_masks(group, parts[image].shape), scores[image], strict=True)
        ]
        numbered = [annotation | {"id": i} for i, annotation in enumerate(annotations, start=1)]
        return COCO({"images": images, "annotations": numbered, "categories": [{"id": 1, "name": "building"}]})

    true = dataset([part.true for part in parts], [np.ones(len(part.true)) for part in parts])
    predicted = dataset([part.predicted for part in parts], [part.scores for part in parts])

    def evaluate(kind: str) -> tuple[np.ndarray, np.ndarray]:
        """Precision by [IoU, recall, size] and recall by [IoU, size]."""
        if not true.anns:
            return np.full((10, 1, 4), -1), np.full((10, 4), -1)
        evaluator = COCOeval_faster(true, predicted, kind, print_function=lambda *_: None, boundary_cpu_count=1)
        evaluator.params.maxDets = [max(1, *(len(part.predicted) for part in parts))]
        evaluator.evaluate()
        evaluator.accumulate()
        return evaluator.eval["precision"][:, :, 0, :, -1], evaluator.eval["recall"][:, 0, :, -1]

    precision, recall = evaluate("segm")
    scores = {"ap50": _mean(precision[0, :, 0]), "ap75": _mean(precision[5, :, 0])}
    scores = {f"ap{size}": _mean(precision[..., i]) for i, size in enumerate(_SIZES)} | scores
    scores |= {f"ar{size}": _mean(recall[:, i]) for i, size in enumerate(_SIZES)}
    return scores | ({"ap_boundary": _mean(evaluate("boundary")[0][..., 0])} if boundary else {})
