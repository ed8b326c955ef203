import math

import jax
import numpy as np
import pytest
import shapely
from pycocotools import mask as coco_mask
from pycocotools.coco import COCO
from pycocotools.cocoeval import COCOeval
from shapely import box

from roofjax import metrics
from roofjax.metrics import ImageResult


def test_pixel_scores_of_known_counts():
    predicted, true = np.array([[1, 1, 1, 0, 0, 0, 0, 0, 1]]), np.array([[1, 1, 0, 1, 1, 0, 0, 0, 0]])
    counts = jax.jit(metrics.confusion)(predicted, true, np.arange(9)[None] < 8)
    assert counts.tolist() == [2, 1, 2, 3]
    expected = {
        "iou": 2 / 5,
        "precision": 2 / 3,
        "recall": 1 / 2,
        "f1": 4 / 7,
        "oa": 5 / 8,
        "miou": (2 / 5 + 1 / 2) / 2,
    }
    assert {k: float(v) for k, v in jax.jit(metrics.pixel_scores)(counts).items()} == pytest.approx(expected)


def test_polis_follows_its_definition():
    assert metrics.polis(box(1, 1, 11, 11), box(0, 0, 12, 12)) == pytest.approx(0.5 + math.sqrt(2) / 2)


def test_polis_counts_the_vertices_of_holes():
    # Four of the eight vertices are 4 from the other's boundary, and every other distance is 0.
    assert metrics.polis([box(0, 0, 10, 10) - box(4, 4, 6, 6)], [box(0, 0, 10, 10)]).tolist() == [1.0]


def test_c_iou_penalises_spare_vertices():
    assert metrics.c_iou([box(0, 0, 8, 4).segmentize(2)], [box(0, 0, 8, 8)]) == pytest.approx(0.5 * (1 - 8 / 16))


def test_a_building_is_matched_once_by_its_best_prediction():
    predicted = [box(0, 0, 10, 6), box(0, 0, 10, 9), box(20, 0, 30, 4)]
    assert metrics.match_polygons(predicted, [box(20, 0, 30, 10), box(0, 0, 10, 10)]).tolist() == [[1, 1]]


def test_scores_are_pooled_over_images_and_overlaps_count_once():
    first = ImageResult([box(0, 0, 10, 10), box(0, 0, 10, 4)], [box(0, 0, 10, 10)], (20, 20))
    second = ImageResult([], [box(0, 0, 10, 10), box(10, 10, 20, 20)], (20, 20))
    scores = metrics.outline_scores([first, second], coco=False)
    expected = {"iou": 1 / 3, "precision": 1, "oa": 600 / 800, "building_precision": 1 / 2, "building_f1": 2 / 5}
    assert {key: scores[key] for key in expected} == pytest.approx(expected)


def test_no_predictions_score_zero():
    scores = metrics.outline_scores([ImageResult([], [box(0, 0, 10, 10)], (64, 64))])
    assert [scores[key] for key in ("iou", "precision", "building_f1", "ap", "ar", "ap_boundary", "c_iou")] == [0] * 7
    assert [scores[key] for key in ("polis", "median_vertices", "ap_large")] == [None] * 3


def test_with_no_true_buildings_ap_is_undefined():
    assert metrics.outline_scores([ImageResult([], [], (64, 64))])["iou"] == 1
    scores = metrics.outline_scores([ImageResult([box(0, 0, 5, 5)], [], (64, 64))])
    assert (scores["iou"], scores["building_f1"], scores["ap"]) == (0, 0, None)


@pytest.mark.parametrize("spacing", [10, 9000])
def test_over_100_buildings_all_count_in_images_of_any_size(spacing):
    houses = [box(x * spacing, y * spacing, x * spacing + 6, y * spacing + 6) for x in range(15) for y in range(10)]
    scores = metrics.coco_scores([ImageResult(houses[:120], houses, (15 * spacing, 15 * spacing))])
    # Precision is 1 at the 81 recall levels from 0 to 0.8, and 0 at the other 20.
    assert (scores["ar"], scores["ap"], scores["ap_boundary"]) == pytest.approx((0.8, 81 / 101, 81 / 101), abs=0.01)


def test_ap_sees_a_filled_courtyard():
    # IoU is 1 - 400 / 1600 = 0.75, which passes 6 of the 10 thresholds.
    result = ImageResult([box(0, 0, 40, 40)], [box(0, 0, 40, 40) - box(10, 10, 30, 30)], (64, 64))
    assert metrics.coco_scores([result])["ap"] == pytest.approx(0.6)


def test_boundary_ap_is_stricter_than_mask_ap():
    # Mask IoU is 0.92. Bands 6 px wide and 8 px apart overlap on about half of their length.
    scores = metrics.coco_scores([ImageResult([box(8, 0, 200, 192)], [box(0, 0, 192, 192)], (212, 212))])
    assert (scores["ap"], scores["ap_boundary"]) == pytest.approx((0.9, 0))


def test_ap_and_ar_equal_pycocotools():
    rng, results, true, found = np.random.default_rng(0), [], [], []
    for image in range(4):
        corners, sides = rng.uniform(0, 380, (20, 2)), rng.uniform(8, 125, (20, 1))
        labelled = shapely.box(*corners.T, *(corners + sides).T)
        predicted = [shapely.affinity.rotate(p, rng.normal(0, 9)) for p in labelled[:15]] + [box(1, 1, 30, 30)]
        results.append(ImageResult(predicted, labelled, (512, 512), rng.random(16)))
        for target, polygons, scores in ((true, labelled, np.ones(20)), (found, predicted, results[-1].scores)):
            for polygon, score in zip(polygons, scores, strict=True):
                (runs,) = coco_mask.frPyObjects([np.ravel(polygon.exterior.coords[:-1]).tolist()], 512, 512)
                target.append({"image_id": image, "category_id": 1, "segmentation": runs, "score": score})
    reference = COCO()
    reference.dataset = {
        "info": {},
        "images": [{"id": i, "height": 512, "width": 512} for i in range(4)],
        "categories": [{"id": 1}],
        "annotations": [
            a | {"id": i + 1, "iscrowd": 0, "area": coco_mask.area(a["segmentation"])} for i, a in enumerate(true)
        ],
    }
    reference.createIndex()
    evaluator = COCOeval(reference, reference.loadRes(found), "segm")
    evaluator.evaluate()
    evaluator.accumulate()
    evaluator.summarize()

    scores = metrics.coco_scores(results)
    keys = ["ap", "ap50", "ap75", "ap_small", "ap_medium", "ap_large", "ar", "ar_small", "ar_medium", "ar_large"]
    assert [scores[key] for key in keys] == pytest.approx(np.delete(evaluator.stats, [6, 7]))
