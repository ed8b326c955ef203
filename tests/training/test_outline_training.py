"""TAL, PolyMapper, MTED, Box2Boundary and MSCA-RFANet overfit one batch, and then serve every command."""

import dataclasses
import json

import numpy as np
import pytest
import rasterio
import shapely
from affine import Affine
from samples import ORIGIN, area_iou, assert_clean, best_ious, moved, write_raster, write_vector
from tiny import TINY, UNCHANGED

from roofjax.data import Example
from roofjax.data.datasets import open_dataset, write_dataset
from roofjax.geometry.pixels import draw, trace
from roofjax.io.layers import read_layer
from roofjax.methods import build_method, load_model
from roofjax.training import load_config, train
from roofjax.training.batches import Batches
from roofjax.training.configs import plain
from roofjax.training.workdir import Progress

pytestmark = pytest.mark.usefixtures("tiny_backbone")

HOUSE = shapely.affinity.rotate(shapely.box(18, 22, 46, 42), 25)
IMAGE = np.array([(60, 100, 50), (200, 90, 70)], np.uint8)[draw([HOUSE], (64, 64))]
EXAMPLE = Example(IMAGE, 0.3, polygons=(HOUSE,), boxes=shapely.bounds([HOUSE]))


@pytest.fixture
def overfit(cli, tmp_path):
    """Trains on one picture, and returns the scores of the exported bundle on it."""
    write_raster(tmp_path / "house.tif", IMAGE)
    write_vector(tmp_path / "house.gpkg", moved([HOUSE], ORIGIN))

    def run(name, steps, *preparing):
        cli.ok("prepare", "house.tif", "--labels", "house.gpkg", "-o", "one", "--validation", 0, *preparing)
        changes = {"num_steps": steps, "batch_size": 1, "data.sources": "one", "optimizer.warmup_steps": 20}
        if name == "polymapper":
            changes["augmentation.colour"] = 0.02  # The first vertex is drawn from the pixels, and has to vary.
        if "min_mean_score" in load_config(f"{name}/small").get("decode", {}):
            changes["decode.min_mean_score"] = 0.2  # Of the four windows on each pixel, it knows one.
        train(load_config(f"{name}/small", TINY[name] | UNCHANGED | changes | {"optimizer.learning_rate": 0.01}), "run")
        cli.ok("export", "run", "-o", "bundle")
        return json.loads(cli.ok("evaluate", "--model", "bundle", "--data", "one", "--split", "train", "--json"))

    return run


def found(path="found.gpkg"):
    assert_clean(polygons := read_layer(path).polygons)
    return moved(polygons, ~ORIGIN)


def test_tal_overfits(cli, overfit):
    assert overfit("tal", 100)["iou"] > 0.8
    cli.ok("predict", "house.tif", "-o", "found.gpkg", "--model", "bundle")
    assert area_iou(found(), [HOUSE]) > 0.7


@pytest.mark.slow
@pytest.mark.parametrize("name", ["polymapper", "box2boundary"])
def test_a_detector_overfits(cli, overfit, name):
    overfit(name, 400, *["--boxes"] * (name == "box2boundary"))
    cli.ok("predict", "house.tif", "-o", "found.gpkg", "--model", "bundle")
    # The house fills 0.49 of its box.
    assert best_ious([HOUSE], found()) > 0.65


@pytest.mark.slow
def test_mted_overfits_and_refines_given_footprints(cli, overfit, tmp_path):
    scores = overfit("mted", 400)
    assert min(scores["iou"], scores["baseline_iou"]) > 0.8
    write_vector(tmp_path / "rough.gpkg", moved([rough := trace(draw([HOUSE], (64, 64)))[0][0]], ORIGIN))
    cli.ok("predict", "house.tif", "--footprints", "rough.gpkg", "--refiner", "bundle", "-o", "found.gpkg")
    assert read_layer("found.gpkg").columns["refined"].all()
    assert area_iou(found(), [HOUSE]) > 0.6
    assert shapely.get_num_coordinates(found()[0]) < shapely.get_num_coordinates(rough) / 3


@pytest.mark.slow
def test_msca_rfanet_overfits_and_enlarges_without_seams(cli, overfit, tmp_path, town):
    scores = overfit("msca_rfanet", 200)
    assert scores["psnr"] > scores["bicubic_psnr"] + 1
    coarse, grid = np.tile(town.image, (2, 1, 1))[:300, :150], ORIGIN @ Affine.scale(4)
    write_raster(tmp_path / "coarse.tif", coarse, grid)
    cli.ok("upscale", "coarse.tif", "-o", "fine.tif", "--model", "bundle")
    with rasterio.open("fine.tif") as file:
        fine = np.moveaxis(file.read(), 0, -1).astype(int)
        assert (file.transform.almost_equals(ORIGIN), file.crs.to_epsg(), file.shape) == (True, 32633, (1200, 600))
    errors = np.abs(fine - load_model("bundle")(coarse, np.ones((300, 150), bool)))[16:-16, 16:-16]
    assert max(errors.mean((0, 2)).max(), errors.mean((1, 2)).max()) < 2

    cli.ok("prepare", "coarse.tif", "-o", "enlarged", "--upscaler", "bundle", "--tile", 1200, "--validation", 0)
    assert np.abs(open_dataset("enlarged").split("train")[0].image - fine).max() <= 1
    cli.ok("predict", "coarse.tif", "-o", "found.gpkg", "--upscaler", "bundle")
    found()


def test_no_mask_or_polygon_reaches_box2boundary(tmp_path):
    config, batches = plain(load_config("box2boundary/small", TINY["box2boundary"])), []
    for name, polygons in (("true", (HOUSE,)), ("false", (HOUSE.envelope, shapely.box(0, 0, 9, 9))), ("none", None)):
        examples = {"train": [dataclasses.replace(EXAMPLE, polygons=polygons)]}
        write_dataset(tmp_path / name, examples, 0.3, ["boxes", "polygons"][: 1 + bool(polygons)])
        stream = Batches(build_method(config), config, ([open_dataset(tmp_path / name)], [1.0]), None, 0.3)
        batches.append([stream.next(Progress(collage_next=collage)) for collage in (False, True)])
        stream.close()
    assert set(batches[0][0]) == {"image", "valid", "boxes", "box_mask", "overflow"}
    assert batches[0][0]["box_mask"].any()
    np.testing.assert_equal(batches[1:], [batches[0]] * 2)
