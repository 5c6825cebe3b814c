"""Sums and extremes of rows, against closed forms; and the commands that give them."""

import io
import warnings
from functools import partial
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.signal import lfilter

from paris_lightning import DataWarning, Distribution, PARISRegressor, command
from paris_lightning.basics.warp import Warp
from paris_lightning.contracts import Rows
from paris_lightning.distribution import SCORES
from paris_lightning.errors import UserError
from paris_lightning.model.rates.counts import Counts
from paris_lightning.uncertainty import pooled
from paris_lightning.uncertainty.dependence import Component, fit_components
from paris_lightning.uncertainty.joint import JointRows
from paris_lightning.uncertainty.simulated import draws_needed
from paris_lightning.uncertainty.tail import fit_tail

LINEAR = Warp(0.0, 1e4)


def rows_at(dates, **raw):
    count = len(dates)
    return Rows(
        np.ones((count, 1)),
        np.zeros(count),
        pd.DataFrame(index=range(count)),
        raw=pd.DataFrame(raw, range(count)),
        dates=dates,
    )


def normal_rows(count, *components, **raw):
    """Standard normal rows on successive days."""
    distribution = Distribution(np.tile(LINEAR.plain(SCORES), (count, 1)), LINEAR, (0.02, 0.02))
    distribution._joint = JointRows(rows_at(np.arange(count, dtype=float), **raw), components)
    return distribution


@pytest.mark.parametrize("count", [40, 400, 1200])  # drawn exactly, from a table, and in pools
@pytest.mark.parametrize(
    "component", [Component(0.0), Component(0.3), Component(0.8, 5.0), Component(0.5, None, ["shop"])]
)
def test_a_total_has_the_variance_of_its_correlation_matrix(count, component):
    shops, lags = np.arange(count) % 4, np.abs(np.arange(count) - np.arange(count)[:, None])
    matrix = component.share * np.exp(-lags / (component.memory or np.inf))
    matrix *= (shops == shops[:, None]) if component.columns else 1
    np.fill_diagonal(matrix, 1)
    total = normal_rows(count, component, shop=shops).sum(draws=30_000 if count < 1000 else 10_000)
    assert total.quantile([0.05, 0.95])[0] / np.sqrt(matrix.sum()) == pytest.approx([-1.645, 1.645], rel=0.04)


@pytest.mark.parametrize("rate", [0.02, 0.053])
def test_many_like_counts_add_up_to_poissons_total_in_whole_numbers(rate):
    counts = Counts(np.full(6000, rate), np.full(6000, 1e7))
    counts._joint = JointRows(rows_at(np.zeros(6000)), [])
    total = counts.sum(draws=2000).quantile([0.1, 0.5, 0.9])[0]
    assert total == pytest.approx(stats.poisson.ppf([0.1, 0.5, 0.9], 6000 * rate), abs=2)
    assert not (total % 1).any()


def test_pooled_counts_with_a_shared_part_are_a_mixture_of_poisson_totals():
    count, rate, share = 2000, 0.002, 0.3
    counts = Counts(np.full(count, rate), np.full(count, 1e7))
    counts._joint = JointRows(rows_at(np.zeros(count)), [Component(share)])
    shared = stats.norm.ppf((np.arange(20_000) + 0.5) / 20_000)
    chances = stats.norm.sf((stats.norm.isf(rate) - share**0.5 * shared) / (1 - share) ** 0.5)
    total = counts.sum(draws=20_000)
    for claims in (0, 5, 40):
        assert total.above(claims)[0] == pytest.approx(stats.poisson.sf(claims, count * chances).mean(), rel=0.15)


def test_the_far_tail_of_a_pooled_total_is_that_of_its_largest_row():
    scales = np.random.default_rng(0).lognormal(size=(3000, 1))
    warp = Warp(0.0, 1e-6)
    rows = Distribution(warp.plain(scales * stats.genpareto(0.7).ppf(stats.norm.cdf(SCORES))), warp, (0.1, 0.7))
    rows._joint = JointRows(rows_at(np.zeros(3000)), [])
    total = rows.sum(draws=30_000)
    excess = 2 * rows.mean().sum()
    by_one_row = stats.genpareto(0.7).sf(excess / scales).sum()
    assert total.above(total.quantile(0.5)[0] + excess)[0] == pytest.approx(by_one_row, rel=0.3)


def test_a_pooled_total_of_unlike_rows_has_their_variance_though_few_are_read(monkeypatch):
    monkeypatch.setattr(pooled, "READ_ROWS", 100)
    means = np.random.default_rng(0).lognormal(-1, 1, 5000)
    counts = Counts(means, np.full(5000, 2.0))
    counts._joint = JointRows(rows_at(np.zeros(5000)), [])
    scores = (counts.sum(draws=5000).quantile([0.05, 0.5, 0.95])[0] - means.sum()) / np.sqrt(sum(means + means**2 / 2))
    assert scores == pytest.approx([-1.645, 0, 1.645], abs=0.15)


