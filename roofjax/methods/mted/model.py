"""A Mask R-CNN with rotated boxes, whose classes are edges and the building."""

import flax.linen as nn
import jax
import jax.numpy as jnp
from jax import Array

from roofjax.nn import BACKBONES
from roofjax.nn.detection import FeaturePyramid, RegionProposals, best_proposals
from roofjax.nn.layers import Conv, dense
from roofjax.ops import decode_boxes, depth_to_space, nms, roi_align, rotated_iou

BACKGROUND, EDGE, BUILDING = range(3)
# The mask's region is this many times the building's box, so that a box that is too small cuts nothing off.
GROWTH = 1.2


def aligned_iou(first: Array, second: Array) -> Array:
    """IoU times the cosine of the angle between two boxes. A short edge's box is square, yet its direction counts."""
    directions = jax.lax.optimization_barrier([f(box[..., 4]) for box in (first, second) for f in (jnp.cos, jnp.sin)])
    return rotated_iou(first, second) * jnp.abs(directions[0] * directions[2] + directions[1] * directions[3])


class _Trunk(nn.Module):
    """A second backbone and pyramid."""

    backbone_name: str
    width: int
    levels: int

    @nn.compact
    def __call__(self, image: Array, train: bool) -> list[Array]:
        levels = BACKBONES[self.backbone_name](name="backbone")(image, train)
        return FeaturePyramid(self.width, self.levels, name="pyramid")(levels)


class MTED(nn.Module):
    """The defaults are the paper's, and Mask R-CNN's where it gives none.

    Attributes:
      backbone: a name in `roofjax.nn.BACKBONES`.
      width: channels of the pyramid and of the mask head.
      anchor_sizes: see `RegionProposals`.
      anchor_ratios: likewise.
      anchor_angles: likewise.
      edge_width: the width A of an edge's box, in pixels.
      proposals: boxes that reach the second stage.
      pool: bins across and along each.
      context: a proposal is read through a box that is this many pixels larger on each side.
      hidden: units of the two fully connected layers.
      mask_size: cells along the side of the mask.
      mask_layers: convolutions of the mask head.
      shared: whether the mask head reads the detector's features. If not, the two tasks share no weight.
      max_edges: of a building.
      max_overlap: the IoU from which two boxes are one edge.
    """

    backbone: str = "resnet101"
    width: int = 256
    anchor_sizes: tuple[float, ...] = (16.0, 32.0, 64.0, 128.0, 256.0)
    anchor_ratios: tuple[float, ...] = (1.0, 2.0, 4.0, 8.0, 16.0)
    anchor_angles: tuple[float, ...] = (90.0, 60.0, 30.0)
    edge_width: float = 10.0
    proposals: int = 512
    pool: tuple[int, int] = (7, 7)
    context: float = 0.0
    hidden: int = 1024
    mask_size: int = 28
    mask_layers: int = 4
    shared: bool = True
    max_edges: int = 64
    max_overlap: float = 0.3

    def _pooled(self, pyramid: list[Array], boxes: Array, size: int | tuple[int, int]) -> Array:
        """Each box from the level that FPN assigns to its area: stride 16 for 224 pixels."""
        levels = pyramid[:4]
        level = jnp.floor(2 + jnp.log2(jnp.sqrt(boxes[..., 2] * boxes[..., 3]) / 224 + 1e-6)).astype(int)
        strides = [2 ** (i + 2) for i in range(len(levels))]
        return roi_align(levels, boxes, size, strides=strides, level=jnp.clip(level, 0, len(levels) - 1), samples=1)

    def _mask(self, pyramid: list[Array], region: Array) -> Array:
        x = self._pooled(pyramid, region[:, None], self.mask_size // 2)[:, 0]
        for layer in range(self.mask_layers):
            x = nn.relu(Conv(self.width, bias=True, name=f"mask{layer}")(x))
        # A 2 x 2 transposed convolution of stride 2.
        x = nn.relu(depth_to_space(dense(4 * self.width, name="mask_up")(x), 2))
        return dense(1, name="mask")(x)[..., 0].astype(jnp.float32)

    def _detections(self, outputs: dict[str, Array], real: Array) -> dict[str, Array]:
        def one(proposals: Array, logits: Array, deltas: Array, real: Array) -> dict[str, Array]:
            odds = nn.softmax(logits) * real[:, None]
            edges = decode_boxes(deltas[:, EDGE - 1], proposals)
            kept, scores = nms(edges, odds[:, EDGE], self.max_edges, threshold=self.max_overlap, iou=aligned_iou)
            best = odds[:, BUILDING].argmax()
            x, y, length, width, angle = decode_boxes(deltas[best, BUILDING - 1], proposals[best])
            sides = jnp.where(
                jnp.abs(jnp.sin(angle)) > 0.5**0.5, jnp.stack([width, length]), jnp.stack([length, width])
            )
            region = jnp.stack([x, y, *(GROWTH * sides), 0])
            return {"edges": edges[kept], "edge_scores": scores, "region": region, "score": odds[best, BUILDING]}

        return jax.vmap(one)(outputs["proposals"], outputs["classes"], outputs["moves"], real)

    @nn.compact
    def __call__(
        self, image: Array, train: bool = False, boxes: Array | None = None, region: Array | None = None
    ) -> dict[str, Array]:
        """In training, `boxes` [N, G, 5] join the proposals, and the mask is that of `region` [N, 5]."""
        levels = BACKBONES[self.backbone](name="backbone")(image, train)
        pyramid = FeaturePyramid(self.width, len(self.anchor_sizes), name="pyramid")(levels)
        outputs = RegionProposals(self.anchor_sizes, self.anchor_ratios, self.anchor_angles, name="proposals")(pyramid)
        found, scores = best_proposals(outputs, self.proposals, candidates=4 * self.proposals, threshold=0.7)
        # Spare slots get no area, and with it no part in the loss.
        found = jnp.where(scores[..., None] > 0, found, 0)
        found = found if boxes is None else jnp.concatenate([found, boxes], axis=1)

        x = self._pooled(pyramid, found.at[..., 2:4].add(2 * self.context), self.pool).reshape(*found.shape[:2], -1)
        for layer in range(2):
            x = nn.relu(dense(self.hidden, name=f"hidden{layer}")(x))
        outputs |= {
            "proposals": found,
            "classes": dense(3, std=0.01, name="classes")(x).astype(jnp.float32),
            "moves": 0.2 * dense(10, std=0.001, name="moves")(x).reshape(*found.shape[:2], 2, 5).astype(jnp.float32),
        }
        if region is None:
            outputs |= self._detections(outputs, scores > 0)
        if not self.shared:
            pyramid = _Trunk(self.backbone, self.width, len(self.anchor_sizes), name="mask_trunk")(image, train)
        return outputs | {"mask": self._mask(pyramid, outputs["region"] if region is None else region)}
