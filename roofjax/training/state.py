"""The training state, and the sharded step that advances it."""

import bisect
import functools
import logging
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
from jax.sharding import Mesh

from roofjax.errors import InputError
from roofjax.io.bundles import BUNDLED, WEIGHTS, read_bundle, read_weights
from roofjax.methods import Method
from roofjax.methods.models import check_weights, initial_variables, normalise, variable_shapes
from roofjax.nn.pretrained import from_pytorch, is_pytorch
from roofjax.ops.compiling import tuned_jit
from roofjax.training.optimizers import optimizer, schedule
from roofjax.training.sharding import replicated, state_sharding

log = logging.getLogger(__name__)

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
        shapes = {short: needed[path] for path, short in paths.items()}
        loaded = from_pytorch(loaded, shapes, source) if is_pytorch(loaded) else loaded
        check_weights(loaded, shapes, source)
        if spare := [path for path in loaded if path not in shapes]:
            log.info(f"{source}: arrays beyond this backbone, which are not used: {len(spare)}, such as {spare[0]}.")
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


def _accumulated(gradient: Callable[..., Any], weights: Weights, batch: Any, key: Array, parts: int) -> Any:
    """The mean of `gradient` over parts of a batch, one after another. Each updates the batch statistics."""
    if parts == 1:
        return gradient(weights, batch, key)
    # Every part takes some examples from each device, so none moves.
    split = jax.tree.map(lambda x: x.reshape(-1, parts, *x.shape[1:]).swapaxes(0, 1), batch)
    shapes, (_, changed) = jax.eval_shape(gradient, weights, jax.tree.map(lambda x: x[0], split), key)

    def add(carry: tuple[Weights, Weights], inputs: tuple[Any, Array]) -> tuple[tuple[Weights, Weights], Any]:
        gradients, (terms, statistics) = gradient(weights | carry[1], *inputs)
        return (optax.tree.add_scale(carry[0], 1 / parts, gradients), statistics), terms

    start = optax.tree.zeros_like(shapes), {path: weights[path] for path in changed}
    (gradients, statistics), terms = jax.lax.scan(add, start, (split, jax.random.split(key, parts)))
    return gradients, ({k: x.sum() if k == "overflow" else x.mean() for k, x in terms.items()}, statistics)


def make_step(method: Method, config: Mapping[str, Any], mesh: Mesh) -> Callable[..., tuple[State, dict[str, Array]]]:
    """The jitted step, of the state, a batch and the method's stage.

    It donates the state, and returns the new one with the loss, its terms and the gradient norm.
    """
    optimizers, options = _optimizers(method, config), config["sharding"]
    prepared = functools.partial(normalise, normalisation=config["normalisation"], dtype=config["dtype"])

    def objective(params: Weights, weights: Weights, batch: Any, key: Array, step: Array, stage: Any) -> Any:
        inputs = {**batch, "image": prepared(batch["image"], batch["valid"]), "step": step}
        if method.adapts:
            inputs["target_image"] = prepared(batch["target_image"], batch["target_valid"])
        # Split weights are gathered for use. Otherwise the compiler may split the activations by channel instead.
        whole = jax.lax.with_sharding_constraint(weights | params, replicated(mesh))
        loss, terms, changed = method.objective(traverse_util.unflatten_dict(whole, sep="/"), inputs, key, stage)
        return loss, (terms | {"loss": loss}, traverse_util.flatten_dict(changed, sep="/"))

    def step(state: State, batch: Mapping[str, Array], stage: tuple[str, ...] = ()) -> tuple[State, dict[str, Array]]:
        groups = {name: _trainable(state.weights, config, optimizers[name][0]) for name in stage or [""]}
        params = {path: array for group in groups.values() for path, array in group.items()}
        loss: Callable[..., Any] = functools.partial(objective, step=state.step, stage=stage)
        if options["remat"]:
            loss = jax.checkpoint(loss, policy=jax.checkpoint_policies.dots_saveable)
        gradient = functools.partial(jax.grad(loss, has_aux=True), params)
        key = jax.random.fold_in(jax.random.key(config["seed"]), state.step)
        gradients, (terms, statistics) = _accumulated(gradient, state.weights, batch, key, options["accumulate"])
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
        after = jax.lax.with_sharding_constraint(after, state_sharding(after, options, mesh))
        return after, terms | {"gradient_norm": optax.tree.norm(gradients)}

    return tuned_jit(step, donate_argnums=0, static_argnums=2, out_shardings=(None, replicated(mesh)))
