"""Any number of devices takes the same step."""

import json
import os
import subprocess
import sys
from pathlib import Path

import jax
import numpy as np
import pytest
from steps import abstract_steps, difference, make_batch, one_update
from tiny import TINY

from roofjax.methods import METHODS, build_method
from roofjax.training import load_config, sharding, state
from roofjax.training.configs import plain

pytestmark = pytest.mark.usefixtures("tiny_backbone")


def tiny(name, **changes):
    plain_descent = {"optimizer.name": "sgd", "optimizer.warmup_steps": 0, "optimizer.learning_rate": 1.0}
    return plain(load_config(f"{name}/small", TINY[name] | plain_descent | {"optimizer.clip_norm": 0.0} | changes))


@pytest.mark.slow
@pytest.mark.parametrize("name", METHODS)
def test_eight_devices_give_the_loss_and_update_of_one(name):
    script = Path(__file__).with_name("eight_devices.py")
    settings = os.environ | {"JAX_NUM_CPU_DEVICES": "8", "PYTHONPATH": str(script.parents[1])}
    output = subprocess.run([sys.executable, script, name], env=settings, check=True, stdout=subprocess.PIPE).stdout
    for result in json.loads(output):
        assert result["terms"][1] == pytest.approx(result["terms"][0], rel=2e-3, abs=1e-5)
        assert max(result["differences"]) < 0.01
        assert [result["moved"], *result["split"]] == [True] * 3


@pytest.mark.slow
@pytest.mark.parametrize("name", METHODS)
def test_every_option_lowers_for_accelerators_with_no_call_to_the_host(name):
    options = {"batch_size": 4, "sharding.accumulate": 2, "sharding.remat": True, "sharding.fsdp": True}
    for step, arguments in abstract_steps(tiny(name, **options)):
        exported = jax.export.export(step, platforms=["tpu", "cuda"])(*arguments)
        assert exported.platforms == ("tpu", "cuda")
        assert "callback" not in exported.mlir_module()


def update(batch=None, **changes):
    config = tiny("tal", **changes)
    method = build_method(config)
    batch = make_batch(method, config, 4) if batch is None else batch
    return one_update(config, sharding.data_mesh(), state.starting_weights(method, config), batch, ())[:2]


def test_accumulation_is_the_mean_of_its_parts():
    batch = make_batch(build_method(tiny("tal")), tiny("tal"), 4)
    parts = [update({name: array[start::2] for name, array in batch.items()}) for start in (0, 1)]
    terms, moves = update(batch, **{"sharding.accumulate": 2})
    assert terms["loss"] == pytest.approx(np.mean([part[0]["loss"] for part in parts]), rel=1e-5)
    first, second = (part[1] for part in parts)
    assert difference(moves, {path: (first[path] + second[path]) / 2 for path in first}, "params/") < 1e-3
    # Each part in turn moves the statistics a tenth of the way to its own.
    assert difference(moves, {path: 0.9 * first[path] + second[path] for path in first}, "batch_stats/") < 1e-3


def test_rematerialisation_repeats_work_for_the_same_update():
    assert difference(update(**{"sharding.remat": True})[1], update()[1], "") < 1e-4
    ((step, arguments),) = abstract_steps(tiny("tal", **{"sharding.remat": True}))
    assert "remat" in str(step.trace(*arguments).jaxpr)
