"""Convolution blocks. Layers compute in the dtype of their input and keep float32 parameters."""

import math
from collections.abc import Callable
from typing import Any

import flax.linen as nn
import jax
import jax.numpy as jnp
from jax import Array, lax

from roofjax.ops import depthwise_conv
from roofjax.ops.compiling import stored
from roofjax.ops.dense_convolution import conv


def normal(std: float | None = None, *, gain: float = 2.0) -> nn.initializers.Initializer:
    """Normal weights. Without `std` their variance is gain / fan-in: by default that of He et al. (2015)."""

    def init(key: Array, shape: Any, dtype: Any = None, out_sharding: Any = None) -> Array:
        # A generator takes a second or two to compile for each shape, so all shapes share a few flat lengths.
        count = math.prod(shape)
        drawn = jax.random.normal(key, (4 ** max(7, math.ceil(math.log(count, 4))),), dtype)
        return (drawn * (std or math.sqrt(gain * shape[-1] / count)))[:count].reshape(shape)

    return init


_HE = normal()


class Conv(nn.Module):
    """A convolution, padded evenly on all sides unless `padding` says otherwise."""

    features: int
    size: int = 3
    stride: int = 1
    bias: bool = False
    padding: str | None = None
    kernel_init: nn.initializers.Initializer = _HE
    bias_init: nn.initializers.Initializer = nn.initializers.zeros

    @nn.compact
    def __call__(self, x: Array) -> Array:
        shape = (self.size, self.size, x.shape[-1], self.features)
        kernel = self.param("kernel", self.kernel_init, shape).astype(x.dtype)
        if self.size == self.stride == 1:
            # On CPU a plain matrix product and its gradients are several times faster than a 1 x 1 convolution.
            y = (x.reshape(-1, x.shape[-1]) @ kernel[0, 0]).reshape(*x.shape[:-1], self.features)
        else:
            y = conv(x, kernel, stride=self.stride, padding=self.padding)
        return y + self.param("bias", self.bias_init, (self.features,)).astype(x.dtype) if self.bias else y


def dense(features: int, *, name: str | None = None, std: float | None = None, bias: Any = 0.0) -> Conv:
    """A linear layer on the last axis of an array of any rank. `bias` is the bias's starting value."""
    kernel = nn.initializers.zeros if std == 0 else normal(std, gain=1.0)
    return Conv(features, 1, bias=True, kernel_init=kernel, bias_init=nn.initializers.constant(bias), name=name)


class MLP(nn.Module):
    """Two linear layers with a ReLU between them."""

    hidden: int
    features: int
    bias: float = 0.0

    @nn.compact
    def __call__(self, x: Array) -> Array:
        return dense(self.features, name="out", bias=self.bias)(nn.relu(dense(self.hidden, name="hidden")(x)))


class Depthwise(nn.Module):
    """One filter a channel."""

    size: int = 3
    stride: int = 1

    @nn.compact
    def __call__(self, x: Array) -> Array:
        kernel = self.param("kernel", normal(1 / self.size), (self.size, self.size, x.shape[-1]))
        return depthwise_conv(x, kernel, stride=self.stride)


class _BatchNorm(nn.Module):
    """Flax's layer and variables, folded into one product and one sum a value."""

    epsilon: float

    @nn.compact
    def __call__(self, x: Array, train: bool) -> Array:
        shape, wide = x.shape[-1:], x.astype(jnp.promote_types(x.dtype, jnp.float32))
        running_mean = self.variable("batch_stats", "mean", jnp.zeros, shape, jnp.float32)
        running_variance = self.variable("batch_stats", "var", jnp.ones, shape, jnp.float32)
        mean, variance = running_mean.value, running_variance.value
        if train:
            axes = tuple(range(x.ndim - 1))
            mean = wide.mean(axes)
            variance = jnp.maximum(jnp.square(wide).mean(axes) - jnp.square(mean), 0)
            if not self.is_initializing():
                running_mean.value = 0.9 * running_mean.value + 0.1 * mean
                running_variance.value = 0.9 * running_variance.value + 0.1 * variance
        scale = self.param("scale", nn.initializers.ones, shape, jnp.float32) * lax.rsqrt(variance + self.epsilon)
        shift = self.param("bias", nn.initializers.zeros, shape, jnp.float32) - mean * scale
        scale, shift = stored((scale, shift))
        return (wide * scale + shift).astype(x.dtype)


def batch_norm(x: Array, train: bool, *, name: str = "norm", epsilon: float = 1e-5) -> Array:
    """Batch normalisation inside a compact module. Under `jit`, statistics span the whole sharded batch."""
    return _BatchNorm(epsilon, name=name)(x, train)


class ConvNorm(nn.Module):
    """Convolution, batch normalisation and activation. `separable` factors it into depthwise and 1 x 1."""

    features: int
    size: int = 3
    stride: int = 1
    activation: Callable[[Array], Array] | None = nn.relu
    separable: bool = False

    @nn.compact
    def __call__(self, x: Array, train: bool) -> Array:
        if self.separable:
            x = Conv(self.features, 1, name="conv")(Depthwise(self.size, self.stride, name="depthwise")(x))
        else:
            x = Conv(self.features, self.size, self.stride, name="conv")(x)
        x = batch_norm(x, train)
        return self.activation(x) if self.activation else x


class BasicBlock(nn.Module):
    """ResNet's block of two 3 x 3 convolutions, keeping width and resolution."""

    @nn.compact
    def __call__(self, x: Array, train: bool) -> Array:
        y = ConvNorm(x.shape[-1], name="conv1")(x, train)
        return stored(nn.relu(x + ConvNorm(x.shape[-1], activation=None, name="conv2")(y, train)))


class Bottleneck(nn.Module):
    """ResNet's 1 x 1, 3 x 3, 1 x 1 block, with 4 `width` output channels."""

    width: int
    stride: int = 1

    @nn.compact
    def __call__(self, x: Array, train: bool) -> Array:
        y = ConvNorm(self.width, 1, name="conv1")(x, train)
        y = ConvNorm(self.width, stride=self.stride, name="conv2")(y, train)
        y = ConvNorm(4 * self.width, 1, activation=None, name="conv3")(y, train)
        if x.shape != y.shape:
            x = ConvNorm(4 * self.width, 1, self.stride, activation=None, name="shortcut")(x, train)
        return stored(nn.relu(x + y))
