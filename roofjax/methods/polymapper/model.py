"""The network: detection, combined features, and the polygon of each box."""

import flax.linen as nn
import jax
import jax.numpy as jnp
from jax import Array

from roofjax.methods.polymapper.blocks import BoundaryRefinement, GlobalContext, PyramidAttention
from roofjax.methods.polymapper.decoder import Decoder
from roofjax.nn import BACKBONES
from roofjax.nn.detection import FeaturePyramid, RegionProposals, best_proposals, upright_iou
from roofjax.nn.layers import Conv, dense, normal
from roofjax.ops import roi_align, top_peaks, upsample

# A region is this many times its building's box, so that no vertex lies on its edge.
GROWTH = 1.2


class PolyMapper(nn.Module):
    """The defaults are the paper's.

    Attributes:
      backbone: a ResNet or an EfficientNet in `roofjax.nn.BACKBONES`; without `global_context`, any.
      global_context: whether each stage ends in a global context block.
      boundary_refinement: whether boundary refinement blocks merge the stages, instead of 1 x 1 convolutions.
      pyramid_attention: whether each level of the pyramid has channel and spatial attention.
      width: channels of the pyramid.
      skip_width: channels of the features that polygons are drawn from.
      anchor_sizes: see `RegionProposals`.
      anchor_ratios: likewise.
      grid: cells along the side of a region.
      cell: "gru" or "lstm".
      state_width: channels of the recurrent network.
      layers: its layers.
      relative: whether it is told where each cell lies from the last vertices, and scores each cell from that cell's
        state. The paper's fully connected read-out must learn both, which takes far longer.
      max_vertices: of a polygon.
      max_buildings: boxes in an image.
      beams: of the search.
      min_score: boxes that score less get no polygon.
      max_overlap: the IoU from which two boxes are one building.
    """

    backbone: str = "resnet101"
    global_context: bool = True
    boundary_refinement: bool = True
    pyramid_attention: bool = True
    width: int = 256
    skip_width: int = 128
    anchor_sizes: tuple[float, ...] = (16.0, 32.0, 64.0, 128.0)
    anchor_ratios: tuple[float, ...] = (0.5, 1.0, 2.0)
    grid: int = 28
    cell: str = "gru"
    state_width: int = 16
    layers: int = 2
    relative: bool = False
    max_vertices: int = 30
    max_buildings: int = 100
    beams: int = 6
    min_score: float = 0.7
    max_overlap: float = 0.3

    def _skip_features(self, levels: list[Array], train: bool) -> Array:
        def refine(x: Array, name: str) -> Array:
            if self.boundary_refinement:
                return BoundaryRefinement(self.skip_width, name=name)(x, train)
            return nn.relu(dense(self.skip_width, name=name)(x))

        x = refine(levels[0], "side0")
        for index, level in enumerate(levels[1:], 1):
            x = refine(x + upsample(refine(level, f"side{index}"), 2**index), f"merge{index}")
        return x

    def _draw(
        self, decoder: Decoder, weights: dict[str, Array], features: Array, corners: Array, wanted: Array
    ) -> Array:
        """[R, max_vertices] for the `wanted` regions. The others, usually most, take no time."""
        order = jnp.argsort(~wanted)

        def one(position: Array, paths: Array) -> Array:
            index = order[position]
            cells, odds, _ = top_peaks(nn.sigmoid(corners[index]), self.beams)
            starts, odds = cells[:, 1] * self.grid + cells[:, 0], jnp.log(odds + 1e-9)
            return paths.at[index].set(decoder.search(weights, features[index], starts, odds, self.max_vertices))

        return jax.lax.fori_loop(0, wanted.sum(), one, jnp.full((len(wanted), self.max_vertices), self.grid**2))

    @nn.compact
    def __call__(
        self, image: Array, train: bool = False, regions: Array | None = None, vertices: Array | None = None
    ) -> dict[str, Array]:
        """Given `regions` [N, R, 5] and their `vertices` [N, R, T], scores those; else finds and draws its own."""
        stages = {"after": [GlobalContext(name=f"context{i}") for i in range(4)]} if self.global_context else {}
        levels = BACKBONES[self.backbone](name="backbone")(image, train, **stages)
        attention = PyramidAttention if self.pyramid_attention else None
        pyramid = FeaturePyramid(self.width, len(self.anchor_sizes), attention, name="pyramid")(levels)
        outputs = RegionProposals(self.anchor_sizes, self.anchor_ratios, name="proposals")(pyramid)
        if regions is None:
            boxes, scores = best_proposals(
                outputs,
                self.max_buildings,
                candidates=10 * self.max_buildings,
                threshold=self.max_overlap,
                iou=upright_iou,
            )
            regions = boxes.at[..., 2:4].multiply(GROWTH)
            outputs |= {"regions": regions, "scores": jnp.where(scores >= self.min_score, scores, 0)}

        x = roi_align(self._skip_features(levels, train), regions, self.grid, strides=(4,), samples=1)
        x, lead = x.reshape(-1, *x.shape[2:]), x.shape[:2]
        for name in ("boundary", "corners"):
            logits = dense(1, name=name)(nn.relu(Conv(self.state_width, bias=True, name=f"{name}_hidden")(x)))
            outputs[name] = logits.reshape(*lead, self.grid, self.grid).astype(jnp.float32)
            x = jnp.concatenate([x, nn.sigmoid(logits)], axis=-1)

        decoder = Decoder(self.grid, self.state_width, self.layers, self.cell, self.relative)
        features = Conv(decoder.gates, kernel_init=normal(gain=1.0), name="features")(x)
        weights = {
            name: self.param(name, normal(gain=1.0) if len(shape) > 1 else nn.initializers.zeros, shape).astype(x.dtype)
            for name, shape in decoder.shapes().items()
        }
        if vertices is not None:
            logits = decoder.follow(weights, features, vertices.reshape(len(x), -1))
            return outputs | {"next": logits.reshape(*vertices.shape, -1)}
        corners = outputs["corners"].reshape(-1, self.grid, self.grid)
        paths = self._draw(decoder, weights, features, corners, outputs["scores"].ravel() > 0)
        return outputs | {"vertices": paths.reshape(*lead, -1)}
