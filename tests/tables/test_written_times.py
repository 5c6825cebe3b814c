"""Dates as people write them: stand-ins, strays, short years, summer time, and several columns of them."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import Ridge

from paris_lightning.basics.notes import ColumnNotes, find
from paris_lightning.errors import UserError
from paris_lightning.tables import contents, frames, timeline
from paris_lightning.tables.encoders import Column, Date
from paris_lightning.tables.files.settings import Format
from paris_lightning.tables.options import Options
from paris_lightning.tables.parsing import false_dates
from paris_lightning.tables.parsing.column_types import Known
from paris_lightning.tables.prepare import prepare
from paris_lightning.tables.table import Roles

DAILY = pd.date_range("2022-01-01", periods=500, unit="us")
FORMS = {
    "text": lambda dates: dates,
    "naive": lambda dates: dates.astype("datetime64[us]"),
    "zoned": lambda dates: dates.astype("datetime64[us]").dt.tz_localize("UTC"),
    "objects": lambda dates: dates.astype("datetime64[us]").dt.date,
}


def days(dates):
    return np.array(dates, "datetime64[D]").astype(float)


def written(dates=DAILY, form="%Y-%m-%d"):
    return pd.Series(dates.strftime(form))


def table_of(frame, **roles):
    return frames.training_table(frame, np.random.default_rng(0).normal(size=len(frame)), Roles("y", **roles))


def prepared(frame, **roles):
    return prepare(table_of(frame, **roles), Roles("y", **roles), Options())


def encoded(dataset, frame):
    """New rows, and the warnings about them."""
    notes = ColumnNotes()
    return dataset.recipe.new_rows(dataset.recipe.read_frame(frame, notes), notes), " ".join(notes.warnings())


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize(
    "stand_in", ["0001-01-01", "1899-12-30", "1900-01-01", "1970-01-01", "2099-12-31", "2999-12-31", "9999-12-31"]
)
def test_stand_ins_are_gaps_in_training_and_in_new_rows(stand_in, form):
    dates = written()
    dataset = prepared(pd.DataFrame({"date": FORMS[form](dates.mask(dates.index % 10 == 3, stand_in))}))
    rows = dataset.pooled()
    np.testing.assert_array_equal(rows.dates, np.where(dates.index % 10 == 3, np.nan, days(DAILY)))
    assert f"Sentinel dates read as missing: date ({stand_in})." in dataset.notes

    clean = prepared(pd.DataFrame({"date": FORMS[form](dates)}))
    new, warnings = encoded(clean, pd.DataFrame({"date": FORMS[form](pd.Series([stand_in, None, "2032-04-11"]))}))
    np.testing.assert_array_equal(new.x[0], new.x[1])
    np.testing.assert_array_equal(new.dates, [np.nan, np.nan, *days(["2032-04-11"])])
    assert stand_in in warnings


@pytest.mark.parametrize(
    "dates",
    [
        pd.date_range("1970-01-01", periods=400),
        pd.date_range("1900-01-01", periods=40, freq="YS"),
        pd.date_range("1900-01-01", periods=12, freq="10YS"),
        pd.date_range("2090-01-01", "2100-12-31"),
        pd.date_range("2150-01-01", periods=100, freq="YS"),
    ],
)
def test_an_epoch_among_its_neighbours_is_a_real_date(dates):
    assert not np.any(false_dates.find(days(dates)))


def test_stand_ins_as_numbers_and_alone():
    frame = pd.DataFrame({"end_date": written(form="%Y%m%d").astype(int).mask(DAILY.day == 5, 99991231)})
    dataset = prepared(frame.assign(never="9999-12-31"))
    assert list(dataset.recipe.encoder.parts) == ["end_date"]
    np.testing.assert_array_equal(np.isnan(dataset.pooled().dates), DAILY.day == 5)


@pytest.mark.parametrize("false_date", ["9999-12-31", "1900-01-01", "2032-04-11"])
def test_a_row_of_unknown_time_never_tests(false_date):
    frame = pd.DataFrame({"date": written().mask(DAILY == "2022-04-11", false_date)})
    dataset = prepare(table_of(frame, time="date"), Roles("y", time="date"), Options(), test_fold=1)
    assert 100 in dataset.train.info["row"].tolist()
    assert dataset.test.dates.max() == days(DAILY)[-1]
    with pytest.raises(UserError, match="only sentinel dates"):
        prepared(frame.assign(date="9999-12-31"), time="date")


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("strays", [["2032-04-11"], ["2024-04-11"], ["2002-04-11"], ["1922-04-11", "2032-04-12"]])
def test_strays_are_named_and_become_gaps(strays, form):
    dates = written()
    dates[100 : 100 + len(strays)] = strays
    rows, (note,) = timeline.without_strays(table_of(pd.DataFrame({"date": FORMS[form](dates)})).rows(), None)
    assert note.code == "stray_dates"
    assert note.level == "warning"
    assert note.values["dates"] == strays
    assert np.flatnonzero(rows.raw["date"].isna()).tolist() == note.values["rows"] == [100, 101][: len(strays)]


@pytest.mark.parametrize(
    ("usual", "others"),
    [
        (DAILY, ["1950-03-01", "1962-07-09", "1990-01-20"]),
        (pd.date_range("1940-04-01", periods=70, freq="365D"), ["1865-03-17"]),
        (DAILY, pd.date_range("2026-01-01", periods=3)),
        (DAILY.repeat(10), ["2026-01-01"] * 10),
        (DAILY, ["2023-06-20"]),
    ],
    ids=["sparse start", "historic flood", "later batch", "later day of a panel", "a short pause"],
)
def test_real_dates_are_no_strays(usual, others):
    assert not np.any(false_dates.find(np.r_[days(usual), days(others)]))


def two_dates(first, second):
    later = DAILY + pd.to_timedelta(np.random.default_rng(1).integers(100, 2000, len(DAILY)), "D")
    return pd.DataFrame({first: DAILY, second: later})


@pytest.mark.parametrize(
    "frame",
    [
        two_dates("a", "b"),
        two_dates("a", "b")[::-1],
        pd.concat([two_dates("a", "b")[::10]] * 8),
        two_dates("date", "b").sort_values("b"),
        two_dates("sold", "contract_end").sample(frac=1, random_state=0),
    ],
    ids=["rising", "falling", "panel", "plain name", "shuffled end"],
)
def test_the_time_is_the_date_along_which_the_rows_run(frame):
    assert prepared(frame).recipe.encoder.time == frame.columns[0]
    assert timeline.without_strays(table_of(frame).rows(), None)[1] == []


def test_an_unclear_time_gets_a_warning_unless_it_is_named():
    frame = two_dates("a", "b").sample(frac=1, random_state=0)
    note = find(timeline.without_strays(table_of(frame).rows(), None)[1], "unclear_time")
    assert note.level == "warning"
    assert "data.time" in note
    assert note.values["column"] == prepared(frame).recipe.encoder.time
    assert timeline.without_strays(table_of(frame).rows(), "a")[1] == []


@pytest.mark.parametrize("form", ["%d-%b-%y", "%m/%d/%y", "%d.%m.%y %H:%M"])
@pytest.mark.parametrize(
    ("name", "first", "last"),
    [("date", 1950, 2019), ("date", 1950, 1968), ("date", 2015, 2024), ("born", 1925, 2005), ("expiry", 2024, 2075)],
)
def test_two_digit_years_stay_in_one_piece(name, first, last, form):
    dates = pd.date_range(f"{first}-01-20", f"{last}-12-31", freq="45D")
    dataset = prepared(pd.DataFrame({name: written(dates, form)}))
    np.testing.assert_array_equal(dataset.pooled().dates, days(dates))
    assert any(f"({first} to {last})" in note for note in dataset.notes)
    for year in (first, last + 4):
        new = pd.DatetimeIndex([f"{year}-03-25"])
        assert encoded(dataset, pd.DataFrame({name: written(new, form)}))[0].dates == days(new)


@pytest.mark.parametrize("form", ["%d-%b-%y", "%Y-%m-%d"])
@pytest.mark.parametrize("told", [(), ("date",)])
def test_a_new_file_has_the_century_of_training(tmp_path, form, told):
    dates = pd.date_range("1950-01-01", "1990-01-01", freq="MS")
    pd.DataFrame({"date": written(dates, form), "y": dates.month}).to_csv(tmp_path / "old.csv", index=False)
    (tmp_path / "new.csv").write_text("date\n01-Jan-55\n")
    table, roles = contents.read_training_file(tmp_path / "old.csv", Format(), Roles("y", dates=told))
    recipe = prepare(table, roles, Options()).recipe
    assert recipe.read(tmp_path / "new.csv")[0].dates == days(["1955-01-01"])
    stored_earlier = replace(recipe, types=recipe.types | {"date": Known("date", "")})
    assert stored_earlier.read(tmp_path / "new.csv")[0].dates == days(["2055-01-01"])


@pytest.mark.parametrize("as_text", [True, False])
def test_the_calendar_follows_the_clock_through_summer_time(as_text):
    def frame(times):
        return pd.DataFrame({"time": [time.isoformat() for time in times] if as_text else times})

    dataset = prepared(frame(pd.date_range("2024-02-10", periods=1000, freq="h", tz="Europe/Paris")))
    times = pd.DatetimeIndex(["2024-03-25 07:00", "2024-04-08 07:00"]).tz_localize("Europe/Paris")
    (zoned, warnings), (bare, bare_warnings) = (
        encoded(dataset, frame(new)) for new in (times, times.tz_localize(None))
    )
    np.testing.assert_allclose(zoned.x[0], zoned.x[1], atol=1e-6)
    np.testing.assert_array_equal(zoned.x, bare.x)
    np.testing.assert_array_equal(zoned.dates, bare.dates)
    assert warnings == bare_warnings == encoded(dataset, frame(times[1:]))[1] == ""
    assert "another time zone" in encoded(dataset, frame(times.tz_convert("UTC")))[1]


def test_a_date_stored_by_an_earlier_release_goes_by_utc():
    column = Column("time", pd.Series(pd.date_range("2024-01-01", periods=99, freq="h", tz="Asia/Tokyo")))
    date = Date.fit(column, ColumnNotes())
    earlier = Date(date.scale, date.marked, date.cycles, date.last)
    np.testing.assert_allclose(date.times(column) - earlier.times(column), 9 / 24)


def test_the_first_and_the_last_of_a_month_are_learned():
    def payments(dates):
        return 100 + 300 * dates.is_month_start + 150 * dates.is_month_end

    dataset, later = prepared(pd.DataFrame({"date": DAILY})), pd.date_range("2024-01-25", "2024-03-05")
    model = Ridge(1e-3).fit(dataset.pooled().x, payments(DAILY))
    np.testing.assert_allclose(
        model.predict(encoded(dataset, pd.DataFrame({"date": later}))[0].x), payments(later), atol=1
    )


@pytest.mark.parametrize(("step", "wanted"), [("B", True), ("12h", True), ("h", False), ("W", False), ("MS", False)])
def test_only_some_months_of_daily_dates_get_inputs_for_the_month(step, wanted):
    column = Column("date", pd.Series(pd.date_range("2020-01-01", periods=400, freq=step)))
    assert bool(Date.fit(column, ColumnNotes()).month_edges) == wanted


def test_a_fit_leaves_strays_out_of_the_training_span_and_asks_about_an_unclear_time():
    dataset = prepared(pd.DataFrame({"date": written().mask(DAILY == "2022-04-11", "2032-04-11")}))
    assert np.nanmax(dataset.pooled().dates) == days(DAILY)[-1]
    assert find(dataset.notes, "stray_dates").values["rows"] == [100]
    assert encoded(dataset, pd.DataFrame({"date": ["2032-04-11"]}))[0].dates == days(["2032-04-11"])
    assert find(prepared(two_dates("a", "b").sample(frac=1, random_state=0)).notes, "unclear_time")
