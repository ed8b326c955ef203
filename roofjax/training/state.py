"""The training state, and the sharded step that advances it."""

import bisect
import functools
import re
from collections.abc import Callable, Mapping
from typing import Any

import flax.struct
import jax
import jax.numpy as jnp
import numpy as np
import optax
from flax import traverse_util
from jax import Array
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from roofjax.errors import InputError
from roofjax.io.bundles import BUNDLED, WEIGHTS, read_bundle, read_weights
from roofjax.methods import Method
from roofjax.methods.models import check_weights, initial_variables, normalise, variable_shapes
from roofjax.training.optimizers import optimizer, schedule

Weights = dict[str, Array]


@flax.struct.dataclass
class State:
    """Everything on the device that a step changes.

    Attributes:
      step: updates made so far.
      weights: parameters and batch statistics by path, such as "params/neck/project/kernel".
      optimizer: the optimiser's state; or, by name, those of a method's several.
      average: a moving average of `weights`; empty unless the config asks for one.
    """

    step: Array
    weights: Weights
    optimizer: Any
    average: Weights


def data_mesh() -> Mesh:
    """All devices along one axis, over which batches are split."""
    return Mesh(np.array(jax.devices()), ("data",))


def replicated(mesh: Mesh) -> NamedSharding:
    """A whole copy on every device."""
    return NamedSharding(mesh, PartitionSpec())


def shard_batch(batch: Mapping[str, np.ndarray], mesh: Mesh) -> dict[str, Array]:
    """This host's share of a batch, as part of one global batch."""
    return jax.make_array_from_process_local_data(NamedSharding(mesh, PartitionSpec("data")), dict(batch))


def _trainable(weights: Mapping[str, Any], config: Mapping[str, Any], pattern: str = "") -> Weights:
    frozen = config["optimizer"]["frozen"]
    chosen = (path for path in weights if path.startswith("params/") and re.search(pattern, path))
    return {path: weights[path] for path in chosen if not (frozen and re.search(frozen, path))}


def _backbone_path(path: str) -> str:
    """ "params/stem/kernel" for "params/estimator_source/backbone/stem/kernel"."""
    return re.sub("/(.*/)?backbone/", "/", path)


def starting_weights(method: Method, config: Mapping[str, Any]) -> dict[str, Any]:
    """A whole bundle's weights; or random ones, with a pretrained backbone if the config names one."""
    needed = variable_shapes(method)
    if source := config["init_from"]:
        loaded = read_bundle(source).weights
        check_weights(loaded, needed, source)
        return {path: loaded[path].astype(np.float32) for path in needed}
    backbone = {}
    if source := config["backbone_weights"]:
        bundled = BUNDLED / source / WEIGHTS
        loaded = read_weights(bundled if bundled.is_file() else source)
        # They may be a whole model's.
        loaded = {_backbone_path(path): array for path, array in loaded.items() if "/backbone/" in path} or loaded
        paths = {path: _backbone_path(path) for path in needed if "/backbone/" in path}
        if not paths:
            raise InputError("Config key backbone_weights is set, but this model has no backbone. Make it empty.")
        check_weights(loaded, {short: needed[path] for path, short in paths.items()}, source)
        backbone = {path: loaded[short].astype(np.float32) for path, short in paths.items()}
    drawn = jax.device_get(initial_variables(method, jax.random.key(config["seed"])))
    return traverse_util.flatten_dict(drawn, sep="/") | backbone


def group_steps(method: Method, num_steps: int) -> dict[str, list[int]]:
    """The steps of a run that update each of a method's groups."""
    return {name: [step for step in range(num_steps) if name in method.stage(step)] for name in method.groups}


