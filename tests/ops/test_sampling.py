"""Deformable attention, the Hough transform and peaks, against plain loops."""

import itertools
import math

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.test_util import check_grads
from scipy import ndimage

from roofjax import ops

RNG = np.random.default_rng(0)
VALUES = [RNG.normal(size=(2, height, width, 3, 4)).astype(np.float32) for height, width in ((6, 9), (3, 4))]
# Some lie outside the image.
LOCATIONS = RNG.uniform(-0.3, 1.3, (2, 5, 3, 2, 2, 2)).astype(np.float32)
WEIGHTS = RNG.random((2, 5, 3, 2, 2)).astype(np.float32)


def test_deformable_attention_equals_a_plain_loop():
    expected = np.zeros((2, 5, 3, 4))
    for n, q, head, level, k in np.ndindex(WEIGHTS.shape):
        value = VALUES[level][n, :, :, head]
        x, y = LOCATIONS[n, q, head, level, k] * value.shape[1::-1]
        for row, column in np.ndindex(value.shape[:2]):
            share = max(0, 1 - abs(column + 0.5 - x)) * max(0, 1 - abs(row + 0.5 - y))
            expected[n, q, head] += WEIGHTS[n, q, head, level, k] * share * value[row, column]
    np.testing.assert_allclose(jax.jit(ops.deformable_attention)(VALUES, LOCATIONS, WEIGHTS), expected, atol=1e-5)


def test_deformable_attentions_gradients_match_finite_differences():
    # On this lattice no location is near the kink at a pixel's centre.
    locations = (np.floor(LOCATIONS * 72) + 0.5).astype(np.float32) / 72
    check_grads(jax.jit(ops.deformable_attention), (VALUES, locations, WEIGHTS), 1, ["rev"], 2e-2, 2e-2, 5e-4)


def test_bilinear_sample_matches_scipy():
    image, points = VALUES[0][:, :, :, 0], RNG.uniform(-2, 11, (2, 4, 3, 2))
    expected = [
        [
            ndimage.map_coordinates(x[..., c], (p[..., 1] - 0.5, p[..., 0] - 0.5), order=1, mode="grid-constant")
            for c in range(4)
        ]
        for x, p in zip(image, points, strict=True)
    ]
    np.testing.assert_allclose(ops.bilinear_sample(image, points), np.moveaxis(expected, 1, -1), atol=1e-5)


def test_hough_and_its_inverse_equal_plain_loops():
    image, angles, middle = VALUES[0][:, :, :, 0], 7, 6
    votes, lines = np.zeros((2, 2 * middle + 1, angles, 4)), RNG.normal(size=(2, 2 * middle + 1, angles, 4))
    back = np.zeros(image.shape)
    for row, column, angle in itertools.product(range(6), range(9), range(angles)):
        theta = angle * math.pi / angles
        rho = math.floor((column + 0.5 - 4.5) * math.cos(theta) + (row + 0.5 - 3) * math.sin(theta) + 0.5)
        votes[:, middle + rho, angle] += image[:, row, column] / 9
        back[:, row, column] += lines[:, middle + rho, angle] / angles
    np.testing.assert_allclose(jax.jit(ops.hough, static_argnums=1)(image, angles), votes, atol=1e-5)
    np.testing.assert_allclose(jax.jit(ops.inverse_hough, static_argnums=1)(lines, (6, 9)), back, atol=1e-5)
    gradient = jax.grad(lambda x: (ops.hough(x, angles) * lines).sum())(image)
    np.testing.assert_allclose(gradient, back * angles / 9, atol=1e-5)


def test_a_line_is_one_bright_cell_of_hough_space():
    votes = ops.hough(jnp.zeros((1, 15, 15, 1)).at[:, 10].set(1), 12)[0, ..., 0]
    assert np.argwhere(votes > 0.999).tolist() == [[len(votes) // 2 + 3, 6]]


@pytest.mark.parametrize("count", [2, 50])
def test_top_peaks_are_ranked_and_a_tie_is_one_peak(count):
    heat = np.zeros((5, 8), np.float32)
    heat[1, 1] = heat[1, 2] = 0.5
    heat[3, 6], heat[3, 5] = 0.9, 0.8
    cells, values, overflow = ops.top_peaks(heat, count)
    assert cells[:2].tolist() == [[6, 3], [1, 1]]
    assert overflow == 0
    assert values.tolist() == pytest.approx([0.9, 0.5] + [0] * (count - 2))
