"""Each series keeps its own calendar. The times that come next are taken from pandas' offsets."""

import numpy as np
import pandas as pd
import pytest

from paris_lightning.basics import files
from paris_lightning.errors import UserError
from paris_lightning.tables.series.baseline import private


@pytest.fixture
def rows_of(prepared, as_file):
    """The rows and the notes for `history`, by the recipe of `table`."""

    def read(table, history=None, since=None, **settings):
        return prepared(table, **settings).recipe.read(as_file(table if history is None else history), since)

    return read


def retail_months(count):
    """The ends of 4-4-5 months, in years that end on the Saturday nearest to the end of January."""
    year_ends = pd.date_range("2014-01-01", periods=12, freq=pd.offsets.FY5253(weekday=5, startingMonth=1))
    weeks = np.cumsum([0, *[4, 4, 5] * 4][:-1])
    return pd.DatetimeIndex([end + pd.Timedelta(weeks=week) for end in year_ends for week in weeks][:count])


CALENDARS = {
    name: pd.date_range("2015-01-01", periods=63, freq=name)
    for name in ("BME", "BQS", "WOM-3FRI", "SMS", "SME", "250ms")
} | {
    "4-4-5": retail_months(78),
    "payday": pd.date_range("2015", periods=63, freq="MS").shift(25, "D") - pd.offsets.BDay(),
}


@pytest.mark.parametrize("name", CALENDARS)
def test_an_origin_is_a_time_of_the_file_and_a_forecast_is_for_the_time_that_comes_next(name, series, rows_of):
    times = CALENDARS[name]
    rows, notes = rows_of(series(times[:-6]).drop(20), horizon=6)
    assert rows.info["origin"].tolist() == [times[-7]] * 6
    assert rows.info["time"].tolist() == times[-6:].tolist()
    assert not notes


@pytest.mark.parametrize("steps", [("QE-JAN", "QE-FEB", "QE-MAR"), ("W-MON", "W-WED", "W-SAT"), ("MS", "ME", "BME")])
def test_each_series_of_a_panel_keeps_its_own_phase_and_so_does_a_new_one(steps, series, rows_of):
    times = [pd.date_range("2010-01-04", periods=42, freq=step) for step in steps]
    panel = pd.concat([series(each[:-2], shop=shop) for shop, each in enumerate(times)])
    rows, _ = rows_of(panel[panel["shop"] < 2], panel, series=["shop"])
    assert rows.info["origin"].tolist() == [each[-3] for each in times for _ in range(2)]
    assert rows.info["time"].tolist() == [time for each in times for time in each[-2:]]


def test_a_shop_that_is_closed_on_sundays_gets_no_forecast_for_one(series, rows_of):
    panel = pd.concat([series(68, shop="always"), series(68, shop="weekdays")])
    panel = panel[(panel["shop"] == "always") | (panel["date"].dt.day_name() != "Sunday")]
    rows, (note,) = rows_of(panel, series=["shop"], horizon=3)
    assert rows.info["time"].dt.strftime("%a").tolist() == ["Sat", "Sun", "Mon", "Sat", "Mon"]
    assert "Left out 1 forecast" in note


def test_a_week_that_ends_a_day_early_is_that_week(series, rows_of):
    fridays = pd.date_range("2020-01-03", periods=62, freq="W-FRI")
    table = series(fridays[:-2] - pd.to_timedelta(np.isin(np.arange(60), [5, 14, 30, 51, 59]).astype(int), "D"))
    rows, notes = rows_of(table)
    assert rows.info["origin"][0] == table["date"][59]
    assert rows.info["time"].tolist() == fridays[-2:].tolist()
    assert not notes


def test_a_series_that_changed_its_weekday_keeps_all_its_rows(series, rows_of):
    fridays = pd.date_range("2020-07-24", periods=22, freq="W-FRI")
    rows, notes = rows_of(series(pd.date_range(end="2020-07-20", periods=40, freq="W-MON").append(fridays[:-2])))
    assert rows.info["time"].tolist() == fridays[-2:].tolist()
    assert not notes


def test_a_monthly_reading_may_be_taken_on_any_day(series, prepared):
    days = pd.to_timedelta(np.random.default_rng(0).integers(0, 28, 60), "D")
    assert str(prepared(series(pd.date_range("2015", periods=60, freq="MS") + days)).recipe.clock) == "1 month"


def test_an_extra_reading_between_two_ticks_is_skipped(series, rows_of):
    table = series(pd.date_range("2021-01-04", periods=60, freq="h"))
    extra = table[-1:].assign(date=table["date"][59] + pd.Timedelta("15min"), y=25.0)
    rows, (note,) = rows_of(table, pd.concat([table, extra]))
    assert rows.raw[private("last")][0] == pytest.approx(table["y"][59])
    assert "Skipped 1 row" in note


