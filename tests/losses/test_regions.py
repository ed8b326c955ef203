import jax
import jax.numpy as jnp
import numpy as np
import pytest

from roofjax import losses


def rectangle(top, left, bottom, right):
    mask = np.zeros((12, 12), np.float32)
    mask[top:bottom, left:right] = 1
    return mask


def test_topography_weights_follow_the_papers_equation():
    mask, distance = np.array([[True, True, False, False]]), np.array([[0, 5, 5, np.inf]])
    weights = jax.jit(lambda: losses.topography_weights(mask, distance, building_weight=4))()
    assert weights[0] == pytest.approx([14, 4 + 10 / np.e**0.5, 1 + 10 / np.e**0.5, 1])


def test_jaccard_is_one_less_the_iou_where_pixels_count():
    logits, true = 60 * rectangle(0, 0, 4, 6) - 30, rectangle(0, 2, 4, 8)
    assert jax.jit(lambda x: losses.jaccard(x, true, smooth=0))(logits) == pytest.approx(1 - 16 / 32)
    assert losses.jaccard(logits, true, rectangle(0, 0, 12, 6) > 0, smooth=0) == pytest.approx(1 - 16 / 24)
    assert ((jax.jit(jax.grad(losses.jaccard))(0 * logits, true) < 0) == (true > 0)).all()


def test_any_mask_that_spans_its_box_has_no_projection_loss():
    box, loss = rectangle(2, 2, 10, 10), jax.jit(losses.box_projection)
    assert loss(box * np.eye(12), box) == pytest.approx(0, abs=1e-4)
    assert loss(rectangle(2, 2, 10, 6), box) == pytest.approx(1 - 2 * 4 / (4 + 8), abs=1e-4)
    gradient = jax.grad(loss)(np.full((12, 12), 0.5), box)
    assert gradient[4, 4] < 0 < gradient[0, 0]


def test_level_set_energy_is_the_variance_within_each_side():
    values, box, mask = np.random.default_rng(0).normal(size=(12, 12, 2)), rectangle(1, 1, 9, 11), rectangle(2, 2, 6, 7)
    sides = [values[(box > 0) & (mask == side)] for side in (0, 1)]
    energy = jax.jit(lambda m, v, b: losses.level_set_energy(m[None], v, b[None])[0])
    assert energy(mask, values, box) == pytest.approx(sum(x.var(0).mean() * len(x) for x in sides) / 80, rel=1e-4)
    assert energy(mask, values, 0 * box) == 0
    # A vague mask is drawn towards the bright object, and away from the rest of its box.
    gradient = jax.grad(energy)(0.4 + 0.2 * mask, mask[..., None], box)
    assert (np.sign(gradient) == box * (1 - 2 * mask)).all()


def test_a_mask_is_consistent_only_where_its_edges_are_the_images():
    mask, box = rectangle(0, 0, 12, 6), np.ones((1, 12, 12))
    loss = jax.jit(lambda m, image: losses.local_consistency(m[None], image[..., None], box, iterations=1)[0])
    assert loss(mask, mask) == pytest.approx(0, abs=1e-4)
    # On a flat image, each pixel beside the mask's edge has three of eight neighbours on the other side.
    assert loss(mask, 0 * mask) == pytest.approx(2 * 12 * 3 / 8 / 144)
    assert np.sign(jax.grad(loss)(mask, 0 * mask)[3, 5:7]).tolist() == [1, -1]


def test_anchors_are_labelled_as_in_faster_rcnn():
    overlaps = jnp.array([[0.8, 0.1, 0], [0.5, 0.0, 0], [0.1, 0.2, 0], [0.1, 0.0, 0]])
    index, labels = jax.jit(lambda: losses.match_boxes(overlaps, positive=0.7, negative=0.3))()
    assert (labels.tolist(), index[labels == 1].tolist()) == ([1, -1, 1, 0], [0, 1])
    assert losses.match_boxes(overlaps, positive=0.7, negative=0.3, rescue=False)[1].tolist() == [1, -1, 0, 0]


def test_sampling_weights_are_a_random_samples_expectation():
    weights = jax.jit(lambda x: losses.sampling_weights(x, samples=4, share=0.5))(jnp.array([1, -1, *[0] * 6]))
    assert weights == pytest.approx([1 / 4, 0, *[3 / 4 / 6] * 6])
