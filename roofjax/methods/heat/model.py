"""HEAT's network, from an image to scored edges."""

import dataclasses
import functools
from collections.abc import Mapping, Sequence

import flax.linen as nn
import jax
import jax.numpy as jnp
from jax import Array

from roofjax.errors import InputError
from roofjax.methods.heat.corners import CELL, CornerDecoder, CornerNodes, find_corners
from roofjax.methods.heat.edges import EdgeClassifier
from roofjax.methods.roof_contract import mix_corners, take
from roofjax.nn import BACKBONES
from roofjax.nn.necks import NECKS
from roofjax.nn.transformer import Encoder, Sizes


class HEAT(nn.Module):
    """Detects corners, then classifies every pair of them. The defaults are the paper's.

    Attributes:
      backbone: a key of `BACKBONES`.
      neck: a key of `NECKS`, whose output replaces the backbone's finest level; or "" for none.
      neck_width: its channels.
      strides: the levels that attention reads.
      width: channels of every node.
      heads: attention heads.
      feed_forward: hidden channels of each feed-forward network.
      points: sampling points a head and level, in the encoder and the corner detector.
      edge_points: the same, for edges.
      along_edges: whether an edge's points start spread along it, each head with its own stretch, instead of around
        its middle. Its node then also gets its direction and length.
      encoder_layers: layers of the deformable encoder.
      share_encoder: whether corners and edges use one encoder, instead of one each.
      decoder_layers: layers of the edge decoders.
      corner_widths: channels of the corner decoder at strides 4, 2 and 1. With fewer, its last layer makes up the rest.
      dropout: the rate on each residual branch.
      max_corners: slots for corners.
      corner_threshold: the least heat of a corner.
      peak_window: the side, in pixels, of the window in which a corner is the hottest.
      match_radius: pixels within which, in training, a detection replaces a true corner.
    """

    backbone: str = "resnet50"
    neck: str = ""
    neck_width: int = 32
    strides: tuple[int, ...] = (8, 16, 32)
    width: int = 256
    heads: int = 8
    feed_forward: int = 1024
    points: int = 4
    edge_points: int = 4
    along_edges: bool = False
    encoder_layers: int = 1
    share_encoder: bool = False
    decoder_layers: int = 6
    corner_widths: tuple[int, ...] = (256, 128, 64)
    dropout: float = 0.1
    max_corners: int = 150
    corner_threshold: float = 0.01
    peak_window: int = 5
    match_radius: float = 5.0

    def side_branch(self, levels: Sequence[Array], train: bool) -> dict[str, Array]:
        """Further outputs from the backbone, which `guide` and `allowed` may use. HEAT has none."""
        return {}

    def guide(self, features: Array, side: Mapping[str, Array], train: bool, name: str) -> Array:
        """A feature map of corners or of edges, given the side branch."""
        return features

    def allowed(self, points: Array, side: Mapping[str, Array]) -> Array:
        """[N, ...] bool: whether, in prediction, the side branch lets a roof be at [N, ..., 2] points."""
        return jnp.ones(points.shape[:-1], bool)

    @nn.compact
    def __call__(self, image: Array, train: bool = False, truth: Mapping[str, Array] | None = None) -> dict[str, Array]:
        """Returns the outputs that `RoofMethod` describes, and `corner_logits` [N, H, W].

        Args:
          image: [N, H, W, 3], normalised.
          train: whether to use batch statistics and dropout.
          truth: a batch of `padded_graph`s. With it, edges come as logits and labels for the loss instead of scores.
        """
        shape = image.shape[1], image.shape[2]
        sizes = Sizes(self.width, self.heads, self.feed_forward, self.points, self.dropout)
        levels = BACKBONES[self.backbone](name="backbone")(image, train)
        if self.neck:
            levels = [NECKS[self.neck](self.neck_width, name="neck")(levels, train), *levels[1:]]
        by_stride = {CELL << index: level for index, level in enumerate(levels)}
        if not self.strides or not set(self.strides) <= by_stride.keys():
            raise InputError(f"Config key model.strides cannot be {self.strides}. Choose among {tuple(by_stride)}.")
        chosen, side = [by_stride[stride] for stride in self.strides], self.side_branch(levels, train)

        encoded = Encoder(sizes, self.encoder_layers, name="encoder")(chosen, train)
        nodes = self.guide(CornerNodes(sizes, name="corner_nodes")(encoded, shape, train), side, train, "corner_guide")
        logits = CornerDecoder(self.corner_widths, name="corner_decoder")(nodes, levels[0], train)
        heat = jax.nn.sigmoid(jax.lax.stop_gradient(logits))
        find = functools.partial(
            find_corners, count=self.max_corners, window=self.peak_window, threshold=self.corner_threshold
        )
        corners, scores, overflow = jax.vmap(find)(heat)
        scores = scores if truth else scores * self.allowed(corners, side)
        outputs = side | {"corner_logits": logits, "corners": corners, "corner_scores": scores, "overflow": overflow}
        mask = scores > 0
        if truth:
            mix = jax.vmap(functools.partial(mix_corners, radius=self.match_radius))
            corners, mask = mix(corners, mask, truth["corners"], truth["corner_mask"])
            # Spare detections are only examples of false corners, so none is missed.
            outputs["overflow"] = jnp.zeros_like(overflow)

        if not self.share_encoder:
            encoded = Encoder(sizes, self.encoder_layers, name="edge_encoder")(chosen, train)
        encoded = [self.guide(encoded[0], side, train, "edge_guide"), *encoded[1:]]
        sizes = dataclasses.replace(sizes, points=self.edge_points, fan_out=0.0 if self.along_edges else 1.0)
        edges = EdgeClassifier(sizes, self.decoder_layers, self.along_edges, name="edges")
        outputs |= edges(corners, mask, encoded, shape, train, truth["adjacency"] if truth else None)
        if not truth:
            outputs["edge_scores"] *= self.allowed(take(corners, outputs["pairs"]).mean(2), side)
        return outputs
