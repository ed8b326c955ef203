"""The first stage of a detector: a feature pyramid, and region proposals on it. Boxes are rotated ones."""

import itertools
import math
from collections.abc import Callable, Sequence

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from roofjax.nn.attention import cell_centres
from roofjax.nn.layers import Conv, dense
from roofjax.ops import box_iou, decode_boxes, nms, rotated_iou
from roofjax.ops.boxes import to_upright


def upright_iou(first: Array, second: Array) -> Array:
    """`rotated_iou` for boxes that are known not to be turned."""
    return box_iou(to_upright(first), to_upright(second))


class FeaturePyramid(nn.Module):
    """FPN (Lin et al. 2017): `count` levels of `width` channels from stride 4, each of which has seen the coarser.

    Attributes:
      refine: makes a layer to apply to each merged level.
    """

    width: int
    count: int
    refine: Callable[..., nn.Module] | None = None

    @nn.compact
    def __call__(self, levels: Sequence[Array]) -> list[Array]:
        pyramid: list[Array] = []
        for index in reversed(range(len(levels))):
            x = dense(self.width, name=f"lateral{index}")(levels[index])
            x = x + pyramid[0].repeat(2, 1).repeat(2, 2) if pyramid else x
            pyramid.insert(0, self.refine(name=f"refine{index}")(x) if self.refine else x)
        pyramid = [Conv(self.width, bias=True, name=f"out{i}")(x) for i, x in enumerate(pyramid[: self.count])]
        while len(pyramid) < self.count:
            pyramid.append(pyramid[-1][:, ::2, ::2])
        return pyramid


class RegionProposals(nn.Module):
    """Scores and moves the anchors of every cell (Ren et al. 2015; Ma et al. 2018 for turned ones).

    Attributes:
      sizes: the square root of an anchor's area on each level, in pixels. A level of size 0 has no anchors.
      ratios: of length to width.
      angles: in degrees.
    """

    sizes: tuple[float, ...]
    ratios: tuple[float, ...]
    angles: tuple[float, ...] = (0.0,)

    @nn.compact
    def __call__(self, pyramid: Sequence[Array]) -> dict[str, Array]:
        """Returns `anchors` [A, 5], `objectness` [N, A] logits and `deltas` [N, A, 5]."""
        kinds = np.array([(r**0.5, r**-0.5, math.radians(a)) for r, a in itertools.product(self.ratios, self.angles)])
        hidden = Conv(pyramid[0].shape[-1], bias=True, name="hidden")
        score, move = dense(len(kinds), std=0.01, bias=-3.0, name="score"), dense(5 * len(kinds), std=0.01, name="move")
        anchors, scores, deltas = [], [], []
        for index, (x, size) in enumerate(zip(pyramid, self.sizes, strict=True)):
            if size:
                x, centres = nn.relu(hidden(x)), cell_centres(*x.shape[1:3]).reshape(-1, 2) * 2 ** (index + 2)
                anchors.append(
                    np.hstack([centres.repeat(len(kinds), 0), np.tile(kinds * (size, size, 1), (len(centres), 1))])
                )
                scores.append(score(x).reshape(len(x), -1))
                deltas.append(move(x).reshape(len(x), -1, 5))
        turns = np.array([1, 1, 1, 1, any(self.angles)], np.float32)
        return {
            "anchors": jnp.asarray(np.vstack(anchors), jnp.float32),
            "objectness": jnp.concatenate(scores, 1).astype(jnp.float32),
            "deltas": jnp.concatenate(deltas, 1) * turns,
        }


def best_proposals(
    outputs: dict[str, Array],
    count: int,
    *,
    candidates: int,
    threshold: float,
    iou: Callable[[Array, Array], Array] = rotated_iou,
) -> tuple[Array, Array]:
    """[N, count, 5] boxes and [N, count] probabilities, by non-maximum suppression among the best `candidates`."""

    def one(logits: Array, deltas: Array) -> tuple[Array, Array]:
        logits, index = jax.lax.top_k(logits, min(candidates, len(logits)))
        boxes = decode_boxes(deltas[index], outputs["anchors"][index])
        kept, scores = nms(boxes, jax.nn.sigmoid(logits), count, threshold=threshold, iou=iou)
        return boxes[kept], scores

    return jax.vmap(one)(*jax.lax.stop_gradient((outputs["objectness"], outputs["deltas"])))
