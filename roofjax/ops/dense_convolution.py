"""Ordinary convolutions, in other forms on CPU for the two shapes where those are much faster.

Accelerators keep the native operation.
"""

import functools
from collections.abc import Sequence

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from roofjax.ops.compiling import stored

Padding = Sequence[tuple[int, int]]

# Winograd's F(4, 3), from Lavin and Gray (2016): the transforms of six inputs, three weights and six products.
_INPUTS = np.array(
    [
        [4, 0, -5, 0, 1, 0],
        [0, -4, -4, 1, 1, 0],
        [0, 4, -4, -1, 1, 0],
        [0, -2, -1, 2, 1, 0],
        [0, 2, -1, -2, 1, 0],
        [0, 4, 0, -5, 0, 1],
    ],
    np.float32,
)
_WEIGHTS = np.array([[6, 0, 0], [-4, -4, -4], [-4, 4, -4], [1, 2, 4], [1, -2, 4], [0, 0, 24]], np.float32) / 24
_PRODUCTS = np.array([[1, 1, 1, 1, 1, 0], [0, 1, -1, 2, -2, 0], [0, 1, 1, 4, 4, 0], [0, 1, -1, 8, -8, 1]], np.float32)
# With fewer channels or pixels than these, the transforms cost more than they save.
_WIDE, _LARGE = 128, 4096


def _native(x: Array, kernel: Array, strides: tuple[int, int], padding: Padding) -> Array:
    return lax.conv_general_dilated(x, kernel, strides, padding, dimension_numbers=("NHWC", "HWIO", "NHWC"))


def _transformed(x: Array, axis: int) -> Array:
    """The input transform, in a new first axis, of windows of six at every fourth position along `axis`."""
    count = x.shape[axis] // 4 - 1
    fours = x.reshape(*x.shape[:axis], count + 1, 4, *x.shape[axis + 1 :])
    taps = (fours[(slice(None),) * axis + (slice(i // 4, i // 4 + count), i % 4)] for i in range(6))
    terms = (tap * _INPUTS[:, i].reshape(6, *[1] * x.ndim) for i, tap in enumerate(taps))
    return stored(functools.reduce(jnp.add, terms))


def _winograd(x: Array, kernel: Array) -> Array:
    """A quarter of the multiplications, for rounding errors of some 1e-5 of the outputs' spread."""
    count, height, width, channels = x.shape
    padded = stored(jnp.pad(x, [(0, 0), (1, 3), (1, 3), (0, 0)]))
    inputs = _transformed(_transformed(padded, 2), 2).reshape(36, -1, channels)
    weights = (np.kron(_WEIGHTS, _WEIGHTS) @ kernel.reshape(9, -1)).reshape(36, channels, -1)
    tiles = np.kron(_PRODUCTS, _PRODUCTS) @ (inputs @ weights).reshape(36, -1)
    tiles = tiles.reshape(4, 4, count, height // 4, width // 4, -1).transpose(2, 3, 0, 4, 1, 5)
    return tiles.reshape(count, height, width, -1)


def _paired(x: Array, kernel: Array, padding: Padding) -> Array:
    """Stride 2, with each two columns as one pixel of twice the channels. Three channels are too few to vectorise."""
    before, size = padding[1][0], kernel.shape[1]
    kernel = jnp.pad(kernel, [(0, 0), (before % 2, (before + size) % 2), (0, 0), (0, 0)])
    kernel = kernel.reshape(len(kernel), -1, 2 * x.shape[-1], kernel.shape[-1])
    pairs, left = x.reshape(*x.shape[:2], -1, 2 * x.shape[-1]), (before + 1) // 2
    outputs = (x.shape[2] + sum(padding[1]) - size) // 2 + 1
    return _native(pairs, kernel, (2, 1), [padding[0], (left, outputs + kernel.shape[1] - 1 - pairs.shape[2] - left)])


def conv(x: Array, kernel: Array, *, stride: int = 1, padding: str | None = None) -> Array:
    """Convolves [N, H, W, C] by [K, K, C, F], padded evenly on all sides unless `padding` is "SAME" or "VALID"."""
    size, (count, height, width, channels) = len(kernel), x.shape
    even = [(size // 2, size // 2)] * 2
    pads = lax.padtype_to_pads((height, width), (size, size), (stride, stride), padding) if padding else even
    native = functools.partial(_native, strides=(stride, stride), padding=pads)
    if stride == 2 and channels <= 4 and size > 1 and width % 2 == 0:
        return lax.platform_dependent(x, kernel, cpu=functools.partial(_paired, padding=pads), default=native)
    tiled = (size, stride, height % 4, width % 4) == (3, 1, 0, 0) and pads == even and x.dtype == jnp.float32
    if tiled and min(kernel.shape[2:]) >= _WIDE and count * height * width >= _LARGE:
        return lax.platform_dependent(x, kernel, cpu=_winograd, default=native)
    return native(x, kernel)
