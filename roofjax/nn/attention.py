"""Attention layers, and the position code that goes with them."""

import math
from collections.abc import Sequence

import flax.linen as nn
import jax.numpy as jnp
import numpy as np
from jax import Array

from roofjax.nn.layers import dense
from roofjax.ops import deformable_attention


def position_code(points: Array | np.ndarray, frequencies: int = 32) -> Array:
    """[..., D] coordinates to [..., 2 D frequencies] sines and cosines, from 1 to 1/10000 radians a unit."""
    phases = jnp.asarray(points)[..., None] * 10000 ** -(jnp.arange(frequencies) / frequencies)
    return jnp.stack([jnp.sin(phases), jnp.cos(phases)], axis=-1).reshape(*points.shape[:-1], -1)


def cell_centres(height: int, width: int) -> np.ndarray:
    """[height, width, 2]: the (x, y) of each cell's centre, in cells."""
    return np.stack(np.meshgrid(np.arange(width), np.arange(height)), axis=-1).astype(np.float32) + 0.5


def layer_norm(x: Array, *, name: str = "norm") -> Array:
    """Layer normalisation inside a compact module."""
    return nn.LayerNorm(epsilon=1e-5, dtype=x.dtype, name=name)(x)


class AddNorm(nn.Module):
    """A transformer's residual connection: dropout on the update, the sum, and layer normalisation."""

    dropout: float = 0.0

    @nn.compact
    def __call__(self, x: Array, update: Array, train: bool) -> Array:
        return layer_norm(x + nn.Dropout(self.dropout, deterministic=not train)(update))


class Attention(nn.Module):
    """Multi-head attention from [N, Q, C] queries to [N, K, C] keys, among those that `mask` [N, (Q,) K] marks."""

    heads: int

    @nn.compact
    def __call__(self, queries: Array, keys: Array, mask: Array | None = None, values: Array | None = None) -> Array:
        q, k, v = (
            dense(queries.shape[-1], name=name)(x).reshape(*x.shape[:2], self.heads, -1)
            for name, x in (("query", queries), ("key", keys), ("value", keys if values is None else values))
        )
        mixed = nn.dot_product_attention(
            q, k, v, mask=None if mask is None else mask.reshape(len(q), 1, -1, k.shape[1])
        )
        return dense(queries.shape[-1], name="out")(mixed.reshape(queries.shape))


class DeformableAttention(nn.Module):
    """Each head reads each level at a few points, which the query places and weights (Zhu et al. 2021).

    Attributes:
      heads: how many heads.
      points: points a head and level.
      fan_out: cells between a head's points at the start of training, when each head looks in its own direction.
    """

    heads: int
    points: int
    fan_out: float = 1.0

    @nn.compact
    def __call__(self, queries: Array, references: Array | np.ndarray, levels: Sequence[Array]) -> Array:
        """Returns [N, Q, C].

        Args:
          queries: [N, Q, C]; or [1, Q, C], the same for every image.
          references: where offsets start, from 0 to 1 across the image; broadcastable to [N, Q, heads, points, 2].
          levels: [N, H, W, C] each.
        """
        width, shape = queries.shape[-1], (self.heads, len(levels), self.points)
        angles = np.arange(self.heads) * math.tau / self.heads
        directions = np.stack([np.cos(angles), np.sin(angles)], axis=-1)[:, None, None]
        start = self.fan_out * directions / np.abs(directions).max(-1, keepdims=True)
        start = np.broadcast_to(start * np.arange(1, self.points + 1)[:, None], (*shape, 2))
        offsets = dense(start.size, name="offsets", std=0, bias=start.ravel())(queries).astype(jnp.float32)
        logits = dense(math.prod(shape), name="weights", std=0)(queries)
        weights = nn.softmax(logits.reshape(*queries.shape[:2], self.heads, -1)).reshape(*queries.shape[:2], *shape)

        sizes = np.array([level.shape[2:0:-1] for level in levels], np.float32)[:, None]
        locations = references[..., None, :, :] + offsets.reshape(*weights.shape, 2) / sizes
        project, whole = dense(width, name="value"), (len(levels[0]), queries.shape[1], *shape)
        values = [project(level).reshape(*level.shape[:3], self.heads, -1) for level in levels]
        mixed = deformable_attention(values, jnp.broadcast_to(locations, (*whole, 2)), jnp.broadcast_to(weights, whole))
        return dense(width, name="out")(mixed.reshape(*whole[:2], width))
