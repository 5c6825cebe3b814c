import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import Ridge as SklearnRidge

from paris_lightning.contracts import Context, Rows
from paris_lightning.errors import UserError
from paris_lightning.spaceweather.reference import OBrien, Persistence
from paris_lightning.spaceweather.rows import StormRows
from paris_lightning.training.methods.boosting import BoostedPredictor, Boosting
from paris_lightning.training.methods.linear import Ridge


def rows(seed):
    rng = np.random.default_rng(seed)
    x = rng.normal(1, size=(300, 4)).astype(np.float32)
    return Rows(x, 1e9 + x @ [3.0, -2, 0, 0] + 0.3 * rng.normal(size=300), pd.DataFrame({"row": range(300)}))


def test_ridge_equals_scikit_learn_at_the_penalty_that_validates_best():
    train, val = rows(0), rows(1)
    fit = Ridge(penalties=[1e4, 2.0, 500]).fit(train, val, Context())
    expected = SklearnRidge(2.0).fit(train.x.astype(float), train.y).predict(val.x.astype(float))
    np.testing.assert_allclose(fit.predictor.predict(val)[0], expected, rtol=0, atol=1e-5)


def test_xgboost_learns_differs_by_member_and_reloads(tmp_path):
    method = Boosting(ensemble_size=2, max_rounds=200, patience=5, parameters={"max_depth": 2, "subsample": 0.7})
    predictor, test = method.fit(rows(0), rows(1), Context()).predictor, rows(2)
    mean, spread = predictor.predict(test)
    assert np.std(mean - test.y) < 0.25 * test.y.std()
    assert spread.mean() > 0.01
    np.testing.assert_array_equal(BoostedPredictor.load(predictor.save(tmp_path), tmp_path).predict(test)[0], mean)


def test_reference_forecasts_on_a_steady_wind():
    time = pd.date_range("2020-01-01", periods=400, freq="h", unit="s")
    series = pd.DataFrame({"bz": -10.0, "speed": 500.0, "density": 8.0, "dst": -np.arange(400.0)}, time)
    last = StormRows(np.zeros((1, 1)), np.zeros(1), pd.DataFrame({"time": time[-1:]}), series=series)
    assert Persistence().predict(last)[0] == [-398]
    balance = -4.4 * (5 - 0.49) * 2.4 * np.exp(9.74 / 9.69)  # injection times decay time, at VBs = 5
    assert OBrien().predict(last)[0] == pytest.approx(balance + 7.26 * 2 - 11)
    with pytest.raises(UserError, match="For a table, choose another method"):
        OBrien().fit(rows(0), rows(1), Context())
