import json
import subprocess
import sys

import numpy as np
import pytest
from samples import ORIGIN, area_iou, moved

from roofjax.io.layers import read_layer


def test_demo_maps_a_generated_town(cli, tmp_path):
    assert "generated town" in cli.ok("demo")
    folder = tmp_path / "roofjax-demo"
    assert {p.name for p in folder.iterdir()} == {
        "town.tif",
        "heights.tif",
        "buildings.city.json",
        "truth.gpkg",
        "buildings.gpkg",
        "buildings.png",
        "report.html",
    }
    assert area_iou(read_layer(folder / "buildings.gpkg").polygons, read_layer(folder / "truth.gpkg").polygons) > 0.8
    cli.refuses("demo", saying=["--overwrite"])


def test_predict_then_evaluate(cli, ortho, truth, town):
    assert "buildings to new/b.gpkg" in cli.ok("predict", ortho, "-o", "new/b.gpkg")
    layer = read_layer("new/b.gpkg")
    assert list(layer.columns) == ["id", "score", "area_m2"]
    assert np.all((layer.columns["score"] > 0.3) & (layer.columns["score"] <= 1))
    scores = json.loads(cli.ok("evaluate", "new/b.gpkg", truth, "--json"))
    assert scores["iou"] == pytest.approx(area_iou(layer.polygons, moved(town.polygons, ORIGIN)))
    assert scores["iou"] > 0.8
    assert "building_f1" in cli.ok("evaluate", "new/b.gpkg", truth, "--images", ortho)


def test_evaluate_a_model_on_a_dataset(cli):
    scores = json.loads(
        cli.ok("evaluate", "--model", "outlines", "--data", "generated_towns/tiny", "--split", "train", "--json")
    )
    assert scores["images"] == 8
    assert scores["iou"] > 0.7


def test_list_names_everything(cli):
    words = cli.ok("list").split()
    assert {"hisup", "highernet_dst", "highernet_dst/w48", "generated_towns", "outlines"} <= set(words)


@pytest.mark.parametrize(
    ("code", "absent"),
    [
        ("import roofjax.losses, roofjax.metrics", ["flax", "tensorflow_datasets", "grain", "orbax", "rasterio"]),
        ("from roofjax.cli import run; run(['--help']); run(['train', '--help'])", ["jax", "numpy"]),
        (
            "from roofjax.cli import run; assert run(['predict', 'ortho.tif', '-o', 'a.gpkg']) == 0",
            ["tensorflow_datasets", "grain", "orbax.checkpoint"],
        ),
    ],
    ids=["pure", "help", "predict"],
)
def test_light_paths_load_no_heavy_library(ortho, code, absent):
    check = f"{code}; import sys; print([name for name in {absent} if name in sys.modules])"
    result = subprocess.run([sys.executable, "-c", check], cwd=ortho.parent, capture_output=True, text=True, check=True)
    assert result.stdout.splitlines()[-1] == "[]"
