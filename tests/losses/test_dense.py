import math

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from roofjax import losses


@pytest.fixture(params=[lambda f: f, jax.jit], ids=["plain", "jit"])
def run(request):
    return request.param


def test_cross_entropy_takes_classes_or_probabilities(run):
    logits = jnp.log(jnp.array([[0.5, 0.25, 0.25]] * 2))
    np.testing.assert_allclose(run(losses.cross_entropy)(logits, jnp.array([0, 1])), np.log([2, 4]), rtol=1e-6)
    soft = jnp.array([[0.5, 0.5, 0], [0, 0, 1]])
    np.testing.assert_allclose(run(losses.cross_entropy)(logits, soft), [1.5 * math.log(2), math.log(4)], rtol=1e-6)


def test_cross_entropy_gradient_is_probability_minus_target():
    gradient = jax.grad(lambda x: losses.cross_entropy(x, jnp.array(1)))(jnp.zeros(4))
    np.testing.assert_allclose(gradient, [0.25, -0.75, 0.25, 0.25])


def test_binary_cross_entropy_is_weighted_by_its_mask(run):
    found = run(losses.binary_cross_entropy)(jnp.full(3, math.log(3)), jnp.array([1.0, 0, 0]), jnp.array([1.0, 2, 0]))
    np.testing.assert_allclose(found, [math.log(4 / 3), 2 * math.log(4), 0], rtol=1e-6)


def test_l1_averages_components_and_hides_masked_nans(run):
    targets = jnp.array([[1.0, -3.0], [jnp.nan, 0]])
    assert run(losses.l1)(jnp.zeros((2, 2)), targets, jnp.array([True, False])).tolist() == [2, 0]


def test_dice_of_half_overlap(run):
    logits, targets = jnp.array([[50.0, 50, -50, -50]]), jnp.array([[0.0, 1, 1, 0]])
    assert run(losses.dice)(logits, targets) == pytest.approx(1 - 3 / 5)
    assert run(losses.dice)(logits, targets, jnp.array([[False, True, False, True]])) == pytest.approx(0)


def test_masked_mean_of_nothing_is_zero_with_a_finite_gradient():
    value, gradient = jax.value_and_grad(losses.masked_mean)(jnp.ones(3), jnp.zeros(3))
    assert (value, gradient.tolist()) == (0, [0, 0, 0])
    assert losses.masked_mean(jnp.array([1.0, 4.0]), jnp.array([2.0, 1.0])) == 2


def test_small_object_ratio_ignores_background(run):
    loss, areas = jnp.array([100.0, 1, 3]), jnp.array([0.0, 1023, 1024])
    assert run(losses.small_object_ratio)(loss, areas) == 0.25
    assert run(losses.small_object_ratio)(loss, jnp.zeros(3)) == 0


def test_mismatched_shapes_are_refused():
    with pytest.raises(AssertionError):
        losses.l1(jnp.zeros((4, 2)), jnp.zeros((4, 1)))


def test_balanced_cross_entropy_weights_each_class():
    loss = jax.jit(lambda *arrays: losses.balanced_cross_entropy(*arrays, positive=10, negative=0.5))
    found = loss(jnp.zeros(4), jnp.array([1, 0.6, 0.4, 1]), jnp.array([True, True, True, False]))
    np.testing.assert_allclose(found, np.log(2) * np.array([10, 10, 0.5, 0]), rtol=1e-6)


def test_smooth_l1_turns_linear_at_one():
    assert jax.jit(losses.smooth_l1)(jnp.array([0.5, -1, 3]), jnp.zeros(3)).tolist() == [0.125, 0.5, 2.5]


def test_adversarial_is_the_log_loss():
    logit = jnp.log(3.0)
    assert losses.adversarial(logit, real=True) == pytest.approx(-math.log(3 / 4))
    assert losses.adversarial(logit, real=False) == pytest.approx(-math.log(1 / 4))


def test_patch_nce_takes_the_other_sites_as_negatives():
    keys = jnp.eye(3)[None]
    loss = jax.jit(lambda queries: losses.patch_nce(queries, keys, temperature=0.5))
    np.testing.assert_allclose(loss(keys[:, jnp.array([0, 2, 1])])[0], np.log(np.e**2 + 2) - np.array([2, 0, 0]), 1e-5)
    assert jax.grad(lambda queries: loss(queries).sum())(keys)[0, 0, 0] < 0
