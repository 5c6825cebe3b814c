import numpy as np
import pytest
from scipy.interpolate import PchipInterpolator
from scipy.stats import gaussian_kde

from paris_lightning.basics.tails import dense_weights, in_tail, relevance


@pytest.mark.parametrize("seed", range(4))
def test_dense_weights_equal_an_exact_kernel_density(seed):
    rng = np.random.default_rng(seed)
    train, at = rng.lognormal(size=400), rng.lognormal(size=50) * 2
    kde = gaussian_kde(train, 1.06 * 400**-0.2 * train.std() / train.std(ddof=1))
    expected = 1 - 0.9 * ((kde(at) - kde(train).min()) / np.ptp(kde(train))).clip(0, 1)
    np.testing.assert_allclose(dense_weights(train, at, 0.9), expected / expected.mean(), atol=2e-3)


def test_a_constant_target_gets_equal_weights():
    assert dense_weights(np.ones(5), np.ones(3), 1.0).tolist() == [1, 1, 1]


def test_tails():
    y = np.arange(100.0)
    assert y[in_tail(y, 4, "low")].tolist() == [0, 1, 2, 3]
    assert y[in_tail(y, 4, "high")].tolist() == [96, 97, 98, 99]
    assert y[in_tail(y, 4, "both")].tolist() == [0, 1, 98, 99]


def test_relevance_is_a_monotone_cubic_on_the_side_with_outliers():
    train, at = np.r_[np.arange(10.0), 100], np.linspace(0, 100, 401)
    expected = PchipInterpolator([0, 5, 9, 100], [0, 0, 1, 1])(at)
    np.testing.assert_allclose(relevance(train, at), expected, atol=1e-12)
    assert relevance(train, np.array([0.0, 100]), "low").tolist() == [1, 0]
