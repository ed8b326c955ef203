"""The roof methods on the one trainer."""

import functools
import json
from pathlib import Path

import jax
import numpy as np
import pytest
from PIL import Image
from tiny import TINY_ROOFS

from roofjax.data.augmentation import Augmentation
from roofjax.data.datasets import write_dataset
from roofjax.data.towns import generate_roof
from roofjax.methods import build_method
from roofjax.methods.models import variable_shapes
from roofjax.training import list_configs, load_config, state, train
from roofjax.training.configs import plain

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("tiny_backbone")]


def step_and_arguments(name, **changes):
    config = plain(load_config(name, changes))
    method = build_method(config)
    example = Augmentation()(generate_roof(1), np.random.default_rng(0), size=method.size, gsd=None)
    one = {"image": example.image, "valid": example.valid_mask} | method.targets(example)
    start = jax.eval_shape(functools.partial(state.initial_state, method, config), variable_shapes(method))
    return state.make_step(method, config, state.data_mesh()), start, {k: np.stack([x, x]) for k, x in one.items()}


@pytest.mark.parametrize("name", [name for name in list_configs() if name.split("/")[0] in TINY_ROOFS])
def test_every_config_traces_at_full_size_in_bfloat16(name):
    step, start, batch = step_and_arguments(name, dtype="bfloat16")
    after, terms = step.eval_shape(start, batch)
    assert (terms["loss"].shape, terms["loss"].dtype) == ((), np.float32)
    assert {path: x.dtype for path, x in after.weights.items()} == {path: x.dtype for path, x in start.weights.items()}


@pytest.mark.parametrize("name", TINY_ROOFS)
def test_a_step_lowers_for_accelerators_with_no_call_to_the_host(name):
    step, start, batch = step_and_arguments(f"{name}/small", **TINY_ROOFS[name])
    for platform in ("cuda", "tpu"):
        assert "callback" not in step.trace(start, batch).lower(lowering_platforms=(platform,)).as_text()


@pytest.mark.parametrize("name", TINY_ROOFS)
def test_each_method_learns_one_roof_exports_and_finds_it(cli, tmp_path, name):
    write_dataset(tmp_path / "one", dict.fromkeys(["train", "validation"], (generate_roof(3),)), 0.1, ["roof"])
    changes = {"num_steps": 400, "batch_size": 2, "optimizer.warmup_steps": 40, "optimizer.learning_rate": 0.01}
    changes |= {"model.width": 16}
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
    assert min(scores["corner_f1"], scores["edge_f1"]) > 0.7, scores
