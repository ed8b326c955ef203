"""What a release stored opens whole. Each `v<N>` folder was written once, in that format, and is never rewritten."""

import dataclasses
import json
import shutil
from pathlib import Path

import jax
import numpy as np
import pytest
import shapely
from flax import traverse_util
from ml_collections import ConfigDict

from roofjax.data.datasets import open_dataset
from roofjax.geometry.pixels import draw
from roofjax.io.bundles import read_bundle
from roofjax.methods import HeightModel, load_model
from roofjax.training import train
from roofjax.training.workdir import latest_bundle

pytestmark = pytest.mark.usefixtures("tiny_backbone")

COURT = shapely.box(8, 8, 48, 40) - shapely.box(20, 16, 32, 28)
MASK = draw([COURT], (64, 64)) > 0


@pytest.fixture(params=sorted(Path(__file__).parent.glob("v[0-9]*")), ids=lambda path: path.name)
def stored(request, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(request.param, tmp_path / "stored"))


def test_a_dataset(stored):
    (example,) = open_dataset("dataset").split("train")
    assert (example.name, example.gsd, example.polygons, example.valid.sum()) == ("court", 0.3, (COURT,), 64 * 60)
    assert (example.boxes.tolist(), example.roof.segments.tolist()) == ([[8, 8, 48, 40]], [[[8, 8], [48, 8]]])
    np.testing.assert_array_equal(
        [example.image[..., 1], example.heights, example.classes], [MASK * 200, MASK * 6.5, MASK]
    )


def test_a_bundle_predicts_what_it_did_when_stored(stored):
    (example,) = open_dataset("dataset").split("train")
    found = load_model("bundle").maps(example.image, example.valid).building
    np.testing.assert_allclose(found[::8, ::8], np.load("building.npy"), atol=1e-4)


def test_a_run_exports_and_resumes(stored):
    jax.tree.map(np.testing.assert_array_equal, latest_bundle("run").weights, read_bundle("bundle").weights)
    config, steps = json.loads(Path("run/run.json").read_text())["config"], []
    train(ConfigDict(config | {"num_steps": 9}), "run", progress=lambda step, *_: steps.append(step))
    assert steps == [9]


def signature(model, example):
    """Some numbers that depend on every part of a model."""
    if isinstance(model, HeightModel):
        return model.heights(example)[::8, :56:8]
    graph = model.candidates(example)
    return np.array([len(graph.edges), *graph.corners.mean(0), graph.corner_scores.mean(), graph.edge_scores.mean()])


@pytest.mark.slow
@pytest.mark.parametrize("method", ["heat", "roof_former", "rsgnn", "centripetal", "uda_height"])
def test_a_bundle_of_each_method_predicts_what_it_did_when_stored(stored, method):
    (example,) = open_dataset("dataset").split("train")
    grain = np.random.default_rng(0).integers(0, 50, example.image.shape, np.uint8)
    found = signature(load_model(f"methods/{method}"), dataclasses.replace(example, image=example.image + grain))
    np.testing.assert_allclose(found, np.load(f"methods/{method}.npy"), rtol=1e-2, atol=1e-3)


def test_a_run_with_several_optimisers_restores(stored):
    config = json.loads(Path("adaptation/run.json").read_text())["config"]
    restored = traverse_util.flatten_dict(train(ConfigDict(config), "adaptation").variables, sep="/")
    jax.tree.map(np.testing.assert_array_equal, restored, read_bundle("methods/uda_height").weights)
