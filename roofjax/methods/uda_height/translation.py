"""The networks of stage A: generators, patch embeddings and discriminators (Zhao, sections 6.2.1 and 6.3.2)."""

from collections.abc import Sequence

import flax.linen as nn
import jax
import jax.numpy as jnp
from jax import Array

from roofjax.nn.layers import MLP, Conv, normal
from roofjax.nn.necks import Deconv

LEVELS = 4


def instance_norm(x: Array) -> Array:
    """Zero mean and unit variance in each channel of each image."""
    return jax.nn.standardize(x.astype(jnp.float32), (1, 2)).astype(x.dtype)


def _unit(x: Array) -> Array:
    return x * jax.lax.rsqrt((x * x).sum(-1, keepdims=True) + 1e-12)


def perturbation(key: Array, shape: tuple[int, ...]) -> Array:
    """τ: at each site of [..., C], a vector in a random direction, with a length from 1e-7 to 0.1."""
    direction, length = jax.random.split(key)
    return _unit(jax.random.normal(direction, shape)) * jax.random.uniform(length, (*shape[:-1], 1), float, 1e-7, 0.1)


class Generator(nn.Module):
    """CycleGAN's ResNet generator, between images from -1 to 1. Its first half is the encoder.

    Attributes:
      width: channels at full resolution.
      blocks: residual blocks, at stride 4.
      residual: whether it adds to its input, and so starts by changing nothing.
    """

    width: int = 64
    blocks: int = 9
    residual: bool = False

    @nn.compact
    def __call__(self, image: Array, noise: Sequence[Array] = ()) -> tuple[Array, list[Array]]:
        """Returns the translation, and the encoder's four levels. `noise` is added to each level on the way."""
        levels: list[Array] = []

        def level(x: Array) -> Array:
            levels.append(x)
            return x + noise[len(levels) - 1].astype(x.dtype) if noise else x

        def conv(x: Array, features: int, name: str, size: int = 3, stride: int = 1) -> Array:
            return instance_norm(Conv(features, size, stride, name=name)(x))

        image = level(image)
        x = nn.relu(conv(image, self.width, "in", 7))
        for step in (1, 2):
            x = level(nn.relu(conv(x, self.width << step, f"down{step}", stride=2)))
        for block in range(self.blocks):
            x += conv(nn.relu(conv(x, 4 * self.width, f"block{block}_conv1")), 4 * self.width, f"block{block}_conv2")
            x = level(x) if block == self.blocks // 2 else x
        for step in (1, 0):
            x = nn.relu(instance_norm(Deconv(self.width << step, name=f"up{step}")(x)))
        x = Conv(3, 7, bias=True, kernel_init=normal(0.002 if self.residual else 0.02), name="out")(x)
        return jnp.clip(image + x, -1, 1) if self.residual else jnp.tanh(x), levels


class Embedding(nn.Module):
    """H: a two-layer MLP for each level, from chosen sites to unit vectors."""

    width: int = 256

    @nn.compact
    def __call__(self, levels: Sequence[Array], sites: Sequence[Array]) -> list[Array]:
        """Returns [N, P, width] for each level, at its [P] flat indices."""
        patches = (x.reshape(len(x), -1, x.shape[-1])[:, chosen] for x, chosen in zip(levels, sites, strict=True))
        return [
            _unit(MLP(self.width, self.width, name=f"level{i}")(x).astype(jnp.float32)) for i, x in enumerate(patches)
        ]


class PatchGAN(nn.Module):
    """Five 4 x 4 convolutions that judge each 70 px patch: [N, 256, 256, 3] gives [N, 30, 30] logits."""

    width: int = 64

    @nn.compact
    def __call__(self, image: Array) -> Array:
        x = image
        for layer, stride in enumerate((2, 2, 2, 1, 1)):
            conv = Conv(self.width << layer if layer < 4 else 1, 4, stride, True, "VALID", name=f"conv{layer}")
            x = conv(jnp.pad(x, ((0, 0), (1, 1), (1, 1), (0, 0))))
            if layer < 4:
                x = nn.leaky_relu(instance_norm(x) if layer else x, 0.2)
        return x[..., 0].astype(jnp.float32)
