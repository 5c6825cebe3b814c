"""A forecast's further stretch above one of its quantiles."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

from paris_lightning import PARISForecaster
from paris_lightning.basics.warp import Warp
from paris_lightning.distribution import SCORES, Distribution
from paris_lightning.uncertainty.rescaled import Rescaled


def test_only_what_lies_above_the_bend_is_stretched_and_the_chances_agree():
    standard = Distribution(np.array([SCORES]), Warp())
    plain, bent = (Rescaled(standard, np.array([[1.0, 0, 0.5, 9]]), Warp(), 1.0, upper) for upper in (1, 2))
    levels = norm.cdf([-1, 0.5, 2])
    np.testing.assert_allclose(bent.quantile(levels[:2]), plain.quantile(levels[:2]))
    np.testing.assert_allclose(bent.quantile(levels[2]), np.sinh(0.5 * (1 + 2 * (standard.quantile(levels[2]) - 1))))
    np.testing.assert_allclose([bent[0].below(value)[0] for value in bent.quantile(levels)[0]], levels)


@pytest.mark.slow
def test_a_rivers_mean_forecast_does_not_swell_with_the_horizon(real_data):
    """With the same upper stretch at every horizon, the mean a week ahead was 1.5 times the truth."""
    table = pd.read_csv(real_data / "series/river.csv", parse_dates=["date"])
    cut = len(table) * 3 // 4
    forecasts = PARISForecaster(7).fit(table[:cut], table.columns[0]).predict(table, since=table["date"][cut])
    farthest = forecasts.query("horizon == 7").dropna(subset="y_true")
    assert farthest["y_pred"].mean() == pytest.approx(farthest["y_true"].mean(), rel=0.25)
