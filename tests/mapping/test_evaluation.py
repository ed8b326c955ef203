import numpy as np
import pyproj
import pytest
from PIL import Image
from samples import ORIGIN, UTM, moved, write_json, write_raster, write_vector
from shapely import box

from roofjax import InputError
from roofjax.geometry.pixels import draw
from roofjax.io.grids import reproject
from roofjax.mapping import evaluate

TRUE = [box(10, 10, 30, 30), box(50, 10, 70, 30), box(90, 90, 130, 110), box(5, 60, 10, 65)]
PREDICTED = [box(10, 10, 30, 26), box(50, 10, 70, 16)]


@pytest.fixture
def layers(tmp_path):
    lonlat = reproject(moved(TRUE, ORIGIN), pyproj.CRS(UTM), pyproj.CRS(4326))
    return write_vector(tmp_path / "p.gpkg", moved(PREDICTED, ORIGIN)), write_vector(
        tmp_path / "t.fgb", lonlat, "EPSG:4326"
    )


def test_two_layers_in_different_systems(layers):
    scores = evaluate(*layers)
    assert (scores["iou"], scores["building_f1"]) == pytest.approx((440 / 1625, 2 / 6), rel=1e-4)
    # Of the matched pair's eight vertices, two are 4 px from the other's boundary and the rest lie on it.
    assert scores["polis"] == pytest.approx(1, rel=0.02)


def test_buildings_are_cut_to_the_data_and_then_filtered_by_true_area(tmp_path, layers):
    mask = np.broadcast_to(np.arange(100) < 96, (100, 100))
    image = write_raster(tmp_path / "a.tif", np.ones((100, 100, 3), np.uint8), mask=mask)
    assert evaluate(*layers, images=image)["iou"] == pytest.approx(440 / (825 + 60), rel=1e-4)
    # 10 m² is 111 pixels, which leaves out the shed and the cut corner.
    scores = evaluate(*layers, images=image, min_area=10)
    assert (scores["iou"], scores["building_f1"], scores["oa"]) == pytest.approx((0.55, 0.5, 1 - 360 / 9600), rel=1e-4)


def test_masks_against_masks(tmp_path):
    for name, polygons in (("p/a.png", PREDICTED), ("t/a_mask.png", TRUE)):
        (tmp_path / name).parent.mkdir()
        Image.fromarray(draw(polygons, (128, 160)) > 0).save(tmp_path / name)
    assert evaluate(tmp_path / "p", tmp_path / "t")["iou"] == pytest.approx(440 / 1625)
    with pytest.raises(InputError, match="--gsd"):
        evaluate(tmp_path / "p", tmp_path / "t", min_area=10)


def test_coco_results_are_matched_to_annotations_by_id(tmp_path):
    def annotations(polygons):
        return [{"image_id": 9, "segmentation": [np.ravel(p.exterior.coords).tolist()], "score": 0.5} for p in polygons]

    images = [{"id": i, "file_name": f"tile.{i}.jpg", "height": 128, "width": 160} for i in (3, 9)]
    truth = write_json(tmp_path / "t.json", {"images": images, "annotations": annotations(TRUE)})
    scores = evaluate(write_json(tmp_path / "p.json", annotations(PREDICTED)), truth)
    assert (scores["images"], scores["iou"], scores["ap50"]) == pytest.approx((2, 440 / 1625, 26 / 101))


def test_layers_of_different_places_are_refused(tmp_path, layers):
    with pytest.raises(InputError, match="does not overlap"):
        evaluate(write_vector(tmp_path / "far.gpkg", moved(PREDICTED, ORIGIN), "EPSG:32610"), layers[1])
