"""The real loop, on a network of a few layers."""

import json
import shutil
from pathlib import Path

import jax
import numpy as np
import pytest
from tiny import TINY_RUN, logged

from roofjax import InputError
from roofjax.io.bundles import read_bundle
from roofjax.training import DivergedError, export, load_config, loop, train
from roofjax.training.optimizers import schedule
from roofjax.training.workdir import latest_bundle

pytestmark = pytest.mark.usefixtures("tiny_backbone")


def config(**changes):
    return load_config("highernet_dst/small", TINY_RUN | changes)


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    train(config(), folder := tmp_path_factory.mktemp("run"))
    return folder


def test_training_lowers_the_loss_and_logs_scores_and_overlays(run):
    logs = logged(run)
    assert list(logs["train/loss"]) == list(range(1, 13))
    assert np.mean([logs["train/loss"][step] for step in (10, 11, 12)]) < np.mean(
        [logs["train/loss"][s] for s in (1, 2, 3)]
    )
    assert logs["validation/generated_towns"][12].width == 128
    assert 0 <= logs["validation/generated_towns/iou"][12] <= 1


def test_a_low_small_object_ratio_makes_the_next_batch_a_collage(run):
    ratios, collages = (list(logged(run)[f"train/{name}"].values()) for name in ("small_ratio", "collage"))
    assert collages == [0, *(ratio <= 0.7 for ratio in ratios[:-1])]
    assert 0 < sum(collages) < 11


def test_an_interrupted_run_resumes_to_the_same_weights(run, tmp_path):
    def interrupt(step, *_):
        if step == 10:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        train(config(), tmp_path, progress=interrupt)
    steps = []
    train(config(), tmp_path, progress=lambda step, *_: steps.append(step))
    assert steps == [9, 10, 11, 12]
    jax.tree.map(np.testing.assert_array_equal, latest_bundle(tmp_path).weights, latest_bundle(run).weights)


def test_resuming_under_another_config_is_refused(run):
    with pytest.raises(InputError, match="batch_size was 4 and is now 8"):
        train(config(batch_size=8), run)


def test_a_non_finite_loss_stops_the_run_and_keeps_the_last_good_checkpoint(run, tmp_path, monkeypatch):
    folder, next_batch = shutil.copytree(run, tmp_path / "run"), loop.Batches.next

    def spoil(self, progress):
        batch = next_batch(self, progress)
        return batch | {"field": batch["field"] * np.nan} if progress.step == 15 else batch

    monkeypatch.setattr(loop.Batches, "next", spoil)
    with pytest.raises(DivergedError, match=r"step 16\. The checkpoint of step 12 is kept"):
        train(config(num_steps=20), folder)
    jax.tree.map(np.testing.assert_array_equal, latest_bundle(folder).weights, latest_bundle(run).weights)


def test_a_bundle_predicts_as_its_run_does_and_starts_a_new_one(cli, run, ortho):
    cli.ok("export", run, "-o", "bundle")
    for model, output in ((run, "a.geojson"), ("bundle", "b.geojson")):
        cli.ok("predict", ortho, "-o", output, "--model", model)
    assert Path("a.geojson").read_text() == Path("b.geojson").read_text()

    frozen = TINY_RUN | {"num_steps": 1, "eval_every": 0, "dtype": "bfloat16", "optimizer.frozen": "backbone"}
    options = [f"--config.{key}={value}" for key, value in frozen.items()]
    cli.ok("train", "highernet_dst/small", "--workdir", "tuned", "--init-from", "bundle", *options)
    before, after = read_bundle("bundle").weights, latest_bundle("tuned").weights
    changed = {path for path in before if path.startswith("params/") and (before[path] != after[path]).any()}
    assert "params/mask_output/conv/kernel" in changed
    assert not any("backbone" in path for path in changed)
    assert {array.dtype for array in after.values()} == {np.dtype("float32")}


def test_weights_that_do_not_fit_are_refused(tmp_path):
    with pytest.raises(InputError, match="efficientnet-lite0 does not fit"):
        train(config(backbone_weights="efficientnet-lite0"), tmp_path)


def test_dataset_names_stay_text_in_the_card(run, tmp_path):
    record = shutil.copytree(run, tmp_path / "run") / "run.json"
    record.write_text(record.read_text().replace('"name": "generated_towns"', '"name": "<img>|[a](b)"'))
    export(record.parent, tmp_path / "bundle")
    assert "| &#60;img&#62;&#124;&#91;a&#93;&#40;b&#41; | 100% | 8 |" in (tmp_path / "bundle/README.md").read_text()


def test_the_papers_schedule_drops_tenfold_after_a_quarter():
    rate = schedule(load_config("hisup/w48").optimizer, 100)
    assert [rate(step) for step in (0, 24, 26, 99)] == pytest.approx([1e-4, 1e-4, 1e-5, 1e-5])


def test_rsgnns_schedule_drops_tenfold_after_every_quarter():
    rate = schedule(load_config("rsgnn/hourglass").optimizer, 100)
    assert [rate(step) for step in (24, 25, 50, 99)] == pytest.approx([4e-4, 4e-5, 4e-6, 4e-7])


def test_datasets_can_be_taken_in_their_own_pixels(tmp_path):
    coarse = {"gsd": 0.6, "data.resample": False}
    for name, changes in (("own", {}), ("taken", coarse)):
        train(config(num_steps=2, **changes), tmp_path / name)
    assert logged(tmp_path / "taken")["train/loss"] == logged(tmp_path / "own")["train/loss"]


@pytest.mark.slow
def test_a_small_config_learns(cli):
    short = [
        "--config.num_steps=150",
        "--config.batch_size=4",
        "--config.eval_every=0",
        "--config.augmentation.colour=0",
    ]
    cli.ok("train", "highernet_dst/small", "--workdir", "run", "--data", "generated_towns/tiny", *short)
    scores = cli.ok("evaluate", "--model", "run", "--data", "generated_towns/tiny", "--split", "train", "--json")
    assert json.loads(scores)["iou"] > 0.5
