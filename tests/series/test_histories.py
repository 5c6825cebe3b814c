"""A history is read with the care that a table gets, and a planner's questions are answered. All are simulated."""

import pickle

import numpy as np
import pandas as pd
import pytest

from paris_lightning import PARISForecaster, PARISRegressor
from paris_lightning.basics.notes import find
from paris_lightning.command import main
from paris_lightning.errors import UserError
from paris_lightning.runs.answers import Questions, answer_rows


@pytest.fixture(scope="module")
def steady(series):
    return series(200, y=np.random.default_rng(0).normal(100, 5, 200))


@pytest.fixture(scope="module")
def forecast(steady, fitted, as_file):
    """From a history to its forecasts and the notes on it, by a model of the `steady` series."""
    result = fitted(steady, backtests=0)

    def answer(history, since=None):
        rows, notes = result.dataset.recipe.read(as_file(history), since)
        return answer_rows(result.model, rows, Questions.of(0.9, below=[0]))[0], notes

    return answer


def with_label(table, place, value):
    return table.assign(y=table["y"].mask(table.index == place, value))


@pytest.mark.parametrize(
    ("place", "value", "code"),
    [(199, -999, "marker"), (195, 9999, "marker"), (190, 10_400, "typos"), (198, 1.04, "typos"), (197, -104, "typos")],
)
def test_a_code_or_an_old_typo_is_a_missing_label_and_is_named(place, value, code, steady, forecast):
    found, notes = forecast(with_label(steady, place, value))
    pd.testing.assert_frame_equal(found, forecast(with_label(steady, place, np.nan))[0])
    assert f"{value} at {steady['date'][place]:%Y-%m-%d}" in find(notes, code)


def test_the_latest_label_may_be_a_flood_and_so_is_followed_and_named(steady, forecast):
    flooded = with_label(steady, 199, 10_400)
    found, notes = forecast(flooded)
    np.testing.assert_allclose(found["y_pred"], 10_400, rtol=0.1)
    assert "10400 at 2021-07-22" in find(notes, "latest_surprise")
    assert not find(forecast(with_label(flooded, 198, 9000))[1], "typos")


def test_the_forecast_comes_back_when_a_flood_is_over(steady, forecast):
    flooded = steady.assign(y=steady["y"] * np.r_[np.ones(193), 90, 60, 20, 4, 1, 1, 1])
    np.testing.assert_allclose(forecast(flooded)[0]["y_pred"], 100, rtol=0.05)


def test_a_replay_believes_a_typo_only_while_it_is_the_latest_label(steady, prepared, as_file):
    recipe = prepared(steady).recipe
    history = with_label(steady, 190, 10_400)
    replay, _ = recipe.read(as_file(history), history["date"][189])
    for origin in (189, 190, 191):
        live, _ = recipe.read(as_file(history[: origin + 1]))
        np.testing.assert_array_equal(replay.x[replay.info["origin"] == history["date"][origin]], live.x)


def test_a_fit_learns_no_typo_but_keeps_peaks_that_recur(steady, prepared):
    mistyped = with_label(steady, 90, 10_400)
    assert prepared(mistyped).learned_rows().y.max() < 200
    assert prepared(mistyped, numeric=["y"]).learned_rows().y.max() == 10_400
    bulk_orders = steady.assign(y=steady["y"] * np.where(steady.index % 40 == 25, 30, 1))
    assert not find(prepared(bulk_orders).notes, "typos")


@pytest.mark.parametrize("since", [0, 170, 193])
def test_a_guessed_bound_yields_to_a_history_below_it(since, steady, forecast):
    found, _ = forecast(steady.assign(y=steady["y"] - 150 * (steady.index >= since)))
    np.testing.assert_allclose(found["y_pred"], -50, atol=5)
    assert (found["y_high"] - found["y_low"]).between(12, 33).all()
    assert found["p_below_0"].min() > 0.99


def test_a_history_that_slides_through_a_guessed_bound_is_not_drawn_back(steady, forecast):
    found, _ = forecast(steady.assign(y=steady["y"] - np.linspace(0, 150, 200)))
    np.testing.assert_allclose(found["y_pred"], -50, atol=15)


def test_a_bound_that_the_user_set_does_not_yield(steady, fitted):
    assert fitted(steady, bounds=[0, None], backtests=0)(steady.assign(y=steady["y"] - 150))["y_low"].min() == 0


