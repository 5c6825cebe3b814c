"""Where a table's time is written: in one column of dates, periods or numbers, or in parts such as year and week."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from paris_lightning.basics.phrases import with_and
from paris_lightning.basics.storable import storable
from paris_lightning.errors import SettingError, UserError
from paris_lightning.tables import timeline
from paris_lightning.tables.encoders.base import Column
from paris_lightning.tables.encoders.date import local_days
from paris_lightning.tables.files.settings import words
from paris_lightning.tables.parsing import identifiers, periods
from paris_lightning.tables.parsing.dtypes import as_days, as_labels, as_numbers, kind_of
from paris_lightning.tables.parsing.false_dates import StandIns
from paris_lightning.tables.series.clock import DAY
from paris_lightning.tables.table import Roles, Table

COUNTER_NAMES = ("year", "quarter", "month", "week", "day", "hour", "time", "period", "step", "t")
"""A table with no dates is forecast along its numeric column of such a name, if it has just one."""
COMBINATIONS = (
    ("year", "quarter"),
    ("year", "month"),
    ("year", "week"),
    ("year", "month", "day"),
    ("year", "month", "day", "hour"),
    ("date", "hour"),
)
"""The parts that give a time together."""
MAX_REPEATED_SHARE = 0.01
"""Columns tell the rows apart if no more of them repeat, as in the autumn's repeated hour."""


@storable
@dataclass(frozen=True)
class TimeColumns:
    name: str
    """The only column, or the finest of the `parts`."""
    is_date: bool = True
    period: str = ""
    """What a number after the year counts in that column, as in 202311: "quarter", "month" or "week"."""
    parts: dict[str, str] = field(default_factory=dict)
    """If the time is in several columns: the column of each part of one of the `COMBINATIONS`."""

    @classmethod
    def find(cls, table: Table, roles: Roles) -> "TimeColumns":
        """The columns that the user named or else the likeliest, with any that it takes to tell the rows apart."""
        frame = table.frame
        if roles.time_parts:
            return _from_named_parts(frame, roles.time_parts)
        taken = (*roles.series, *roles.of_labels)
        names = [name for name in frame if name in table.types and name not in taken]
        single = _likeliest_column(frame, names) if roles.time is None else _from_column(frame, roles.time)
        combined = _combinations(frame, names, single)
        if roles.time is not None:
            combined = [each for each in combined if roles.time in each.names]
        candidates = [single, *combined] if single else combined
        if not candidates and roles.time is not None:
            raise UserError(f"the time needs dates or numbers, and {roles.time!r} holds labels. Write 2024-01-31")
        if not candidates:
            raise UserError(
                f"{table.name} has no column of dates to forecast along. "
                "Name a column of dates or of step numbers in data.time (time= in Python), or several as in "
                "data.time=[year,week]"
            )
        if len(candidates) == 1:
            return candidates[0]
        keys = frame[list(roles.series)].set_axis(range(len(roles.series)), axis=1)
        repeats = [keys.assign(time=each.read(frame)).dropna(subset="time").duplicated().mean() for each in candidates]
        return candidates[int(np.argmin(np.maximum(repeats, MAX_REPEATED_SHARE)))]

    @property
    def names(self) -> list[str]:
        return list(self.parts.values()) or [self.name]

    def __str__(self) -> str:
        return with_and(self.names)

    def read(self, frame: pd.DataFrame) -> np.ndarray:
        """The times that a `Clock` takes: seconds since 1970 by the clock in each cell, or numbers. Missing is NaN."""
        if not self.is_date:
            return as_numbers(self.name, frame[self.name])
        days = self._days(frame)
        is_sentinel = StandIns.fit(days).mask(days)
        return (np.where(is_sentinel, np.nan, days) * DAY).round(3)

    def utc_offsets(self, frame: pd.DataFrame) -> np.ndarray:
        """How many seconds each row's clock is ahead of UTC. It is 0 if the row does not say."""
        column = Column.of(frame, self.name)
        if self.parts or column.kind != "date":
            return np.zeros(len(frame))
        return np.nan_to_num((local_days(column) - as_days(self.name, column.values)) * DAY).round()

    def parse_since(self, since: Any) -> float:
        """The value of `--since` as a time. It may be a date, or a period as the table writes it."""
        try:
            if not self.is_date:
                return float(since)
            units = [self.period, *self.parts]
            period = next((unit for unit in units if unit in periods.LETTERS.values()), "")
            day = periods.first_day(str(since), period)
            if np.isfinite(day):
                return day * DAY
            return float((pd.Timestamp(str(since)).tz_localize(None) - pd.Timestamp(0)).total_seconds())
        except (TypeError, ValueError):
            wanted = "a date such as 2024-01-31, with or without a time" if self.is_date else "a number"
            raise SettingError("--since", wanted, since) from None

    def _days(self, frame: pd.DataFrame) -> np.ndarray:
        if self.parts:
            return _days_from_parts(frame, self.parts)
        column = Column.of(frame, self.name)
        if column.kind != "date":
            codes, labels = as_labels(column.values)
            days = np.array([periods.first_day(label, self.period) for label in labels])
            if self.period or np.isfinite(days).any():
                return days[codes]
        return local_days(column)


