"""The parts of a stacked hourglass network (Newell et al. 2016)."""

import flax.linen as nn
from jax import Array

from roofjax.nn.layers import Conv, ConvNorm, batch_norm, dense
from roofjax.ops import max_pool, upsample


class Residual(nn.Module):
    """A bottleneck of half the output's width, normalised and activated before each convolution."""

    features: int

    @nn.compact
    def __call__(self, x: Array, train: bool) -> Array:
        y = ConvNorm(self.features // 2, 1, name="conv1")(nn.relu(batch_norm(x, train)), train)
        y = Conv(self.features, 1, name="conv3")(ConvNorm(self.features // 2, name="conv2")(y, train))
        return y + (x if x.shape == y.shape else dense(self.features, name="shortcut")(x))


class Stem(nn.Module):
    """From an image to `width` channels at stride 4, by two strided convolutions and `blocks` residual blocks."""

    width: int
    blocks: int = 3

    @nn.compact
    def __call__(self, image: Array, train: bool) -> Array:
        x = ConvNorm(self.width // 4, stride=2, name="conv1")(image, train)
        x = ConvNorm(self.width, stride=2, name="conv2")(x, train)
        for block in range(self.blocks):
            x = Residual(self.width, name=f"block{block}")(x, train)
        return x


class Hourglass(nn.Module):
    """Halves the resolution `depth` times and restores it, with a residual block on each skip. Keeps the shape."""

    depth: int = 4

    @nn.compact
    def __call__(self, x: Array, train: bool) -> Array:
        width, skips = x.shape[-1], []
        for level in range(self.depth):
            skips.append(Residual(width, name=f"skip{level}")(x, train))
            x = Residual(width, name=f"down{level}")(max_pool(x, 2), train)
        x = Residual(width, name="middle")(x, train)
        for level in reversed(range(self.depth)):
            x = skips[level] + upsample(Residual(width, name=f"up{level}")(x, train), 2)
        return x
