"""The training state, and the sharded step that advances it."""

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
from roofjax.training.optimizers import optimizer

Weights = dict[str, Array]


@flax.struct.dataclass
class State:
    """Everything on the device that a step changes.

    Attributes:
      step: updates made so far.
      weights: parameters and batch statistics by path, such as "params/neck/project/kernel".
      optimizer: the optimiser's state.
      average: a moving average of `weights`; empty unless the config asks for one.
    """

    step: Array
    weights: Weights
    optimizer: optax.OptState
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


def _trainable(weights: Mapping[str, Any], config: Mapping[str, Any]) -> Weights:
    frozen = config["optimizer"]["frozen"]
    return {k: x for k, x in weights.items() if k.startswith("params/") and not (frozen and re.search(frozen, k))}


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
        loaded = {path.replace("/", "/backbone/", 1): array for path, array in loaded.items()}
        needed = {path: shape for path, shape in needed.items() if path.split("/")[1] == "backbone"}
        check_weights(loaded, needed, source)
        backbone = {path: loaded[path].astype(np.float32) for path in needed}
    drawn = jax.device_get(initial_variables(method, jax.random.key(config["seed"])))
    return traverse_util.flatten_dict(drawn, sep="/") | backbone


def initial_state(config: Mapping[str, Any], weights: Weights) -> State:
    """The state before the first step."""
    if not (trainable := _trainable(weights, config)):
        raise InputError("Config key optimizer.frozen matches every parameter. Leave some to train.")
    moments = optimizer(config["optimizer"], config["num_steps"]).init(trainable)
    average = jax.tree.map(jnp.copy, weights) if config["optimizer"]["average"] else {}
    return State(jnp.zeros((), jnp.int32), weights, moments, average)


def make_step(
    method: Method, config: Mapping[str, Any], mesh: Mesh
) -> Callable[[State, Mapping[str, Array]], tuple[State, dict[str, Array]]]:
    """The jitted step. It donates the state, and returns the new one with the loss, its terms and the gradient norm."""
    transform = optimizer(config["optimizer"], config["num_steps"])

    def objective(params: Weights, state: State, batch: Mapping[str, Array]) -> tuple[Array, Any]:
        image = normalise(batch["image"], batch["valid"], config["normalisation"], config["dtype"])
        variables = traverse_util.unflatten_dict(state.weights | params, sep="/")
        key = jax.random.fold_in(jax.random.key(config["seed"]), state.step)
        outputs, changed = method.forward(variables, image, batch, key)
        loss, terms = method.loss(outputs, batch)
        return loss, (terms | {"loss": loss}, traverse_util.flatten_dict(changed, sep="/"))

    def step(state: State, batch: Mapping[str, Array]) -> tuple[State, dict[str, Array]]:
        params = _trainable(state.weights, config)
        gradients, (terms, statistics) = jax.grad(objective, has_aux=True)(params, state, batch)
        updates, moments = transform.update(gradients, state.optimizer, params)
        weights = state.weights | statistics | optax.apply_updates(params, updates)
        average = state.average
        if average:
            # Early on it follows the weights closely, so that the starting point is soon forgotten.
            decay = jnp.minimum(config["optimizer"]["average"], state.step / (state.step + 9))
            average = optax.incremental_update(weights, average, 1 - decay)
        return State(state.step + 1, weights, moments, average), terms | {"gradient_norm": optax.tree.norm(gradients)}

    return jax.jit(step, donate_argnums=0, out_shardings=replicated(mesh))
