"""A planner's report and explanation, on simulated sales. A ridge regression stands in for the networks."""

import re

import numpy as np
import pandas as pd
import pytest

from paris_lightning import predict
from paris_lightning.command import main

DAYS = 300


def sales():
    """Saturdays add 30% and a promotion 50%. The history ends on a Thursday, and shop a has a promotion on Friday."""
    rng = np.random.default_rng(0)
    dates = pd.date_range(end="2024-06-01", periods=DAYS + 2)
    parts = []
    for shop, level in {"a": 200, "b": 100, "c": 150, "rare": 0.5}.items():
        promotion = np.r_[rng.random(DAYS) < 0.1, shop == "a", False]
        units = rng.poisson(level * (1 + 0.3 * (dates.day_of_week == 5)) * (1 + 0.5 * promotion)).astype(float)
        units[DAYS:] = np.nan
        parts.append(pd.DataFrame({"units": units, "date": dates, "shop": shop, "promotion": promotion.astype(int)}))
    return pd.concat(parts)


@pytest.fixture(scope="module")
def run(call, tmp_path_factory):
    folder = tmp_path_factory.mktemp("planning")
    sales().to_csv(file := folder / "sales.csv", index=False)
    options = "--target units --horizon 2 --series shop --known promotion method=ridge"
    call(main, "fit", file, *options.split(), "--output", folder / "run")
    return folder / "run", file


def parts_of(call, run, *options):
    printed = call(main, "explain", run[0], "--input", run[1], *options).out
    return pd.read_csv(re.search(r"Table: (.*)", printed)[1], index_col="cause")["part"]


def test_the_parts_add_up_to_the_forecasts_total(run, call):
    forecasts = predict.predict(*run)[0].query("shop == 'a'")
    assert parts_of(call, run, "--series", "a").sum() == pytest.approx(forecasts["y_pred"].sum(), rel=1e-4)


def test_the_series_own_average_is_given(run, call):
    printed = call(main, "explain", run[0], "--input", run[1], "--series", "b").out
    average = sales().query("shop == 'b'")["units"].mean()
    assert f"its last {DAYS} labels, it would be {2 * average:.4g}." in printed


def test_a_promotion_and_a_saturday_each_get_their_own_part(run, call):
    friday = parts_of(call, run, "--series", "a", "--horizon", 1)
    saturday = parts_of(call, run, "--row", 3)  # of shop b
    assert friday["promotion"] == pytest.approx(0.45 * 200, rel=0.3)
    assert abs(friday["season"]) < 20
    assert saturday["season"] == pytest.approx(0.26 * 100, rel=0.35)
    assert saturday["level"] == pytest.approx(110, rel=0.15)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ([], "this is a panel"),
        (["--series", "z"], "no series is called 'z'"),
        (["--series", "a", "--horizon", 3], "from 1 to 2"),
        (["--row", 8], "from 0 to 7"),
        (["--row", 1, "--series", "a"], "only one kind"),
    ],
)
def test_a_forecast_that_is_not_there_is_refused(run, call, options, words):
    assert words in call(main, "explain", run[0], "--input", run[1], *options).refusal()


def test_the_report_scores_fast_and_slow_movers_apart(run):
    page = (run[0] / "report.html").read_text(encoding="utf-8")
    backtests = pd.read_csv(run[0] / "backtests.csv")
    for words, lines in {
        "3 fast": backtests.query("shop != 'rare'"),
        "1 slow": backtests.query("shop == 'rare'"),
    }.items():
        errors = (lines["y_pred"] - lines["y_true"]) / lines["y_true"].sum()
        service = (lines["y_true"] <= lines["y_high"]).mean()
        assert (
            f"For {words} series, y_pred has a WAPE of {errors.abs().sum():.0%} and a bias of {errors.sum():+.1%}"
            in page
        )
        assert f"was enough {service:.0%} of the time" in page


def test_the_headline_is_the_median_series(run):
    backtests = pd.read_csv(run[0] / "backtests.csv")
    naive = backtests[["persistence", "seasonal_naive"]].sub(backtests["y_true"], axis=0).abs()
    ratios = backtests.groupby("shop")["crps"].mean() / naive.groupby(backtests["shop"]).mean().min(axis=1)
    page = (run[0] / "report.html").read_text(encoding="utf-8")
    assert f"On the median series, that is {1 - ratios.median():.0%} better" in page
