import chex
import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
import pytest

from roofjax.nn import BACKBONES
from roofjax.nn.layers import batch_norm, normal
from roofjax.nn.necks import NECKS, Deconv


def output_shapes(module, *inputs):
    return jax.eval_shape(lambda: module.init_with_output(jax.random.key(0), *inputs)[0])


@pytest.mark.parametrize(
    ("name", "channels"),
    [
        ("hrnet_w32", [32, 64, 128, 256]),
        ("hrnet_small", [12, 24, 48, 96]),
        ("efficientnet_lite0", [24, 40, 112, 320]),
        ("efficientnet_lite0_s16", [24, 40, 112]),
    ],
)
def test_backbones_give_levels_from_stride_4(name, channels):
    levels = output_shapes(BACKBONES[name](), jnp.zeros((1, 64, 96, 3)))
    assert [x.shape for x in levels] == [(1, 16 >> i, 24 >> i, count) for i, count in enumerate(channels)]


@pytest.mark.parametrize("neck", NECKS)
@pytest.mark.parametrize("count", [3, 4])
def test_any_neck_takes_any_backbone(neck, count):
    levels = [jnp.zeros((1, 16 >> i, 16 >> i, 5 + i)) for i in range(count)]
    assert output_shapes(NECKS[neck](8), levels, False).shape == (1, 16, 16, 8)


def test_kernels_start_with_hes_deviation():
    kernel = normal()(jax.random.key(0), (3, 3, 50, 64))
    assert (kernel.shape, kernel.std()) == ((3, 3, 50, 64), pytest.approx((2 / 450) ** 0.5, rel=0.02))


def test_deconv_is_a_transposed_convolution():
    x = np.random.default_rng(0).normal(size=(1, 3, 4, 2)).astype(np.float32)
    found, variables = Deconv(3).init_with_output(jax.random.key(0), x)
    phases = np.asarray(variables["params"]["phases"]["kernel"]).reshape(2, 2, 2, 2, 2, 3)
    # By definition, each input pixel stamps the 4 x 4 kernel on the output, two pixels apart, with a padding of 1.
    kernel = phases[::-1, ::-1].transpose(0, 3, 1, 4, 2, 5).reshape(4, 4, 2, 3)
    expected = np.zeros((8, 10, 3))
    for i, j in np.ndindex(3, 4):
        expected[2 * i : 2 * i + 4, 2 * j : 2 * j + 4] += np.einsum("c,hwco->hwo", x[0, i, j], kernel)
    np.testing.assert_allclose(found[0], expected[1:-1, 1:-1], atol=1e-5)


@pytest.mark.parametrize("train", [False, True])
def test_batch_norm_is_flaxs(train):
    class Ours(nn.Module):
        @nn.compact
        def __call__(self, x):
            return batch_norm(x, train)

    class Theirs(nn.Module):
        @nn.compact
        def __call__(self, x):
            return nn.BatchNorm(not train, momentum=0.9, name="norm")(x)

    rng = np.random.default_rng(0)
    x = rng.normal(2, 3, (2, 5, 6, 4)).astype(np.float32)
    chex.assert_trees_all_equal(variables := Ours().init(jax.random.key(0), x), Theirs().init(jax.random.key(0), x))
    variables = jax.tree.map(lambda array: rng.uniform(0.5, 2, array.shape).astype(np.float32), variables)
    ours, theirs = (module.apply(variables, x, mutable=["batch_stats"]) for module in (Ours(), Theirs()))
    chex.assert_trees_all_close(ours, theirs, atol=1e-5)
