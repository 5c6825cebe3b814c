"""What a table has, a series has: censored labels, weights and known text. All series are simulated."""

import numpy as np
import pandas as pd
import pytest

from paris_lightning.errors import UserError


@pytest.fixture(scope="module")
def stock_outs(series):
    """Demand has a mean of 50 and a standard deviation of 10. Half of the days sell out."""
    random = np.random.default_rng(0)
    demand = random.normal(50, 10, 400)
    stock = random.uniform(35, 65, 400)
    return series(400, y=np.minimum(demand, stock), sold_out=(demand > stock).astype(int))


def test_the_forecast_is_of_demand_and_not_of_sales(stock_outs, fitted):
    replay = fitted(stock_outs, censored="sold_out", backtests=0)(stock_outs, "2021-09-01")
    assert stock_outs["y"].mean() < 45.5
    assert replay["y_pred"].mean() == pytest.approx(50, abs=1.5)
    assert (replay["y_high"] - replay["y_low"]).mean() == pytest.approx(32.9, rel=0.2)
    written = replay.merge(stock_outs, left_on="time", right_on="date")
    np.testing.assert_allclose(written[["y_true", "censored"]], written[["y", "sold_out"]])


def test_a_draw_of_demand_reads_no_later_row(stock_outs, prepared, as_file):
    recipe = prepared(stock_outs, censored="sold_out").recipe
    replay, _ = recipe.read(as_file(stock_outs), stock_outs["date"][299])
    np.testing.assert_allclose(replay.x[:2], recipe.read(as_file(stock_outs[:300]))[0].x, atol=1e-6)


def test_the_demand_behind_a_promotion_that_sells_out_is_found(series, prepared):
    random = np.random.default_rng(1)
    promotion = (random.random(500) < 0.2).astype(int)
    demand = random.poisson(20 + 20 * promotion)
    stock = random.integers(28, 48, 500)
    table = series(500, y=np.minimum(demand, stock), promotion=promotion, sold_out=(demand > stock).astype(int))
    rows = prepared(table, censored="sold_out", known=["promotion"]).learned_rows()
    assert rows.y[rows.raw["promotion, then"] == 1].mean() == pytest.approx(40, abs=1.5)
    assert not (rows.y % 1).any()


def test_a_column_that_marks_the_complete_labels_is_refused(stock_outs, prepared):
    with pytest.raises(UserError, match="Check that 1 marks the censored rows"):
        prepared(stock_outs.assign(sold_out=1), censored="sold_out")


def test_the_rows_with_more_weight_decide_what_is_learned(series, fitted):
    random = np.random.default_rng(0)
    promotion = random.integers(0, 2, 300)
    is_trusted = random.random(300) < 0.5
    y = 100 + np.where(is_trusted, 20, -20) * promotion + random.normal(0, 2, 300)
    table = series(300, y=y, promotion=promotion, trust=np.where(is_trusted, 1, 0.01))
    forecast = fitted(table, known=["promotion"], weight="trust", horizon=1, backtests=0)
    replay = forecast(table.drop(columns="trust"), "2021-06-01").merge(table, left_on="time", right_on="date")
    assert replay.groupby("promotion")["y_pred"].mean().diff()[1] > 12


def test_the_words_of_a_known_text_move_the_forecast(series, fitted):
    random = np.random.default_rng(0)
    is_sale = random.random(302) < 0.3
    words = [f"word{number}" for number in range(200)]
    plans = [" ".join([*random.choice(words, 3), "clearance sale" if sale else "usual range"]) for sale in is_sale]
    table = series(302, y=100 + 40 * is_sale + random.normal(0, 3, 302), plan=plans)
    coming = table[300:].assign(y=np.nan, plan=["a big clearance sale today", "only the usual range"])
    forecasts = fitted(table[:300], known=["plan"], backtests=0)(pd.concat([table[:300], coming]))
    assert forecasts["y_pred"][0] > forecasts["y_pred"][1] + 25
