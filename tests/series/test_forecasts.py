"""What a fitted forecaster answers, in Python and through the commands."""

import json
import pickle
import re
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

from paris_lightning import PARISForecaster, PARISRegressor
from paris_lightning.command import main
from paris_lightning.errors import DataWarning, UserError
from paris_lightning.runs.model_file import load_model, save_model


def width(forecasts):
    return (forecasts["y_high"] - forecasts["y_low"]).to_numpy()


def test_the_width_recovers_after_a_change_of_regime_and_narrows_again(series, fitted):
    noise = np.random.default_rng(0).normal(size=1300) * np.repeat([1, 6, 1], [600, 300, 400])
    table = series(1300, y=noise)
    replay = fitted(table[:600], horizon=1)(table, table["date"][599]).dropna(subset="y_true")
    covered = replay["y_true"].between(replay["y_low"], replay["y_high"]).to_numpy()
    assert covered[:10].mean() < 0.5
    assert covered[20:100].mean() > 0.7
    assert 0.84 <= covered[100:300].mean() < 0.97
    assert width(replay)[100:300].mean() == pytest.approx(6 * 3.29, rel=0.25)
    assert width(replay)[-200:].mean() == pytest.approx(3.29, rel=0.35)


def test_the_level_follows_errors_that_keep_one_sign(series, fitted):
    climb = 0.4 * np.arange(-600, 200).clip(0)
    table = series(800, y=np.random.default_rng(0).normal(size=800) + climb)
    replay = fitted(table[:600], horizon=1)(table, table["date"][680]).dropna(subset="y_true")
    assert replay["y_true"].between(replay["y_low"], replay["y_high"]).mean() > 0.8
    lag_of_long_mean = (table["y"] - table["y"].rolling(364).mean())[680:].mean()
    assert abs((replay["y_true"] - replay["y_pred"]).mean()) < lag_of_long_mean / 3


def test_a_new_series_is_wider_the_shorter_its_history_and_covers(series, fitted):
    def panel(shops, days):
        parts = [series(days, shop, shop=shop) for shop in shops]
        return pd.concat([part.assign(y=part["y"] * 3 ** (part["shop"] % 4)) for part in parts])

    forecast, new = fitted(panel(range(4), 100), series=["shop"], horizon=1), panel(range(10, 70), 31)
    replay = forecast(new, "2021-01-04").dropna(subset="y_true")
    first, last = (replay[replay["origin"] == origin] for origin in replay["origin"].agg(["min", "max"]))
    assert first["y_true"].between(first["y_low"], first["y_high"]).mean() >= 0.85
    assert np.median(width(first) / width(last)) > 1.5


def test_counts_with_runs_of_zeros_get_whole_quantiles_and_a_chance_of_zero(series, fitted):
    table = series(400, y=np.random.default_rng(0).poisson(0.5, 400))
    replay = fitted(table)(table, "2021-10-01", above=[0])
    assert (replay["y_low"] == 0).all()
    assert not (replay["y_high"] % 1).any()
    assert replay["p_above_0"].mean() == pytest.approx(1 - np.exp(-0.5), abs=0.08)
    assert replay["y_pred"].mean() == pytest.approx(0.5, abs=0.12)
    assert replay["y_pred"].equals(replay["y_mean"])


def test_a_constant_series_in_a_panel_is_forecast_to_stay(series, fitted):
    table = pd.concat([series(shop=1), series(seed=1, shop=2), series(shop=3, y=5.0)])
    forecasts = fitted(table, series=["shop"])(table)
    np.testing.assert_allclose(forecasts["y_pred"], [21, 21, 21, 21, 5, 5], rtol=0.3)


def test_the_forecast_is_proportional_to_the_exposure(series, fitted):
    table = series(hours=np.random.default_rng(1).uniform(1, 9, 120))
    table["y"] = (table["y"] * table["hours"]).mask(table.index >= 118)
    forecast = fitted(table, exposure="hours", backtests=0)
    usual, other = forecast(table), forecast(table.assign(hours=table["hours"] * np.r_[np.ones(118), 3, 0]))
    np.testing.assert_allclose(other[["y_pred", "y_high"]], usual[["y_pred", "y_high"]].to_numpy() * [[3], [0]])
    assert forecast.backtests is None


def test_the_forecast_keeps_to_its_bounds(series, fitted):
    table = series().assign(y=lambda table: table["y"].clip(15, 25))
    forecasts = fitted(table, bounds=[15, 25], backtests=0)(table, quantiles=[0.001, 0.999])
    assert forecasts["q0.001"].tolist() == [15, 15]
    assert forecasts["q0.999"].tolist() == [25, 25]


