"""From a file to the rows to forecast, with no model."""

import numpy as np
import pandas as pd
import pytest

from paris_lightning.errors import UserError
from paris_lightning.tables.series.baseline import private


@pytest.fixture
def rows_of(prepared, as_file):
    """The rows and the notes for `history`, by the recipe of `table`."""

    def read(table, history=None, since=None, **settings):
        return prepared(table, **settings).recipe.read(as_file(table if history is None else history), since)

    return read


STEPS = {
    "15min": ("15 minutes", 96, 672),
    "h": ("1 hour", 24, 168),
    "bh": ("1 hour, in 40 of a week's 168", 8, 40),
    "B": ("1 day, in 5 of a week's 7", 5, 260),
    "D": ("1 day", 7, 364),
    "W": ("1 week", 4, 52),
    "28D": ("4 weeks", 4, 13),
    "MS": ("1 month", 3, 12),
    "ME": ("1 month", 3, 12),
    "QE": ("3 months", 1, 4),
    "YS": ("1 year", 1, 2),
    "2YS": ("2 years", 1, 2),
}


@pytest.mark.parametrize("step", STEPS)
def test_the_step_is_found_in_shuffled_rows_with_gaps_and_is_continued(step, series, prepared, as_file):
    times = pd.date_range("1901-01-07", periods=122, freq=step)
    table = series(times[:-2]).drop([7, 30, 31]).sample(frac=1, random_state=0)
    table.loc[[50, 70], "y"] = np.nan
    recipe = prepared(table).recipe
    assert (str(recipe.clock), recipe.lags.short, recipe.lags.long) == STEPS[step]
    rows, notes = recipe.read(as_file(table))
    assert rows.info["origin"].tolist() == [times[-3]] * 2
    assert rows.info["time"].tolist() == times[-2:].tolist()
    assert np.isfinite(rows.x).all()
    assert not notes


@pytest.mark.parametrize(
    ("name", "times", "settings", "expected"),
    [
        ("year", np.arange(1960, 2020), {}, [2020, 2021]),
        ("age", np.arange(60) * 0.1, {"time": "age"}, [6.0, 6.1]),
        ("time", (2000 + np.arange(97) / 12).round(3), {}, [2008.083333, 2008.166667]),
        ("when", pd.period_range("2005Q1", "2019Q4", freq="Q").astype(str), {}, ["2020-01-01", "2020-04-01"]),
        (
            "when",
            [f"Q{q} {year}" for year in range(2005, 2020) for q in range(1, 5)],
            {"time": "when"},
            ["2020-01-01", "2020-04-01"],
        ),
    ],
)
def test_times_that_are_numbers_or_quarters(name, times, settings, expected, series, rows_of):
    rows, _ = rows_of(series(times).rename(columns={"date": name}), **settings)
    assert rows.info["time"].astype(str).tolist() == list(map(str, expected))


def test_a_numeric_time_has_a_season_only_if_the_labels_show_one(series, prepared):
    noise = series(np.arange(100))
    assert prepared(noise, time="date").recipe.lags.short == 4
    assert prepared(noise.assign(y=noise["y"] + 50 * (noise["date"] % 9 == 0)), time="date").recipe.lags.short == 9


@pytest.mark.parametrize("offsets", [True, False])
def test_the_autumns_repeated_hour_keeps_its_first_reading_and_the_local_clock(offsets, series, rows_of):
    times = pd.date_range("2021-10-27", "2021-10-31 05:00", freq="h", tz="Europe/Berlin")
    table = series(times if offsets else times.tz_localize(None))
    rows, _ = rows_of(table[::-1] if offsets else table, since="2021-10-31 02:00")
    assert rows.info["time"].dt.hour.tolist() == [3, 4, 4, 5, 5, 6, 6, 7]
    assert rows.raw[private("last")][0] == pytest.approx(table["y"][times.hour == 2].iloc[-2])


def test_two_rows_for_one_time_suggest_the_column_that_tells_them_apart(series, prepared):
    panel = pd.concat([series(40, shop, shop=shop, area="ab"[shop % 2]) for shop in (1, 2, 10)])
    with pytest.raises(UserError, match=r"several rows with date 2021-01-04\..*--series shop\."):
        prepared(panel)
    with pytest.raises(UserError, match=r"and area a\..*--series area,shop\."):
        prepared(panel, series=["area"])


@pytest.mark.parametrize("days", [3, 80])
def test_irregular_times_point_to_a_plain_fit(days, series, prepared):
    gaps = pd.to_timedelta(np.random.default_rng(0).exponential(days, 150).cumsum(), "D").round("s")
    with pytest.raises(UserError, match=r"no regular step.*leave out --horizon"):
        prepared(series(pd.Timestamp("1990") + gaps))


def test_each_series_is_forecast_from_its_own_last_label(series, rows_of):
    panel = pd.concat(
        [series(80, shop=1, area="a"), series(60, shop=1, area="b", y=5.0)[30:], series(1, shop=2, area="a")]
    )
    rows, _ = rows_of(panel, series=["shop", "area"], horizon=1)
    assert rows.info.astype(str).to_numpy().tolist() == [
        ["1", "a", "2021-03-24", "2021-03-25", "1"],
        ["1", "b", "2021-03-04", "2021-03-05", "1"],
        ["2", "a", "2021-01-04", "2021-01-05", "1"],
    ]


def test_a_missing_known_value_is_named_with_its_time(series, rows_of):
    random = np.random.default_rng(0)
    table = series(60, price=random.uniform(1, 2, 60), weather=random.choice(["dry", "wet"], 60))
    table.loc[58:, "y"], table.loc[59, "weather"] = np.nan, None
    rows, (note,) = rows_of(table, known=["price", "weather"])
    assert rows.info["horizon"].tolist() == [1]
    assert "lacks weather for 2021-03-04." in note
    with pytest.raises(UserError, match="lacks price or weather for 2021-03-03, 2021-03-04, so nothing can be"):
        rows_of(table, table[:58], known=["price", "weather"])


@pytest.mark.parametrize("mark", ["Fair", 1])
def test_a_blank_in_a_column_of_events_is_no_gap(mark, series, rows_of):
    table = series(60, event=[mark if day % 11 == 4 else None for day in range(60)])
    table.loc[58:, "y"] = np.nan
    rows, notes = rows_of(table, known=["event"])
    assert not notes
    assert rows.raw["event" if mark == "Fair" else "event, then"].tolist() == [
        "" if mark == "Fair" else 0,
        mark,
    ]


def test_a_column_may_have_the_name_of_a_derived_input_and_may_be_ignored(series, rows_of):
    table = series(60, horizon=np.random.default_rng(0).choice(["near", "far"], 60))
    ignoring, reading = rows_of(table, series(60), ignore=["horizon"])[0], rows_of(table)[0]
    assert reading.x.shape[1] > ignoring.x.shape[1] == rows_of(series(60))[0].x.shape[1]


def test_since_takes_a_date_or_a_time_and_a_history_needs_labels(series, prepared, as_file):
    table = series(pd.date_range("2021-01-04", periods=96, freq="h"))
    recipe, file = prepared(table, horizon=1).recipe, as_file(table)
    assert [len(recipe.read(file, since)[0]) for since in ("2021-01-07", "2021-01-07T20:00+01:00")] == [24, 4]
    with pytest.raises(UserError, match="--since must be a date"):
        recipe.read(file, "soon")
    with pytest.raises(UserError, match="Give an earlier --since"):
        recipe.read(file, "2022-01-01")
    with pytest.raises(UserError, match="no value of 'y' to forecast from"):
        recipe.read(as_file(table.assign(y=np.nan)))
