"""The correction of each row's mean, on simulated rows whose true means are known."""

import numpy as np
import pandas as pd
import pytest

from paris_lightning.basics.warp import Warp
from paris_lightning.contracts import Rows
from paris_lightning.distribution import SCORES, Distribution
from paris_lightning.uncertainty import scores
from paris_lightning.uncertainty.mean import MeanCorrection

ROWS = 3000
LOG = Warp(0, 1e-6, bounds=(0, None))


def lognormal(centres, sd=0.5, shape=0.1):
    return Distribution(LOG(np.exp(centres[:, None] + sd * SCORES)), LOG, (0.02, shape))


def corrected(y, predictions, distribution, weights=None, **options):
    rows = Rows(np.zeros((len(y), 0)), y, pd.DataFrame(index=range(len(y))), weights=weights)
    return MeanCorrection.fit(rows, predictions, distribution, **options)(distribution, predictions)


def draw(sd=0.5, seed=0):
    """The logarithms of the rows' medians, their labels and their true means."""
    centres, noise = np.random.default_rng(seed).normal(size=(2, ROWS))
    return centres, np.exp(centres + sd * noise), np.exp(centres + sd**2 / 2)


def rmse(values, truth):
    return np.sqrt(np.mean((values - truth) ** 2))


def test_the_mean_follows_a_predictor_that_knows_the_largest_rows():
    centres, y, truth = draw()
    timid = lognormal(np.where(centres > 1.5, 1.5 + 0.6 * (centres - 1.5), centres))
    better = corrected(y, truth, timid)
    assert rmse(better.mean(), truth) < 0.4 * rmse(timid.mean(), truth)
    before, after = (scores.crps(each.quantile(scores.LEVELS), y).mean() for each in (timid, better))
    assert after < before


def test_the_mean_ignores_a_predictor_that_only_adds_noise():
    centres, y, truth = draw()
    noisy = truth + np.random.default_rng(1).normal(size=ROWS)
    assert rmse(corrected(y, noisy, lognormal(centres)).mean(), truth) < 0.1


def test_a_predictors_noise_does_not_reach_the_narrow_rows():
    centres, y, truth = draw()
    noisy = truth + np.random.default_rng(1).normal(0, 0.2, ROWS)
    timid = lognormal(np.minimum(centres, 1.5))
    small = centres < -1.5
    np.testing.assert_allclose(corrected(y, noisy, timid).mean()[small], truth[small], rtol=0.05)


@pytest.mark.parametrize("weighted", [False, True])
def test_a_tail_that_is_too_heavy_is_shortened_until_the_means_add_up(weighted):
    centres, y, _ = draw(sd=1.5)
    weights = np.where(y > 20, 0.6, 1.0) if weighted else np.ones(ROWS)
    heavy = lognormal(centres, sd=1.5, shape=0.85)
    means = heavy.mean()
    balanced = corrected(y, means, heavy, weights)
    assert weights @ means > 1.15 * weights @ y
    assert weights @ balanced.mean() == pytest.approx(weights @ y, rel=0.02)
    np.testing.assert_allclose(balanced.quantile(0.5), heavy.quantile(0.5), rtol=0.01)


def test_a_lone_label_does_not_decide_the_total():
    centres, y, truth = draw()
    y[0] = 1e5
    assert corrected(y, truth, lognormal(centres)).mean().sum() == pytest.approx(truth.sum(), rel=0.04)


def test_a_small_sample_of_the_rows_is_matched_less_closely():
    centres, y, truth = draw(sd=1.5)
    distribution = lognormal(centres, sd=1.5, shape=0.85)
    whole, part = (corrected(y, truth, distribution, sampled_share=share).mean().sum() for share in (1, 0.1))
    assert abs(whole - y.sum()) < abs(part - y.sum())
