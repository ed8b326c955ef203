"""HEAT's edge classifier: nodes from coordinates, a filter, and two decoders that share weights (Foss, section 3.4)."""

from collections.abc import Sequence

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from roofjax.methods.roof_contract import left_end_first, take
from roofjax.nn.attention import position_code
from roofjax.nn.layers import MLP, dense
from roofjax.nn.transformer import Layer, Sizes

FALSE, TRUE, UNKNOWN = range(3)
CANDIDATES_A_CORNER = 3
PASSES = 3
# Between passes, an edge scored under the first is settled as false, and one over the second as true.
_SURELY = (0.01, 0.9)


class _Decoder(nn.Module):
    """Layers over labelled nodes. Without `levels` it is the geometry-only decoder."""

    sizes: Sizes
    layers: int

    @nn.compact
    def __call__(
        self, nodes: Array, labels: Array, mask: Array, references: Array, levels: Sequence[Array] | None, train: bool
    ) -> Array:
        code = dense(self.sizes.width, name="label")(jax.nn.one_hot(labels, 3, dtype=nodes.dtype))
        nodes = dense(self.sizes.width, name="merge")(jnp.concatenate([nodes, code], axis=-1))
        for index in range(self.layers):
            nodes = Layer(self.sizes, name=f"layer{index}")(nodes, references, levels, train, peers=mask)
        head = MLP(self.sizes.width // 2, 1, name="geometry_head" if levels is None else "image_head")
        return head(nodes)[..., 0].astype(jnp.float32)


def all_pairs(corners: Array, mask: Array) -> tuple[Array, Array]:
    """Every pair of [N, K, 2] corners, as [N, P, 2] indices with the left end first, and the [N, P] real ones."""
    pairs = np.stack(np.triu_indices(corners.shape[1], 1), axis=-1)
    return left_end_first(corners, jnp.broadcast_to(pairs, (len(corners), *pairs.shape))), mask[:, pairs].all(-1)


class EdgeClassifier(nn.Module):
    """Scores the pairs of corners. See `HEAT` for the attributes."""

    sizes: Sizes
    layers: int
    along_edges: bool

    def _nodes(self, corners: Array, pairs: Array, extent: np.ndarray, dtype: jnp.dtype) -> tuple[Array, Array]:
        """Each pair's coordinate feature, and where it looks in the image."""
        width, heads, points = self.sizes.width, self.sizes.heads, self.sizes.points
        # The linear map of both ends' codes is a sum of two, each of which is needed only once a corner.
        halves = dense(2 * width, name="coordinates")(position_code(corners).astype(dtype))
        nodes = take(halves[..., :width], pairs[..., 0]) + take(halves[..., width:], pairs[..., 1])
        ends = take(corners / extent, pairs)
        start, step = ends[..., 0, :], ends[..., 1, :] - ends[..., 0, :]
        if not self.along_edges:
            return nodes, (start + step / 2)[:, :, None, None]
        length = jnp.linalg.norm(step, axis=-1) + 1e-3
        cos, sin = step[..., 0] / length, step[..., 1] / length
        shape = jnp.stack([cos, sin, cos**2 - sin**2, 2 * cos * sin, jnp.log(4 * length)], axis=-1)
        nodes = (nodes / 4 + dense(width, name="shape")(shape.astype(dtype))) / 2
        stations = np.linspace(0, 1, heads * points, dtype=np.float32).reshape(heads, points, 1)
        return nodes, start[:, :, None, None] + stations * step[:, :, None, None]

    @nn.compact
    def __call__(
        self,
        corners: Array,
        corner_mask: Array,
        levels: Sequence[Array],
        shape: tuple[int, int],
        train: bool = False,
        adjacency: Array | None = None,
    ) -> dict[str, Array]:
        """Returns `pairs` and `edge_scores`; or, given the true [N, K, K] `adjacency`, what the loss needs."""
        pairs, real = all_pairs(corners, corner_mask)
        coordinates, references = self._nodes(corners, pairs, np.array(shape[::-1], np.float32), levels[0].dtype)
        fused = Layer(self.sizes, name="filter")(coordinates, references, levels, train)
        logits = MLP(self.sizes.width // 2, 1, bias=-1.5, name="filter_head")(fused)[..., 0].astype(jnp.float32)

        slots = min(CANDIDATES_A_CORNER * corners.shape[1], pairs.shape[1])
        _, best = jax.lax.top_k(jnp.where(real, jax.lax.stop_gradient(logits), -jnp.inf), slots)
        kept = take(real, best) & (jnp.arange(slots) < CANDIDATES_A_CORNER * corner_mask.sum(1, keepdims=True))
        decoder = _Decoder(self.sizes, self.layers, name="decoder")

        def decode(labels: Array, *, image: bool) -> Array:
            nodes = take(fused if image else coordinates, best)
            return decoder(nodes, labels, kept, take(references, best), levels if image else None, train)

        if adjacency is None:
            labels, scores = jnp.full(kept.shape, UNKNOWN), jnp.zeros(kept.shape)
            if self.is_initializing():
                decode(labels, image=False)
            for _ in range(PASSES):
                scores = jnp.where(labels == UNKNOWN, jax.nn.sigmoid(decode(labels, image=True)), scores)
                labels = jnp.select([scores < _SURELY[0], scores > _SURELY[1]], [FALSE, TRUE], UNKNOWN)
            return {"pairs": take(pairs, best), "edge_scores": jnp.where(kept, scores, 0)}

        true = take(adjacency.reshape(len(pairs), -1), pairs[..., 0] * corners.shape[1] + pairs[..., 1])
        # In each image, between half of the labels and all of them are hidden.
        draws = jax.random.uniform(self.make_rng("dropout"), (len(pairs), slots + 1))
        hidden = draws[:, 1:] < 0.5 + draws[:, :1] / 2
        labels = jnp.where(hidden, UNKNOWN, take(true, best).astype(int))
        return {
            "filter": logits,
            "filter_labels": true,
            "filter_mask": real,
            "image_decoder": decode(labels, image=True),
            "geometry_decoder": decode(labels, image=False),
            "decoder_labels": take(true, best),
            "decoder_mask": kept & hidden,
        }
