"""InternImage (Wang et al. 2023): a transformer's layout, with deformable convolutions in place of attention."""

from collections.abc import Callable

import flax.linen as nn
import jax.numpy as jnp
from jax import Array

from roofjax.nn.attention import layer_norm
from roofjax.nn.layers import Conv, Depthwise, dense
from roofjax.ops import deformable_conv


class DCNv3(nn.Module):
    """Each of `groups` groups of channels moves and weights a 3 x 3 grid of points, as its neighbourhood suggests."""

    groups: int

    @nn.compact
    def __call__(self, x: Array) -> Array:
        shape = (*x.shape[:3], self.groups)
        local = nn.gelu(layer_norm(Depthwise(name="depthwise")(x)))
        offsets = dense(self.groups * 18, std=0, name="offsets")(local).reshape(*shape, 9, 2).astype(jnp.float32)
        weights = nn.softmax(dense(self.groups * 9, std=0, name="weights")(local).reshape(*shape, 9))
        values = dense(x.shape[-1], name="value")(x).reshape(*shape, -1)
        return dense(x.shape[-1], name="out")(deformable_conv(values, offsets, weights).reshape(x.shape))


class _Block(nn.Module):
    groups: int
    expansion: int
    post_norm: bool

    @nn.compact
    def __call__(self, x: Array) -> Array:
        def feed_forward(y: Array) -> Array:
            return dense(x.shape[-1], name="out")(nn.gelu(dense(self.expansion * x.shape[-1], name="hidden")(y)))

        layers: list[Callable[[Array], Array]] = [DCNv3(self.groups, name="dcn"), feed_forward]
        for index, layer in enumerate(layers):
            if self.post_norm:
                scale = self.param(f"scale{index}", nn.initializers.constant(1e-5), x.shape[-1:])
                x += scale.astype(x.dtype) * layer_norm(layer(x), name=f"norm{index}")
            else:
                x += layer(layer_norm(x, name=f"norm{index}"))
        return x


class InternImage(nn.Module):
    """Returns features at strides 4, 8, 16 and 32, with 1, 2, 4 and 8 times `width` channels.

    Attributes:
      width: channels of the first stage. The defaults are InternImage-T's.
      blocks: blocks in each stage.
      group: channels in a group.
      expansion: of the feed-forward networks.
      post_norm: whether blocks normalise and scale their updates, instead of their inputs.
    """

    width: int = 64
    blocks: tuple[int, ...] = (4, 4, 18, 4)
    group: int = 16
    expansion: int = 4
    post_norm: bool = False

    @nn.compact
    def __call__(self, image: Array, train: bool = False) -> list[Array]:
        x = nn.gelu(layer_norm(Conv(self.width // 2, stride=2, bias=True, name="stem")(image), name="stem_norm"))
        levels = []
        for stage, count in enumerate(self.blocks):
            width = self.width * 2**stage
            x = layer_norm(Conv(width, stride=2, bias=not stage, name=f"down{stage}")(x), name=f"down{stage}_norm")
            for block in range(count):
                x = _Block(width // self.group, self.expansion, self.post_norm, name=f"stage{stage}_block{block}")(x)
            x = x if self.post_norm else layer_norm(x, name=f"stage{stage}_norm")
            levels.append(x)
        return levels
