"""RSGNN's relation reasoning module: graph convolutions over candidate lines (Zhao, section 4.3.2)."""

import flax.linen as nn
import jax
import jax.numpy as jnp
import jraph
import numpy as np
from jax import Array

from roofjax.nn.layers import MLP, dense
from roofjax.ops import bilinear_sample

_POOL = 4
_CLASSIFIER_WIDTH = 32


def line_features(features: Array, lines: Array, points: int) -> Array:
    """Line-of-interest pooling: samples [N, H, W, C] along [N, L, 2, 2] lines, and keeps the maximum of every four."""
    stations = np.linspace(0, 1, points, dtype=np.float32)[:, None]
    samples = bilinear_sample(features, lines[:, :, :1] + stations * (lines[:, :, 1:] - lines[:, :, :1]))
    return samples.reshape(*lines.shape[:2], -1, _POOL, features.shape[-1]).max(3).reshape(*lines.shape[:2], -1)


def line_graph(pairs: Array, mask: Array, slots: int) -> tuple[jraph.GraphsTuple, Array]:
    """The graph whose nodes are one image's lines, linked both ways where they share a junction.

    Args:
      pairs: [L, 2], each line's junctions, with the best lines first.
      mask: [L], the real lines.
      slots: room for links. Spare slots join an extra node, number L, to itself.

    Returns:
      The graph, with no features yet, and how many links found no slot.
    """
    touching = (pairs[:, None, :, None] == pairs[:, None]).any((2, 3)) & mask[:, None] & mask
    later, earlier = jnp.nonzero(jnp.tril(touching, -1), size=slots, fill_value=len(pairs))
    graph = jraph.GraphsTuple(
        nodes=None,
        edges=None,
        globals=None,
        senders=jnp.concatenate([later, earlier]),
        receivers=jnp.concatenate([earlier, later]),
        n_node=jnp.array([len(pairs) + 1]),
        n_edge=jnp.array([2 * slots]),
    )
    return graph, jnp.maximum(jnp.tril(touching, -1).sum() - slots, 0)


def _propagate(graph: jraph.GraphsTuple, nodes: Array) -> Array:
    """D^-1/2 (A + I) D^-1/2 nodes, for one image's [L, C]."""
    convolve = jraph.GraphConvolution(lambda x: x, add_self_edges=True, symmetric_normalization=True)
    return convolve(graph._replace(nodes=jnp.pad(nodes, ((0, 1), (0, 0))))).nodes[:-1].astype(nodes.dtype)


class Reasoning(nn.Module):
    """Classifies candidate lines, first each by itself and then in the light of its neighbours. See `RSGNN`."""

    width: int
    layers: int
    line_points: int
    max_links: int

    @nn.compact
    def __call__(self, features: Array, lines: Array, pairs: Array, mask: Array) -> dict[str, Array]:
        """Returns the [N, L] logits `verification` and `reasoning`, and `overflow` [N].

        Args:
          features: [N, H, W, C].
          lines: [N, L, 2, 2], in cells.
          pairs: [N, L, 2], their junctions.
          mask: [N, L], the real ones.
        """
        semantic = MLP(self.width, self.width, name="semantic")(line_features(features, lines, self.line_points))
        ends = 2 * lines / np.array(features.shape[2:0:-1], np.float32) - 1
        place = jnp.concatenate([ends.mean(2), ends[:, :, 1] - ends[:, :, 0]], axis=-1).astype(features.dtype)
        streams = {"geometric": dense(self.width, name="geometric")(place), "semantic": semantic}
        graph, overflow = jax.vmap(line_graph, (0, 0, None))(pairs, mask, self.max_links)
        for layer in range(self.layers):
            for name, x in streams.items():
                streams[name] = x + nn.relu(dense(self.width, name=f"{name}{layer}")(jax.vmap(_propagate)(graph, x)))
        final = MLP(_CLASSIFIER_WIDTH, 1, name="classifier")(jnp.concatenate(list(streams.values()), axis=-1))
        alone = dense(1, name="verification")(nn.relu(semantic))
        logits = {"verification": alone, "reasoning": final}
        return {name: x[..., 0].astype(jnp.float32) for name, x in logits.items()} | {"overflow": overflow}
