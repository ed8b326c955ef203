"""Reading feature maps at continuous positions."""

from collections.abc import Sequence

import chex
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array


def _weighted_samples(x: Array, points: Array, weights: Array) -> Array:
    """[Q, C]: the weighted sums of [H, W, C] at [Q, P, 2] pixel positions."""
    height, width, channels = x.shape
    # With a border of zeros every tap is in range, and needs no mask.
    # In float32, since the gradient adds thousands of small terms to each cell.
    rows = jnp.pad(x.astype(jnp.float32), ((1, 2), (1, 2), (0, 0))).reshape(-1, channels)
    position = jnp.clip(points.astype(jnp.float32) + 0.5, 0, jnp.array([width + 1, height + 1]))
    cell = jnp.floor(position)
    right, down = jnp.moveaxis(position - cell, -1, 0)
    shares = jnp.stack([(1 - right) * (1 - down), right * (1 - down), (1 - right) * down, right * down], axis=-1)
    first = cell[..., 1].astype(jnp.int32) * (width + 3) + cell[..., 0].astype(jnp.int32)
    taps = (first[..., None] + jnp.array([0, 1, width + 3, width + 4])).reshape(len(points), -1)
    # As a product of matrices this is four times faster on CPU than as a product and a sum.
    shares = (shares * weights[..., None]).reshape(taps.shape)
    return jnp.einsum("qtc,qt->qc", rows.at[taps].get(mode="clip"), shares).astype(x.dtype)


def bilinear_sample(x: Array, points: Array) -> Array:
    """Interpolates images, taking them to be zero beyond their edges.

    Args:
      x: [N, H, W, C].
      points: [N, ..., 2] as (x, y) in pixels, where the first pixel's centre is (0.5, 0.5).

    Returns:
      [N, ..., C].
    """
    chex.assert_rank(x, 4)
    chex.assert_shape(points, (len(x), ..., 2))
    return mean_samples(x, points[..., None, :])


def mean_samples(x: Array, points: Array) -> Array:
    """[N, ..., C]: the mean of `bilinear_sample` over the P of [N, ..., P, 2] points."""
    flat = points.reshape(len(x), -1, *points.shape[-2:])
    weights = jnp.full(flat.shape[:-1], 1 / flat.shape[2])
    return jax.vmap(_weighted_samples)(x, flat, weights).reshape(*points.shape[:-2], -1)


def deformable_attention(values: Sequence[Array], locations: Array, weights: Array) -> Array:
    """Σ over levels l and points k of weight × value_l(location): multi-scale deformable attention (Zhu et al. 2021).

    Args:
      values: L levels of [N, H_l, W_l, M, C], for M heads.
      locations: [N, Q, M, L, K, 2] as (x, y), from 0 to 1 across the image. Values beyond it are zero.
      weights: [N, Q, M, L, K].

    Returns:
      [N, Q, M, C].
    """
    chex.assert_rank(list(values), 5)
    chex.assert_shape(weights, (len(values[0]), None, values[0].shape[3], len(values), None))
    chex.assert_shape(locations, (*weights.shape, 2))
    # Kept for the gradient, the taps of a paper-size HEAT would take 16 GB. They are read again instead.
    sample = jax.checkpoint(jax.vmap(jax.vmap(_weighted_samples, in_axes=(2, 1, 1), out_axes=1)))
    sums = [
        sample(x, locations[:, :, :, level] * jnp.array([x.shape[2], x.shape[1]]), weights[:, :, :, level])
        for level, x in enumerate(values)
    ]
    return sum(sums[1:], sums[0])


def deformable_conv(x: Array, offsets: Array, weights: Array) -> Array:
    """The core of DCNv3 (Wang et al. 2023): each group of channels mixes a 3 x 3 grid of points that it has moved.

    Args:
      x: [N, H, W, G, C], for G groups.
      offsets: [N, H, W, G, 9, 2] as (x, y) in pixels, from the grid's points row by row.
      weights: [N, H, W, G, 9].

    Returns:
      [N, H, W, G, C].
    """
    chex.assert_shape(weights, (*x.shape[:4], 9))
    chex.assert_shape(offsets, (*weights.shape, 2))
    count, height, width, groups, _ = x.shape
    centres = np.moveaxis(np.indices((height, width))[::-1], 0, -1)[:, :, None, None] + 0.5
    grid = (centres + np.indices((3, 3))[::-1].reshape(2, 9).T - 1).astype(np.float32)
    locations = (offsets + grid) / np.array([width, height], np.float32)
    shape = count, height * width, groups, 1, 9
    return deformable_attention([x], locations.reshape(*shape, 2), weights.reshape(shape)).reshape(x.shape)
