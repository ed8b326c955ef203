import jax
import numpy as np
import pytest
from scipy import linalg

from roofjax.metrics import frechet_distance, height_scores, height_sums
from roofjax.metrics.heights import HeightTally

TRUE = np.array([10, 4, 2, 0, np.nan, 5])
PREDICTED = np.array([11, 6, 0, 3, 7, 99.0])
MASK = np.arange(6) < 5


@pytest.mark.parametrize("sums", [height_sums, jax.jit(height_sums)], ids=["numpy", "jit"])
def test_scores_by_hand(sums):
    # The pixel at 0 m has no ratio, and the prediction of 0 m counts as 1 m in those that do.
    expected = {"mae": 2, "rmse": np.sqrt(18 / 4), "rel": (0.1 + 0.5 + 1) / 3, "log10": np.log10(1.1 * 1.5 * 2) / 3}
    expected |= {"delta1": 1 / 3, "delta2": 2 / 3, "delta3": 2 / 3, "zncc": np.corrcoef(TRUE[:4], PREDICTED[:4])[0, 1]}
    assert height_scores(sums(PREDICTED, TRUE, MASK)) == pytest.approx(expected, rel=1e-5)


def test_sums_add_up_over_images():
    parts = height_sums(PREDICTED[:2], TRUE[:2]) + height_sums(PREDICTED[2:], TRUE[2:])
    assert height_scores(parts) == pytest.approx(height_scores(height_sums(PREDICTED, TRUE)))


def test_scores_with_nothing_behind_them_are_none():
    assert set(height_scores(height_sums(PREDICTED, TRUE * np.nan)).values()) == {None}
    flat = height_scores(height_sums(np.full(4, 6.6), np.zeros(4)))
    assert (flat["mae"], flat["rel"], flat["zncc"]) == (pytest.approx(6.6), None, None)


def test_a_building_counts_once_by_its_median():
    tally = HeightTally()
    tally.add(np.array([[5, 5, 50, 9, 1.0]]), np.array([[4, 4, 4, 12, 0.0]]), np.array([[2, 2, 2, 1, 0]]))
    scores = tally.scores()
    assert (scores["building_mae"], scores["roof_mae"], scores["mae"]) == pytest.approx((2, 51 / 4, 52 / 5))
    assert scores["building_rmse"] == pytest.approx(np.sqrt(5))


def test_the_frechet_distance_matches_its_formula():
    rng = np.random.default_rng(0)
    first, second = rng.normal(size=(50, 4)), rng.normal(1, 2, (70, 4)) @ rng.normal(size=(4, 4))
    a, b = np.cov(first.T), np.cov(second.T)
    expected = ((first.mean(0) - second.mean(0)) ** 2).sum() + np.trace(a + b - 2 * linalg.sqrtm(a @ b).real)
    assert frechet_distance(first, second) == pytest.approx(expected)
    few = rng.normal(size=(3, 20))
    assert frechet_distance(few, few + 1) == pytest.approx(20)
    with pytest.raises(ValueError, match="one length"):
        frechet_distance(first, few)