def test_large_and_small_totals_are_drawn_side_by_side():
    sizes = np.array([3, 2000, 50, 1000])
    totals = normal_rows(sizes.sum()).sum(np.repeat(list("abcd"), sizes), draws=10_000)
    assert totals.quantile(0.9) == pytest.approx(stats.norm.ppf(0.9) * np.sqrt(sizes), rel=0.05)


def test_a_level_asks_for_no_more_draws_than_it_needs():
    assert [draws_needed(1 - level) for level in (0.995, 0.9999, 0.99999)] == [2000, 100_000, 1_000_000]


def test_joint_draws_keep_each_rows_distribution_and_the_same_input_gives_the_same_answer():
    rows = normal_rows(5, Component(0.6))
    draws = rows.sample(20_000, 1, joint=True)
    assert stats.kstest(draws[0], "norm").statistic < 0.015
    assert np.corrcoef(draws)[0, 1] == pytest.approx(0.6, abs=0.02)
    assert abs(np.corrcoef(rows.sample(20_000, 1))[0, 1]) < 0.03
    assert rows.max(draws=500).quantile(0.9) == rows.max(draws=500).quantile(0.9)


def test_extremes_of_independent_rows_and_their_groups():
    rows, by = normal_rows(12), list("bbbbbbbbbaaa")
    highest, lowest = rows.max(by, draws=20_000), rows.min(by, draws=20_000)
    chances = 1 - stats.norm.cdf(1.5) ** np.array([9, 3])
    assert highest.above(1.5) == pytest.approx(chances, abs=0.012)
    assert lowest.below(-1.5) == pytest.approx(chances, abs=0.012)
    assert highest[1].above(1.5) == highest.above(1.5)[1]


@pytest.mark.filterwarnings("ignore:None of the")
def test_the_chance_for_any_row_is_never_below_one_rows_even_past_the_draws():
    rows = normal_rows(3, Component(0.99))
    for threshold in (0.0, 2.0, 6.0):
        assert rows.above(threshold)[0] <= rows.max(draws=200).above(threshold)[0] <= rows.above(threshold).sum()


def test_a_layer_applies_to_each_row_before_they_are_added():
    total = normal_rows(30).sum(layer=(1, 2), draws=20_000)
    drawn = (np.random.default_rng(0).normal(size=(200_000, 30)) - 1).clip(0, 1).sum(1)
    assert total.mean()[0] == pytest.approx(drawn.mean(), rel=0.01)
    assert total.quantile(0.9)[0] == pytest.approx(np.quantile(drawn, 0.9), rel=0.03)


def test_what_cannot_be_answered_is_refused():
    rows = normal_rows(3)
    for question, message in {
        lambda: rows.sum(draws=1000).quantile(0.9999): "too far out for 1,000 draws",
        lambda: rows.sum([1, 2]): "one label for each of the 3 rows",
        lambda: rows.sum(draws=100).sum(): "already a total",
        lambda: rows[:0].max(): "no rows to combine",
    }.items():
        with pytest.raises(UserError, match=message):
            question()


@pytest.mark.parametrize("skew", [0.0, 0.7])
def test_the_fitted_components_give_back_an_autoregression(skew):
    scores = lfilter([0.6], [1, -0.8], np.random.default_rng(0).normal(size=30_000))
    components = fit_components([(rows_at(np.arange(30_000.0)), scores)], [[]], skew=skew)
    for lag in (1, 3, 10, 100):
        fitted = sum(each.share * np.exp(-lag / (each.memory or np.inf)) for each in components if each.memory != 0)
        assert fitted == pytest.approx(0.8**lag, abs=0.07)


def tail_of(y, weights=None, dates=None):
    warp = Warp(0.0, 1e-3)
    knots = np.tile(warp.plain(np.quantile(y, stats.norm.cdf(SCORES))), (len(y), 1))
    return fit_tail(knots, y, weights, warp, 1, dates)


@pytest.mark.parametrize("shape", [0.0, 0.3, 0.7])
def test_the_tails_interval_holds_the_true_shape(shape):
    tails = [tail_of(stats.genpareto(shape, 1).rvs(5000, seed)) for seed in range(30)]
    assert sum(tail.low < shape < tail.high for tail in tails) >= 23
    assert np.median([tail.shape for tail in tails]) == pytest.approx(shape, abs=0.1)


def test_a_flood_of_several_days_counts_once_and_a_light_label_does_not_decide():
    peaks = stats.genpareto(0.1, 1).rvs(1500, 0)
    days = np.repeat(peaks, 5)
    assert tail_of(days, dates=np.arange(len(days))).episodes < tail_of(days).episodes / 4
    slipped = np.r_[peaks[:-10], 100 * peaks[-10:]]
    assert tail_of(slipped, np.r_[np.ones(1490), np.full(10, 0.01)]).shape < tail_of(slipped).shape - 0.3


