"""RSGNN's network: junctions and line proposals from a multi-task module, then reasoning over their graph."""

import functools
from collections.abc import Mapping

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from roofjax.methods.roof_contract import left_end_first, mix_corners, take
from roofjax.methods.rsgnn.fields import field_lines, find_junctions, match_lines
from roofjax.methods.rsgnn.reasoning import Reasoning
from roofjax.nn import BACKBONES
from roofjax.nn.hourglass import Hourglass, Residual, Stem
from roofjax.nn.layers import MLP, ConvNorm, batch_norm, dense
from roofjax.nn.necks import NECKS
from roofjax.ops import hough, inverse_hough

STRIDE = 4
HOURGLASS = "hourglass"
_TAPS = 9


def _windows(votes: Array) -> Array:
    """[N, R, A, C] to [N, R, A, taps, C]: each line's neighbours in offset."""
    padded = jnp.pad(votes, ((0, 0), (_TAPS // 2, _TAPS // 2), (0, 0), (0, 0)))
    return jnp.stack([padded[:, tap : tap + votes.shape[1]] for tap in range(_TAPS)], axis=3)


class HoughBlock(nn.Module):
    """The HT-IHT block (Figure 4.3): filters along the offsets of Hough space, on a branch beside the features."""

    width: int
    angles: int

    @nn.compact
    def __call__(self, x: Array, train: bool) -> Array:
        votes = hough(ConvNorm(self.width, 1, name="reduce")(x, train), self.angles)
        # The channel-wise filters start as Laplacians of Gaussians, which pick out lines of several widths.
        squared = ((np.arange(_TAPS)[:, None] - _TAPS // 2) / np.linspace(0.5, 2.5, self.width)) ** 2
        start = nn.initializers.constant((1 - squared) * np.exp(-squared / 2))
        votes = (_windows(votes) * self.param("filters", start, squared.shape).astype(x.dtype)).sum(3)
        votes = nn.relu(batch_norm(votes, train))
        for index in range(2):
            votes = ConvNorm(self.width, 1, name=f"merge{index}")(_windows(votes).reshape(*votes.shape[:3], -1), train)
        lines = inverse_hough(votes, (x.shape[1], x.shape[2]))
        return ConvNorm(x.shape[-1], 1, name="join")(jnp.concatenate([x, lines], axis=-1), train)


class _Heads(nn.Module):
    """Raw maps, [N, H, W, 8]: junction, its two offsets, the field's four values, and the distance's residual."""

    @nn.compact
    def __call__(self, x: Array, train: bool) -> Array:
        width = x.shape[-1]
        junction = MLP(width, 3, name="junction")(x) + np.array([-4, 0, 0], np.float32).astype(x.dtype)
        line = dense(5, name="line_out", std=0.01)(ConvNorm(width // 2, name="line")(x, train))
        return jnp.concatenate([junction, line], axis=-1)


class RSGNN(nn.Module):
    """The defaults are the paper's.

    Attributes:
      backbone: "hourglass", or a key of `BACKBONES`.
      neck: with one of those, a key of `NECKS`: "concat" makes an HRNet HRNetV2, and "higher" makes it HigherHRNet.
      width: channels of the shared features.
      stem_blocks: residual blocks before the first hourglass.
      stacks: hourglasses, each with supervised heads.
      depth: halvings in an hourglass. With 0, the Hough block takes the hourglass's place.
      hough_width: channels in Hough space; 0 for no Hough block.
      hough_angles: directions in Hough space.
      reach: cells from a line within which the attraction field describes it.
      max_corners: slots for junctions.
      corner_threshold: the least likelihood of a junction.
      snap_radius: τ, the pixels within which a proposal's end matches a junction.
      match_radius: pixels within which, in training, a detection replaces a true junction.
      max_lines: slots for candidate lines. Those with the most proposals are kept.
      max_links: slots for pairs of candidates that share a junction.
      line_width: channels that are pooled along a line.
      line_points: points at which they are sampled; a multiple of 4.
      graph_width: channels of each of the two streams.
      graph_layers: residual graph convolutions.
    """

    backbone: str = HOURGLASS
    neck: str = "concat"
    width: int = 256
    stem_blocks: int = 3
    stacks: int = 2
    depth: int = 4
    hough_width: int = 16
    hough_angles: int = 60
    reach: float = 5.0
    max_corners: int = 300
    corner_threshold: float = 0.008
    snap_radius: float = 10.0
    match_radius: float = 6.0
    max_lines: int = 1000
    max_links: int = 40000
    line_width: int = 128
    line_points: int = 32
    graph_width: int = 256
    graph_layers: int = 3

    def _features(self, image: Array, train: bool) -> tuple[Array, list[Array]]:
        """The shared features, and the raw maps of each stack."""
        stacked = self.backbone == HOURGLASS
        if stacked:
            x = Stem(self.width, self.stem_blocks, name="stem")(image, train)
        else:
            x = NECKS[self.neck](self.width, name="neck")(
                BACKBONES[self.backbone](name="backbone")(image, train), train
            )
        maps, stacks = [], self.stacks if stacked else 1
        for stack in range(stacks):
            y = x
            if stacked:
                y = Hourglass(self.depth, name=f"hourglass{stack}")(y, train) if self.depth else y
                y = Residual(self.width, name=f"residual{stack}")(y, train)
            if self.hough_width:
                y = HoughBlock(self.hough_width, self.hough_angles, name=f"hough{stack}")(y, train)
            else:
                y = ConvNorm(self.width, 1, name=f"join{stack}")(y, train)
            maps.append(_Heads(name=f"heads{stack}")(y, train))
            if stack + 1 < stacks:
                x += dense(self.width, name=f"feedback{stack}")(jnp.concatenate([y, maps[-1]], axis=-1))
        return y, maps

    def _proposals(self, field: Array, residual: Array, junctions: Array, mask: Array) -> Array:
        """One image's votes for pairs of junctions. Each cell proposes three lines, across its distance's doubt."""
        tried = jnp.stack([field.at[..., 0].add(sign * residual) for sign in (-1, 0, 1)])
        lines = jax.vmap(field_lines, (0, None))(tried, self.reach).reshape(-1, 2, 2)
        return match_lines(lines, tried[..., 0].ravel() > 0, junctions, mask, self.snap_radius / STRIDE)

    @nn.compact
    def __call__(self, image: Array, train: bool = False, truth: Mapping[str, Array] | None = None) -> dict[str, Array]:
        """Returns the outputs that `RoofMethod` describes, and each stack's maps, as [N, stacks, H/4, W/4, ...].

        Args:
          image: [N, H, W, 3], normalised.
          train: whether to use batch statistics.
          truth: a batch of `padded_graph`s. With it, true lines join the candidates, and `labels` tells which.
        """
        features, stacks = self._features(image, train)
        raw = jnp.stack(stacks, axis=1).astype(jnp.float32)
        unit = jax.nn.sigmoid(raw)
        outputs = {"junction_logits": raw[..., 0], "offsets": unit[..., 1:3] - 0.5}
        outputs |= {"field": unit[..., 3:7], "residual": unit[..., 7]}

        last = jax.lax.stop_gradient(unit[:, -1])
        find = functools.partial(find_junctions, count=self.max_corners, threshold=self.corner_threshold)
        junctions, scores, overflow = jax.vmap(find)(last[..., 0], last[..., 1:3] - 0.5)
        outputs |= {"corners": junctions * STRIDE, "corner_scores": scores}
        mask = scores > 0
        if truth:
            mix = jax.vmap(functools.partial(mix_corners, radius=self.match_radius / STRIDE))
            junctions, mask = mix(junctions, mask, truth["corners"] / STRIDE, truth["corner_mask"])
        votes = jax.vmap(self._proposals)(last[..., 3:7], last[..., 7], junctions, mask)
        votes, slots = votes.reshape(len(votes), -1), min(self.max_lines, self.max_corners**2)
        true = jnp.triu(truth["adjacency"], 1).reshape(votes.shape) if truth else jnp.zeros(votes.shape, bool)
        counts, best = jax.lax.top_k(votes + true * (votes.max(1, keepdims=True) + 1), slots)
        # True lines are sure of a slot, but not of the first: links lost to overflow would then mark false lines.
        order = jnp.argsort(-take(votes, best), axis=1)
        best, real = take(best, order), take(counts, order) > 0
        pairs = left_end_first(junctions, jnp.stack(jnp.divmod(best, self.max_corners), axis=-1))
        reasoning = Reasoning(self.graph_width, self.graph_layers, self.line_points, self.max_links, name="reasoning")
        outputs |= reasoning(
            dense(self.line_width, name="line_features")(features), take(junctions, pairs), pairs, real
        )
        if truth:
            # Spare junctions and lines are only examples of false ones, so none is missed.
            outputs["overflow"] += jnp.maximum(true.sum(1) - slots, 0)
            return outputs | {"labels": take(true, best), "line_mask": real}
        outputs["overflow"] += overflow + jnp.maximum((votes > 0).sum(1) - slots, 0)
        return outputs | {"pairs": pairs, "edge_scores": jnp.where(real, jax.nn.sigmoid(outputs["reasoning"]), 0)}
