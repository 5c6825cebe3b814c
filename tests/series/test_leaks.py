"""Nothing later than its origin reaches a forecast, and no test row reaches a fit."""

import numpy as np
import pandas as pd
import pytest

from paris_lightning.model.adjustments.forecasts import ForecastUnits
from paris_lightning.runs import codec

KNOWN, PAST = ["price", "deal"], ["rain", "sky"]
ANSWERS = ["y_pred", "y_low", "y_high", "q0.999", "p_above_25"]
QUESTIONS = {"quantiles": [0.999], "above": [25]}


def random_panel(random, kind, shops):
    """Shuffled series of several sizes and starts, with missing rows, labels and covariates."""
    parts = []
    for shop in range(shops):
        times = pd.date_range("2019-01-01", periods=110, freq="MS" if kind == "signed" else "D")[15 * shop :]
        size = len(times)
        y = 10**shop * np.exp(2 + random.normal(0, 0.1, size).cumsum() + random.normal(0, 0.3, size))
        y = {"signed": y - y.mean(), "zeros": (y * (random.random(size) < 0.5)).round()}.get(kind, y)
        columns = {"y": y, "rain": random.gamma(1, 2, size), "sky": random.choice(["clear", "grey"], size)}
        part = pd.DataFrame(columns).mask(random.random((size, 3)) < 0.1)
        known = {"price": random.uniform(1, 2, size), "deal": random.choice(["none", "half"], size)}
        parts.append(part.assign(date=times, shop=shop, **known))
    return pd.concat(parts, ignore_index=True).sample(frac=0.95, random_state=random)


def with_another_future(table, later, random):
    changed, count = table.copy(), later.sum()
    changed.loc[later, "y"] = np.where(random.random(count) < 0.2, np.nan, random.normal(0, 1e4, count))
    changed.loc[later, "rain"], changed.loc[later, "sky"] = random.normal(0, 1e3, count), "green"
    return changed


@pytest.mark.parametrize(
    ("seed", "kind", "shops"), [(0, "positive", 1), (1, "positive", 3), (2, "signed", 2), (3, "zeros", 2)]
)
def test_changing_or_cutting_off_all_that_follows_an_origin_leaves_its_forecast_the_same(seed, kind, shops, fitted):
    random = np.random.default_rng(seed)
    table, known = random_panel(random, kind, shops), KNOWN if seed % 2 else []
    forecast = fitted(table, horizon=9, series=["shop"], known=known, backtests=0)
    assert forecast.model.find(ForecastUnits).width.gain > 0
    replay = forecast(table, "2000-01-01", **QUESTIONS)

    for origin in [replay["origin"].min(), *random.choice(replay["origin"].unique()[:-3], 3)]:
        later = table["date"] > origin
        changed = with_another_future(table, later, random)
        if not known:
            changed.loc[later, "price"], changed.loc[later, "deal"] = -7.0, "half"
        cut = table.assign(**{name: table[name].mask(later) for name in ("y", *PAST)}) if known else table[~later]
        expected = replay[replay["origin"] == origin]
        for found in (forecast(changed, origin, **QUESTIONS), forecast(cut, **QUESTIONS)):
            found = found[found["origin"] == origin]
            assert found[["shop", "time"]].to_numpy().tolist() == expected[["shop", "time"]].to_numpy().tolist()
            np.testing.assert_allclose(found[ANSWERS], expected[ANSWERS], rtol=1e-4, atol=1e-6)


def test_a_series_forecast_does_not_depend_on_the_other_series_in_the_file(fitted):
    table = random_panel(np.random.default_rng(4), "positive", 3)
    forecast = fitted(table, series=["shop"], backtests=0)
    together, alone = forecast(table, **QUESTIONS), forecast(table[table["shop"] == 1], **QUESTIONS)
    np.testing.assert_allclose(together[together["shop"] == "1"][ANSWERS], alone[ANSWERS], rtol=1e-4)


@pytest.mark.parametrize("fold", [2, 5])
def test_the_test_rows_and_all_later_ones_influence_no_fit(fold, fitted, tmp_path):
    random = np.random.default_rng(5)
    table = random_panel(random, "positive", 2).assign(flat=1.0)
    settings = {"fold": fold, "series": ["shop"], "known": KNOWN}
    first = fitted(table, **settings)
    later = table["date"] >= first.dataset.test.info["time"].min()
    assert first.dataset.learned_rows().info["time"].max() < table["date"][later].min()
    changed = with_another_future(table, later, random)
    changed["y"] = changed["y"].fillna(-3.0).mask(table["y"].isna())  # which times have a label decides the folds
    changed.loc[later, ["price", "flat"]] = random.normal(50, 9, (later.sum(), 2))
    second = fitted(changed, **settings)

    assert not np.allclose(first.dataset.test.y, second.dataset.test.y)
    assert codec.encode(first.model, tmp_path) == codec.encode(second.model, tmp_path)
    pd.testing.assert_frame_equal(first.backtests, second.backtests)
    pd.testing.assert_frame_equal(first(table, "2019-04-01"), second(table, "2019-04-01"))
