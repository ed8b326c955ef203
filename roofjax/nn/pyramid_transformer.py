"""Roof-Former's feature pyramid transformer (Zhao, section 5.2.1), after PVT (Wang et al. 2021, 2022)."""

import flax.linen as nn
import jax.numpy as jnp
import numpy as np
from jax import Array

from roofjax.nn.attention import Attention, cell_centres, layer_norm, position_code
from roofjax.nn.layers import ConvNorm, Depthwise, dense

_HEAD_WIDTH = 64


def _pool_to(x: Array, side: int) -> Array:
    """Averages [N, H, W, C] over side x side windows that cover it evenly."""
    for axis in (1, 2):
        bounds, index = np.arange(side + 1) * x.shape[axis] / side, np.arange(x.shape[axis])[:, None]
        inside = (index >= np.floor(bounds[:-1])) & (index < np.ceil(bounds[1:]))
        x = jnp.moveaxis(jnp.tensordot(x, (inside / inside.sum(0)).astype(x.dtype), (axis, 0)), -1, axis)
    return x


class _Layer(nn.Module):
    """Linear spatial-reduction attention, whose keys are pooled to a fixed size, and a feed-forward network."""

    pool: int
    expansion: int
    local: bool

    @nn.compact
    def __call__(self, x: Array) -> Array:
        count, width = len(x), x.shape[-1]
        y = layer_norm(x, name="attention_norm")
        keys = nn.gelu(layer_norm(dense(width, name="reduce")(_pool_to(y, self.pool)), name="reduce_norm"))
        attention = Attention(max(1, width // _HEAD_WIDTH), name="attention")
        x += attention(y.reshape(count, -1, width), keys.reshape(count, -1, width)).reshape(x.shape)
        y = dense(self.expansion * width, name="expand")(layer_norm(x, name="expand_norm"))
        if self.local:
            y = Depthwise(name="depthwise")(y)
        return x + dense(width, name="project")(nn.gelu(y))


class PyramidTransformer(nn.Module):
    """Returns features at strides 4, 8, 16 and 32. The default sizes are PVT-Small's.

    Attributes:
      widths: channels of each stage.
      layers: encoder layers in each stage.
      expansions: how much wider each stage's feed-forward networks are.
      pool: the side to which keys and values are pooled.
      local: as in PVTv2, embed overlapping patches by convolution and put a depthwise filter in each feed-forward
        network. These stand in for the position code, and learn from far fewer images.
    """

    widths: tuple[int, ...] = (64, 128, 320, 512)
    layers: tuple[int, ...] = (3, 4, 6, 3)
    expansions: tuple[int, ...] = (8, 8, 4, 4)
    pool: int = 7
    local: bool = False

    def _embed(self, x: Array, stage: int, train: bool) -> Array:
        width, name, patch = self.widths[stage], f"stage{stage + 1}_embed", 2 if stage else 4
        if self.local:
            x = x if stage else ConvNorm(width // 2, stride=2, name="stem")(x, train)
            return ConvNorm(width, stride=2, name=name)(x, train)
        count, rows, columns = len(x), x.shape[1] // patch, x.shape[2] // patch
        patches = x.reshape(count, rows, patch, columns, patch, -1).swapaxes(2, 3).reshape(count, rows, columns, -1)
        code = position_code(cell_centres(rows, columns), 8).astype(x.dtype)
        patches = jnp.concatenate([patches, jnp.broadcast_to(code, (count, *code.shape))], axis=-1)
        return layer_norm(dense(width, name=name)(patches), name=f"{name}_norm")

    @nn.compact
    def __call__(self, image: Array, train: bool = False) -> list[Array]:
        x, levels = image, []
        for stage, (layers, expansion) in enumerate(zip(self.layers, self.expansions, strict=True)):
            x = self._embed(x, stage, train)
            for layer in range(layers):
                x = _Layer(self.pool, expansion, self.local, name=f"stage{stage + 1}_layer{layer}")(x)
            x = layer_norm(x, name=f"stage{stage + 1}_norm")
            levels.append(x)
        return levels
