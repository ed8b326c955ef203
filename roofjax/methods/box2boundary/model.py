"""The transformer form of Box2Mask's instance-aware decoder (He, section 5.2.2), on any backbone."""

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from roofjax.nn import BACKBONES
from roofjax.nn.attention import AddNorm, Attention, cell_centres, position_code
from roofjax.nn.layers import MLP, Conv, dense, normal
from roofjax.nn.transformer import Encoder, Sizes
from roofjax.ops import average_pool, upsample

STRIDE = 4


def _positions(x: Array) -> Array:
    """[1, H, W, C]: a code of each cell's place across the image."""
    places = cell_centres(*x.shape[1:3]) / np.array(x.shape[2:0:-1], np.float32)
    return position_code(places * 2 * np.pi, x.shape[-1] // 4)[None].astype(x.dtype)


def _waves(height: int, width: int) -> Array:
    """[H, W, 16]: sines and cosines of a half, one, two and four periods across the image."""
    phases = (cell_centres(height, width) / (width, height))[..., None] * np.pi * (1, 2, 4, 8)
    return jnp.asarray(np.stack([np.sin(phases), np.cos(phases)], axis=-1).reshape(height, width, -1))


class _Layer(nn.Module):
    """Attention to the image within each query's last mask, attention among queries, and a feed-forward network."""

    heads: int
    feed_forward: int

    @nn.compact
    def __call__(self, queries: Array, identities: Array, keys: Array, values: Array, within: Array) -> Array:
        update = Attention(self.heads, name="image")(queries + identities, keys, within, values)
        queries = AddNorm(name="image_norm")(queries, update, False)
        update = Attention(self.heads, name="peers")(queries + identities, queries + identities, None, queries)
        queries = AddNorm(name="peers_norm")(queries, update, False)
        update = MLP(self.feed_forward, queries.shape[-1], name="feed_forward")(queries)
        return AddNorm(name="feed_forward_norm")(queries, update, False)


class Box2Boundary(nn.Module):
    """Returns, after each decoder layer, `classes` [L, N, Q] and `masks` [L, N, Q, H / 4, W / 4] as logits.

    It also returns `deep` [N, H / 4, W / 4, C], the features on which the level set evolves.

    Attributes:
      backbone: a name in `roofjax.nn.BACKBONES`. The defaults are the paper's, and Box2Mask's where it gives none.
      width: channels of both decoders.
      heads: of every attention.
      feed_forward: hidden units in the pixel decoder; the transformer decoder has twice as many.
      points: that deformable attention reads, a head and level.
      encoder_layers: of the pixel decoder.
      decoder_layers: of the transformer decoder.
      queries: the most buildings in an image.
      places: whether the mask features are told each cell's place. A deep network learns it from the image's edges.
    """

    backbone: str = "internimage_t"
    width: int = 256
    heads: int = 8
    feed_forward: int = 1024
    points: int = 4
    encoder_layers: int = 6
    decoder_layers: int = 9
    queries: int = 100
    places: bool = False

    def _pixel_decoder(self, levels: list[Array], train: bool) -> tuple[list[Array], Array]:
        sizes = Sizes(self.width, self.heads, self.feed_forward, self.points, 0.0)
        encoded = Encoder(sizes, self.encoder_layers, name="encoder")(levels[1:], train)

        def norm(x: Array, name: str) -> Array:
            return nn.GroupNorm(max(self.width // 8, 1), epsilon=1e-5, dtype=x.dtype, name=name)(x)

        x = norm(dense(self.width, name="lateral")(levels[0]), "lateral_norm") + upsample(encoded[0], 2)
        return encoded[::-1], nn.relu(norm(Conv(self.width, name="merge")(x), "merge_norm"))

    @nn.compact
    def __call__(self, image: Array, train: bool = False) -> dict[str, Array]:
        levels, unified = self._pixel_decoder(BACKBONES[self.backbone](name="backbone")(image, train), train)
        features = dense(self.width, name="mask_features")(unified)
        if self.places:
            features += dense(self.width, name="places")(_waves(*unified.shape[1:3]).astype(image.dtype))
        norm = nn.LayerNorm(epsilon=1e-5, dtype=image.dtype, name="norm")
        classify, embed = dense(1, bias=-1.0, name="classify"), MLP(self.width, self.width, name="embed")

        def predict(queries: Array) -> tuple[Array, Array]:
            kernels = embed(norm(queries)) / self.width**0.5
            return classify(norm(queries))[..., 0], jnp.einsum("nqc,nhwc->nqhw", kernels, features)

        start, identities, kinds = (
            self.param(name, normal(1), (count, self.width)).astype(image.dtype)
            for name, count in (("start", self.queries), ("identities", self.queries), ("levels", len(levels)))
        )
        queries = jnp.broadcast_to(start, (len(image), *start.shape))
        results = [predict(queries)]
        for index in range(self.decoder_layers):
            level = levels[index % len(levels)] + kinds[index % len(levels)]
            if self.places:
                level += dense(self.width, name=f"places{index}")(_waves(*level.shape[1:3]).astype(image.dtype))
            keys, values = (x.reshape(len(x), -1, self.width) for x in (level + _positions(level), level))
            masks = average_pool(results[-1][1][..., None], features.shape[1] // level.shape[1])
            within = masks.reshape(*masks.shape[:2], -1) > 0
            within |= ~within.any(-1, keepdims=True)
            layer = _Layer(self.heads, 2 * self.feed_forward, name=f"layer{index}")
            queries = layer(queries, identities, keys, values, within)
            results.append(predict(queries))
        classes, masks = (jnp.stack(arrays).astype(jnp.float32) for arrays in zip(*results, strict=True))
        return {"classes": classes, "masks": masks, "deep": jax.lax.stop_gradient(unified).astype(jnp.float32)}
