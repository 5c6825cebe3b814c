"""A long replay is worked out in chunks, and too long a one is refused. The series are simulated."""

import numpy as np
import pandas as pd
import pytest

from paris_lightning import PARISForecaster, PARISRegressor, distribution
from paris_lightning.errors import UserError
from paris_lightning.tables.series import replay


@pytest.fixture(scope="module")
def shops():
    rng = np.random.default_rng(0)
    table = pd.DataFrame(
        {"day": np.tile(pd.date_range("2020-01-01", periods=120), 3), "shop": np.repeat([*"abc"], 120)}
    )
    table["price"] = rng.uniform(1, 2, 360)
    table["sales"] = rng.gamma(9, 10 / table["price"])
    regressor = PARISRegressor(ensemble_size=3, max_epochs=3)
    return PARISForecaster(4, series="shop", known="price", regressor=regressor).fit(table, "sales"), table


@pytest.mark.parametrize("size", [30, 200])
def test_chunks_change_nothing(shops, monkeypatch, size):
    model, table = shops
    with pytest.warns(UserWarning, match="Left out 30 forecasts"):
        expected = model.predict(table, since="2020-04-01", above=[90])
    monkeypatch.setattr(replay, "CHUNK_FORECASTS", size)
    with pytest.warns(UserWarning, match="Left out 30 forecasts"):
        pd.testing.assert_frame_equal(model.predict(table, since="2020-04-01", above=[90]), expected, rtol=1e-4)
    assert len(expected) == 3 * 29 * 4 - 30


def test_too_many_forecasts_are_refused(shops, monkeypatch):
    monkeypatch.setattr(replay, "MAX_FORECASTS", 1000)
    with pytest.raises(UserError, match=r"1,440 forecasts, and the limit is 1,000. Give a later --since"):
        shops[0].predict(shops[1], since="2020-01-01")


@pytest.mark.filterwarnings("ignore:Left out")
def test_a_sample_is_drawn_in_chunks_up_to_a_limit(shops, monkeypatch):
    forecasts = shops[0].predict_distribution(shops[1], since="2020-04-27")
    for joint in (False, True):
        with pytest.raises(UserError, match="more than the limit of 200,000,000 values"):
            forecasts.sample(10**9, joint=joint)
    expected = forecasts.sample(500, 0)
    monkeypatch.setattr(distribution, "CELLS", 128)
    np.testing.assert_allclose(forecasts.sample(500, 0), expected)
