"""The training loop."""

import contextlib
import dataclasses
import functools
import logging
import math
import signal
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
from ml_collections import ConfigDict

from roofjax.data.datasets import Dataset
from roofjax.data.sources import open_sources
from roofjax.errors import InputError
from roofjax.io.files import PathLike
from roofjax.methods import Method, Model, build_method
from roofjax.methods.loading import from_bundle
from roofjax.methods.models import variable_shapes
from roofjax.training import sharding
from roofjax.training import state as states
from roofjax.training import workdir as workdirs
from roofjax.training.batches import Batches
from roofjax.training.configs import check_config, complete, plain
from roofjax.training.monitor import Monitor
from roofjax.training.stopping import stop_requests

log = logging.getLogger(__name__)


def _describe(datasets: Sequence[Dataset], weights: Sequence[float]) -> list[dict[str, Any]]:
    names = [dataset.name for dataset in datasets]
    return [
        {"name": name if names.count(name) == 1 else f"{name}_{i + 1}", "weight": weight, "examples": dataset.sizes}
        for i, (name, weight, dataset) in enumerate(zip(names, weights, datasets, strict=True))
    ]


@jax.jit
def _finite(weights: states.Weights) -> jax.Array:
    return jnp.stack([jnp.isfinite(array).all() for array in weights.values()]).all()


def _starting_point(
    method: Method, config: Mapping[str, Any], checkpoints: workdirs.Checkpoints, mesh: jax.sharding.Mesh
) -> tuple[states.State, workdirs.Progress]:
    initial = functools.partial(states.initial_state, method, config)
    shapes = jax.eval_shape(initial, variable_shapes(method))
    places = sharding.state_sharding(shapes, config["sharding"], mesh)
    if checkpoints.latest is None:
        return jax.jit(initial, out_shardings=places)(states.starting_weights(method, config)), workdirs.Progress()
    log.info(f"Resuming from step {checkpoints.latest}.")
    return checkpoints.restore("state", jax.tree.map(lambda shape, at: shape.update(sharding=at), shapes, places))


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
      SystemExit: on SIGTERM, once a checkpoint is saved.
    """
    options, workdir, mesh = complete(plain(config)), Path(workdir), sharding.data_mesh()
    check_config(options)
    method, num_steps, dynamic = build_method(options), options["num_steps"], options["dynamic_scale"]
    if options["batch_size"] % (mesh.size * (parts := options["sharding"]["accumulate"])):
        among = f"{mesh.size} devices" + f" and {parts} accumulated parts" * (parts > 1)
        raise InputError(
            f"batch_size {options['batch_size']} cannot be split over {among}. Give a multiple of {mesh.size * parts}."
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
    gsd = options["gsd"] or datasets[0].gsd
    if not options["data"]["resample"]:
        datasets = [dataclasses.replace(dataset, taken_as=gsd) for dataset in datasets]
    batches = Batches(method, options, (datasets, weights), target, gsd)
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
        state, done = _starting_point(method, options, checkpoints, mesh)
        if not jax.process_index():
            workdirs.write_run(workdir, run)
        monitor = stack.enter_context(contextlib.closing(Monitor(method, workdir, run, datasets, done.step)))
        step, unread = states.make_step(method, options, mesh), []
        asked_to_stop, stopping = stack.enter_context(stop_requests()), False
        while done.step < num_steps and not stopping:
            state, terms = step(state, sharding.shard_batch(batches.next(done), mesh), method.stage(done.step))
            done.step, done.collages = done.step + 1, done.collages + done.collage_next
            unread.append((done.step, terms | ({"collage": done.collage_next} if dynamic["enabled"] else {})))
            evaluate, save = (
                every and (done.step % every == 0 or done.step == num_steps)
                for every in (options["eval_every"], options["checkpoint_every"])
            )
            stopping = asked_to_stop(done.step)
            evaluate, save = evaluate and not stopping, save or stopping
            # Results are read a step late, so that the device never waits for the host, unless one is needed now.
            while len(unread) > (0 if evaluate or save or dynamic["enabled"] else 1):
                number, result = unread.pop(0)
                values = monitor.record(number, result, checkpoints.latest)
                done.collage_next = dynamic["enabled"] and values["small_ratio"] <= dynamic["threshold"]
                if progress:
                    progress(number, num_steps, values["loss"])
            if (evaluate or save) and not _finite(state.weights):
                monitor.record(done.step, {"loss": math.nan, "gradient_norm": math.nan}, checkpoints.latest)
            if evaluate:
                monitor.evaluate(sharding.on_host(state.average or state.weights, mesh), done)
            if save:
                checkpoints.save(state, done)
    if stopping:
        log.warning(f"Stopped, with step {done.step} saved. The same command resumes.")
        raise SystemExit(128 + signal.SIGTERM)
    return from_bundle(workdirs.as_bundle(run, sharding.on_host(state.average or state.weights, mesh), done))