def learning_rates(method: Method, config: Mapping[str, Any]) -> Callable[[int], dict[str, Any]]:
    """The rates that a step uses, by their names in the logs. Steps count from 0."""
    options, steps = config["optimizer"], group_steps(method, config["num_steps"])

    def rates(step: int) -> dict[str, Any]:
        return {
            f"learning_rate_{name}": method.groups[name].rate
            * schedule(options, len(steps[name]))(bisect.bisect_left(steps[name], step))
            for name in method.stage(step)
        } or {"learning_rate": schedule(options, config["num_steps"])(step)}

    return rates


def _optimizers(method: Method, config: Mapping[str, Any]) -> dict[str, tuple[str, optax.GradientTransformation]]:
    """Each optimiser and the pattern of its parameters, by name. A method's only one is called ""."""
    options = config["optimizer"]
    if not method.groups:
        return {"": ("", optimizer(options, config["num_steps"]))}
    # Each schedule runs over the steps that its own group takes.
    steps = group_steps(method, config["num_steps"])
    return {
        name: (group.pattern, optax.chain(optimizer(options, max(len(steps[name]), 1)), optax.scale(group.rate)))
        for name, group in method.groups.items()
    }


def initial_state(method: Method, config: Mapping[str, Any], weights: Weights) -> State:
    """The state before the first step."""
    if not _trainable(weights, config):
        raise InputError("Config key optimizer.frozen matches every parameter. Leave some to train.")
    optimizers = _optimizers(method, config).items()
    moments = {name: transform.init(_trainable(weights, config, pattern)) for name, (pattern, transform) in optimizers}
    average = jax.tree.map(jnp.copy, weights) if config["optimizer"]["average"] else {}
    return State(jnp.zeros((), jnp.int32), weights, moments if method.groups else moments[""], average)


def make_step(method: Method, config: Mapping[str, Any], mesh: Mesh) -> Callable[..., tuple[State, dict[str, Array]]]:
    """The jitted step, of the state, a batch and the method's stage.

    It donates the state, and returns the new one with the loss, its terms and the gradient norm.
    """
    optimizers = _optimizers(method, config)
    prepared = functools.partial(normalise, normalisation=config["normalisation"], dtype=config["dtype"])

    def objective(params: Weights, state: State, batch: Mapping[str, Array], stage: tuple[str, ...]) -> Any:
        inputs = {**batch, "image": prepared(batch["image"], batch["valid"]), "step": state.step}
        if method.adapts:
            inputs["target_image"] = prepared(batch["target_image"], batch["target_valid"])
        variables = traverse_util.unflatten_dict(state.weights | params, sep="/")
        key = jax.random.fold_in(jax.random.key(config["seed"]), state.step)
        loss, terms, changed = method.objective(variables, inputs, key, stage)
        return loss, (terms | {"loss": loss}, traverse_util.flatten_dict(changed, sep="/"))

    def step(state: State, batch: Mapping[str, Array], stage: tuple[str, ...] = ()) -> tuple[State, dict[str, Array]]:
        groups = {name: _trainable(state.weights, config, optimizers[name][0]) for name in stage or [""]}
        params = {path: array for group in groups.values() for path, array in group.items()}
        gradients, (terms, statistics) = jax.grad(objective, has_aux=True)(params, state, batch, stage)
        weights, moments = state.weights | statistics, dict(state.optimizer) if stage else {"": state.optimizer}
        for name, group in groups.items():
            updates, moments[name] = optimizers[name][1].update({k: gradients[k] for k in group}, moments[name], group)
            weights |= optax.apply_updates(group, updates)
        average = state.average
        if average:
            # Early on it follows the weights closely, so that the starting point is soon forgotten.
            decay = jnp.minimum(config["optimizer"]["average"], state.step / (state.step + 9))
            average = optax.incremental_update(weights, average, 1 - decay)
        after = State(state.step + 1, weights, moments if stage else moments[""], average)
        return after, terms | {"gradient_norm": optax.tree.norm(gradients)}

    return jax.jit(step, donate_argnums=0, static_argnums=2, out_shardings=replicated(mesh))
