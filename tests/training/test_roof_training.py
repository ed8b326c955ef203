"""The roof methods on the one trainer."""

import json
from pathlib import Path

import pytest
from PIL import Image
from tiny import TINY_ROOFS

from roofjax.data.datasets import write_dataset
from roofjax.data.towns import generate_roof
from roofjax.training import load_config, train

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("tiny_backbone")]


@pytest.mark.parametrize("name", TINY_ROOFS)
def test_each_method_learns_one_roof_exports_and_finds_it(cli, tmp_path, name):
    write_dataset(tmp_path / "one", dict.fromkeys(["train", "validation"], (generate_roof(3),)), 0.1, ["roof"])
    changes = {"num_steps": 400, "batch_size": 2, "optimizer.warmup_steps": 40, "optimizer.learning_rate": 0.01}
    # Pruning would turn one missed corner into an empty graph.
    changes |= {"model.width": 16, "decode.planar": False, "decode.prune": False}
    changes |= {"data.sources": "one", "decode.views": 1, "augmentation.flip": False, "augmentation.rotate": 0.0}
    changes |= {"augmentation.zoom": 1.0, "augmentation.colour": 0.0}
    train(load_config(f"{name}/small", TINY_ROOFS[name] | changes), "run")

    cli.ok("export", "run", "-o", "bundle")
    assert "validation edge F1" in Path("bundle/README.md").read_text()
    Image.fromarray(generate_roof(3).image).save("house.png")
    for model in ("run", "bundle"):
        cli.ok("roofs", "house.png", "-o", f"from-{model}", "--model", model)
    assert Path("from-run/house.json").read_text() == Path("from-bundle/house.json").read_text()
    scores = json.loads(cli.ok("evaluate", "--model", "bundle", "--data", "one", "--json"))
    # So small a network may misplace one of the six corners, and with it up to four of the nine edges.
    assert scores["corner_f1"] > 0.7 and scores["edge_f1"] > 0.5, scores
