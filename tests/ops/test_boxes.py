import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import shapely
from jax.test_util import check_grads
from scipy import ndimage, signal

from roofjax import ops


def rotated(count, seed=0):
    return np.random.default_rng(seed).uniform((8, 8, 3, 3, -4), (24, 24, 16, 9, 4), (count, 5)).astype(np.float32)


def shapes(boxes):
    upright = (shapely.box(x - a / 2, y - b / 2, x + a / 2, y + b / 2) for x, y, a, b, _ in boxes.astype(float))
    return np.array(
        [shapely.affinity.rotate(s, t, use_radians=True) for s, t in zip(upright, boxes[:, 4], strict=True)]
    )


def all_ious(polygons):
    first, second = polygons[:, None], polygons[None]
    return shapely.area(shapely.intersection(first, second)) / shapely.area(shapely.union(first, second))


def test_upright_iou_agrees_with_shapely():
    boxes = np.hstack([rotated(20)[:, :2], rotated(20)[:, :2] + rotated(20)[:, 2:4]])
    assert jax.jit(ops.box_iou)(boxes[:, None], boxes) == pytest.approx(all_ious(shapely.box(*boxes.T)), abs=1e-5)


def test_rotated_iou_agrees_with_shapely_where_sides_coincide_too():
    special = [
        (10, 10, 8, 4, 0),
        (10, 10, 4, 8, np.pi / 2),
        (14, 10, 8, 4, 0),
        (10, 14, 8, 4, np.pi),
        (10, 10, 2, 2, 1),
    ]
    boxes = np.vstack([rotated(30), np.array(special, np.float32)])
    assert jax.jit(ops.rotated_iou)(boxes[:, None], boxes) == pytest.approx(all_ious(shapes(boxes)), abs=1e-4)
    assert ops.rotated_iou(boxes[0], np.zeros(5)) == ops.rotated_iou(np.zeros(5), np.zeros(5)) == 0


def test_the_gradient_of_rotated_iou_is_shapelys_difference_quotient():
    pair = np.array([(10, 11, 9, 5, 0.3), (12, 10, 8, 6, 1.1)], np.float32)
    moved = [[all_ious(shapes(pair + np.outer([sign, 0], step)))[0, 1] for sign in (1, -1)] for step in np.eye(5) / 100]
    assert jax.jit(jax.grad(ops.rotated_iou))(*pair) == pytest.approx(50 * np.subtract(*np.transpose(moved)), abs=1e-3)


def test_nms_keeps_what_a_plain_loop_keeps():
    boxes, scores = rotated(40), np.random.default_rng(1).uniform(-0.2, 1, 40).astype(np.float32)
    overlaps, kept = all_ious(shapes(boxes)), []
    for index in np.argsort(-scores):
        if scores[index] > 0 and not (overlaps[index, kept] > 0.2).any():
            kept.append(index)
    indices, found = jax.jit(lambda *given: ops.nms(*given, 40, threshold=0.2))(boxes, scores)
    assert indices[found > 0].tolist() == kept
    assert found[: len(kept)].tolist() == scores[kept].tolist()


def test_boxes_are_encoded_in_their_anchors_frame_and_come_back():
    deltas = ops.encode_boxes(np.array([10, 14, 16, 2, np.pi / 2 + 0.1]), np.array([10, 10, 8, 4, np.pi / 2]))
    assert deltas == pytest.approx([0.5, 0, np.log(2), -np.log(2), 0.1], abs=1e-5)
    boxes, anchors = rotated(20), rotated(20, 1)
    again = jax.jit(lambda: ops.decode_boxes(ops.encode_boxes(boxes, anchors), anchors))()
    assert shapely.hausdorff_distance(shapes(np.asarray(again)), shapes(boxes)).max() < 1e-3


def test_roi_align_averages_scipys_samples_of_each_boxs_level():
    rng, boxes = np.random.default_rng(0), rotated(4)
    levels, level = [rng.normal(size=(1, n, n + 2, 1)).astype(np.float32) for n in (16, 8)], np.array([[0, 1, 1, 0]])
    found = jax.jit(lambda maps: ops.roi_align(maps, boxes[None], (2, 3), strides=(2, 4), level=level))(levels)
    across, along = np.meshgrid((np.arange(4) + 0.5) / 4 - 0.5, (np.arange(6) + 0.5) / 6 - 0.5, indexing="ij")
    for (x, y, length, width, angle), which, result in zip(boxes, level[0], found[0], strict=True):
        points = (x + 1j * y + (along * length + 1j * across * width) * np.exp(1j * angle)) / (2 + 2 * which)
        cells = [points.imag - 0.5, points.real - 0.5]
        samples = ndimage.map_coordinates(levels[which][0, ..., 0], cells, order=1, mode="nearest")
        assert result[..., 0] == pytest.approx(samples.reshape(2, 2, 3, 2).mean((1, 3)), abs=1e-4)
    upright = jax.jit(lambda x: ops.roi_align(x, np.array([[[2.0, 4, 8, 8]]]), (4, 6), samples=1))
    assert upright(levels[0])[0] == pytest.approx(levels[0][:, 4:8, 2:8], abs=1e-5)
    check_grads(upright, (levels[0],), 1, ["rev"], eps=0.1)


def test_deformable_conv_mixes_scipys_samples():
    rng = np.random.default_rng(0)
    x, weights = (rng.normal(size=(1, 4, 5, 2, last)).astype(np.float32) for last in (1, 9))
    offsets = (rng.integers(-1, 2, (1, 4, 5, 2, 9, 2)) + rng.uniform(0.2, 0.8, (1, 4, 5, 2, 9, 2))).astype(np.float32)
    expected = np.zeros_like(x)
    for row, column, group, tap in np.ndindex(4, 5, 2, 9):
        dx, dy = offsets[0, row, column, group, tap]
        at = [[row + tap // 3 - 1 + dy], [column + tap % 3 - 1 + dx]]
        sample = ndimage.map_coordinates(x[0, :, :, group, 0], at, order=1, mode="grid-constant")
        expected[0, row, column, group] += weights[0, row, column, group, tap] * sample
    conv = jax.jit(ops.deformable_conv)
    assert conv(x, offsets, weights) == pytest.approx(expected, abs=1e-4)
    check_grads(conv, (x, offsets, weights), 1, ["rev"], eps=1e-2, atol=0.05)


def test_recurrent_conv_is_scipys_correlation_with_the_native_gradient():
    rng = np.random.default_rng(0)
    x, kernel = rng.normal(size=(1, 5, 6, 2)).astype(np.float32), rng.normal(size=(3, 3, 2, 2)).astype(np.float32)
    expected = np.zeros_like(x)
    for i, j in itertools.product(range(2), repeat=2):
        expected[0, ..., j] += signal.correlate2d(x[0, ..., i], kernel[..., i, j], "same")
    assert jax.jit(ops.recurrent_conv)(x, kernel) == pytest.approx(expected, abs=1e-4)
    ours, native = (
        jax.jit(jax.grad(lambda k, conv=conv: jnp.sin(conv(x, k)).sum()))(kernel)
        for conv in (ops.recurrent_conv, ops.convolution._plain)
    )
    assert ours == pytest.approx(np.asarray(native), abs=1e-4)
