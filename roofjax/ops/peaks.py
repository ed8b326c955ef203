"""Non-maximum suppression on heat maps."""

import jax.numpy as jnp
from jax import Array, lax


def local_maxima(heat: Array, *, size: int = 3) -> Array:
    """Zeroes every value of [..., H, W] that is not the largest in its `size` x `size` window. Ties all stay."""
    window = (1,) * (heat.ndim - 2) + (size, size)
    largest = lax.reduce_window(heat, -jnp.inf, lax.max, window, (1,) * heat.ndim, "SAME")
    return jnp.where(heat >= largest, heat, 0)
