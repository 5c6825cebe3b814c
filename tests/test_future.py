"""Dated tables, all simulated."""

import json
import sys

import numpy as np
import pandas as pd
import pytest

from paris_lightning import DataWarning, PARISRegressor, explain, predict
from paris_lightning.cli.launch import main
from paris_lightning.errors import UserError
from paris_lightning.model.steps import drift
from paris_lightning.model.steps.drift import cuts
from paris_lightning.report.__main__ import main as report
from paris_lightning.tables.calendar import parse_region

QUICK = {"audit": "none", "ensemble_size": 3, "hidden": (31,), "max_pruned": 0.01}


def dates(count, start="2019-01-01"):
    return pd.DataFrame({"date": pd.date_range(start, periods=count)})


def widths(model, days):
    later = pd.DataFrame({"date": pd.Timestamp("2019-01-01") + pd.to_timedelta(days, "D")})
    return np.diff(model.predict_distribution(later).interval())[:, 0]


def run(call, folder, table, *settings):
    table.to_csv(file := folder.with_suffix(".csv"), index=False)
    common = f"data=table data.path={file} data.target=y logger=none hydra.run.dir={folder} method=ridge fold=all"
    outcome = call(main, *common.split(), "data.backtests=3", *settings)
    return outcome, pd.read_csv(folder / "backtests.csv") if (folder / "backtests.csv").exists() else None


@pytest.mark.slow
def test_a_random_walk_gets_a_fan_that_opens_from_its_last_level():
    y = 200 + np.random.default_rng(0).normal(size=1000).cumsum()
    model = PARISRegressor(**QUICK).fit(dates(1000), y)
    inside, soon, late = widths(model, [500, 1001, 1098])
    assert 1.5 * inside < soon < late / 1.4
    assert 0.5 < late / (2 * 1.645 * 10) < 2.5
    assert abs(model.predict(dates(1001)[-1:])[0] - y[-1]) < abs(y.mean() - y[-1]) / 4
    with pytest.warns(DataWarning, match="further ahead than the backtests looked"):
        model.predict(dates(1, "2030-01-01"))


@pytest.mark.slow
def test_pure_noise_hardly_widens_and_rows_that_are_not_later_keep_their_calibration():
    y = np.random.default_rng(1).normal(50, 5, 1500)
    tested, untested = (PARISRegressor(**QUICK, max_epochs=5, backtests=count).fit(dates(1500), y) for count in (3, 0))
    assert widths(tested, np.arange(1500, 1650)).mean() < 1.05 * widths(untested, np.arange(1500, 1650)).mean()
    np.testing.assert_array_equal(*(widths(model, [3, 1499, np.nan]) for model in (tested, untested)))


def test_no_row_of_a_backtests_future_touches_its_fit(monkeypatch):
    rng, seen, fit = np.random.default_rng(2), [], drift.fit_drift
    monkeypatch.setattr(drift, "fit_drift", lambda origin, backtests: seen.append(backtests) or fit(origin, backtests))
    table, y = dates(300).assign(size=rng.normal(size=300)), rng.normal(20, 3, 300)
    for change in (0, 1):
        table.loc[270:, "size"] *= 1 + change  # the second backtest predicts rows 240 to 269
        PARISRegressor(**QUICK, max_epochs=3).fit(table, y - 99 * change * (np.arange(300) >= 240))
    for one, other in zip(seen[0][:2], seen[1][:2], strict=True):
        np.testing.assert_array_equal(one.terms, other.terms)
        np.testing.assert_array_equal(one.distribution.quantile([0.05, 0.5]), other.distribution.quantile([0.05, 0.5]))
    assert not np.allclose(seen[0][2].terms, seen[1][2].terms)


def test_neither_the_order_of_the_rows_nor_the_spelling_of_the_dates_moves_the_cuts(call, tmp_path):
    rng = np.random.default_rng(3)
    table = dates(90).sample(400, replace=True, random_state=0).assign(y=rng.normal(size=400), opened="2001-01-01")
    table["opened"] = dates(400, "2010-01-01")["date"].to_numpy()
    other = table.sample(frac=1, random_state=1).assign(date=lambda own: own["date"].dt.strftime("%d/%m/%Y"))
    (outcome, first), (_, second) = run(call, tmp_path / "a", table), run(call, tmp_path / "b", other)
    ends = [own.groupby("backtest")["time"].agg(["min", "max", "size"]) for own in (first, second)]
    pd.testing.assert_frame_equal(*ends)
    assert (ends[0]["min"][1:].to_numpy() > ends[0]["max"][:-1].to_numpy()).all()
    assert "among the dates that it has seen, and" in outcome.out
    assert "3 backtests along date" in outcome.out


