"""Losses as pure JAX functions. Predictions come first, and results are not reduced: see `masked_mean`."""

from roofjax.losses.dense import (
    balanced_cross_entropy,
    binary_cross_entropy,
    cross_entropy,
    dice,
    l1,
    masked_mean,
    small_object_ratio,
    smooth_l1,
)
from roofjax.losses.translation import adversarial, patch_nce

__all__ = [
    "adversarial",
    "balanced_cross_entropy",
    "binary_cross_entropy",
    "cross_entropy",
    "dice",
    "l1",
    "masked_mean",
    "patch_nce",
    "small_object_ratio",
    "smooth_l1",
]
