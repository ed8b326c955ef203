"""Losses on the shape of regions: weighted by their boundaries, or supervised by boxes alone."""

import chex
import jax
import jax.numpy as jnp
from jax import Array

_TINY = 1e-5


def topography_weights(
    mask: Array, distance: Array, *, building_weight: float, boundary_weight: float = 10.0, sigma: float = 5.0
) -> Array:
    """Per-pixel weights of the topography-aware loss (Wu, eq. 2.1). Pass them as the `mask` of any dense loss.

    Args:
      mask: [..., H, W], true on buildings.
      distance: [..., H, W], pixels to the nearest building boundary.
      building_weight: background pixels per building pixel in the training set.
      boundary_weight: extra weight on the boundary itself.
      sigma: width of the boundary band, in pixels.

    Returns:
      [..., H, W], 1 on background far from any building.
    """
    chex.assert_equal_shape([mask, distance])
    return jnp.where(mask, building_weight, 1.0) + boundary_weight * jnp.exp(-0.5 * (distance / sigma) ** 2)


def jaccard(logits: Array, targets: Array, mask: Array | None = None, *, smooth: float = 1.0) -> Array:
    """1 - (Σ pq + smooth) / (Σ p + Σ q - Σ pq + smooth), with p = σ(logits) (He, section 3.2.4).

    Args:
      logits: [..., H, W]. To pool a batch, stack it along H.
      targets: [..., H, W] probabilities.
      mask: [..., H, W], true where pixels count.
      smooth: keeps an image with nothing in it defined.

    Returns:
      [...], one value an image.
    """
    chex.assert_equal_shape([logits, targets])
    predicted, true = (x if mask is None else jnp.where(mask, x, 0) for x in (jax.nn.sigmoid(logits), targets))
    shared = (predicted * true).sum((-2, -1))
    return 1 - (shared + smooth) / ((predicted + true).sum((-2, -1)) - shared + smooth)


def box_projection(masks: Array, boxes: Array) -> Array:
    """The Dice losses between the shadows of a mask and of a box on each axis, added (He, eq. 5.2).

    Args:
      masks: [..., H, W] probabilities.
      boxes: [..., H, W], 1 inside the box. The leading axes broadcast, so that all pairs can be compared.

    Returns:
      [...], from 0 to 2.
    """

    def along(axis: int) -> Array:
        p, q = masks.max(axis), boxes.max(axis)
        return 1 - 2 * (p * q).sum(-1) / ((p**2).sum(-1) + (q**2).sum(-1) + _TINY)

    return along(-1) + along(-2)


def level_set_energy(masks: Array, values: Array, boxes: Array) -> Array:
    """Chan and Vese's region energy inside boxes: the variance of `values` within a mask and within the rest.

    Args:
      masks: [..., K, H, W] probabilities.
      values: [..., H, W, C], an image or deep features.
      boxes: [..., K, H, W], 1 inside each mask's box.

    Returns:
      [..., K], a mean over the box's pixels and the channels; 0 for an empty box.
    """
    chex.assert_equal_shape([masks, boxes])
    sides = jnp.stack([masks * boxes, (1 - masks) * boxes])
    sums = jnp.einsum("s...khw,...hwc->s...kc", sides, values)
    squares = jnp.einsum("...khw,...hw->...k", boxes, (values**2).mean(-1))
    explained = ((sums**2).mean(-1) / jnp.maximum(sides.sum((-2, -1)), _TINY)).sum(0)
    return (squares - explained) / jnp.maximum(boxes.sum((-2, -1)), 1)


def local_consistency(masks: Array, image: Array, boxes: Array, *, iterations: int = 10, dilation: int = 1) -> Array:
    """How far masks are from themselves after diffusing among neighbours of like colour (He, section 5.2.2).

    The affinity of each of a pixel's eight neighbours is a softmax of -(difference / (0.3 spread))², where the spread
    is the standard deviation of the eight.

    Args:
      masks: [..., K, H, W] probabilities.
      image: [..., H, W, C].
      boxes: [..., K, H, W], 1 inside each mask's box.
      iterations: rounds of diffusion.
      dilation: pixels to a neighbour.

    Returns:
      [..., K], the mean absolute change inside the box.
    """
    chex.assert_equal_shape([masks, boxes])
    (height, width), steps = masks.shape[-2:], (0, dilation, 2 * dilation)
    offsets = [(i, j) for i in steps for j in steps if (i, j) != (dilation, dilation)]

    def neighbours(x: Array) -> list[Array]:
        padded = jnp.pad(x, [(0, 0)] * (x.ndim - 2) + [(dilation, dilation)] * 2, mode="edge")
        return [padded[..., i : i + height, j : j + width] for i, j in offsets]

    colours = jnp.moveaxis(jax.lax.stop_gradient(image), -1, -3)
    around = jnp.stack(neighbours(colours))
    contrast = ((around - colours) / (0.3 * around.std(0, ddof=1) + _TINY)) ** 2
    affinity = jax.nn.softmax(-contrast.mean(-3, keepdims=True), axis=0).astype(masks.dtype)

    def diffuse(_: Array, x: Array) -> Array:
        return sum((weight * near for weight, near in zip(affinity, neighbours(x), strict=True)), jnp.zeros_like(x))

    settled = jax.lax.fori_loop(0, iterations, diffuse, jax.lax.stop_gradient(masks))
    return (jnp.abs(settled - masks) * boxes).sum((-2, -1)) / jnp.maximum(boxes.sum((-2, -1)), 1)
