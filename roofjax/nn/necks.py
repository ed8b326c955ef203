"""Necks merge a backbone's levels into one map of `width` channels at stride 4."""

import flax.linen as nn
import jax.numpy as jnp
from jax import Array

from roofjax.nn.layers import BasicBlock, Conv, ConvNorm, batch_norm
from roofjax.ops import average_pool, depth_to_space, upsample


class ConcatNeck(nn.Module):
    """HRNetV2's head: all levels enlarged to the finest, concatenated, and mixed by 1 x 1 convolutions."""

    width: int

    @nn.compact
    def __call__(self, levels: list[Array], train: bool) -> Array:
        x = jnp.concatenate([upsample(level, 2**i) for i, level in enumerate(levels)], axis=-1)
        x = ConvNorm(x.shape[-1], 1, name="mix")(x, train)
        return Conv(self.width, 1, bias=True, name="project")(x)


class Deconv(nn.Module):
    """A 4 x 4 transposed convolution of stride 2, as the 2 x 2 convolution that each output phase amounts to.

    The gradient of `lax.conv_transpose` is some twenty times slower on CPU.
    """

    features: int

    @nn.compact
    def __call__(self, x: Array) -> Array:
        phases = Conv(4 * self.features, 2, name="phases")(x)
        return depth_to_space(phases, 2)[:, 1:-1, 1:-1]


class HigherNeck(nn.Module):
    """HigherHRNet's scale-aware module on HRNetV2's head (He, section 4.2.3).

    A deconvolution and four residual blocks make features at stride 2. These are brought back to stride 4 and
    concatenated with the features that they came from.
    """

    width: int

    @nn.compact
    def __call__(self, levels: list[Array], train: bool) -> Array:
        coarse = ConcatNeck(self.width, name="head")(levels, train)
        fine = Deconv(levels[0].shape[-1], name="deconv")(jnp.concatenate([levels[0], coarse], axis=-1))
        fine = nn.relu(batch_norm(fine, train))
        for block in range(4):
            fine = BasicBlock(name=f"block{block}")(fine, train)
        return Conv(self.width, 1, bias=True, name="project")(jnp.concatenate([coarse, average_pool(fine, 2)], axis=-1))


class PyramidNeck(nn.Module):
    """A light top-down decoder, for backbones whose fine levels have seen little context."""

    width: int

    @nn.compact
    def __call__(self, levels: list[Array], train: bool) -> Array:
        x = levels[-1]
        for index in reversed(range(len(levels) - 1)):
            width = self.width * 2**index
            x = upsample(ConvNorm(width, 1, activation=None, name=f"top{index}")(x, train), 2)
            x = nn.relu(x + ConvNorm(width, 1, activation=None, name=f"lateral{index}")(levels[index], train))
            x = ConvNorm(width, name=f"merge{index}")(x, train)
        return x


NECKS: dict[str, type[ConcatNeck | HigherNeck | PyramidNeck]] = {
    "concat": ConcatNeck,
    "higher": HigherNeck,
    "pyramid": PyramidNeck,
}
