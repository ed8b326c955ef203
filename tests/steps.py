"""Any config's training step, with a batch for it that needs no dataset."""

import functools

import jax
import numpy as np

from roofjax.data.augmentation import Augmentation
from roofjax.data.building_crops import building_crops
from roofjax.data.towns import generate_roof, generate_town
from roofjax.methods import build_method
from roofjax.methods.models import variable_shapes
from roofjax.training import sharding, state


@functools.cache
def _town():
    town = generate_town(4, (256, 256)).example
    np.minimum(town.classes, 6, out=town.classes)
    return town


def make_batch(method, config, count):
    def one(seed):
        example = _town()
        if method.whole_examples:
            example = list(building_crops(example))[seed % 3] if method.single_buildings else generate_roof(seed)
        gsd, rng = None if method.whole_examples else 0.3, np.random.default_rng(seed)
        crop = Augmentation(focus=1.0)(example.only(method.labels), rng, size=config["data"]["crop"], gsd=gsd)
        target = {"target_image": 255 - crop.image, "target_valid": crop.valid_mask} if method.adapts else {}
        return {"image": crop.image, "valid": crop.valid_mask} | target | method.targets(crop)

    return jax.tree.map(lambda *arrays: np.stack(arrays), *map(one, range(count)))


def stages(method):
    return dict.fromkeys(map(method.stage, range(10_000)))


def abstract_steps(config):
    """For each stage, the jitted step and the shapes of its arguments."""
    method = build_method(config)
    start = jax.eval_shape(functools.partial(state.initial_state, method, config), variable_shapes(method))
    batch = jax.tree.map(
        lambda x: jax.ShapeDtypeStruct((config["batch_size"], *x.shape[1:]), x.dtype), make_batch(method, config, 1)
    )
    return [(state.make_step(method, config, sharding.data_mesh()), (start, batch, stage)) for stage in stages(method)]


def one_update(config, mesh, weights, batch, stage):
    """A step's terms, how it changed each weight, and the new state."""
    method = build_method(config)
    start = jax.jit(functools.partial(state.initial_state, method, config))(weights)
    start = jax.device_put(start, sharding.state_sharding(start, config["sharding"], mesh))
    after, terms = state.make_step(method, config, mesh)(start, sharding.shard_batch(batch, mesh), stage)
    moves = {path: array - weights[path] for path, array in sharding.on_host(after.weights, mesh).items()}
    return {name: float(term) for name, term in terms.items()}, moves, after


def difference(first, second, prefix):
    """Of two sets of changes, relative to the second's size."""
    ours, theirs = (
        np.concatenate([x[path].ravel() for path in sorted(x) if path.startswith(prefix)] or [[0]])
        for x in (first, second)
    )
    return float(np.linalg.norm(ours - theirs) / max(np.linalg.norm(theirs), 1e-12))
