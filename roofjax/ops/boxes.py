"""Upright and rotated boxes.

An upright box is (x0, y0, x1, y1). A rotated one is (x, y, length, width, θ): its centre, its sides, and the angle in
radians from the x axis to its length, towards y.
"""

import math
from collections.abc import Callable

import chex
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

_TINY = 1e-7
# A regressed side is at most this many times its anchor's, as in Faster R-CNN.
_LOG_GROWTH = math.log(1000 / 16)


def to_rotated(boxes: Array) -> Array:
    """[..., 4] upright boxes as [..., 5] rotated ones with θ = 0."""
    low, high = boxes[..., :2], boxes[..., 2:]
    return jnp.concatenate([(low + high) / 2, high - low, jnp.zeros_like(low[..., :1])], axis=-1)


def to_upright(boxes: Array) -> Array:
    """[..., 5] rotated boxes as [..., 4] upright ones, ignoring θ."""
    return jnp.concatenate([boxes[..., :2] - boxes[..., 2:4] / 2, boxes[..., :2] + boxes[..., 2:4] / 2], axis=-1)


def box_points(boxes: Array, shares: Array | np.ndarray) -> Array:
    """[..., P, 2] points of [..., 5] boxes, from their [P, 2] shares of length and width, each from -1/2 to 1/2."""
    x, y, length, width, angle = (boxes[..., i, None] for i in range(5))
    along, across, cos, sin = shares[:, 0] * length, shares[:, 1] * width, jnp.cos(angle), jnp.sin(angle)
    return jnp.stack([x + along * cos - across * sin, y + along * sin + across * cos], axis=-1)


def box_iou(first: Array, second: Array) -> Array:
    """[...]: the IoU of [..., 4] upright boxes, which broadcast. It is 0 where either is empty."""
    sides = [
        jnp.minimum(first[..., i + 2], second[..., i + 2]) - jnp.maximum(first[..., i], second[..., i]) for i in (0, 1)
    ]
    shared = jnp.maximum(sides[0], 0) * jnp.maximum(sides[1], 0)
    one, other = ((box[..., 2] - box[..., 0]) * (box[..., 3] - box[..., 1]) for box in (first, second))
    return shared / jnp.maximum(one + other - shared, _TINY)


def _within(start: Array, step: Array, half: Array) -> tuple[Array, Array]:
    """The range of t over which |start + t step| <= half."""
    rate = 1 / jnp.where(jnp.abs(step) < _TINY, _TINY, step)
    one, other = (-half - start) * rate, (half - start) * rate
    return jnp.minimum(one, other), jnp.maximum(one, other)


def rotated_iou(first: Array, second: Array) -> Array:
    """[...]: the exact, differentiable IoU of [..., 5] rotated boxes, which broadcast. It is 0 where either is empty.

    In the frame of the second box, the shared area is the integral of y dx round the first, with both x and y clamped
    to the second. That needs no sorting of crossings, and has no special case where sides coincide.
    """
    (x1, y1, l1, w1, a1), (x2, y2, l2, w2, a2) = (
        [box[..., i].astype(jnp.float32) for i in range(5)] for box in (first, second)
    )
    # The barrier keeps XLA from taking the sines again for every pair.
    cos1, sin1, cos2, sin2 = jax.lax.optimization_barrier((jnp.cos(a1), jnp.sin(a1), jnp.cos(a2), jnp.sin(a2)))
    cos, sin = cos1 * cos2 + sin1 * sin2, sin1 * cos2 - cos1 * sin2
    centre = (x1 - x2) * cos2 + (y1 - y2) * sin2, (y1 - y2) * cos2 - (x1 - x2) * sin2
    x, y = centre[0] - (l1 * cos - w1 * sin) / 2, centre[1] - (l1 * sin + w1 * cos) / 2
    shared = jnp.zeros(())
    for dx, dy in ((l1 * cos, l1 * sin), (-w1 * sin, w1 * cos), (-l1 * cos, -l1 * sin), (w1 * sin, -w1 * cos)):
        start, end = (jnp.clip(t, 0, 1) for t in _within(x, dx, l2 / 2))
        enter, leave = (jnp.clip(t, start, end) for t in _within(y, dy, w2 / 2))
        for low, high in ((start, enter), (enter, leave), (leave, end)):
            shared -= dx * (high - low) * jnp.clip(y + dy * (low + high) / 2, -w2 / 2, w2 / 2)
        x, y = x + dx, y + dy
    shared = jnp.clip(shared, 0, jnp.minimum(l1 * w1, l2 * w2))
    return shared / jnp.maximum(l1 * w1 + l2 * w2 - shared, _TINY)


def half_turn(angle: Array) -> Array:
    """The same undirected line's angle, from -π/2 to π/2."""
    return (angle + math.pi / 2) % math.pi - math.pi / 2


def encode_boxes(boxes: Array, anchors: Array) -> Array:
    """[..., 5] regression targets: the shift along and across the anchor in its sides, log scales, and the turn."""
    sides, shift = jnp.maximum(anchors[..., 2:4], 1e-3), boxes[..., :2] - anchors[..., :2]
    cos, sin = jnp.cos(anchors[..., 4]), jnp.sin(anchors[..., 4])
    local = jnp.stack([shift[..., 0] * cos + shift[..., 1] * sin, shift[..., 1] * cos - shift[..., 0] * sin], axis=-1)
    scales = jnp.log(jnp.maximum(boxes[..., 2:4], 1e-3) / sides)
    return jnp.concatenate([local / sides, scales, half_turn(boxes[..., 4:] - anchors[..., 4:])], axis=-1)


def decode_boxes(deltas: Array, anchors: Array) -> Array:
    """The inverse of `encode_boxes`."""
    along, across = deltas[..., 0] * anchors[..., 2], deltas[..., 1] * anchors[..., 3]
    cos, sin = jnp.cos(anchors[..., 4]), jnp.sin(anchors[..., 4])
    centres = anchors[..., :2] + jnp.stack([along * cos - across * sin, along * sin + across * cos], axis=-1)
    sides = anchors[..., 2:4] * jnp.exp(jnp.minimum(deltas[..., 2:4], _LOG_GROWTH))
    return jnp.concatenate([centres, sides, anchors[..., 4:] + deltas[..., 4:]], axis=-1)


def nms(
    boxes: Array, scores: Array, count: int, *, threshold: float, iou: Callable[[Array, Array], Array] | None = None
) -> tuple[Array, Array]:
    """Greedy non-maximum suppression.

    Args:
      boxes: [N, 4] upright or [N, 5] rotated.
      scores: [N]. Boxes that score 0 or less are never kept.
      count: how many to keep at most.
      threshold: a box goes if it overlaps a better one by more than this.
      iou: another measure of overlap.

    Returns:
      [count] indices, best first, and [count] scores, which are 0 in spare slots.
    """
    chex.assert_shape(boxes, (len(scores), {4, 5}))
    overlap = iou or (box_iou if boxes.shape[-1] == 4 else rotated_iou)

    def keep_best(left: Array, _: None) -> tuple[Array, tuple[Array, Array]]:
        best = left.argmax()
        gone = (overlap(boxes, boxes[best]) > threshold) | (jnp.arange(len(left)) == best)
        return jnp.where(gone, 0, left), (best, left[best])

    return jax.lax.scan(keep_best, jnp.maximum(scores, 0), length=count)[1]
