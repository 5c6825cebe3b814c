"""The inputs that tell a season's shape from the level, and the smoothing that they rest on."""

import numpy as np
import pandas as pd
import pytest

from paris_lightning.tables.series.lags import Lags
from paris_lightning.tables.series.shapes import Shapes
from paris_lightning.tables.series.smoothing import smoothed

WEEK = np.array([0, 1, 2, 1, 0, -5, -7.0])


def test_smoothing_agrees_with_pandas():
    values = np.random.default_rng(0).normal(size=300)
    values[[0, 1, 50, 51, 299]] = np.nan
    np.testing.assert_allclose(smoothed(values, 5), pd.Series(values).ewm(halflife=5).mean())


def test_the_weeks_shape_is_put_on_a_level_that_has_just_moved():
    z = np.tile(WEEK, 30) + 10 * (np.arange(210) >= 200)
    levels = Shapes(7, 364).levels(z[:203], np.full(7, 202), np.arange(1, 8))
    np.testing.assert_allclose(levels["short season's shape, smoothed by 0.2"], z[203:], atol=1)


def test_a_holiday_is_found_by_its_date_although_its_weekday_moves():
    z = np.resize(WEEK, 900) - 4 * (np.arange(900) % 365 == 100)
    holidays = Shapes(7, 364).holidays(z, np.full(3, 828), np.arange(1, 4))
    np.testing.assert_allclose(holidays["holiday in long seasons, by date"], [0, -4, 0], atol=0.3)


@pytest.mark.parametrize(("short", "long"), [(7, 364), (3, 12), (1, 2)])
def test_no_input_reads_past_its_origin(short, long):
    y = np.random.default_rng(0).poisson(3, 1200).astype(float)
    lags = Lags(short, long, short, is_positive=True, is_intermittent=False, typical=3).with_smoothing(y, None)
    origins, horizons = np.full(400, 799), np.arange(1, 401)

    def inputs(labels):
        past = lags.past(labels, origins, horizons)
        return np.array([*past.lags.values(), *past.others.values(), *past.counts])

    np.testing.assert_array_equal(inputs(y), inputs(np.where(np.arange(1200) < 800, y, np.nan)))
