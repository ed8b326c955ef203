"""Losses on maps of pixels."""

import chex
import jax
import jax.numpy as jnp
import optax
from jax import Array


def _masked(loss: Array, mask: Array | None) -> Array:
    if mask is None:
        return loss
    chex.assert_equal_shape([loss, mask])
    return jnp.where(mask > 0, loss * mask, 0)


def cross_entropy(logits: Array, targets: Array, mask: Array | None = None) -> Array:
    """-Σ p log softmax(logits): HiSup's loss for masks and vertices (He, section 4.2.7).

    Args:
      logits: [..., K].
      targets: [...] integer classes, or [..., K] probabilities.
      mask: [...], true or a weight where the loss counts.

    Returns:
      [...], 0 where masked out.
    """
    if targets.ndim == logits.ndim - 1:
        targets = jax.nn.one_hot(targets, logits.shape[-1])
    chex.assert_equal_shape([logits, targets])
    return _masked(optax.softmax_cross_entropy(logits, targets), mask)


def binary_cross_entropy(logits: Array, targets: Array, mask: Array | None = None) -> Array:
    """-p log σ(logit) - (1 - p) log σ(-logit).

    Args:
      logits: [...].
      targets: [...] probabilities.
      mask: [...], true or a weight where the loss counts.

    Returns:
      [...], 0 where masked out.
    """
    chex.assert_equal_shape([logits, targets])
    return _masked(optax.sigmoid_binary_cross_entropy(logits, targets), mask)


def balanced_cross_entropy(
    logits: Array, targets: Array, mask: Array | None = None, *, positive: float = 1.0, negative: float = 1.0
) -> Array:
    """`binary_cross_entropy` with a weight for each class: HEAT's loss for corners and edges (Foss, section 3.4.4).

    Args:
      logits: [...].
      targets: [...] probabilities, or true and false.
      mask: [...], true or a weight where the loss counts.
      positive: the weight where the target is over a half.
      negative: the weight elsewhere.

    Returns:
      [...], 0 where masked out.
    """
    targets = targets.astype(logits.dtype)
    return binary_cross_entropy(logits, targets, mask) * jnp.where(targets > 0.5, positive, negative)


def l1(predictions: Array, targets: Array, mask: Array | None = None) -> Array:
    """Mean absolute error of vectors: HiSup's loss for offsets and the attraction field (He, section 4.2.7).

    Args:
      predictions: [..., C].
      targets: [..., C].
      mask: [...], true or a weight where the loss counts.

    Returns:
      [...], the mean over C; 0 where masked out.
    """
    chex.assert_equal_shape([predictions, targets])
    return _masked(jnp.abs(predictions - targets).mean(-1), mask)


def smooth_l1(predictions: Array, targets: Array, mask: Array | None = None) -> Array:
    """e² / 2 for an error e under 1, and |e| - 1/2 beyond: 3DCentripetalNet's loss for shifts (Li, eq. 5).

    Args:
      predictions: [...].
      targets: [...].
      mask: [...], true or a weight where the loss counts.

    Returns:
      [...], 0 where masked out.
    """
    chex.assert_equal_shape([predictions, targets])
    return _masked(optax.huber_loss(predictions, targets), mask)


def dice(logits: Array, targets: Array, mask: Array | None = None, *, smooth: float = 1.0) -> Array:
    """1 - (2 Σ pq + smooth) / (Σ p + Σ q + smooth), with p = σ(logits) (Milletari et al. 2016).

    Args:
      logits: [..., H, W]. To pool a batch, stack it along H.
      targets: [..., H, W] probabilities.
      mask: [..., H, W], true where pixels count.
      smooth: keeps an image with nothing in it defined.

    Returns:
      [...], one value an image.
    """
    chex.assert_equal_shape([logits, targets])
    predicted, true = _masked(jax.nn.sigmoid(logits), mask), _masked(targets, mask)
    return 1 - (2 * (predicted * true).sum((-2, -1)) + smooth) / ((predicted + true).sum((-2, -1)) + smooth)


def masked_mean(loss: Array, mask: Array) -> Array:
    """The mean of `loss` over `mask`, which may hold weights. It is 0 where the mask is empty."""
    total = mask.sum()
    return _masked(loss, mask).sum() / jnp.where(total > 0, total, 1)


def small_object_ratio(loss: Array, areas: Array, *, small: float = 32.0**2) -> Array:
    """The share of the loss on objects that falls on small ones: the feedback of dynamic scale training.

    See He, section 4.2.4, and Chen et al. 2020.

    Args:
      loss: [...], by pixel or by object.
      areas: [...], the area in input pixels of the object that each element belongs to; 0 for background.
      small: objects under this area are small. The default is COCO's.

    Returns:
      A scalar from 0 to 1; 0 if there are no objects.
    """
    chex.assert_equal_shape([loss, areas])
    return masked_mean((areas < small).astype(loss.dtype), jnp.where(areas > 0, loss, 0))