@pytest.mark.parametrize("count", [1, 3, 20])
def test_every_backtest_has_a_past_and_a_future_however_the_rows_crowd(count):
    for crowded in (0, 15, 29):
        edges = cuts(np.r_[np.arange(30.0), np.full(5000, crowded), np.nan], count)
        assert len(edges) == count + 1
        assert edges[0] >= 10
        assert (np.diff(edges) > 0).all()


@pytest.mark.slow
@pytest.mark.usefixtures("quick_figures")
def test_the_run_its_predictions_and_its_report(call, tmp_path):
    table = dates(300).assign(y=50 + np.random.default_rng(4).normal(size=300).cumsum())
    folder, settings = tmp_path / "run", ["method=mse", "model.ensemble_size=2", "fold=1", "data.time=date"]
    tested = run(call, folder, table, *settings, "trainer.max_epochs=5")[1].query("backtest > 0")
    metrics = json.loads((folder / "metrics.json").read_text())
    assert metrics["backtest/rmse"] == pytest.approx(np.sqrt(((tested["y_pred"] - tested["y_true"]) ** 2).mean()))
    again, own = predict.predict(folder, tmp_path / "run.csv")[0], pd.read_csv(folder / "predictions.csv")
    assert again["ahead"].tolist() == [0] * 270 + list(range(1, 31))
    assert not again["outside"].any()
    np.testing.assert_allclose(again[["y_pred", "y_high"]][270:], own[["y_pred", "y_high"]], rtol=1e-5)
    assert f"predicted {own['y_pred'][5]:.4g}" in call(explain.main, folder, "--row", 275).out
    assert call(report, folder).code == 0
    assert (folder / "report/backtests.png").exists()
    assert "The future was not tested: date has 29" in run(call, tmp_path / "few", table[:29])[0].out


def test_holidays_are_learned_and_go_by_the_date_as_written(call, tmp_path, recipe_of, inputs_of):
    table = dates(1500)
    closed = table["date"].dt.strftime("%m-%d").isin(["12-25", "07-04", "01-01"])
    table["y"] = np.random.default_rng(5).normal(100, 2, 1500) - 40 * closed
    table["date"] = table["date"].dt.strftime("%Y-%m-%d 22:00-08:00")  # already the next day in UTC
    run(call, tmp_path / "run", table, "data.holidays=US-CA")
    pd.DataFrame({"date": ["2023-12-25 22:00-08:00", "2023-12-26 06:00"]}).to_csv(tmp_path / "new.csv")
    christmas, same_moment = predict.predict(tmp_path / "run", tmp_path / "new.csv")[0]["y_pred"]
    assert christmas < 75 < 90 < same_moment
    recipe = recipe_of(table[["date"]], holidays="US")
    zoned = pd.DataFrame({"date": pd.to_datetime(table["date"])})
    np.testing.assert_array_equal(inputs_of(recipe, zoned), inputs_of(recipe, table))


def test_bad_holidays_get_one_error(call, tmp_path, monkeypatch):
    table = dates(50).assign(y=np.arange(50.0) % 7, size=np.arange(50) % 3)
    for name, rows, words in (
        ("Atlantis", table, "ISO code"),
        ("US-XX", table, "no region"),
        ("NO", table.iloc[:, 1:], "column of dates"),
    ):
        assert words in run(call, tmp_path / name, rows, f"data.holidays={name}")[0].refusal()
    monkeypatch.setitem(sys.modules, "holidays", None)
    with pytest.raises(UserError, match="pip install holidays"):
        parse_region("US")


def test_the_audit_takes_neither_a_holiday_nor_a_new_level_for_a_slip():
    from paris_lightning.audit import audit

    table = dates(2200)
    closed = table["date"].dt.strftime("%m-%d").isin(["12-25", "07-04", "01-01", "05-01", "11-11"])
    y = np.random.default_rng(6).normal(100, 3, 2200) * np.where(closed, 0.45, 1) * np.where(table.index > 2185, 2.2, 1)
    assert "wrong" not in set(audit(table, y)["verdict"])
