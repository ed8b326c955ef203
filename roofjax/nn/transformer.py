"""Deformable DETR's transformer layer, and the encoder made of it (Zhu et al. 2021; Foss, section 3.3)."""

import dataclasses
import itertools
import math
from collections.abc import Sequence

import flax.linen as nn
import jax.numpy as jnp
import numpy as np
from jax import Array

from roofjax.nn.attention import AddNorm, Attention, DeformableAttention, cell_centres, position_code
from roofjax.nn.layers import MLP, dense, normal


@dataclasses.dataclass(frozen=True)
class Sizes:
    """The sizes of a transformer layer. See `HEAT`."""

    width: int
    heads: int
    feed_forward: int
    points: int
    dropout: float
    fan_out: float = 1.0


class Layer(nn.Module):
    """Self-attention among nodes, image feature fusion, and a feed-forward network. The first two are optional."""

    sizes: Sizes

    @nn.compact
    def __call__(
        self,
        nodes: Array,
        references: Array | np.ndarray,
        levels: Sequence[Array] | None,
        train: bool,
        *,
        peers: Array | None = None,
        position: Array | float = 0.0,
    ) -> Array:
        """Returns new [N, Q, C] nodes.

        Args:
          nodes: [N, Q, C].
          references: where each node looks; see `DeformableAttention`.
          levels: image features; None skips their fusion.
          train: whether to drop out.
          peers: [N, Q], the nodes that may be attended to; None skips self-attention.
          position: added to the nodes where they serve as queries of the image.
        """
        sizes = self.sizes
        if peers is not None:
            update = Attention(sizes.heads, name="attention")(nodes, nodes, peers)
            nodes = AddNorm(sizes.dropout, name="attention_norm")(nodes, update, train)
        if levels is not None:
            fusion = DeformableAttention(sizes.heads, sizes.points, sizes.fan_out, name="fusion")
            update = fusion(nodes + position, references, levels)
            nodes = AddNorm(sizes.dropout, name="fusion_norm")(nodes, update, train)
        update = MLP(sizes.feed_forward, sizes.width, name="feed_forward")(nodes)
        return AddNorm(sizes.dropout, name="feed_forward_norm")(nodes, update, train)


def cell_references(height: int, width: int) -> np.ndarray:
    """[1, height width, 1, 1, 2]: the centre of each cell, from 0 to 1 across the image."""
    return (cell_centres(height, width) / np.array([width, height], np.float32)).reshape(1, -1, 1, 1, 2)


class Encoder(nn.Module):
    """Projects a backbone's levels to one width, and lets each cell attend to points of all levels around it."""

    sizes: Sizes
    layers: int

    @nn.compact
    def __call__(self, levels: Sequence[Array], train: bool) -> list[Array]:
        width, shapes = self.sizes.width, [level.shape[1:3] for level in levels]
        projected = []
        for i, level in enumerate(levels):
            norm = nn.GroupNorm(math.gcd(32, width // 8), epsilon=1e-5, dtype=level.dtype, name=f"norm{i}")
            projected.append(norm(dense(width, name=f"project{i}")(level)))
        references = np.concatenate([cell_references(*shape) for shape in shapes], axis=1)
        which = np.repeat(np.arange(len(shapes)), [math.prod(shape) for shape in shapes])
        position = position_code(references[:, :, 0, 0] * math.tau, width // 4)
        position += np.eye(len(shapes), dtype=np.float32)[which] @ self.param("levels", normal(1), (len(shapes), width))
        bounds = list(itertools.pairwise(np.searchsorted(which, np.arange(len(shapes) + 1))))
        for index in range(self.layers):
            cells = jnp.concatenate([level.reshape(len(level), -1, width) for level in projected], axis=1)
            layer = Layer(self.sizes, name=f"layer{index}")
            cells = layer(cells, references, projected, train, position=position.astype(cells.dtype))
            projected = [cells[:, a:b].reshape(level.shape) for level, (a, b) in zip(projected, bounds, strict=True)]
        return projected
