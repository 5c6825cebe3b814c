"""Holidays keep their names from year to year, and Arrow's dates are dates like any other."""

import datetime
import json
from dataclasses import asdict, replace

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from pyarrow import parquet
from sklearn.linear_model import Ridge

from paris_lightning.tables.calendar import Holidays, calendar_of, normalised_names
from paris_lightning.tables.files.opening import read_grid
from paris_lightning.tables.files.settings import Format
from paris_lightning.tables.frames import as_pandas
from paris_lightning.tables.parsing.column_types import WRITTEN, parse_columns
from paris_lightning.tables.parsing.dtypes import as_days, as_written, kind_of


def days(*dates):
    return np.array(dates, "datetime64[D]").astype(float)


def fitted(region, first, last):
    return Holidays.fit(region, np.arange(*days(f"{first}-01-01", f"{last + 1}-01-01")))


def named(holidays, day):
    """The names whose inputs are set on this day."""
    inputs = list(holidays.inputs(np.array([day])))
    assert len(inputs) == holidays.width
    return [name for name, on in zip(holidays.names, inputs[-len(holidays.names) :], strict=True) if on[0]]


@pytest.mark.parametrize(
    ("entry", "names"),
    [
        ("Eid al-Fitr (estimated)", ["Eid al-Fitr"]),
        ("Eid al-Fitr (observed, estimated)", ["Eid al-Fitr (observed)"]),
        ("Arafat Day (estimated); Labor Day", ["Arafat Day", "Labor Day"]),
        ("Day off (substituted from 01/02/2020)", ["Day off"]),
        ("Chinese New Year (Spring Festival)", ["Chinese New Year (Spring Festival)"]),
    ],
)
def test_names_are_normalised(entry, names):
    assert normalised_names(entry) == names


@pytest.mark.parametrize("year", [2027, 2045])
def test_a_future_eid_is_the_eid_of_training(year):
    (eid,) = [day for day, name in calendar_of("AE", [year]).items() if name.split(" (")[0] == "Eid al-Fitr"]
    assert named(fitted("AE", 2020, 2023), days(eid)[0]) == ["Eid al-Fitr"]


def test_two_holidays_on_one_day_count_as_both():
    both = ["Eid al-Fitr", "National Sovereignty and Children's Day"]
    assert named(fitted("TR", 2021, 2022), days("2023-04-23")[0]) == both
    assert named(fitted("TR", 2023, 2023), days("2024-04-23")[0]) == both[1:]


def test_names_stored_by_release_0_3_match_whole_entries_only():
    joined = "Eid al-Fitr; National Sovereignty and Children's Day"
    assert named(Holidays("TR", ["Eid al-Fitr", joined]), days("2023-04-23")[0]) == [joined]


def test_the_offsets_are_stored():
    holidays = replace(fitted("US", 2020, 2020), offsets=(-3,))
    loaded = Holidays(**json.loads(json.dumps(asdict(holidays))))
    assert loaded == holidays
    assert list(loaded.inputs(days("2023-07-01", "2023-07-02", "2023-07-07")))[2].tolist() == [True, False, False]


@pytest.mark.parametrize("stored", [{}, {"normalised": False, "years": ()}])
def test_a_renamed_holiday_is_missing_but_a_one_off_is_not(stored):
    holidays, asked = replace(fitted("GB", 2022, 2022), **stored), days("2030-06-01")
    assert any("Jubilee" in name for name in holidays.names)
    assert holidays.missing_names(asked) == []
    assert replace(holidays, names=[*holidays.names, "Yule"]).missing_names(asked) == ["Yule"]


def from_parquet(table, folder):
    parquet.write_table(table, folder / "dates.parquet")
    grid = read_grid(folder / "dates.parquet", Format(), ["day"])
    return parse_columns(grid, {"day": grid.columns[0]}, {}, Format())[0]


ROUTES = {
    "ArrowDtype": lambda table, folder: table.to_pandas(types_mapper=pd.ArrowDtype).set_axis([7, 5, 3]),
    "pyarrow": lambda table, folder: as_pandas(table),
    "polars": lambda table, folder: as_pandas(pl.from_arrow(table)),
    "Parquet": from_parquet,
}


@pytest.mark.parametrize("route", ROUTES)
@pytest.mark.parametrize(
    ("arrow_type", "hours_ahead"),
    [
        (pa.date32(), 0),
        (pa.date64(), 0),
        (pa.timestamp("s"), 0),
        (pa.timestamp("ns", "+02:00"), 2),
        (pa.timestamp("ms", "Asia/Tokyo"), 9),
    ],
    ids=str,
)
def test_arrow_dates(tmp_path, route, arrow_type, hours_ahead):
    """The dates are the local midnights that begin Christmas Day and 27 December."""
    midnights = [datetime.datetime(2023, 12, day) - datetime.timedelta(hours=hours_ahead) for day in (25, 27)]
    table = pa.table({"day": pa.array([*midnights, None], pa.timestamp("s")).cast(arrow_type)})
    frame = ROUTES[route](table, tmp_path)
    expected = np.r_[days("2023-12-25", "2023-12-27"), np.nan]
    assert kind_of("day", frame["day"]) == "date"
    np.testing.assert_allclose(as_days("day", frame["day"]), expected - hours_ahead / 24, rtol=1e-12)
    local = as_days("day", frame.get("day" + WRITTEN, as_written(frame["day"])))
    np.testing.assert_array_equal(local, expected)
    holidays = Holidays.fit("US", local)
    assert holidays.names == ["Christmas Day"]
    assert next(holidays.inputs(local)).tolist() == [True, False, False]


@pytest.mark.parametrize("arrow_type", [pa.date32(), pa.date64()], ids=str)
def test_eid_is_learned_from_arrow_dates(arrow_type, recipe_of, inputs_of):
    """Simulated sales are 200 on Eid al-Fitr, 100 on other days, and the dates of 2027 are still estimates."""
    eids = ["2019-06-04", "2020-05-24", "2021-05-13", "2022-05-02", "2023-04-21"]
    dates = pd.date_range("2019-01-01", "2023-12-31")

    def table(dates):
        return pd.DataFrame({"day": pd.arrays.ArrowExtensionArray(pa.array(dates).cast(arrow_type))})

    recipe = recipe_of(table(dates), holidays="AE")
    model = Ridge(1e-3).fit(inputs_of(recipe, table(dates)), 100 + 100 * dates.isin(pd.to_datetime(eids)))
    future = inputs_of(recipe, table(pd.to_datetime(["2027-03-09", "2027-02-09"])))
    np.testing.assert_allclose(model.predict(future), [200, 100], atol=2)
