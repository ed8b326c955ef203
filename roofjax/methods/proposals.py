"""What the methods with region proposals share: their loss, and boxes to train later stages on."""

import dataclasses
from collections.abc import Callable, Mapping

import jax.numpy as jnp
import numpy as np
import shapely
from jax import Array

from roofjax import losses
from roofjax.methods.contract import Terms
from roofjax.methods.roof_contract import take
from roofjax.ops import encode_boxes

# Box errors are multiplied by this before the smooth L1, so that it is linear from a ninth of a side on.
_SHARPNESS = 9.0


def box_loss(deltas: Array, true: Array, anchors: Array, positive: Array) -> Array:
    """The mean over `positive` anchors of the smooth L1 of their moves towards `true` boxes."""
    wanted = jnp.where(positive[..., None], encode_boxes(true, anchors), 0)
    return losses.masked_mean(losses.smooth_l1(_SHARPNESS * deltas, _SHARPNESS * wanted).sum(-1) / _SHARPNESS, positive)


@dataclasses.dataclass(frozen=True)
class ProposalLoss:
    """The loss of `RegionProposals`. The defaults are Faster R-CNN's.

    Attributes:
      objectness: the weight of the anchors' cross-entropy.
      anchor_boxes: the weight of their regression.
      positive_iou: the overlap from which an anchor stands for a true box.
      negative_iou: the overlap under which it is background.
      samples: anchors that count in an image, half of them positive at most.
    """

    objectness: float = 1.0
    anchor_boxes: float = 1.0
    positive_iou: float = 0.7
    negative_iou: float = 0.3
    samples: int = 256

    def proposal_terms(
        self, outputs: Mapping[str, Array], batch: Mapping[str, Array], iou: Callable[[Array, Array], Array]
    ) -> Terms:
        """The two weighted terms, against the batch's `boxes` [N, G, 5] and `box_mask` [N, G]."""
        overlaps = iou(outputs["anchors"][None, :, None], batch["boxes"][:, None]) * batch["box_mask"][:, None]
        index, labels = losses.match_boxes(overlaps, positive=self.positive_iou, negative=self.negative_iou)
        weights = losses.sampling_weights(labels, samples=self.samples, share=0.5)
        errors = losses.binary_cross_entropy(outputs["objectness"], (labels == 1).astype(jnp.float32), weights)
        moves = box_loss(outputs["deltas"], take(batch["boxes"], index), outputs["anchors"], labels == 1)
        return {"objectness": self.objectness * errors.sum(-1).mean(), "anchor_boxes": self.anchor_boxes * moves}


def upright_boxes(polygons: np.ndarray) -> np.ndarray:
    """[N, 5]: the bounds of polygons as rotated boxes with θ = 0."""
    low, high = shapely.bounds(polygons).reshape(-1, 2, 2).swapaxes(0, 1)
    return np.hstack([(low + high) / 2, high - low, np.zeros((len(low), 1))])


def jittered(box: np.ndarray, amount: float, rng: np.random.Generator) -> np.ndarray:
    """An upright [5] box with each side moved by up to `amount` of its size, as a detector might have found it."""
    before, after = rng.triangular(-1, 0, 1, (2, 2)) * amount * box[2:4]
    return box + np.concatenate([(before + after) / 2, after - before, [0]])
