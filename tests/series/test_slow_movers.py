"""Slow movers are forecast as counts. The answers are those of the distributions that the tests draw from."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import nbinom, poisson

from paris_lightning.runs.model_file import load_model, save_model
from paris_lightning.tables.series.count_levels import CountLevels

DAYS = 200
RATES = {"rare": 0.15, "slow": 0.7, "steady": 4.0, "fast": 900.0, "never": 0.0}


@pytest.fixture(scope="module")
def shop(series):
    """Steady items of every speed, and two that fell from 600 a day, 12 days ago."""
    rates = RATES | {f"fell to {low}": np.repeat([600, low], [DAYS - 12, 12]) for low in (20, 0)}
    random = np.random.default_rng(0)
    return pd.concat(series(DAYS, y=random.poisson(rate, DAYS), item=name) for name, rate in rates.items())


@pytest.fixture(scope="module")
def forecast(shop, fitted):
    return fitted(shop, series=["item"])


@pytest.fixture(scope="module")
def tomorrow(shop, forecast):
    return forecast(shop, above=[0, 2], quantiles=[0.5]).query("horizon == 1").set_index("item")


@pytest.mark.parametrize("item", ["rare", "slow", "steady"])
def test_a_slow_item_beside_a_fast_one_has_poissons_chances(shop, tomorrow, item):
    rate = shop.loc[shop["item"] == item, "y"].mean()
    assert tomorrow.loc[item, "p_above_0"] == pytest.approx(poisson.sf(0, rate), abs=0.05)
    assert tomorrow.loc[item, "p_above_2"] == pytest.approx(poisson.sf(2, rate), abs=0.005, rel=0.4)


def test_the_quantiles_are_whole_and_the_fast_item_keeps_its_level(tomorrow):
    assert not (tomorrow[["y_low", "q0.5", "y_high"]] % 1).any(axis=None)
    assert tomorrow.loc["fast", "q0.5"] == pytest.approx(900, rel=0.05)


def test_an_item_that_never_sold_gets_no_order(shop, forecast, as_file):
    rows = forecast.dataset.recipe.read(as_file(shop[shop["item"] == "never"]))[0]
    assert forecast.model.answer(rows).distribution.sum().quantile(0.95) == 0


def test_a_collapsed_level_is_followed(tomorrow):
    assert tomorrow.loc["fell to 20", "y_pred"] == pytest.approx(20, rel=0.35)
    assert 22 <= tomorrow.loc["fell to 20", "y_high"] <= 80
    assert tomorrow.loc["fell to 0", "y_high"] <= 2


def test_a_stored_model_gives_the_same_counts(shop, forecast, as_file, tmp_path):
    save_model(tmp_path, forecast.model, forecast.dataset.recipe, {})
    file = as_file(shop)

    def total(model, recipe):
        return model.answer(recipe.read(file)[0]).distribution.sum(draws=200).quantile([0.1, 0.9])

    np.testing.assert_array_equal(total(*load_model(tmp_path)[:2]), total(forecast.model, forecast.dataset.recipe))


@pytest.mark.slow
def test_a_new_item_borrows_the_effect_of_a_promotion_and_the_dispersion(series, fitted):
    random = np.random.default_rng(0)

    def item(name, promoted):
        return series(len(promoted), y=random.negative_binomial(2, 2 / (2 + 2 * 3**promoted)), item=name, deal=promoted)

    table = pd.concat(item(name, random.binomial(1, 0.1, 150)) for name in "abcdefgh")
    new = item("new", np.r_[np.zeros(150, int), 0, 1])
    new["y"] = new["y"].mask(new.index >= 150)
    plain, promoted = fitted(table, series=["item"], known=["deal"], backtests=0)(new, above=[0]).to_dict("records")
    assert promoted["y_pred"] / plain["y_pred"] == pytest.approx(3, rel=0.25)
    assert plain["p_above_0"] == pytest.approx(nbinom.sf(0, 2, 2 / (2 + plain["y_pred"])), abs=0.04)


def test_the_level_has_a_season_only_if_the_item_has_one():
    week = np.array([1, 1, 1, 1, 1, 9, 0.1])
    random = np.random.default_rng(0)
    origins, horizons = np.full(7, 139), np.arange(1, 8)

    def expected(rates):
        level = CountLevels(7)(random.poisson(np.tile(rates, 20)).astype(float), origins, horizons)
        return level.usual_rate * level.seasonal_factor

    np.testing.assert_allclose(expected(week), week, rtol=0.2, atol=0.5)
    np.testing.assert_allclose(expected(np.full(7, 2.0)), 2, rtol=0.15)


@pytest.mark.parametrize("others", [[], ["rare", "slow", "never"]], ids=["alone", "among slow items"])
def test_a_fast_item_is_followed_to_a_new_level_from_its_third_day_there(shop, fitted, others):
    forecast = fitted(shop[shop["item"].isin(["fast", *others])], series=["item"])
    for level in (300, 2000):
        for days, expected in ((1, RATES["fast"]), (3, level), (10, level)):
            fast = shop[shop["item"] == "fast"].copy()
            fast.loc[fast.index[-days:], "y"] = level
            assert forecast(fast)["y_pred"].iloc[0] == pytest.approx(expected, rel=0.25), (level, days)
