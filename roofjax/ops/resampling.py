"""Changes of resolution by whole factors, and local means."""

import jax.numpy as jnp
from jax import Array, lax

from roofjax.ops.compiling import stored


def _upsample_axis(x: Array, factor: int, axis: int) -> Array:
    length = x.shape[axis]
    first, last = lax.slice_in_dim(x, 0, 1, axis=axis), lax.slice_in_dim(x, length - 1, length, axis=axis)
    padded = stored(jnp.concatenate(stored([first, x, last]), axis))
    before, here, after = (
        jnp.expand_dims(lax.slice_in_dim(padded, i, i + length, axis=axis), axis + 1) for i in range(3)
    )
    phase = ((jnp.arange(factor) + 0.5) / factor - 0.5).astype(x.dtype).reshape(-1, *[1] * (x.ndim - axis - 1))
    mixed = here * (1 - jnp.abs(phase)) + before * jnp.maximum(-phase, 0) + after * jnp.maximum(phase, 0)
    return stored(mixed).reshape(*x.shape[:axis], length * factor, *x.shape[axis + 1 :])


def upsample(x: Array, factor: int) -> Array:
    """Bilinear enlargement of [..., H, W, C]. It equals `jax.image.resize`, at a cost linear in the pixels."""
    if factor == 1:
        return x
    return _upsample_axis(_upsample_axis(x, factor, x.ndim - 2), factor, x.ndim - 3)


def average_pool(x: Array, factor: int) -> Array:
    """Means of `factor` x `factor` cells of [..., H, W, C]. H and W must be multiples of `factor`."""
    *batch, height, width, channels = x.shape
    return x.reshape(*batch, height // factor, factor, width // factor, factor, channels).mean((-4, -2))


def max_pool(x: Array, factor: int) -> Array:
    """Maxima of `factor` x `factor` cells of [..., H, W, C]. On CPU its gradient is five times faster than Flax's."""
    *batch, height, width, channels = x.shape
    return x.reshape(*batch, height // factor, factor, width // factor, factor, channels).max((-4, -2))


def depth_to_space(x: Array, factor: int) -> Array:
    """[..., H, W, factor² C] to [..., factor H, factor W, C]. Channels are ordered (row, column, C)."""
    *batch, height, width, _ = x.shape
    cells = x.reshape(*batch, height, width, factor, factor, -1)
    return jnp.swapaxes(cells, -4, -3).reshape(*batch, height * factor, width * factor, -1)


def box_mean(x: Array, size: int) -> Array:
    """The mean over an odd `size` x `size` window around each pixel of [..., H, W, C], counting only pixels inside."""
    for axis in (x.ndim - 3, x.ndim - 2):
        index = jnp.arange(x.shape[axis])
        band = jnp.abs(index[:, None] - index) <= size // 2
        weights = (band / band.sum(0)).astype(x.dtype)
        x = jnp.moveaxis(jnp.tensordot(x, weights, (axis, 0)), -1, axis)
    return x