def test_the_estimator_keeps_the_series_names_as_given_and_can_be_pickled(series):
    table = pd.concat([series(50, shop, shop=shop) for shop in (2, 10)])
    cheap = PARISRegressor(hidden=(4,), ensemble_size=2, max_epochs=1, max_pruned=0.02, backtests=0)
    forecaster = PARISForecaster(2, series="shop", holidays="US", regressor=cheap).fit(table, "y")
    forecasts = forecaster.predict(table, above=[30])
    assert forecasts["shop"].tolist() == [10, 10, 2, 2]
    assert forecasts["shop"].dtype == table["shop"].dtype
    np.testing.assert_allclose(forecaster.predict_distribution(table).above(30), forecasts["p_above_30"])
    pd.testing.assert_frame_equal(pickle.loads(pickle.dumps(forecaster)).predict(table, above=[30]), forecasts)
    pd.testing.assert_frame_equal(forecaster.predict(table.set_index(["shop", "date"]), above=[30]), forecasts)
    gap, infinite = (table.assign(y=table["y"].mask(table.index == 45, value)) for value in (np.nan, np.inf))
    pd.testing.assert_frame_equal(forecaster.predict(infinite), forecaster.predict(gap))
    with pytest.warns(DataWarning, match="1 in 100,000 lies far past"):
        forecaster.predict(table, quantiles=[0.99999])
    with pytest.raises(UserError, match="lacks: 'y'"):
        forecaster.predict(table.drop(columns="y"))


FORECASTING_MODULES = re.compile(
    r"paris_lightning\.(tables\.series\..*|model\.adjustments\.forecasts|uncertainty\.rescaled)"
)


def test_retuning_a_constant_leaves_a_stored_forecasters_answers_unchanged(series, fitted, as_file, tmp_path):
    table = series(pd.date_range("2021-01-04", periods=400, freq="h"), price=np.arange(400) % 5)
    forecast = fitted(table, known=["price"], backtests=0)
    save_model(tmp_path, forecast.model, forecast.dataset.recipe, {})
    table.loc[390, "date"] += pd.Timedelta("4min")
    table.loc[392, "y"] = 1e9
    file = as_file(table)

    def answers(model, recipe):
        prediction, _, distribution = model.answer(recipe.read(file, "2021-01-20 05:00")[0])
        return np.c_[prediction, distribution.quantile([0.001, 0.5, 0.9999]), distribution.above(30)]

    expected, tried = answers(forecast.model, forecast.dataset.recipe), set()
    with pytest.MonkeyPatch.context() as patch:
        for path, module in list(sys.modules.items()):
            for name, value in list(vars(module).items()) if FORECASTING_MODULES.fullmatch(path) else ():
                if name.isupper() and name not in ("DAY", "WEEK") and isinstance(value, int | float):
                    tried.add(name)  # each gets its own factor, so that no two cancel
                    patch.setattr(module, name, type(value)(value / (3 + len(tried) / 100)) or 1)
        np.testing.assert_allclose(answers(*load_model(tmp_path)[:2]), expected, rtol=1e-9)
    assert tried >= {"JITTER", "KNEE_SHARE", "MAX_LAG", "RECENT_ORIGINS", "ERROR_HALF_LIFE", "HEADROOM"}


@pytest.fixture(scope="module")
def run(series, as_file, call, tmp_path_factory):
    """A finished run with test rows, and its file."""
    folder, file = tmp_path_factory.mktemp("forecast") / "run", as_file(series())
    settings = ["data=table", f"data.path={file}", "data.target=y", "data.horizon=2", "method=ridge", "fold=5"]
    outcome = call(main, "run", *settings, "audit=labels", "logger=none", f"hydra.run.dir={folder}")
    assert outcome.code == 0, outcome.err
    return folder, file


def test_a_stored_run_replays_its_test_rows_without_torch(run, tmp_path):
    folder, file = run
    tested, output = pd.read_csv(folder / "predictions.csv"), tmp_path / "replay.csv"
    code = "import sys; from paris_lightning.command import main; main(); assert 'torch' not in sys.modules"
    arguments = ["predict", folder, file, "--since", tested["origin"].min(), "--output", output]
    subprocess.run([sys.executable, "-c", code, *arguments], check=True, capture_output=True)
    replay, columns = tested[["origin", "time"]].merge(pd.read_csv(output)), ["y_true", "y_pred", "y_low", "y_high"]
    np.testing.assert_allclose(replay[columns], tested[columns], rtol=1e-5)
    assert json.loads((folder / "metrics.json").read_text())["forecast_horizon"] == 2
    assert not (folder / "audit.csv").exists()


def test_a_word_among_the_labels_of_a_history_is_named(run, call, series, as_file):
    table = series().astype({"y": object})
    table.loc[40, "y"] = "about 20"
    assert "about 20" in call(main, "predict", run[0], as_file(table)).refusal()
    assert (
        "lacks the column 'y'" in call(main, "predict", run[0], as_file(series().rename(columns={"y": "z"}))).refusal()
    )


def test_the_commands_that_cannot_serve_a_forecast_say_so(run, call, tmp_path):
    folder, file = run
    assert "Give its history with --input" in call(main, "explain", folder, "--row", 3).refusal()
    audit = call(main, "audit", file, "--target", "y", "--output", tmp_path, "data.horizon=2")
    assert "Leave out data.horizon" in audit.refusal()
    fit = call(main, "fit", file, "--target", "y", "--output", tmp_path / "run", "horizon=3")
    assert "--horizon 3" in fit.refusal()
