"""The training loop."""

import contextlib
import functools
import itertools
import logging
import math
import time
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import grain
import jax
import numpy as np
from ml_collections import ConfigDict
from tensorboardX import SummaryWriter

from roofjax.data import pipeline
from roofjax.data.augmentation import Augmentation
from roofjax.data.datasets import Dataset
from roofjax.data.sources import open_sources
from roofjax.errors import InputError
from roofjax.io.files import PathLike
from roofjax.methods import Method, Model, build_method
from roofjax.methods.loading import from_bundle
from roofjax.methods.models import variable_shapes
from roofjax.training import state as states
from roofjax.training import workdir as workdirs
from roofjax.training.configs import check_config, complete, plain
from roofjax.training.optimizers import schedule
from roofjax.training.validation import HEADLINES, validate

log = logging.getLogger(__name__)


class DivergedError(InputError):
    """The loss or its gradient stopped being finite. Checkpoints from before that are kept."""


class _Batches:
    """Plain batches, and collages for dynamic scale training: two streams, each read ahead from its own position."""

    def __init__(
        self,
        method: Method,
        config: Mapping[str, Any],
        datasets: Sequence[Dataset],
        weights: Sequence[float],
        gsd: float,
    ) -> None:
        self._method, self._config = method, config
        self._crops = functools.partial(
            pipeline.crops,
            [dataset.split("train", cache=config["data"]["cache"]) for dataset in datasets],
            weights,
            labels=method.labels,
            augmentation=Augmentation(**config["augmentation"]),
            size=config["data"]["crop"],
            gsd=None if method.whole_examples else gsd,
        )
        self._streams: dict[bool, grain.DatasetIterator] = {}

    def next(self, progress: workdirs.Progress) -> pipeline.Batch:
        config, collage = self._config, progress.collage_next
        if collage not in self._streams:
            examples = self._crops(seed=(config["seed"] * 2 + collage) * 1000 % 2**31)
            self._streams[collage] = pipeline.batches(
                pipeline.collages(examples, config["dynamic_scale"]["images"]) if collage else examples,
                self._method.targets,
                batch_size=config["batch_size"],
                start=progress.collages if collage else progress.step - progress.collages,
                host=(jax.process_index(), jax.process_count()),
                workers=config["data"]["workers"],
            )
        return next(self._streams[collage])

    def close(self) -> None:
        for stream in self._streams.values():
            stream.close()


class _Monitor:
    """Checks each step's result, and writes TensorBoard logs from the first host."""

    def __init__(self, workdir: Path, run: Mapping[str, Any], datasets: Sequence[Dataset], start: int) -> None:
        self._run, self._config = run, run["config"]
        self._writer = SummaryWriter(str(workdir / "logs"), purge_step=start + 1, write_to_disk=not jax.process_index())
        self._rate = schedule(self._config["optimizer"], self._config["num_steps"])
        self._recent: list[dict[str, float]] = []
        self._since = time.monotonic()
        self._overflowed = False
        self._model: Model | None = None
        self._splits = {
            entry["name"]: dataset.split("validation")
            for entry, dataset in zip(run["data"], datasets, strict=True)
            if "validation" in dataset.sizes
        }

    def record(self, step: int, terms: Mapping[str, Any], last_good: int | None) -> dict[str, float]:
        values = {name: float(value) for name, value in jax.device_get(dict(terms)).items()}
        if not math.isfinite(values["loss"] + values["gradient_norm"]):
            kept = f"The checkpoint of step {last_good} is kept" if last_good else "No checkpoint had been saved"
            raise DivergedError(
                f"The loss or its gradient is not finite at step {step}. {kept}. "
                "Start a new run with a lower --config.optimizer.learning_rate."
            )
        if values.get("overflow") and not self._overflowed:
            self._overflowed = True
            log.warning(
                f"Step {step}: {values['overflow']:.0f} labels or links found no slot and were left out. If "
                "train/overflow in the logs stays high, raise the config's model.max_* keys."
            )
        self._recent.append(values)
        if step % self._config["log_every"] == 0 or step == self._config["num_steps"]:
            means = {name: np.mean([recent[name] for recent in self._recent]) for name in values}
            seconds = (time.monotonic() - self._since) / len(self._recent)
            for name, value in (means | {"learning_rate": self._rate(step - 1), "seconds_per_step": seconds}).items():
                self._writer.add_scalar(f"train/{name}", float(value), step)
            self._recent, self._since = [], time.monotonic()
        return values

    def evaluate(self, state: states.State, progress: workdirs.Progress) -> None:
        if not self._splits or jax.process_index():
            return
        bundle = workdirs.as_bundle(self._run, state.average or state.weights, progress)
        if self._model is None:
            self._model = from_bundle(bundle)
        self._model.load_weights(bundle.weights)
        for name, split in self._splits.items():
            scores, picture = validate(self._model, itertools.islice(split, self._config["eval_examples"]))
            progress.scores[name] = scores
            self._writer.add_image(f"validation/{name}", picture, progress.step, dataformats="HWC")
            for key, value in scores.items():
                self._writer.add_scalar(f"validation/{name}/{key}", value, progress.step)
            listed = ", ".join(f"{HEADLINES[key]} {value:.3f}" for key, value in scores.items())
            log.info(f"Step {progress.step}, {name}: {listed}")
        self._writer.flush()

    def close(self) -> None:
        self._writer.close()


