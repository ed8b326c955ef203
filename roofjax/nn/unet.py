"""The two halves of a U-Net (Ronneberger et al. 2015), with padding and batch normalisation."""

import flax.linen as nn
import jax.numpy as jnp
from jax import Array

from roofjax.nn.layers import ConvNorm, dense
from roofjax.ops import depth_to_space, max_pool


class Contracting(nn.Module):
    """Returns features at strides 1, 2, 4, 8 and 16, doubling from `width` channels."""

    width: int = 64

    @nn.compact
    def __call__(self, image: Array, train: bool = False) -> list[Array]:
        levels: list[Array] = []
        for level in range(5):
            x = max_pool(levels[-1], 2) if levels else image
            for index in range(2):
                x = ConvNorm(self.width << level, name=f"level{level}_conv{index}")(x, train)
            levels.append(x)
        return levels


class Expanding(nn.Module):
    """One step up: a 2 x 2 up-convolution, the skip connection if there is one, and two convolutions."""

    width: int

    @nn.compact
    def __call__(self, x: Array, skip: Array | None, train: bool) -> Array:
        x = depth_to_space(dense(4 * self.width, name="up")(x), 2)
        x = x if skip is None else jnp.concatenate([x, skip], axis=-1)
        return ConvNorm(self.width, name="conv2")(ConvNorm(self.width, name="conv1")(x, train), train)


def skips(levels: list[Array], steps: int) -> list[Array | None]:
    """What each of `steps` steps up from the coarsest level joins. Steps beyond the finest level join nothing."""
    return [*levels[-2::-1], *[None] * steps][:steps]
