"""Scores of a binary mask. Counts add up over images and devices; scores are taken from the sum."""

from typing import Any

import chex
import jax.numpy as jnp
from jax import Array


def confusion(predicted: Array, true: Array, mask: Array | None = None) -> Array:
    """Counts pixels by outcome.

    Args:
      predicted: [..., H, W], true on buildings.
      true: [..., H, W], likewise.
      mask: [..., H, W], true where pixels count.

    Returns:
      [..., 4] int32: true positives, false positives, false negatives, true negatives. Beyond 2³¹ pixels, add
      them up in NumPy's int64.
    """
    chex.assert_equal_shape([predicted, true])
    predicted, true = jnp.asarray(predicted, bool), jnp.asarray(true, bool)
    outcomes = jnp.stack([predicted & true, predicted & ~true, ~predicted & true, ~predicted & ~true], axis=-1)
    return (outcomes if mask is None else outcomes & jnp.asarray(mask, bool)[..., None]).sum((-3, -2))


def ratio(part: Any, whole: Any, empty: Any) -> Any:
    """part / whole, or `empty` where the whole is 0. It takes numbers, and NumPy or JAX arrays."""
    return (part + (whole == 0) * empty) / (whole + (whole == 0))


def detection_scores(hits: Any, spurious: Any, missed: Any) -> dict[str, Any]:
    """Precision, recall and F1. With nothing predicted and nothing true all are 1; with only one empty, 0."""
    nothing = hits + spurious + missed == 0
    return {
        "precision": ratio(hits, hits + spurious, nothing),
        "recall": ratio(hits, hits + missed, nothing),
        "f1": ratio(2 * hits, 2 * hits + spurious + missed, nothing),
    }


def pixel_scores(counts: Any) -> dict[str, Any]:
    """`iou`, `precision`, `recall`, `f1`, overall accuracy `oa`, and `miou`, the mean IoU of both classes.

    Args:
      counts: [..., 4] from `confusion`, as a NumPy or JAX array.

    Returns:
      [...] for each score. A class that is neither present nor predicted scores 1.
    """
    hits, spurious, missed, clear = (counts[..., i] * 1.0 for i in range(4))
    errors = spurious + missed
    iou = ratio(hits, hits + errors, 1)
    return {
        "iou": iou,
        **detection_scores(hits, spurious, missed),
        "oa": ratio(hits + clear, hits + clear + errors, 1),
        "miou": (iou + ratio(clear, clear + errors, 1)) / 2,
    }
