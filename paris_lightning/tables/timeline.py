"""Which column of dates is a table's time, and which of its dates are too far from the others to be believed."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from paris_lightning.basics.notes import Note
from paris_lightning.basics.phrases import counted, listed
from paris_lightning.contracts import Rows
from paris_lightning.tables.encoders.base import Column
from paris_lightning.tables.encoders.date import local_days
from paris_lightning.tables.parsing import false_dates, identifiers, periods
from paris_lightning.tables.parsing.column_types import WRITTEN
from paris_lightning.tables.parsing.dtypes import as_numbers

MIN_ORDER = 0.6
"""A file runs along a column if its steps in one direction outnumber the others by this share of all its steps."""
FIRST_YEAR, LAST_YEAR = periods.RANGES["year"]
MIN_DATES = 30
"""Backtests need so many different dates."""
MIN_CROWDED_DATES, MIN_CROWDED_ROWS = 5, 100
"""So few will do if there are so many rows, as in a table by year."""
MAX_MISSING_SHARE = 0.5
"""A column with a larger share of missing values is the time only if there is no fuller one."""


def choose_time(dates: Mapping[str, np.ndarray]) -> tuple[str | None, list[str]]:
    """Return the column that is the time, and the others that might as well be, if the choice is unclear.

    `dates` holds each column's days in the file's order. Each test narrows the choice, unless no column passes it: few
    missing values, a plain name such as `date`, the file runs along it, and no name such as `born` or `expiry`. Then
    the best ordered wins, or in a shuffled file the one that ends latest.
    """
    order = {name: _order(days) for name, days in dates.items()}
    names = list(dates)
    for passes in (
        lambda name: np.isnan(dates[name]).mean() <= MAX_MISSING_SHARE,
        lambda name: identifiers.date_role(name) == "own",
        lambda name: order[name] >= MIN_ORDER,
        lambda name: identifiers.date_role(name) not in ("birth", "end"),
    ):
        passing = [name for name in names if passes(name)]
        if passing:
            names = passing
    if not names:
        return None, []
    if order[names[0]] >= MIN_ORDER:
        return max(names, key=lambda name: (round(order[name], 1), np.nanmax(dates[name]))), []
    time = max(names, key=lambda name: np.nanmax(dates[name]))
    return time, [name for name in names if name != time]


def can_backtest(dates: np.ndarray) -> bool:
    """Whether rows with these dates, which may be NaN, lie at enough different times."""
    distinct = len(np.unique(dates[~np.isnan(dates)]))
    is_crowded = distinct >= MIN_CROWDED_DATES and len(dates) >= MIN_CROWDED_ROWS
    return is_crowded or distinct >= MIN_DATES


def year_column(frame: pd.DataFrame) -> str | None:
    """In a table with no dates, the column that holds each row's own year. Too few years are a plain number."""
    columns = [Column.of(frame, name) for name in frame if not name.endswith(WRITTEN)]
    if any(column.kind == "date" for column in columns):
        return None
    for column in columns:
        if column.kind == "number" and identifiers.is_named_as_year(column.name):
            years = as_numbers(column.name, column.values)
            if can_backtest(years) and np.nanmin(years) >= FIRST_YEAR and np.nanmax(years) <= LAST_YEAR:
                return column.name
    return None


def _order(days: np.ndarray) -> float:
    """1 for dates that only rise or only fall, and 0 for any order that a shuffle could give.

    A panel that runs through the dates once for each series scores nearly 1.
    """
    steps = np.sign(np.diff(days[np.isfinite(days)]))
    changes = np.count_nonzero(steps)
    surplus = abs(steps.sum())
    return float(surplus / changes) if surplus > 2 * changes**0.5 else 0.0


def without_strays(rows: Rows, time: str | None) -> tuple[Rows, list[str]]:
    """Return a training table's rows with their stray dates made missing, and the warnings about its dates.

    This is done once for the whole table and not by the encoder, because a new row may well have the date that was a
    stray in training. `time` is the column that the user named, if any.
    """
    assert rows.raw is not None
    frame = rows.raw
    dates = {}
    notes: list[str] = []
    for name in [name for name in frame if not name.endswith(WRITTEN)]:
        column = Column.of(frame, name)
        if column.kind != "date":
            continue
        days = local_days(column)
        sentinels, strays = false_dates.find(days)
        real = np.where(sentinels | strays, np.nan, days)
        if len(np.unique(real[np.isfinite(real)])) > 1:
            dates[name] = real
        if strays.any():
            masked = {twin: frame[twin].mask(strays) for twin in (name, name + WRITTEN) if twin in frame}
            frame = frame.assign(**masked)
            row_numbers = rows.info["row"].to_numpy()[strays].tolist()
            notes.append(stray_note(name, days[strays], row_numbers, real))
    chosen, others = choose_time(dates)
    if time is None and others:
        text = (
            f"The rows are in the order of no date, so {chosen} was taken for the time, though {listed(others)} could "
            "be. Name the right column in data.time, or sort the rows by it."
        )
        notes.append(Note("unclear_time", text, "warning", column=chosen, others=others))
    return replace(rows, raw=frame), notes


def stray_note(name: str, strays: np.ndarray, rows: list[int], real: np.ndarray) -> Note:
    dates = false_dates.format_days(strays)
    first = false_dates.format_days(np.nanmin(real))[0]
    last = false_dates.format_days(np.nanmax(real))[0]
    text = (
        f"{counted(len(rows), 'stray date')} in {name}, read as missing: "
        f"{listed(dates, 5)} ({'rows' if len(rows) > 1 else 'row'} {listed(map(str, rows), 5)}). "
        f"The others run from {first} to {last}, so look for a typing error."
    )
    return Note("stray_dates", text, "warning", column=name, dates=dates, rows=rows)
