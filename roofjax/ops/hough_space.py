"""The Hough transform for straight lines, and its inverse (Lin et al. 2020; Zhao, section 4.3.1).

A line is x cos θ + y sin θ = ρ, with (x, y) from the image's centre. Angles are spread evenly over half a turn from
θ = 0; offsets ρ are one pixel apart, with 0 in the middle.
"""

import math

import chex
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array


def _offsets(shape: tuple[int, int]) -> int:
    return 2 * math.ceil(math.hypot(*shape) / 2) + 1


def _bins(shape: tuple[int, int], angles: int) -> np.ndarray:
    """[H W, A]: for each pixel and angle, the flat index of the nearest line."""
    y, x = (np.indices(shape) + 0.5).reshape(2, -1, 1) - np.reshape(shape, (2, 1, 1)) / 2
    theta = np.arange(angles) * np.pi / angles
    # Rounded first, so that pixels half-way between two lines all go the same way.
    rho = np.floor((x * np.cos(theta) + y * np.sin(theta)).round(6) + 0.5).astype(np.int32)
    return (rho + _offsets(shape) // 2) * angles + np.arange(angles, dtype=np.int32)


def hough(x: Array, angles: int) -> Array:
    """Sums each channel along lines, and divides by the image's longer side.

    Args:
      x: [N, H, W, C].
      angles: how many directions.

    Returns:
      [N, R, angles, C], for the R offsets that span the diagonal.
    """
    chex.assert_rank(x, 4)
    count, height, width, channels = x.shape
    # Whole rows of every image's channels are moved at once.
    pixels = jnp.moveaxis(x, 0, 2).reshape(height * width, 1, count, channels).astype(jnp.float32)
    votes = jnp.zeros((_offsets((height, width)) * angles, count, channels))
    votes = votes.at[_bins((height, width), angles)].add(pixels) / max(height, width)
    return jnp.moveaxis(votes.reshape(-1, angles, count, channels), 2, 0).astype(x.dtype)


def inverse_hough(votes: Array, shape: tuple[int, int]) -> Array:
    """Gives each pixel the mean of the lines through it.

    Args:
      votes: [N, R, A, C], laid out as `hough` returns them.
      shape: the image's (height, width).

    Returns:
      [N, height, width, C].
    """
    chex.assert_shape(votes, (None, _offsets(shape), None, None))
    count, _, angles, channels = votes.shape
    lines = jnp.moveaxis(votes, 0, 2).reshape(-1, count, channels).astype(jnp.float32)
    pixels = jax.lax.optimization_barrier(lines)[_bins(shape, angles)].mean(1)
    return jnp.moveaxis(pixels.reshape(*shape, count, channels), 2, 0).astype(votes.dtype)
