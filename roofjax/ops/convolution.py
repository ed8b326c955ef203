"""Convolutions in forms that are fast on CPU too.

XLA's grouped convolution is an order of magnitude slower on CPU than a sum of shifted products, and the
automatic kernel gradient of that sum is slow in turn. Accelerators keep the native operation.
"""

import functools
import itertools

import chex
import jax
import jax.numpy as jnp
from jax import Array, lax


def _native(x: Array, kernel: Array, stride: int) -> Array:
    return lax.conv_general_dilated(
        x,
        kernel[:, :, None],
        (stride, stride),
        "SAME",
        dimension_numbers=("NHWC", "HWIO", "NHWC"),
        feature_group_count=x.shape[-1],
    )


def _native_gradients(x: Array, kernel: Array, cotangent: Array, stride: int) -> tuple[Array, Array]:
    return jax.vjp(functools.partial(_native, stride=stride), x, kernel)[1](cotangent)


def _padding(x: Array, size: int, stride: int) -> list[tuple[int, int]]:
    return lax.padtype_to_pads(x.shape[1:3], (size, size), (stride, stride), "SAME")


def _taps(padded: Array, size: int, stride: int) -> list[Array]:
    """The view of `padded` [..., H, W, C] under each kernel element, in row order."""
    height, width = padded.shape[-3] - size + 1, padded.shape[-2] - size + 1
    offsets = itertools.product(range(size), repeat=2)
    return [padded[..., i : i + height : stride, j : j + width : stride, :] for i, j in offsets]


def _correlate(padded: Array, kernel: Array, stride: int) -> Array:
    # Without the barrier XLA recomputes the padding, and whatever produced the input, for every tap.
    taps = _taps(lax.optimization_barrier(padded), len(kernel), stride)
    weights = kernel.reshape(len(taps), -1).astype(jnp.float32)
    return functools.reduce(jnp.add, (tap * weights[i] for i, tap in enumerate(taps))).astype(padded.dtype)


def _shifted(x: Array, kernel: Array, stride: int) -> Array:
    return _correlate(jnp.pad(x, [(0, 0), *_padding(x, len(kernel), stride), (0, 0)]), kernel, stride)


def _shifted_gradients(x: Array, kernel: Array, cotangent: Array, stride: int) -> tuple[Array, Array]:
    size = len(kernel)
    padding = _padding(x, size, stride)
    spread = [
        (size - 1 - low, length + low - (steps - 1) * stride - 1, stride - 1)
        for (low, _), length, steps in zip(padding, x.shape[1:3], cotangent.shape[1:3], strict=True)
    ]
    dilated = lax.pad(cotangent, jnp.zeros((), cotangent.dtype), [(0, 0, 0), *spread, (0, 0, 0)])

    # One image at a time, so that the running products stay in cache.
    def add_image(sums: list[Array], pair: tuple[Array, Array]) -> tuple[list[Array], None]:
        image, grad = (array.astype(jnp.float32) for array in pair)
        return [total + tap * grad for total, tap in zip(sums, _taps(image, size, stride), strict=True)], None

    zeros = [jnp.zeros(cotangent.shape[1:], jnp.float32)] * size**2
    sums, _ = lax.scan(add_image, zeros, (jnp.pad(x, [(0, 0), *padding, (0, 0)]), cotangent))
    kernel_gradient = jnp.stack([total.sum((0, 1)) for total in sums]).reshape(kernel.shape)
    return _correlate(dilated, kernel[::-1, ::-1], 1), kernel_gradient.astype(kernel.dtype)


@functools.partial(jax.custom_vjp, nondiff_argnums=(2,))
def _depthwise(x: Array, kernel: Array, stride: int) -> Array:
    return lax.platform_dependent(
        x, kernel, cpu=functools.partial(_shifted, stride=stride), default=functools.partial(_native, stride=stride)
    )


def _backward(stride: int, inputs: tuple[Array, Array], cotangent: Array) -> tuple[Array, Array]:
    return lax.platform_dependent(
        *inputs,
        cotangent,
        cpu=functools.partial(_shifted_gradients, stride=stride),
        default=functools.partial(_native_gradients, stride=stride),
    )


_depthwise.defvjp(lambda x, kernel, stride: (_depthwise(x, kernel, stride), (x, kernel)), _backward)


def depthwise_conv(x: Array, kernel: Array, *, stride: int = 1) -> Array:
    """Filters each channel with its own kernel, with "SAME" zero padding. Reverse-mode differentiable.

    Args:
      x: [N, H, W, C].
      kernel: [K, K, C].
      stride: step between outputs, in pixels.

    Returns:
      [N, ceil(H / stride), ceil(W / stride), C].
    """
    chex.assert_rank(x, 4)
    chex.assert_shape(kernel, (len(kernel), len(kernel), x.shape[-1]))
    return _depthwise(x, kernel.astype(x.dtype), stride)


def _stacked(x: Array, kernel: Array) -> Array:
    reach = len(kernel) // 2
    taps = _taps(jnp.pad(x, [(0, 0), (reach, reach), (reach, reach), (0, 0)]), len(kernel), 1)
    columns = jnp.concatenate(taps, axis=-1).reshape(-1, len(taps) * x.shape[-1])
    return (columns @ kernel.reshape(-1, kernel.shape[-1])).reshape(*x.shape[:-1], -1)


def _plain(x: Array, kernel: Array) -> Array:
    return lax.conv_general_dilated(x, kernel, (1, 1), "SAME", dimension_numbers=("NHWC", "HWIO", "NHWC"))


def recurrent_conv(x: Array, kernel: Array) -> Array:
    """A "SAME" convolution of [N, H, W, C] by an odd [K, K, C, F] kernel, for use inside `lax.scan`.

    There, on CPU, the native one's gradient is thirty times slower than that of a product of matrices.
    """
    return lax.platform_dependent(x, kernel.astype(x.dtype), cpu=_stacked, default=_plain)
