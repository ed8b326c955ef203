import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import ndimage

from roofjax import ops
from roofjax.ops import convolution
from roofjax.ops.compiling import tuned_jit
from roofjax.ops.dense_convolution import conv


def noise(*shape):
    return np.random.default_rng(sum(shape)).normal(size=shape).astype(np.float32)


def test_depthwise_conv_correlates_each_channel():
    x, kernel = noise(2, 7, 9, 3), noise(5, 5, 3)
    expected = [[ndimage.correlate(image[..., c], kernel[..., c], mode="constant") for c in range(3)] for image in x]
    np.testing.assert_allclose(ops.depthwise_conv(x, kernel), np.moveaxis(expected, 1, -1), atol=1e-5)


@pytest.mark.parametrize(("size", "stride", "height"), [(3, 1, 6), (3, 2, 8), (5, 2, 7)])
def test_cpu_form_of_depthwise_conv_agrees_with_the_native_one(size, stride, height):
    x, kernel = noise(2, height, 10, 4), noise(size, size, 4)

    def value_and_gradients(conv):
        return jax.jit(jax.value_and_grad(lambda x, k: jnp.sin(conv(x, k)).sum(), (0, 1)))(x, kernel)

    ours = value_and_gradients(lambda x, k: ops.depthwise_conv(x, k, stride=stride))
    native = value_and_gradients(lambda x, k: convolution._native(x, k, stride))
    jax.tree.map(lambda a, b: np.testing.assert_allclose(a, b, atol=1e-4), ours, native)


@pytest.mark.parametrize("platform", ["cuda", "tpu"])
def test_accelerators_get_the_native_depthwise_conv(platform):
    gradient = jax.jit(jax.grad(lambda x, k: (ops.depthwise_conv(x, k) ** 2).sum(), (0, 1)))
    text = jax.export.export(gradient, platforms=[platform])(noise(1, 8, 8, 4), noise(3, 3, 4)).mlir_module()
    assert "feature_group_count = 4" in text
    assert "while" not in text


@pytest.mark.parametrize("factor", [1, 2, 4, 8])
def test_upsample_is_bilinear(factor):
    x = noise(2, 3, 5, 2)
    expected = jax.image.resize(x, (2, 3 * factor, 5 * factor, 2), "bilinear")
    np.testing.assert_allclose(jax.jit(ops.upsample, static_argnums=1)(x, factor), expected, atol=1e-5)


def test_depth_to_space_fills_cells_row_by_row():
    assert ops.depth_to_space(jnp.arange(8).reshape(1, 2, 4), 2)[..., 0].tolist() == [[0, 1, 4, 5], [2, 3, 6, 7]]


def test_average_pool_takes_cell_means():
    assert ops.average_pool(jnp.arange(8.0).reshape(2, 4, 1), 2)[..., 0].tolist() == [[2.5, 4.5]]


def test_box_mean_counts_only_pixels_inside():
    x = noise(6, 9, 2)
    expected = [[x[max(0, i - 2) : i + 3, max(0, j - 2) : j + 3].mean((0, 1)) for j in range(9)] for i in range(6)]
    np.testing.assert_allclose(ops.box_mean(x, 5), expected, atol=1e-5)


def test_local_maxima_match_scipy():
    heat = np.abs(noise(2, 9, 9))
    expected = np.where(heat == ndimage.maximum_filter(heat, (1, 3, 3)), heat, 0)
    np.testing.assert_array_equal(jax.jit(ops.local_maxima)(heat), expected)


@pytest.mark.parametrize(
    ("shape", "size", "stride", "padding"),
    [
        ((2, 9, 12, 3), 3, 2, None),
        ((1, 8, 12, 3), 3, 2, "SAME"),
        ((1, 16, 10, 3), 7, 2, None),
        ((1, 8, 8, 4), 4, 2, "SAME"),
        ((1, 9, 12, 3), 3, 2, "VALID"),
        ((2, 32, 64, 128), 3, 1, None),
    ],
)
def test_the_cpu_forms_of_a_convolution_and_its_gradients_equal_the_native_one(shape, size, stride, padding):
    rng = np.random.default_rng(0)
    x, kernel = rng.standard_normal(shape, np.float32), rng.standard_normal((size, size, shape[-1], 128), np.float32)

    def native(x, kernel):
        pads, layout = padding or [(size // 2, size // 2)] * 2, ("NHWC", "HWIO", "NHWC")
        return jax.lax.conv_general_dilated(x, kernel, (stride, stride), pads, dimension_numbers=layout)

    def with_gradients(function):
        def run(x, kernel):
            y, backward = jax.vjp(function, x, kernel)
            return y, *backward(jnp.sin(jnp.arange(y.size, dtype=float)).reshape(y.shape))

        return tuned_jit(run)(x, kernel)

    ours = functools.partial(conv, stride=stride, padding=padding)
    assert "platform_index" in str(jax.make_jaxpr(ours)(x, kernel))
    for found, wanted in zip(with_gradients(ours), with_gradients(native), strict=True):
        np.testing.assert_allclose(found, wanted, atol=3e-4 * wanted.std())