@pytest.mark.parametrize("days", [12, 200])
def test_a_stray_date_does_not_count(days, steady, forecast):
    history = steady[-days:]
    found, notes = forecast(history.assign(date=history["date"].mask(history.index == 190, pd.Timestamp("2032-02-23"))))
    pd.testing.assert_frame_equal(found, forecast(history.drop(190))[0])
    assert "2032-02-23" in find(notes, "stray_dates")


@pytest.fixture(scope="module")
def shops(series):
    random = np.random.default_rng(0)
    names = {"99 m²": 100, "TRUE": 200, "7.0": 300}
    return pd.concat([series(90, shop=name, y=random.normal(level, 5, 90)) for name, level in names.items()])


@pytest.fixture(scope="module")
def predict(shops, as_file, call, tmp_path_factory):
    """From a history and options to the output of `paris predict`, with a horizon of 3."""
    run = tmp_path_factory.mktemp("shops") / "run"
    settings = ["data=table", f"data.path={as_file(shops)}", "data.target=y", "data.horizon=3", "data.series=[shop]"]
    outcome = call(main, "run", *settings, "method=ridge", "fold=all", "logger=none", f"hydra.run.dir={run}")
    assert outcome.code == 0, outcome.err

    def read(history, *options):
        output = run.parent / "forecast.csv"
        outcome = call(main, "predict", run, as_file(history), *options, "--output", output, "--force")
        return pd.read_csv(output, dtype={"shop": str}) if outcome.code == 0 else outcome.refusal()

    return read


def test_a_shorter_horizon_gives_the_first_steps_and_a_longer_one_is_refused(shops, predict):
    assert predict(shops, "--sum", "--by", "shop", "--horizon", 2)["y_mean"].tolist() == pytest.approx(
        [600, 200, 400], rel=0.05
    )
    assert "Fit again with --horizon 4" in predict(shops, "--horizon", 4)


def test_the_names_of_the_series_come_back_as_they_were_given(shops, predict):
    assert set(predict(shops, "--sum", "--by", "shop")["shop"]) == set(shops["shop"])


def test_a_total_holds_all_series_for_the_same_times_although_one_is_late(shops, predict):
    late = shops[:-1]
    by_time = predict(late, "--sum", "--by", "time")
    assert by_time["time"].str[:10].tolist() == ["2021-04-04", "2021-04-05", "2021-04-06"]
    assert by_time["y_mean"].tolist() == pytest.approx([600] * 3, rel=0.03)
    assert predict(late, "--sum")["rows"].tolist() == [9]


def test_a_series_that_has_ended_is_in_no_total(shops, predict):
    assert predict(shops[:-30], "--sum", "--horizon", 1)["y_mean"].tolist() == pytest.approx([300], rel=0.03)


def test_the_totals_of_a_replay_have_y_true_once_all_their_labels_are_known(shops, predict):
    totals = predict(shops, "--sum", "--since", "2021-03-29", "--horizon", 2)
    expected = shops.groupby("date")["y"].sum().rolling(2).sum().shift(-2)["2021-03-29":]
    np.testing.assert_allclose(totals["y_true"], expected)


def test_the_estimator_answers_the_same_questions(shops):
    cheap = PARISRegressor(hidden=(4,), ensemble_size=2, max_epochs=1, backtests=0)
    forecaster = PARISForecaster(3, series="shop", regressor=cheap, absent="missing").fit(shops, "y")
    forecaster = pickle.loads(pickle.dumps(forecaster))
    each = forecaster.predict(shops)
    shorter = each[each["horizon"] <= 2].reset_index(drop=True)
    pd.testing.assert_frame_equal(forecaster.predict(shops, horizon=2), shorter, rtol=1e-5)
    np.testing.assert_allclose(forecaster.predict_distribution(shops, horizon=2).mean(), shorter["y_pred"], rtol=1e-5)
    orders = forecaster.predict(shops, horizon=2, combine="sum", by="shop").set_index("shop")["y_mean"]
    np.testing.assert_allclose(orders, shorter.groupby("shop")["y_pred"].sum()[orders.index], rtol=1e-3)
    assert forecaster.predict(shops[:-1], combine="sum", by="time")["rows"].tolist() == [3, 3, 3]
    with pytest.raises(UserError, match="Add combine"):
        forecaster.predict(shops, by="shop")
