"""Laying a table's rows out as series, each with one place for every tick of the clock."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from paris_lightning.basics.notes import Note
from paris_lightning.basics.phrases import counted
from paris_lightning.errors import UserError
from paris_lightning.tables.encoders.base import Column
from paris_lightning.tables.encoders.date import local_days
from paris_lightning.tables.parsing.dtypes import as_days, as_labels, as_numbers, kind_of
from paris_lightning.tables.parsing.false_dates import StandIns
from paris_lightning.tables.series.clock import DAY, HOUR, Clock
from paris_lightning.tables.table import Table

MAX_TICKS_PER_ROW = 200
MIN_TICK_LIMIT = 100_000
"""A series is refused if it spans more ticks than both limits allow, since one of its times is then likely a typo."""
YEAR_QUARTER = re.compile(r"(?P<year>\d{4})[-/ ]?Q(?P<quarter>[1-4])")
QUARTER_YEAR = re.compile(r"Q(?P<quarter>[1-4])[-/ ]?(?P<year>\d{4})")


@dataclass(frozen=True)
class Series:
    """Where one series' rows lie in the table, from its first tick to its last."""

    first_tick: int
    rows: np.ndarray
    """For each tick from the first, the table's row, or -1 if it has none."""

    def values(self, column: np.ndarray, beyond: int = 0) -> np.ndarray:
        """A numeric column at each tick, and at so many ticks `beyond` the last. It is NaN where there is no row."""
        by_tick = np.where(self.rows >= 0, column[self.rows], np.nan)
        return np.concatenate([by_tick, np.full(beyond, np.nan)])


def times_of(frame: pd.DataFrame, name: str, is_date: bool) -> np.ndarray:
    """A column as the times that a `Clock` takes: seconds since 1970, or plain numbers. Missing is NaN."""
    if not is_date:
        return as_numbers(name, frame[name])
    days = quarter_days(name, frame[name])
    if days is None:
        days = local_days(Column.of(frame, name))
    is_sentinel = StandIns.fit(days).mask(days)
    return (np.where(is_sentinel, np.nan, days) * DAY).round()


def quarter_days(name: str, column: pd.Series) -> np.ndarray | None:
    """For labels such as 2024Q1 or Q1 2024, each quarter's first day since 1970. None for any other column."""
    if kind_of(name, column) != "category":
        return None
    codes, labels = as_labels(column)
    days = [np.nan]  # the first label stands for a missing value
    for label in labels[1:]:
        found = YEAR_QUARTER.fullmatch(label.upper()) or QUARTER_YEAR.fullmatch(label.upper())
        if not found:
            return None
        first_month = 3 * int(found["quarter"]) - 2
        days.append(np.datetime64(f"{found['year']}-{first_month:02}-01").astype(float))
    return np.array(days)[codes]


def rows_by_series(frame: pd.DataFrame, names: Sequence[str], times: np.ndarray, *ties: np.ndarray) -> list[np.ndarray]:
    """Each series' rows in the order of time and then of `ties`, with the series sorted by name.

    A row with no time is in none.
    """
    keys = [as_labels(frame[name])[0] for name in names]
    order = np.lexsort([*ties, times, *reversed(keys)])
    order = order[np.isfinite(times[order])]
    if not len(order):
        return []
    ends_series = np.zeros(len(order) - 1, bool)
    for key in keys:
        ends_series |= np.diff(key[order]) != 0
    return np.split(order, np.flatnonzero(ends_series) + 1)


def lay_out(table: Table, time: str, names: Sequence[str], clock: Clock) -> tuple[list[Series], list[str]]:
    """The table's series, and notes on the rows that have no place in them."""
    times = times_of(table.frame, time, clock.is_date)
    ticks = clock.ticks(times)
    column = table.frame[time]
    in_utc = [as_days(time, column)] if kind_of(time, column) == "date" else []  # orders the autumn's repeated hour
    panel = []
    regular_times = np.where(np.isfinite(ticks), times, np.nan)
    for rows in rows_by_series(table.frame, names, regular_times, *in_utc):
        repeated = np.diff(ticks[rows], prepend=np.nan) == 0
        if not _are_clock_changes(times[rows[repeated]], clock):
            raise _repeated_time(table, time, names, clock, rows[repeated][0], ticks)
        rows = rows[~repeated]
        places = (ticks[rows] - ticks[rows[0]]).astype(int)
        if places[-1] > max(MAX_TICKS_PER_ROW * len(rows), MIN_TICK_LIMIT):
            first, last = clock.shown(ticks[rows[[0, -1]]].astype(int))
            raise UserError(f"{table.name}: {time} runs from {first} to {last} in {len(rows):,} rows. Look for a typo")
        by_tick = np.full(places[-1] + 1, -1)
        by_tick[places] = rows
        panel.append(Series(int(ticks[rows[0]]), by_tick))
    count = int(np.isnan(ticks).sum())
    if not count:
        return panel, []
    text = f"Skipped {counted(count, 'row')} whose {time} is missing, or is none of the regular times."
    return panel, [Note("irregular_times", text, "warning", rows=count)]


def _are_clock_changes(times: np.ndarray, clock: Clock) -> bool:
    """Whether these repeated times can be the hour that a clock repeats each autumn. The first of each is kept."""
    if not len(times):
        return True
    if not clock.is_date or clock.months or clock.step > HOUR:
        return False
    days = np.unique(times // DAY)
    hours = times % DAY // HOUR
    at_night = ((hours <= 3) | (hours == 23)).all()
    once_a_year = (np.diff(days) > 300).all()
    within_one_hour = len(times) <= len(days) * HOUR / clock.step
    return bool(at_night and once_a_year and within_one_hour)


def _repeated_time(
    table: Table, time: str, names: Sequence[str], clock: Clock, row: int, ticks: np.ndarray
) -> UserError:
    """The error for a `row` whose series already has a row at its tick."""
    moment = str(clock.shown(ticks[[row]].astype(int))[0]).removesuffix("T00:00:00")
    within = "".join(f" and {name} {table.frame[name].iloc[row]}" for name in names)
    keys = table.frame[list(names)].assign(**{time: ticks})
    separating = _separating_column(table, keys)
    example = f", as in --series {','.join([*names, separating])}" if separating else ""
    return UserError(
        f"{table.name} has several rows with {time} {moment}{within}. If they belong to different series, name the "
        f"columns that tell them apart with --series{example}. Otherwise keep one row for each time"
    )


def _separating_column(table: Table, keys: pd.DataFrame) -> str | None:
    """If many rows share their `keys`, a column of few values that tells nearly all of them apart."""

    def are_nearly_unique(columns: pd.DataFrame) -> bool:
        return bool(columns.duplicated().mean() < 0.01)

    if are_nearly_unique(keys):
        return None
    others = [name for name in table.frame if name in table.types and name not in keys]
    others = [name for name in others if table.frame[name].nunique() <= len(keys) / 4]
    others.sort(key=lambda name: table.types[name].kind == "number")  # labels are tried before numbers
    for name in others:
        if are_nearly_unique(keys.assign(**{name: table.frame[name]})):
            return name
    return None
