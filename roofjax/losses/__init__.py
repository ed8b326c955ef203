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
from roofjax.losses.detection import match_boxes, sampling_weights
from roofjax.losses.regions import box_projection, jaccard, level_set_energy, local_consistency, topography_weights
from roofjax.losses.translation import adversarial, patch_nce

__all__ = [
    "adversarial",
    "balanced_cross_entropy",
    "binary_cross_entropy",
    "box_projection",
    "cross_entropy",
    "dice",
    "jaccard",
    "l1",
    "level_set_energy",
    "local_consistency",
    "masked_mean",
    "match_boxes",
    "patch_nce",
    "sampling_weights",
    "small_object_ratio",
    "smooth_l1",
    "topography_weights",
]
