"""What box detectors learn from: which true box each candidate stands for, and how much each counts."""

import chex
import jax.numpy as jnp
from jax import Array


def match_boxes(overlaps: Array, *, positive: float, negative: float, rescue: bool = True) -> tuple[Array, Array]:
    """Labels anchors or proposals as Faster R-CNN does (Ren et al. 2015).

    Args:
      overlaps: [..., A, G], the IoU of each candidate with each true box; 0 with padding.
      positive: the overlap from which a candidate stands for a box.
      negative: the overlap under which it is background.
      rescue: whether each true box also gets its best candidates, however poor.

    Returns:
      [..., A] the index of each candidate's box, and [..., A] its label: 1, 0 for background, or -1 to be ignored.
    """
    best, index = overlaps.max(-1), overlaps.argmax(-1)
    labels = jnp.where(best >= positive, 1, jnp.where(best < negative, 0, -1))
    if rescue:
        favourite = (overlaps >= overlaps.max(-2, keepdims=True) - 1e-6) & (overlaps > 1e-6)
        index = jnp.where(favourite.any(-1), jnp.where(favourite, overlaps, 0).argmax(-1), index)
        labels = jnp.where(favourite.any(-1), 1, labels)
    return index, labels


def sampling_weights(labels: Array, *, samples: int, share: float) -> Array:
    """Each candidate's expected weight in the mean loss of a random sample. It replaces sampling, without its noise.

    Args:
      labels: [..., A] from `match_boxes`.
      samples: the size of the sample.
      share: the most of it that positives may take.

    Returns:
      [..., A], adding up to 1 unless every candidate is ignored.
    """
    chex.assert_scalar_in(share, 0, 1)
    positives, negatives = ((labels == label).sum(-1, keepdims=True) for label in (1, 0))
    taken = jnp.minimum(positives, samples * share)
    others = jnp.minimum(negatives, samples - taken)
    chance = (labels == 1) * taken / jnp.maximum(positives, 1) + (labels == 0) * others / jnp.maximum(negatives, 1)
    return chance / jnp.maximum(taken + others, 1)
