"""What the rows of a group or of a time have in common, for rates as for any table. All data are simulated."""

import numpy as np
import pandas as pd
import pytest

from paris_lightning import PARISRegressor, predict
from paris_lightning.cli.launch import main
from paris_lightning.model.adjustments.reduced import NewGroup
from paris_lightning.model.adjustments.steady import SteadyTrend
from paris_lightning.model.rates.counts import Counts
from paris_lightning.uncertainty.dependence import latent_correlation
from paris_lightning.uncertainty.effects import GroupEffect

pytestmark = pytest.mark.filterwarnings("ignore::paris_lightning.DataWarning")
QUICK = {"audit": "none", "ensemble_size": 3, "hidden": (16,), "max_epochs": 15}


def coverage(distribution, y):
    low, high = distribution.interval(0.9).T
    return np.mean((low <= y) & (y <= high))


def coverage_of_totals(distribution, y, groups):
    return coverage(distribution.sum(groups, draws=500), y.groupby(groups, sort=False).sum())


def fleets(rng, levels, numbers, size):
    fleet = np.repeat(numbers, size)
    years = rng.uniform(0.5, 1, len(fleet))
    table = pd.DataFrame({"fleet": [f"fleet {each}" for each in fleet], "age": rng.normal(size=len(fleet))})
    return table.assign(years=years), pd.Series(rng.poisson(8 * years * np.exp(levels[fleet])))


@pytest.mark.parametrize("case", ["new fleets", "groups=", "known fleets of few rows"])
def test_a_fleets_total_is_covered(case):
    rng = np.random.default_rng(0)
    levels = rng.normal(0, 0.5, 160)
    is_known = case.startswith("known")
    table, y = fleets(rng, levels, np.arange(60), size=3 if is_known else 15)
    new, new_y = fleets(rng, levels, np.arange(60) if is_known else np.arange(60, 160), size=30)
    names = new["fleet"]
    model = PARISRegressor(**QUICK, exposure="years")
    if case == "groups=":
        model.fit(table.drop(columns="fleet"), y, groups=table["fleet"])
        new = new.drop(columns="fleet")
    else:
        model.fit(table, y)
    assert 0.8 <= coverage_of_totals(model.predict_distribution(new), new_y, names) <= 0.98


def test_each_of_three_group_columns_gets_a_model():
    rng = np.random.default_rng(1)
    codes = rng.integers(0, 12, (600, 3))
    y = 50 + rng.normal(0, 3, (3, 12))[[0, 1, 2], codes].sum(axis=1) + rng.normal(size=600)
    table = pd.DataFrame(codes, columns=["shop", "clerk", "brand"]).map("no. {}".format)
    adjustments = PARISRegressor(**QUICK).fit(table, y).predictor_.adjustments
    assert {each.reduced.column for each in adjustments if isinstance(each, NewGroup)} == set(table)


def test_claims_that_grow_by_a_fifth_a_year_go_on_growing():
    rng = np.random.default_rng(2)
    days = np.sort(rng.integers(0, 6 * 365, 2400))
    table = pd.DataFrame({"date": pd.Timestamp("2018") + pd.to_timedelta(days, "D"), "years": 0.75})
    means = 3 * 1.2 ** (days / 365)
    later = days >= 5 * 365
    model = PARISRegressor(**QUICK, exposure="years").fit(table[~later], rng.poisson(means[~later]))
    assert model.predict(table[later]).sum() == pytest.approx(means[later].sum(), rel=0.04)


@pytest.mark.slow
def test_a_plain_trend_is_carried_on():
    table = pd.DataFrame({"date": pd.date_range("2022-01-01", periods=560)})
    means = 100 + 0.2 * np.arange(560)
    y = np.random.default_rng(0).normal(means, 3)
    model = PARISRegressor(audit="none").fit(table[:500], y[:500])
    assert model.predict(table[500:]).mean() == pytest.approx(means[500:].mean(), abs=2.5)


def test_a_line_is_a_steady_trend_and_a_random_walk_seldom_is():
    rng = np.random.default_rng(3)
    h = np.linspace(-10, 0, 400)
    line = SteadyTrend.fit(h, 0.1 * h + rng.normal(0, 0.3, 400), np.ones(400))
    walks = [SteadyTrend.fit(h, rng.normal(size=400).cumsum(), np.ones(400)) for _ in range(40)]
    assert line.weight > 0.85
    assert line.slope == pytest.approx(0.1, abs=0.015)
    assert np.median([walk.weight for walk in walks]) < 0.2


def test_a_column_of_years_is_the_time_and_combines_with_a_group(call, tmp_path):
    rng = np.random.default_rng(4)
    year = rng.integers(2012, 2022, 600)
    table = pd.DataFrame({"y": 100 + 5 * (year - 2012) + rng.normal(0, 3, 600), "year": year})
    table.assign(shop=rng.integers(0, 30, 600)).to_csv(tmp_path / "sales.csv", index=False)
    pd.DataFrame({"year": [2021, 2023]}).to_csv(tmp_path / "new.csv", index=False)
    common = f"data=table data.path={tmp_path}/sales.csv data.target=y logger=none method=ridge data.backtests=3"
    for name, settings in {"found": "fold=all", "named": "fold=all data.time=year"}.items():
        call(main, *f"{common} data.group=shop hydra.run.dir={tmp_path / name} {settings}".split())
        predictions = predict.predict(tmp_path / name, tmp_path / "new.csv")[0]
        assert predictions["ahead"].tolist() == [0, 2]
        assert predictions["y_pred"].tolist() == pytest.approx([145, 155], abs=3)


def test_the_correlation_of_the_normal_scores_is_read_through_counts():
    from scipy.special import ndtr
    from scipy.stats import poisson

    from paris_lightning.contracts import Rows

    rng = np.random.default_rng(5)
    groups = np.repeat(np.arange(400), 20)
    scores = 0.3**0.5 * rng.normal(size=400)[groups] + 0.7**0.5 * rng.normal(size=8000)
    y = poisson.ppf(ndtr(scores), 0.4)
    distribution = Counts(np.full(8000, 0.4), np.full(8000, 1e7))
    rows = Rows(np.zeros((8000, 1)), y, pd.DataFrame(index=range(8000)))
    assert GroupEffect.measure(groups, y).correlation < 0.25
    assert latent_correlation(groups, distribution, rows) == pytest.approx(0.3, abs=0.05)


def test_many_quantiles_of_counts_are_those_of_scipy():
    from scipy.stats import nbinom

    means = np.array([0.01, 0.7, 12.0])
    levels = np.linspace(0.001, 0.999, 99)
    expected = nbinom.ppf(levels, 3, (3 / (3 + means))[:, None])
    np.testing.assert_array_equal(Counts(means, np.full(3, 3.0)).quantile(levels), expected)