def split_time_setting(value: Any) -> tuple[str | None, list[str]]:
    """The setting `time` of a series, which names one column or several, as `Roles.time` and `Roles.time_parts`."""
    names = words("time", value)
    return (names[0], []) if len(names) == 1 else (None, names)


def _from_column(frame: pd.DataFrame, name: str) -> TimeColumns | None:
    """How one column is read as the time, or None if it holds other labels."""
    kind = kind_of(name, frame[name])
    if kind == "date":
        return TimeColumns(name)
    if period := periods.period_of(name, frame[name]):
        return TimeColumns(name, period=period)
    return TimeColumns(name, is_date=False) if kind == "number" else None


def _likeliest_column(frame: pd.DataFrame, names: list[str]) -> TimeColumns | None:
    """A column of dates or periods, or else the only one that is named like a count of steps."""
    readable = [found for name in names if (found := _from_column(frame, name))]
    dated = {each.name: each for each in readable if each.is_date and not each.period}
    dated = dated or {each.name: each for each in readable if each.period}
    name, _ = timeline.choose_time({name: each.read(frame) / DAY for name, each in dated.items()})
    if name is not None:
        return dated[name]
    counters = [each for each in readable if each.name.lower() in COUNTER_NAMES]
    return counters[0] if len(counters) == 1 else None


def _combinations(frame: pd.DataFrame, names: list[str], single: TimeColumns | None) -> list[TimeColumns]:
    """Each of the `COMBINATIONS` for which the table has columns. A `single` column of dates can only gain an hour."""
    found: dict[str, str] = {}
    for name in names:
        part = identifiers.time_part(name)
        if part and _holds_part(frame[name], part):
            found.setdefault(part, name)
    if single and single.is_date:
        found.pop("year", None)
        if not single.period:
            found["date"] = single.name
    possible = [parts for parts in COMBINATIONS if set(parts) <= set(found)]
    return [TimeColumns(found[parts[-1]], parts={part: found[part] for part in parts}) for parts in possible]


def _from_named_parts(frame: pd.DataFrame, names: Sequence[str]) -> TimeColumns:
    """The combination that the user's columns fit, in their order. Their names decide where their values do not."""
    for parts in COMBINATIONS:
        if len(parts) != len(names):
            continue
        pairs = dict(zip(parts, names, strict=True))
        fit_names = all(identifiers.time_part(name) in (part, "") for part, name in pairs.items() if part != "date")
        if fit_names and all(_holds_part(frame[name], part) for part, name in pairs.items()):
            return TimeColumns(names[-1], parts=pairs)
    raise UserError(
        f"{with_and(list(names))} do not give a time. Name a year and then a quarter, a month or a week; "
        "a year, a month, a day and perhaps an hour; or a date and an hour"
    )


def _holds_part(column: pd.Series, part: str) -> bool:
    is_date = kind_of(str(column.name), column) == "date"
    if part == "date" or is_date:
        return part == "date" and is_date
    numbers = periods.part_numbers(column, part)[column.notna().to_numpy()]
    return len(numbers) > 0 and bool(np.isfinite(numbers).all())


def _days_from_parts(frame: pd.DataFrame, parts: dict[str, str]) -> np.ndarray:
    """Days since 1970. A row has NaN if it lacks a part, or if the calendar has no such time."""
    numbers = {part: periods.part_numbers(frame[name], part) for part, name in parts.items() if part != "date"}
    hours = numbers.pop("hour", 0)
    if "date" in parts:
        return np.floor(local_days(Column.of(frame, parts["date"]))) + hours / 24
    distinct, places = np.unique(np.nan_to_num(np.column_stack(list(numbers.values()))), axis=0, return_inverse=True)
    days = [periods.days_since_1970(**dict(zip(numbers, map(int, row), strict=True))) for row in distinct]
    return np.array(days)[places.ravel()] + hours / 24