@pytest.mark.parametrize(("step", "fitted_rows"), [("2h", 300), ("3h", 100)])
def test_times_that_are_regular_in_utc_pass_the_change_of_clocks(step, fitted_rows, series, rows_of):
    times = pd.date_range("2023-03-10", periods=302, freq=step, tz="UTC").tz_convert("Europe/Berlin")
    table = series(times[:-2])
    rows, notes = rows_of(table[:fitted_rows], table)
    assert rows.info["time"].tolist() == times[-2:].tz_localize(None).tolist()
    assert not notes


MONTHS = pd.date_range("2015-01-01", "2020-01-01", freq="MS")
WEEKS = pd.date_range("2019-06-03", "2021-01-04", freq="W-MON")
HOURS = pd.date_range("2021-01-01", "2021-01-05", freq="h")
WRITTEN_TIMES = [
    (MONTHS, {"month": "%Y%m"}, {}),
    (WEEKS, {"period": "%G%V"}, {}),
    (WEEKS, {"when": "%G-W%V"}, {}),
    (WEEKS, {"year": "%G", "week": "%V"}, {}),
    (WEEKS, {"Year": "%G", "Week No": "W%V", "month": "%m"}, {"time": "Week No"}),
    (WEEKS, {"a": "%G", "b": "%V"}, {"time": ["a", "b"]}),
    (MONTHS, {"year": "%Y", "month": "%b"}, {}),
    (HOURS, {"day": "%Y-%m-%d", "hour": "%H"}, {}),
    (HOURS, {"year": "%Y", "month": "%m", "day": "%d", "hour": "%H"}, {}),
]


@pytest.mark.parametrize(("times", "formats", "settings"), WRITTEN_TIMES)
def test_periods_and_times_in_parts_are_dates_even_in_a_short_history(times, formats, settings, series, rows_of):
    table = series(times[:-1]).drop(columns="date")
    table = table.assign(**{name: times[:-1].strftime(form) for name, form in formats.items()})
    rows, _ = rows_of(table, table[-3:], horizon=1, **settings)
    assert rows.info[["origin", "time"]].iloc[0].tolist() == times[-2:].tolist()


def test_since_takes_a_period_as_the_file_writes_it(series, rows_of):
    table = series(WEEKS.strftime("%G%V"))
    assert rows_of(table, since="202052")[0].info["origin"][0] == pd.Timestamp("2020-12-21")


def test_a_month_beside_years_that_do_not_repeat_is_no_part_of_the_time(series, rows_of):
    table = series(np.arange(1960, 2020), month=np.arange(60) % 5 + 1).rename(columns={"date": "year"})
    assert rows_of(table, time="year")[0].info["time"].tolist() == [2020, 2021]


def test_seconds_are_written_only_where_a_time_has_them(tmp_path):
    for step, expected in (("min", "2021-01-01T00:01"), ("10s", "2021-01-01T00:00:10")):
        files.write_table(tmp_path / "times.csv", pd.DataFrame({"time": pd.date_range("2021", periods=2, freq=step)}))
        assert (tmp_path / "times.csv").read_text().split()[-1] == expected


@pytest.mark.parametrize("form", ["%Y-%m-%d", "%b %Y", "%Y%m"])
def test_times_across_the_header_are_refused_with_the_way_to_turn_them(form, prepared):
    table = pd.DataFrame(np.ones((12, len(MONTHS))), columns=MONTHS.strftime(form)).assign(item=list("abcdefghijkl"))
    with pytest.raises(UserError, match=r"times across the header.*melt\(\['item'\].*--series item"):
        prepared(table)


@pytest.fixture(scope="module")
def sales(series):
    """Three slow items for 150 days, with their zeros."""
    random = np.random.default_rng(0)
    table = pd.concat([series(150, item=rate, y=random.poisson(rate, 150)) for rate in (0.1, 0.2, 0.5)])
    table.loc[0, "y"] = 1
    table.loc[149, "y"] = [0, 0, 1]
    return table


def test_a_table_with_no_zero_and_many_absent_times_asks_what_they_mean(sales, prepared):
    export = sales[sales["y"] > 0]
    with pytest.raises(UserError, match=r"never 0.*--absent zero.*--absent missing"):
        prepared(export, series=["item"])
    assert prepared(export, series=["item"], absent="missing").train.y.all()


def test_scattered_absent_times_are_in_doubt_and_a_long_outage_is_not(series, prepared):
    assert len(prepared(series(150).drop(range(40, 100))).train)
    with pytest.raises(UserError, match="--absent zero"):
        prepared(series(150).sample(90, random_state=0))


def test_absent_zeros_give_the_rows_of_the_full_table(sales, rows_of):
    found, _ = rows_of(sales[sales["y"] > 0], series=["item"], absent="zero")
    expected, _ = rows_of(sales, series=["item"])
    pd.testing.assert_frame_equal(found.info, expected.info)
    np.testing.assert_array_equal(found.x, expected.x)
