"""Prints how one step of a method on eight devices, with the state split, differs from the same on one."""

import json
import sys

import jax
import numpy as np
from steps import difference, make_batch, one_update, stages
from tiny import TINY, TINY_BACKBONES

from roofjax.methods import build_method
from roofjax.nn import BACKBONES
from roofjax.training import load_config, state
from roofjax.training.configs import plain

BACKBONES.update(TINY_BACKBONES)
# Adam would turn the rounding of a gradient near 0 into a whole step.
changes = {"optimizer.name": "sgd", "optimizer.warmup_steps": 0, "optimizer.learning_rate": 1.0}
changes |= {"sharding.fsdp": True, "sharding.min_size": 64}
config = plain(load_config(f"{sys.argv[1]}/small", TINY[sys.argv[1]] | changes))
method = build_method(config)
weights, batch, results = state.starting_weights(method, config), make_batch(method, config, 8), []
for stage in stages(method):
    meshes = (jax.sharding.Mesh(np.array(jax.devices()[:count]), ("data",)) for count in (1, 8))
    (loss, moves, _), (split_loss, split_moves, after) = (one_update(config, m, weights, batch, stage) for m in meshes)
    moments = jax.tree.leaves(after.optimizer)
    results.append(
        {
            "terms": [loss, split_loss],
            "differences": [difference(split_moves, moves, kind) for kind in ("params/", "batch_stats/")],
            "moved": any(array.any() for array in moves.values()),
            "split": [any(not x.is_fully_replicated for x in arrays) for arrays in (after.weights.values(), moments)],
        }
    )
print(json.dumps(results))
