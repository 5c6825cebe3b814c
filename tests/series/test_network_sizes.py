"""A series' networks train briefly, unless that shows a pattern which is not linear. All series are simulated."""

import numpy as np
import pytest

from paris_lightning import PARISRegressor
from paris_lightning.contracts import Context
from paris_lightning.training.networks.forecast_sizes import BRIEF_NETWORK


@pytest.mark.parametrize(("effect", "is_nonlinear"), [(np.positive, False), (np.abs, True)])
def test_only_a_bent_effect_gets_the_longer_training(series, prepared, effect, is_nonlinear):
    random = np.random.default_rng(0)
    heat = random.normal(0, 1, 1200)
    table = series(len(heat), y=effect(heat) + random.normal(-20, 0.5, len(heat)), heat=heat)
    dataset = prepared(table, known=["heat"], horizon=1, backtests=0)
    learned, _ = PARISRegressor()._pipeline().fit(dataset, Context(0))
    assert learned.domain.is_nonlinear == is_nonlinear


def test_a_size_of_the_users_own_is_kept():
    model = PARISRegressor(hidden=[7])._pipeline().method.for_forecasts(thorough=False).model
    assert model["hidden"] == [7]
    assert model["epochs"] == BRIEF_NETWORK["epochs"]
