"""Runs in processes of their own: on two hosts, on eight devices, stopped and killed."""

import json
import os
import signal
import socket
import subprocess
import sys
import time
from pathlib import Path

import jax
import numpy as np
import pytest
from steps import difference
from tiny import TINY_RUN, logged

from roofjax.data.sources import find_dataset
from roofjax.training import load_config, train
from roofjax.training.workdir import latest_bundle

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("tiny_backbone")]

RUN = TINY_RUN | {"optimizer.name": "sgd", "sharding.min_size": 64, "batch_size": 8, "keep_checkpoints": 1}
SCRIPT = """
from tiny import TINY_BACKBONES
from roofjax.cli import main
from roofjax.nn import BACKBONES
BACKBONES.update(TINY_BACKBONES)
if __name__ == "__main__":
    main()
"""


@pytest.fixture
def start(tmp_path):
    """Starts `roofjax train` into tmp_path / "run"."""
    find_dataset("generated_towns/tiny")
    (tmp_path / "script.py").write_text(SCRIPT)
    started = []

    def launch(*arguments, devices=1, **changes):
        options = [f"--config.{key}={value}" for key, value in (RUN | changes).items()]
        command = [sys.executable, "script.py", "train", "highernet_dst/small", "--workdir", "run", *options]
        settings = os.environ | {"JAX_NUM_CPU_DEVICES": str(devices), "PYTHONPATH": str(Path(__file__).parents[1])}
        started.append(subprocess.Popen([*command, *map(str, arguments)], cwd=tmp_path, env=settings))
        return started[-1]

    yield launch
    for process in started:
        process.kill()


@pytest.fixture(scope="module")
def alone(tmp_path_factory):
    train(load_config("highernet_dst/small", RUN), folder := tmp_path_factory.mktemp("alone"))
    return folder


def assert_agree(run, reference):
    ours, theirs = logged(run), logged(reference)
    for tag in ("train/loss", "train/collage", "validation/generated_towns/iou"):
        assert {step: ours[tag][step] for step in theirs[tag]} == pytest.approx(theirs[tag], rel=5e-3, abs=5e-3)
    # Rounding differs with the order of sums, and grows from step to step.
    assert difference(latest_bundle(run).weights, latest_bundle(reference).weights, "params/") < 0.01


def wait_for(process, folder, pattern):
    deadline = time.monotonic() + 600
    while not any(folder.glob(pattern)):
        assert process.poll() is None
        assert time.monotonic() < deadline
        time.sleep(0.002)


def test_two_hosts_train_save_and_stop_together_and_agree_with_one(start, alone, tmp_path, monkeypatch):
    monkeypatch.setenv("JAX_CPU_ENABLE_ASYNC_DISPATCH", "false")

    def hosts(**changes):
        with socket.socket() as free:
            free.bind(("127.0.0.1", 0))
            address = f"127.0.0.1:{free.getsockname()[1]}"
        flags = "--coordinator", address, "--hosts", 2, "--host"
        # One device each: with two on two cores, XLA's collectives between processes have been seen to hang.
        return [start(*flags, host, **changes | {"sharding.fsdp": True}) for host in range(2)]

    assert [process.wait(600) for process in hosts()] == [0, 0]
    assert_agree(tmp_path / "run", alone)

    first, second = hosts(num_steps=10**6, checkpoint_every=20, eval_every=0, keep_checkpoints=9)
    wait_for(first, tmp_path, "run/checkpoints/20")
    second.terminate()
    assert [first.wait(600), second.wait(600)] == [128 + signal.SIGTERM] * 2
    assert latest_bundle(tmp_path / "run").training["steps"] == max(logged(tmp_path / "run")["train/loss"])


def test_a_checkpoint_from_eight_devices_and_worker_processes_resumes_on_one(start, alone, tmp_path):
    assert start(devices=8, num_steps=4, eval_every=0, **{"sharding.fsdp": True, "data.workers": 2}).wait(600) == 0
    train(load_config("highernet_dst/small", RUN), tmp_path / "run")
    assert_agree(tmp_path / "run", alone)


def test_sigterm_saves_and_after_kills_at_any_moment_the_weights_are_the_same(start, tmp_path):
    longer = {"num_steps": 120, "checkpoint_every": 20, "eval_every": 0}
    train(load_config("highernet_dst/small", RUN | longer), tmp_path / "unbroken")
    folder = tmp_path / "run/checkpoints"
    # During the first save; deep in a later one; and as one is complete and the one before it is deleted.
    for moment in ("20.*", "40.*/state*/*", "60"):
        wait_for(process := start(**longer), folder, moment)
        process.kill()
        process.wait()
    wait_for(process := start(**longer), folder, "80*")
    process.terminate()
    assert process.wait(600) == 128 + signal.SIGTERM
    assert latest_bundle(tmp_path / "run").training["steps"] == max(logged(tmp_path / "run")["train/loss"]) < 120
    assert start(**longer).wait(600) == 0

    jax.tree.map(np.testing.assert_array_equal, *(latest_bundle(tmp_path / n).weights for n in ("run", "unbroken")))
    ours, theirs = (
        json.loads((tmp_path / n / "checkpoints/120/progress/metadata").read_text()) for n in ("run", "unbroken")
    )
    assert ours == theirs
    assert 0 < ours["collages"] < 120
