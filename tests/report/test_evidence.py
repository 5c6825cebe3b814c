"""The numbers on the page of one model, against answers that are worked out another way."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.stats import poisson
from sklearn.metrics import mean_tweedie_deviance

from paris_lightning import command
from paris_lightning.contracts import Rows
from paris_lightning.model.rates.counts import Counts
from paris_lightning.report import calibration_figures, style
from paris_lightning.report.model import mean_figures
from paris_lightning.report.model.evidence import balance, baselines, comparison, exceedances, summary
from paris_lightning.report.model.evidence.held_out import HeldOut
from paris_lightning.report.model.evidence.levels import InputColumn
from paris_lightning.report.model.evidence.tested import Total
from paris_lightning.uncertainty.joint import JointRows


def claims(count):
    """Poisson counts with an exposure, and their true means."""
    random = np.random.default_rng(0)
    x, exposure = random.normal(size=(count, 2)).astype(np.float32), random.uniform(0.1, 1, count)
    means = exposure * np.exp(0.7 * x[:, 0])
    return Rows(x, random.poisson(means).astype(float), pd.DataFrame(index=range(count)), exposure=exposure), means


def counts(means):
    return Counts(means, np.full(len(means), 1e7))


def held_out(rows, means):
    every = np.arange(len(rows))
    glm, flat = baselines.regression(rows, rows, every, 1.0), baselines.flat(rows, rows)
    return HeldOut(rows, every, means, every, counts(means), glm, flat, 1.0, True)


def test_the_gini_is_the_sum_over_all_pairs():
    rows, means = claims(150)
    rows = replace(rows, weights=np.linspace(0.5, 1.5, 150))
    rates = (means / rows.exposure).round(1) + 0.1  # with ties
    losses, volume = rows.weights * rows.y, rows.weights * rows.exposure
    by_pairs = losses @ np.sign(rates[:, None] - rates) @ volume / (losses.sum() * volume.sum())
    assert balance.gini(rows, rates * rows.exposure) == pytest.approx(by_pairs)
    assert balance.gini(rows, 0.37 * rows.exposure) == pytest.approx(0)


def test_tenths_hold_equal_exposure_and_their_error_is_poissons():
    rows, means = claims(20_000)
    groups = balance.equal_groups(means / rows.exposure, rows.exposure)
    table = balance.actual_and_expected(rows, means, groups, 1.0)
    np.testing.assert_allclose(table["share"], 0.1, atol=1e-3)
    np.testing.assert_allclose(table["error"], np.sqrt(table["expected"] / (rows.exposure.sum() / 10)), rtol=0.1)
    assert table["actual"] @ table["share"] == pytest.approx(rows.y.sum() / rows.exposure.sum())


def test_the_scores_are_weighted_and_the_glm_nearly_matches_a_log_linear_truth():
    rows, means = claims(3000)
    rows = replace(rows, weights=np.linspace(0.5, 1.5, 3000))
    table = comparison.scores(held_out(rows, means)).table
    weights = rows.weights * rows.exposure
    true = mean_tweedie_deviance(rows.y / rows.exposure, means / rows.exposure, sample_weight=weights, power=1)
    assert table["deviance"]["this model"] == pytest.approx(true)
    for score in ("deviance", "CRPS"):
        ours, glm, flat = table[score]
        assert glm == pytest.approx(ours, rel=0.01)
        assert flat > 1.1 * ours


@pytest.mark.parametrize("power", [None, 1.5])
def test_a_baseline_does_not_see_the_rows_that_it_predicts(power):
    random = np.random.default_rng(0)
    rows = Rows(random.normal(size=(100, 40)), random.gamma(2, size=100), pd.DataFrame(index=range(100)))
    assert np.corrcoef(baselines.regression(rows, rows, np.arange(100), power).means, rows.y)[0, 1] < 0.3


def test_counts_beyond_thresholds_pass_right_chances_and_name_wrong_ones():
    rows, means = claims(5000)
    right, wrong = (exceedances.count_beyond_thresholds(rows, counts(means * by), "high") for by in (1, 0.7))
    assert len(right) >= 3
    assert not summary.disagreements(right)
    assert right[1].promised == pytest.approx(poisson.sf(right[1].threshold, means).sum(), rel=1e-4)
    (sentence,) = summary.disagreements(wrong)
    assert "too small" in sentence
    assert f"above 0 where {np.sum(rows.y > 0):,} occurred" in sentence


@pytest.mark.parametrize("spread", [0, 1])
def test_the_likely_range_is_that_of_simulated_counts(spread):
    random = np.random.default_rng(0)
    chances, weights = random.beta(0.3, 2, 400), np.exp(spread * random.uniform(-1, 1, 400))
    totals = (random.random((20_000, 400)) < chances) @ weights
    low, high = exceedances._likely_counts(chances, weights)
    assert 0.985 < np.mean((low <= totals) & (totals <= high)) < 0.997


def test_large_close_values_get_labels_of_their_own():
    labels = InputColumn(110_001.0 + np.arange(10)).bands(np.ones(10))[1]
    assert labels == [f"{value:,}" for value in range(110_001, 110_011)]


def test_no_plot_drops_the_largest_values():
    rows, means = claims(9000)
    rows.y[4001] = 1e6
    axes = mean_figures.scatter(held_out(rows, means), "claims").axes[0]
    assert len(axes.lines[0].get_ydata()) == 9000
    assert axes.get_ylim()[1] > 1e6
    calibration = {"rows": 100, "effective_rows": 100, "promised": [0.1, 0.5], "counts": np.array([[95, 99], [1, 1]])}
    panels = style.panels(2, 2, 2, sharey=True)[1]
    calibration_figures.draw_reliability(panels, {"model": ([calibration], {})})
    assert panels[0].get_ylim()[1] > 0.99


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "settings", "expected"),
    [
        ("signed", ["data.weight=weight", "fold=1"], ["for a ridge regression", "uses the row weights", "test rows"]),
        ("censored", ["method=ridge", "fold=1"], ["for a GLM", "a triangle at its written bound", "rests on draws"]),
    ],
)
def test_a_page_is_written_for_gaps_dates_and_many_categories(call, tmp_path, kind, settings, expected):
    random = np.random.default_rng(0)
    size, shop, day = random.normal(size=300), random.integers(20, size=300), random.integers(900, size=300)
    y = size + shop / 8 + day / 300 - 3 + random.normal(0, 0.3, 300)
    table = {
        "y": y if kind == "signed" else [f"{value:.3f}" if value < 5 else ">5" for value in np.exp(y)],
        "size <m²>": np.where(random.random(300) < 0.1, np.nan, size),
        "shop": [f"shop {chr(65 + number)}" for number in shop],
        "day": np.datetime64("2020-01-01") + day,
        "weight": random.uniform(1, 3, 300),
    }
    pd.DataFrame(table).to_csv(file := tmp_path / "table.csv", index=False)
    quick = ["audit=none", "distribution=control", *(["experiment=quick"] if kind == "signed" else [])]
    outcome = call(command.main, "fit", file, "--target", "y", *quick, *settings, "-o", tmp_path / "run")
    assert outcome.code == 0, outcome.err
    page = (tmp_path / "run/report.html").read_text(encoding="utf-8")
    assert [words for words in expected if words not in page] == []
    explained = call(command.main, "explain", tmp_path / "run", "--input", file, "--row", 7)
    assert str(table["day"][7]) in explained.out if kind == "signed" else "no attribution.npz" in explained.refusal()


@pytest.mark.usefixtures("blank_figures")
def test_a_test_file_leads_the_summary_and_the_page(call, tmp_path):
    random = np.random.default_rng(0)
    size = random.normal(size=700)
    table = pd.DataFrame({"cost": random.gamma(4, np.exp(size / 2)), "size": size})
    table.loc[400:, "cost"] *= 1.3
    table[:400].to_csv(tmp_path / "train.csv", index=False)
    table[400:].to_csv(tmp_path / "test.csv", index=False)
    quick = ["audit=none", "distribution=control", "method=ridge", f"data.test_path={tmp_path / 'test.csv'}"]
    outcome = call(command.main, "fit", tmp_path / "train.csv", "--target", "cost", *quick, "-o", tmp_path / "run")
    assert outcome.code == 0, outcome.err
    first, *others = outcome.out.split("\n\n")[1].splitlines()
    (total,) = (line for line in others if line.startswith("The test rows' total"))
    actual = table["cost"][400:]
    means = pd.read_csv(tmp_path / "run/predictions.csv")["y_mean"]
    assert first.startswith("On the 300 test rows")
    assert f"(deviance) is {mean_tweedie_deviance(actual, means, power=1.5):.2f}"[:-1] in first
    assert "for a GLM" in first
    assert f"total is {actual.sum():.0f}, where it expected {means.sum():.0f}" in total
    assert "outside its 90% interval" in total
    page = (tmp_path / "run/report.html").read_text(encoding="utf-8")
    assert page.index("The 300 test rows") < page.index("The held-out training rows")


@pytest.mark.parametrize("weighted", [False, True])
def test_the_interval_of_the_test_total_is_that_of_a_sum_of_poissons(weighted):
    rows, means = claims(2000)
    weights = np.linspace(0.1, 1.9, 2000) if weighted else None
    distribution = counts(means)
    distribution._tie_rows(JointRows(rows, ()))
    total = Total.of(replace(rows, weights=weights), means, distribution, 0.9)
    factors = weights / weights.sum() if weighted else np.ones(2000)
    assert total.actual == pytest.approx(factors @ rows.y)
    assert total.high - total.low == pytest.approx(2 * 1.645 * np.sqrt(factors**2 @ means), rel=0.06)