def _describe(datasets: Sequence[Dataset], weights: Sequence[float]) -> list[dict[str, Any]]:
    names = [dataset.name for dataset in datasets]
    return [
        {"name": name if names.count(name) == 1 else f"{name}_{i + 1}", "weight": weight, "examples": dataset.sizes}
        for i, (name, weight, dataset) in enumerate(zip(names, weights, datasets, strict=True))
    ]


def _starting_point(
    method: Method, config: Mapping[str, Any], checkpoints: workdirs.Checkpoints, sharding: jax.sharding.Sharding
) -> tuple[states.State, workdirs.Progress]:
    create = jax.jit(functools.partial(states.initial_state, config), out_shardings=sharding)
    if checkpoints.latest is None:
        return create(states.starting_weights(method, config)), workdirs.Progress()
    log.info(f"Resuming from step {checkpoints.latest}.")
    return checkpoints.restore("state", create.eval_shape(variable_shapes(method)))


def train(config: ConfigDict, workdir: PathLike, *, progress: Callable[[int, int, float], None] | None = None) -> Model:
    """Trains on all devices, or resumes from the newest checkpoint in `workdir`.

    Args:
      config: from `load_config`.
      workdir: the folder for checkpoints and TensorBoard logs.
      progress: called after each step with its number, the number of steps, and the loss.

    Returns:
      The trained model.

    Raises:
      DivergedError: if the loss stops being finite.
    """
    options, workdir, mesh = complete(plain(config)), Path(workdir), states.data_mesh()
    check_config(options)
    method, num_steps, dynamic = build_method(options), options["num_steps"], options["dynamic_scale"]
    if options["batch_size"] % mesh.size:
        raise InputError(
            f"batch_size {options['batch_size']} cannot be split over {mesh.size} devices. Give a multiple."
        )
    if dynamic["enabled"] and method.whole_examples:
        raise InputError(f"{options['method']} takes one building an image, so no collages. Turn dynamic_scale off.")
    datasets, weights = open_sources(tuple(options["data"]["sources"]), options["data"]["manual_dir"])
    for dataset in datasets:
        dataset.require(method.labels)
    batches = _Batches(method, options, datasets, weights, gsd := options["gsd"] or datasets[0].gsd)
    run: dict[str, Any] = {"config": options, "gsd": gsd, "data": _describe(datasets, weights)}
    workdirs.check_workdir(workdir, run)

    with contextlib.ExitStack() as stack:
        stack.callback(batches.close)
        checkpoints = stack.enter_context(
            contextlib.closing(workdirs.Checkpoints(workdir, keep=options["keep_checkpoints"]))
        )
        state, done = _starting_point(method, options, checkpoints, states.replicated(mesh))
        if not jax.process_index():
            workdirs.write_run(workdir, run)
        monitor = stack.enter_context(contextlib.closing(_Monitor(workdir, run, datasets, done.step)))
        step, unread = states.make_step(method, options, mesh), []
        while done.step < num_steps:
            state, terms = step(state, states.shard_batch(batches.next(done), mesh))
            done.step, done.collages = done.step + 1, done.collages + done.collage_next
            unread.append((done.step, terms | ({"collage": done.collage_next} if dynamic["enabled"] else {})))
            evaluate, save = (
                every and (done.step % every == 0 or done.step == num_steps)
                for every in (options["eval_every"], options["checkpoint_every"])
            )
            # Results are read a step late, so that the device never waits for the host, unless one is needed now.
            while len(unread) > (0 if evaluate or save or dynamic["enabled"] else 1):
                number, result = unread.pop(0)
                values = monitor.record(number, result, checkpoints.latest)
                done.collage_next = dynamic["enabled"] and values["small_ratio"] <= dynamic["threshold"]
                if progress:
                    progress(number, num_steps, values["loss"])
            if (evaluate or save) and not all(np.isfinite(array).all() for array in state.weights.values()):
                monitor.record(done.step, {"loss": math.nan, "gradient_norm": math.nan}, checkpoints.latest)
            if evaluate:
                monitor.evaluate(state, done)
            if save:
                checkpoints.save(state, done)
    return from_bundle(workdirs.as_bundle(run, state.average or state.weights, done))
