"""The linear member, against scikit-learn. All data are simulated."""

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter1d
from sklearn.linear_model import Ridge, RidgeCV
from sklearn.model_selection import KFold

from paris_lightning import PARISRegressor
from paris_lightning.basics.notes import find
from paris_lightning.basics.ridge import PENALTIES, cross_validated_ridges


@pytest.mark.parametrize("gap", [0, 5], ids=["all other rows train", "some rows are left out"])
def test_cross_validated_ridge_is_scikit_learns_ridge_at_the_best_penalty(gap):
    rng = np.random.default_rng(0)
    x, weights = rng.normal(3, 1, (60, 8)), rng.uniform(0.2, 2, 60)
    targets = (x @ rng.normal(size=8))[:, None] + rng.normal(size=(60, 2)) * [0.5, 5]
    splits = [(train[gap:], held) for train, held in KFold(3).split(x)]

    def out_of_fold(y, penalty):
        fits = [(Ridge(penalty).fit(x[train], y[train], weights[train]), held) for train, held in splits]
        return np.concatenate([ridge.predict(x[held]) for ridge, held in fits])

    for y, (coefficients, held_out) in zip(targets.T, cross_validated_ridges(x, targets, weights, splits), strict=True):
        best = min(PENALTIES, key=lambda penalty, y=y: weights @ (out_of_fold(y, penalty) - y) ** 2)
        ridge = Ridge(best).fit(x, y, weights)
        np.testing.assert_allclose(coefficients, np.r_[ridge.coef_, ridge.intercept_], rtol=1e-7)
        np.testing.assert_allclose(held_out, out_of_fold(y, best), rtol=1e-7)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Past the training range")
def test_on_spectra_the_model_is_within_a_tenth_of_a_tuned_ridge():
    rng = np.random.default_rng(0)
    x = 5 * gaussian_filter1d(rng.normal(size=(650, 100)), 4, axis=1)
    y = x @ gaussian_filter1d(rng.normal(size=100), 2) + rng.normal(0, 0.5, 650)
    model = PARISRegressor(audit="none", ensemble_size=3, hidden=(31,), max_pruned=0.01).fit(x[:150], y[:150])
    ridge = RidgeCV(np.geomspace(1e-3, 1e3, 25)).fit(x[:150], y[:150])
    ours, theirs = (np.sqrt(np.mean((fitted.predict(x[150:]) - y[150:]) ** 2)) for fitted in (model, ridge))
    assert ours < 1.1 * theirs
    assert find(model.notes_, "linear_member").values["weight"] > 0.5
