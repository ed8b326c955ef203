"""The training loop."""

import contextlib
import functools
import logging
import math
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import jax
import numpy as np
from ml_collections import ConfigDict

from roofjax.data.datasets import Dataset
from roofjax.data.sources import open_sources
from roofjax.errors import InputError
from roofjax.io.files import PathLike
from roofjax.methods import Method, Model, build_method
from roofjax.methods.loading import from_bundle
from roofjax.methods.models import variable_shapes
from roofjax.training import state as states
from roofjax.training import workdir as workdirs
from roofjax.training.batches import Batches
from roofjax.training.configs import check_config, complete, plain
from roofjax.training.monitor import Monitor

log = logging.getLogger(__name__)


def _describe(datasets: Sequence[Dataset], weights: Sequence[float]) -> list[dict[str, Any]]:
    names = [dataset.name for dataset in datasets]
    return [
        {"name": name if names.count(name) == 1 else f"{name}_{i + 1}", "weight": weight, "examples": dataset.sizes}
        for i, (name, weight, dataset) in enumerate(zip(names, weights, datasets, strict=True))
    ]


def _starting_point(
    method: Method, config: Mapping[str, Any], checkpoints: workdirs.Checkpoints, sharding: jax.sharding.Sharding
) -> tuple[states.State, workdirs.Progress]:
    create = jax.jit(functools.partial(states.initial_state, method, config), out_shardings=sharding)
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
    if method.adapts != bool(options["data"]["target"]):
        fix = "needs images to adapt to. Pass" if method.adapts else "does not adapt to other images. Leave out"
        raise InputError(f"This config of {options['method']} {fix} --target DATASET.")
    target = open_sources(tuple(options["data"]["target"]), options["data"]["manual_dir"]) if method.adapts else None
    datasets, weights = open_sources(tuple(options["data"]["sources"]), options["data"]["manual_dir"])
    for dataset in datasets:
        dataset.require(method.labels)
    batches = Batches(method, options, (datasets, weights), target, gsd := options["gsd"] or datasets[0].gsd)
    run: dict[str, Any] = {"config": options, "gsd": gsd, "data": _describe(datasets, weights)}
    if target:
        run["target"] = _describe(*target)
    workdirs.check_workdir(workdir, run)
    if idle := [name for name, steps in states.group_steps(method, num_steps).items() if not steps]:
        log.warning(f"{num_steps} steps end before the {idle[0]} are first trained. Shorten the config's stages.")

    with contextlib.ExitStack() as stack:
        stack.callback(batches.close)
        checkpoints = stack.enter_context(
            contextlib.closing(workdirs.Checkpoints(workdir, keep=options["keep_checkpoints"]))
        )
        state, done = _starting_point(method, options, checkpoints, states.replicated(mesh))
        if not jax.process_index():
            workdirs.write_run(workdir, run)
        monitor = stack.enter_context(contextlib.closing(Monitor(method, workdir, run, datasets, done.step)))
        step, unread = states.make_step(method, options, mesh), []
        while done.step < num_steps:
            state, terms = step(state, states.shard_batch(batches.next(done), mesh), method.stage(done.step))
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
