"""`Rescaled` against sums over a fine grid of the standardised distribution's quantiles."""

import numpy as np
import pytest

from paris_lightning.basics.warp import Warp
from paris_lightning.distribution import SCORES, Distribution
from paris_lightning.uncertainty.rescaled import Rescaled

COUNT = 40_000
SCALING = np.array([[2.0, 2.5, 0.4, 4.0], [0.5, 0.2, 0.9, 1.5], [3.0, -0.5, 0.3, 3.0]])
WARPS = {"free": Warp(), "bounded": Warp(bounds=(0.0, 15.0)), "counts": Warp(step=1.0, bounds=(0.0, None))}


@pytest.fixture(scope="module", params=WARPS)
def pair(request):
    """The distribution, and equally likely values of each row in rising order."""
    warp, standard = WARPS[request.param], Distribution(np.outer([0.5, 0.4, 0.6], SCORES) + 0.1, Warp())
    values = []
    for u, (knee, centre, unit, top) in zip(standard.quantile((np.arange(COUNT) + 0.5) / COUNT), SCALING, strict=True):
        z = centre + unit * u
        straight = np.sign(z) * (np.sinh(top) + np.cosh(top) * (np.abs(z) - top))
        values.append(knee * np.where(np.abs(z) > top, straight, np.sinh(z)))
    values = np.clip(values, *warp.limits)
    return Rescaled(standard, SCALING, warp), values.round() if warp.step else values


def test_quantiles(pair):
    distribution, values = pair
    places = np.array([20, 2000, 20_000, 38_000, COUNT - 20])
    np.testing.assert_allclose(distribution.quantile((places + 0.5) / COUNT), values[:, places], atol=1e-9)
    np.testing.assert_array_equal(distribution[[2, 0]].quantile(0.9), distribution.quantile(0.9)[[2, 0]])


@pytest.mark.parametrize("threshold", [-2, 0, 0.7, 1, 2, 12, 15, 40])
def test_chances(pair, threshold):
    distribution, values = pair
    np.testing.assert_allclose(distribution.above(threshold), (values > threshold).mean(axis=1), atol=1 / COUNT)
    np.testing.assert_allclose(distribution.below(threshold), (values < threshold).mean(axis=1), atol=1 / COUNT)


def test_mean(pair):
    distribution, values = pair
    margin = 0.002 if (values % 1).any() else 0.01  # the grid of the mean's sum does not follow the steps of a count
    np.testing.assert_allclose(distribution.mean(), values.mean(axis=1), rtol=0.005, atol=margin)


@pytest.mark.parametrize(("low", "high"), [(-3, 1), (0.5, 2.5), (10, 20), (1, np.inf)])
def test_layers(pair, low, high):
    distribution, values = pair
    expected = (values - low).clip(0, high - low).mean(axis=1)
    np.testing.assert_allclose(distribution.layer(low, high), expected, rtol=0.005, atol=0.002)
