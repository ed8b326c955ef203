"""The three kinds of block that Zhao, section 3.2.1, adds to PolyMapper."""

import flax.linen as nn
import jax.numpy as jnp
from jax import Array

from roofjax.nn.attention import layer_norm
from roofjax.nn.layers import MLP, BasicBlock, Conv, dense

_RATIO = 16


def _bottleneck(x: Array) -> int:
    return max(x.shape[-1] // _RATIO, 4)


class GlobalContext(nn.Module):
    """Adds to every position a transform of one attention-weighted mean of all (Cao et al. 2019)."""

    @nn.compact
    def __call__(self, x: Array) -> Array:
        cells = x.reshape(len(x), -1, x.shape[-1])
        context = (nn.softmax(dense(1, name="attend")(cells), axis=1) * cells).sum(1)
        hidden = nn.relu(layer_norm(dense(_bottleneck(x), name="squeeze")(context)))
        return x + dense(x.shape[-1], std=0, name="expand")(hidden)[:, None, None]


class BoundaryRefinement(nn.Module):
    """A 1 x 1 convolution to `width` channels, and a residual block."""

    width: int

    @nn.compact
    def __call__(self, x: Array, train: bool) -> Array:
        return BasicBlock(name="block")(dense(self.width, name="unify")(x), train)


class PyramidAttention(nn.Module):
    """Channel attention, then spatial attention (eq. 3.1 and 3.2)."""

    @nn.compact
    def __call__(self, x: Array) -> Array:
        shared = MLP(_bottleneck(x), x.shape[-1], name="channels")
        y = nn.relu(nn.sigmoid(shared(x.max((1, 2))) + shared(x.mean((1, 2))))[:, None, None] * x) + x
        places = Conv(1, 7, bias=True, name="places")(jnp.stack([y.max(-1), y.mean(-1)], axis=-1))
        return nn.relu(nn.sigmoid(places) * y) + x
