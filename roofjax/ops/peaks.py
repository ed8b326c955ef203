"""Non-maximum suppression on heat maps."""

import chex
import jax.numpy as jnp
from jax import Array, lax


def local_maxima(heat: Array, *, size: int = 3) -> Array:
    """Zeroes every value of [..., H, W] that is not the largest in its `size` x `size` window. Ties all stay."""
    window = (1,) * (heat.ndim - 2) + (size, size)
    largest = lax.reduce_window(heat, -jnp.inf, lax.max, window, (1,) * heat.ndim, "SAME")
    return jnp.where(heat >= largest, heat, 0)


def top_peaks(heat: Array, count: int, *, size: int = 3, threshold: float = 0.0) -> tuple[Array, Array, Array]:
    """The highest local maxima of a heat map. Of equal neighbours, the first is kept.

    Args:
      heat: [H, W].
      count: how many to return.
      size: the side of the window in which a peak is the largest.
      threshold: what a peak must exceed; 0 or more.

    Returns:
      Their cells, [count, 2] integer (column, row); their values, [count], falling to 0 in spare slots; and how many
      peaks found no slot.
    """
    chex.assert_rank(heat, 2)
    rank = jnp.arange(heat.size, 0, -1, jnp.float32).reshape(heat.shape)
    first = local_maxima(jnp.where(local_maxima(heat, size=size) > threshold, rank, 0), size=size) > 0
    values, index = lax.top_k(jnp.pad(jnp.where(first, heat, 0).ravel(), (0, max(count - heat.size, 0))), count)
    cells = jnp.stack([index % heat.shape[1], index // heat.shape[1]], axis=-1)
    return cells, values, jnp.maximum(first.sum() - count, 0)