@pytest.fixture(scope="module")
def shops(call, tmp_path_factory):
    """A run on eight simulated years of two shops, whose errors last for days; and the next 60 days."""
    folder, rng = tmp_path_factory.mktemp("totals"), np.random.default_rng(0)
    dates = pd.date_range("2010-01-01", periods=2980)
    shared = lfilter([0.44], [1, -0.9], rng.normal(size=len(dates)))
    table = pd.DataFrame({"date": dates.repeat(2), "shop": ["a", "b"] * len(dates), "till": "=x"})
    table["sales"] = (50 + 20 * (table["shop"] == "b") + 5 * shared.repeat(2) + rng.normal(size=len(table))).round(2)
    table[:-120].to_csv(folder / "past.csv", index=False)
    table[-120:].drop(columns="sales").to_csv(folder / "next.csv", index=False)
    fit = ["fit", folder / "past.csv", "--target", "sales", "-o", folder / "run", "method=ridge", "data.backtests=3"]
    plain = ["audit=none", "distribution.experts.head=null", "distribution.experts.forest=null"]
    with mock.patch("paris_lightning.report.model.evidence.far_tail.DRAWS", 2000):
        assert (outcome := call(command.main, *fit, *plain)).code == 0, outcome.err
    return folder, partial(call, command.main, "predict", folder / "run", folder / "next.csv")


@pytest.mark.slow
def test_the_command_totals_by_any_column_with_the_learned_dependence(shops):
    each, totals = (pd.read_csv(io.StringIO(shops[1](*more).out)) for more in ([], ["--sum", "--by", "shop,till"]))
    assert list(totals) == ["shop", "till", "rows", "y_mean", "y_low", "y_high"]
    assert list(totals["rows"]) == [60, 60]
    assert totals["y_mean"].sum() == pytest.approx(each["y_mean"].sum())
    lags = np.abs(np.arange(60) - np.arange(60)[:, None])
    true_width = 2 * 1.645 * np.sqrt(25 * (0.9**lags).sum() + 60)
    assert ((totals["y_high"] - totals["y_low"]) / true_width).between(0.7, 1.5).all()


@pytest.mark.slow
def test_the_command_says_once_that_a_level_is_past_the_evidence_and_refuses_what_it_cannot_do(shops):
    assert shops[1]("--max", "--quantiles", "0.999,0.9995").err.count("far past the") == 1
    assert "far past" not in shops[1]("--min", "--below", "40").err
    assert "Add --sum" in shops[1]("--by", "shop").refusal()
    assert "no column 'shp'" in shops[1]("--sum", "--by", "shp").refusal()
    assert "--layer goes with --sum" in shops[1]("--max", "--layer", "1:2").refusal()
    assert "Ask for a level of at most" in shops[1]("--sum", "--quantiles", "0.999999999").refusal()


@pytest.mark.slow
def test_the_report_shows_the_tail_and_return_levels(shops):
    page = (shops[0] / "run/report.html").read_text(encoding="utf-8")
    highest = pd.read_csv(shops[0] / "past.csv")["sales"].nlargest(60)
    assert "Its 90% interval is" in page
    assert 'alt="Return levels"' in page
    assert "8 past years" in page
    assert any(f"<td>{value:g}</td>" in page for value in highest)


def test_a_run_of_an_earlier_release_is_told_to_fit_again():
    from paris_lightning.model import Model
    from paris_lightning.predict import predict
    from paris_lightning.runs.model_file import load_model

    runs = (file.parent for file in sorted(Path(__file__).parent.glob("released/stored_3/**/metrics.json")))
    run = next(run for run in runs if isinstance(load_model(run, True)[0], Model))
    with pytest.raises(UserError, match=r"earlier release.*Fit it again"):
        predict(run, Path("unread.csv"), combine="sum", trust_code=True)


def test_python_warns_of_a_level_past_the_evidence_and_of_a_mean_that_may_be_infinite():
    rng = np.random.default_rng(0)
    model = PARISRegressor(audit="none", ensemble_size=2, max_epochs=3).fit(
        rng.random((1500, 1)), 1 + rng.pareto(0.9, 1500)
    )
    rows = model.predict_distribution(rng.random((100, 1)))
    with warnings.catch_warnings(action="error"):
        assert (rows.quantile(0.999) > rows.interval()[:, 1]).all()
    for question, message in {
        lambda: rows[0].quantile(0.99999): "1 in 100,000 lies far past the 1,500",
        lambda: rows.max(draws=10_000).quantile(0.999): "for 100 rows together",
        rows.mean: "mean is infinite",
    }.items():
        with pytest.warns(DataWarning, match=message) as caught:
            question()
        assert len(caught) == 1
