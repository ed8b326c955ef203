"""Optimisers and schedules from a config."""

from collections.abc import Mapping
from typing import Any

import jax
import optax


def schedule(options: Mapping[str, Any], num_steps: int) -> optax.Schedule:
    """The learning rate at each step: a linear warm-up, times a constant, a cosine, or drops."""
    rate, warmup = options["learning_rate"], options["warmup_steps"]
    drop, again = (round(options[key] * num_steps) for key in ("drop_after", "drop_again"))
    factor = options["drop_factor"]
    decay = {
        "constant": optax.constant_schedule(rate),
        "cosine": optax.cosine_decay_schedule(rate, num_steps),
        "step": optax.piecewise_constant_schedule(rate, {drop: factor} | ({again: factor} if again else {})),
        "steps": optax.exponential_decay(rate, drop, factor, staircase=True),
    }[options["schedule"]]
    ramp = optax.linear_schedule(1 / warmup, 1, warmup - 1) if warmup > 1 else optax.constant_schedule(1)
    return lambda step: ramp(step) * decay(step)


def optimizer(options: Mapping[str, Any], num_steps: int) -> optax.GradientTransformation:
    """An optimiser for parameters in a flat dictionary, keyed by path.

    "adam" and "sgd" add weight decay to the gradient, as PyTorch's do; "adamw" decouples it, and spares vectors.
    """
    decay = options["weight_decay"]
    stages = {
        "adam": [optax.add_decayed_weights(decay), optax.scale_by_adam()],
        "adamw": [
            optax.scale_by_adam(),
            optax.add_decayed_weights(decay, mask=lambda params: jax.tree.map(lambda x: x.ndim > 1, params)),
        ],
        "sgd": [optax.add_decayed_weights(decay), optax.trace(0.9)],
    }[options["name"]]
    return optax.chain(
        optax.clip_by_global_norm(options["clip_norm"]) if options["clip_norm"] else optax.identity(),
        *stages,
        optax.masked(optax.scale(options["backbone_rate"]), lambda params: {k: "backbone/" in k for k in params}),
        optax.scale_by_learning_rate(schedule(options, num_steps)),
    )
