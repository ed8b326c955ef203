"""Residual feature aggregation with spatial and channel attention (He, tables 3.3 to 3.6)."""

import math

import flax.linen as nn
import jax
import jax.numpy as jnp
from jax import Array

from roofjax.nn.layers import MLP, Conv, batch_norm, dense, normal
from roofjax.ops import depth_to_space, upsample


def _conv(features: int, name: str, *, stride: int = 1, gain: float = 1.0) -> Conv:
    return Conv(features, stride=stride, bias=True, kernel_init=normal(gain=gain), name=name)


class _Block(nn.Module):
    """Two convolutions, enhanced spatial attention, and perhaps channel attention."""

    channel_attention: bool

    @nn.compact
    def __call__(self, x: Array) -> Array:
        width = x.shape[-1]
        x = _conv(width, "conv2")(nn.relu(_conv(width, "conv1", gain=2.0)(x)))
        narrow = dense(width // 4, name="reduce")(x)
        wide = _conv(width // 4, "stride", stride=2)(narrow)
        # An 8 x 8 maximum of stride 2, one axis at a time.
        for window, strides in (((8, 1), (2, 1)), ((1, 8), (1, 2))):
            wide = nn.max_pool(wide, window, strides, "SAME")
        for layer in range(3):
            wide = _conv(width // 4, f"group{layer}")(wide)
        x *= nn.sigmoid(dense(width, name="expand")(narrow + upsample(wide, 4)[:, : x.shape[1], : x.shape[2]]))
        if self.channel_attention:
            # The paper's 3 x 3 convolutions act on one pixel here, so only their centres are ever used.
            x *= nn.sigmoid(MLP(max(width // 16, 2), width, name="channels")(x.mean((1, 2), keepdims=True)))
        return x


class _Aggregation(nn.Module):
    """An RFA module: the residuals of its blocks, side by side, mixed into one."""

    blocks: int
    channel_attention: bool

    @nn.compact
    def __call__(self, x: Array) -> Array:
        residuals = []
        for index in range(self.blocks):
            residuals.append(_Block(self.channel_attention, name=f"block{index}")(x))
            x += residuals[-1]
        return dense(x.shape[-1], name="mix")(jnp.concatenate(residuals, axis=-1))


class RFANet(nn.Module):
    """Returns `image`, `factor` times as large and normalised like its input. The defaults are MSCA-RFANet.

    Attributes:
      width: channels.
      modules: RFA modules.
      blocks: in each.
      channel_attention: whether blocks have it. With no `momentum`, that is SCA-RFANet; with neither, RFANet.
      momentum: γ of eq. 3.2. Above 0, each module's skip connection has momentum and is batch-normalised.
      factor: 2, 4 or 8.
      fine_width: channels after each sub-pixel stage; 0 for `width`.
      from_bicubic: whether it learns only the difference from bicubic enlargement. The paper's learns everything.
    """

    width: int = 64
    modules: int = 30
    blocks: int = 4
    channel_attention: bool = True
    momentum: float = 0.9
    factor: int = 4
    fine_width: int = 0
    from_bicubic: bool = False

    @nn.compact
    def __call__(self, image: Array, train: bool = False) -> dict[str, Array]:
        x = shallow = _conv(self.width, "head")(image)
        velocity = jnp.zeros_like(x)
        for index in range(self.modules):
            update = _Aggregation(self.blocks, self.channel_attention, name=f"module{index}")(x)
            velocity = self.momentum * velocity + (1 - self.momentum) * update
            x = batch_norm(x + velocity, train, name=f"norm{index}") if self.momentum else x + velocity
        x, fine = shallow + _conv(self.width, "trunk")(x), self.fine_width or self.width
        for stage in range(round(math.log2(self.factor))):
            x = depth_to_space(_conv(4 * fine, f"up{stage}")(x), 2)
        x = _conv(3, "colours", gain=1e-4 if self.from_bicubic else 1.0)(_conv(fine, "fine")(x)).astype(jnp.float32)
        return {"image": x + jax.image.resize(image.astype(x.dtype), x.shape, "cubic") if self.from_bicubic else x}
