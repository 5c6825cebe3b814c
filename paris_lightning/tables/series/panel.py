"""Laying a table's rows out as series, each with one place for every tick of the clock."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from paris_lightning.basics.notes import Note
from paris_lightning.basics.phrases import counted
from paris_lightning.errors import UserError
from paris_lightning.tables import timeline
from paris_lightning.tables.parsing import false_dates
from paris_lightning.tables.parsing.dtypes import as_labels
from paris_lightning.tables.series.clock import DAY, HOUR, Clock
from paris_lightning.tables.series.lags import forward_fill
from paris_lightning.tables.series.times import MAX_REPEATED_SHARE, TimeColumns
from paris_lightning.tables.table import Table

MAX_TICKS_PER_ROW = 200
MIN_TICK_LIMIT = 100_000
"""A series is refused if it spans more ticks than both limits allow, since one of its times is then likely a typo."""


@dataclass(frozen=True)
class Series:
    """Where one series' rows lie in the table, from its first tick to its last, and at which times."""

    name: tuple[str, ...]
    """Its cell in each of the columns that tell the series apart, as it was given."""
    clock: Clock
    """The table's, with this series' phase."""
    first_tick: int
    rows: np.ndarray
    """For each tick from the first, the table's row, or -1 if it has none."""
    written: np.ndarray
    """For each tick, the time that the table gives, or NaN."""
    clock_changes: np.ndarray
    """For each tick, how far the written time has moved against the `clock`, if that keeps to UTC. It may be NaN."""
    completed: np.ndarray | None = None
    """If labels are censored: for each tick, its label or a draw of its true value."""
    typos: Sequence[int] = ()
    """The places of the labels that only a forecast from that very time believes."""

    def labels(self, table: Table, beyond: int = 0) -> np.ndarray:
        """Like `values`, for the labels, with a draw in place of each that is censored."""
        if self.completed is None:
            return self.values(table.y, beyond)
        return _padded(self.completed, len(self.rows) + beyond)

    def rates(self, table: Table, beyond: int = 0) -> np.ndarray:
        """Those labels per unit of exposure, or NaN where the exposure is 0."""
        if table.exposure is None:
            return self.labels(table, beyond)
        exposure = self.values(table.exposure, beyond)
        return self.labels(table, beyond) / np.where(exposure > 0, exposure, np.nan)

    def extended_to(self, tick: int) -> "Series":
        """The series with a place for each tick up to this one."""
        length = max(len(self.rows), tick - self.first_tick + 1)
        rows = np.r_[self.rows, np.full(length - len(self.rows), -1)]
        written = _padded(self.written, length)
        return replace(self, rows=rows, written=written, clock_changes=_padded(self.clock_changes, length))

    def values(self, column: np.ndarray, beyond: int = 0) -> np.ndarray:
        """A numeric column at each tick, and at so many ticks `beyond` the last. It is NaN where there is no row."""
        return _padded(np.where(self.rows >= 0, column[self.rows], np.nan), len(self.rows) + beyond)

    def ticks(self, beyond: int = 0) -> np.ndarray:
        return self.first_tick + np.arange(len(self.rows) + beyond)

    def regular_times(self, beyond: int = 0) -> np.ndarray:
        """The times that the model is told, which do not move for a holiday or a late reading."""
        ticks = self.ticks(beyond)
        return self.clock.times(ticks) + forward_fill(_padded(self.clock_changes, len(ticks)))

    def times(self, beyond: int = 0) -> np.ndarray:
        """The times that the user is told: each row's own, and elsewhere the one that the series would have."""
        ticks = self.ticks(beyond)
        written = _padded(self.written, len(ticks))
        if not self.clock.phase_times:
            return self.regular_times(beyond)
        if self.clock.months:
            return self.clock.continued(ticks, written)
        return np.where(np.isfinite(written), written, self.regular_times(beyond))

    def __str__(self) -> str:
        return ", ".join(self.name)

    def describe(self, place: int) -> str:
        """Words for one of its ticks, such as "2024-01-31 in north, 3"."""
        time = format_time(self.clock, self.times()[place])
        return f"{time} in {self}" if self.name else time


def _padded(values: np.ndarray, length: int) -> np.ndarray:
    return np.concatenate([values, np.full(length - len(values), np.nan)])


def format_time(clock: Clock, time: float) -> str:
    return str(clock.shown(np.array([time]))[0]).removesuffix("T00:00:00")


def row_ticks(panel: list[Series], rows: int) -> np.ndarray:
    """The tick of each of a table's `rows`, or NaN if it is in no series."""
    ticks = np.full(rows, np.nan)
    for series in panel:
        has_row = series.rows >= 0
        ticks[series.rows[has_row]] = series.ticks()[has_row]
    return ticks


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


def find_clock(table: Table, time: TimeColumns, names: Sequence[str]) -> Clock:
    """The table's step, by the clock as it was written or else in UTC."""
    local = time.read(table.frame)
    by_series = rows_by_series(table.frame, names, local)
    if not any(np.ptp(local[rows]) for rows in by_series):
        raise UserError(f"no series has two values of {str(time)!r}. Check --series, or leave out --horizon")
    for times in (local, local - time.utc_offsets(table.frame)):
        if clock := Clock.fit([np.unique(times[rows]) for rows in by_series], time.is_date):
            return clock
    raise UserError(
        f"the values of {str(time)!r} have no regular step, so there are no lags to forecast from. "
        "Total the rows by day or by hour, or leave out --horizon for a plain fit, which takes any dates"
    )


def lay_out(table: Table, time: TimeColumns, names: Sequence[str], clock: Clock) -> tuple[list[Series], list[str]]:
    """The table's series, and notes on the rows that have no place in them."""
    times = time.read(table.frame)
    notes: list[str] = []
    skipped = int(np.isnan(times).sum())
    if clock.is_date and clock.phase_times:
        times, notes = _without_strays(times, time)
    utc_offsets = time.utc_offsets(table.frame)
    spelled = [table.spelled(name) for name in names]
    panel = []
    for rows in rows_by_series(table.frame, names, times, -utc_offsets):  # the offset orders autumn's repeated hour
        name = tuple(column[rows[0]] for column in spelled)
        own_clock, changes = _own_clock(clock, times[rows], utc_offsets[rows])
        ticks = _ticks(own_clock, times[rows] - changes)
        kept = np.flatnonzero(np.isfinite(ticks))
        skipped += len(rows) - len(kept)
        if not len(kept):
            continue
        repeated = np.diff(ticks[kept], prepend=np.nan) == 0
        if not _are_clock_changes(times[rows[kept[repeated]]], clock):
            raise _repeated_time(table, time, names, clock, rows[kept[repeated]][0], times)
        kept = kept[~repeated]
        places = (ticks[kept] - ticks[kept[0]]).astype(int)
        if places[-1] > max(MAX_TICKS_PER_ROW * len(kept), MIN_TICK_LIMIT):
            first, last = (format_time(clock, each) for each in times[rows[kept[[0, -1]]]])
            raise UserError(f"{table.name}: {time} runs from {first} to {last} in {len(kept):,} rows. Look for a typo")
        by_tick = np.full(places[-1] + 1, -1)
        by_tick[places] = kept
        has_row = by_tick >= 0
        written, changes = (np.where(has_row, values[by_tick], np.nan) for values in (times[rows], changes))
        first_tick = int(ticks[kept[0]])
        panel.append(Series(name, own_clock, first_tick, np.where(has_row, rows[by_tick], -1), written, changes))
    if skipped:
        text = f"Skipped {counted(skipped, 'row')} whose {time} is missing, or is none of the regular times."
        notes.append(Note("irregular_times", text, "warning", rows=skipped))
    return panel, notes


def _without_strays(times: np.ndarray, time: TimeColumns) -> tuple[np.ndarray, list[str]]:
    """The times with NaN for a lone one that is far from all others, as with a mistyped year, and a warning of it."""
    _, strays = false_dates.find(times / DAY, min_dates=0)  # a regular step shows in few dates
    if not strays.any():
        return times, []
    real = np.where(strays, np.nan, times)
    return real, [timeline.stray_note(str(time), times[strays] / DAY, np.flatnonzero(strays).tolist(), real / DAY)]


def _own_clock(clock: Clock, times: np.ndarray, utc_offsets: np.ndarray) -> tuple[Clock, np.ndarray]:
    """A series' clock, and `Series.clock_changes` for its rows. It keeps to UTC if the times are more regular so."""
    local = clock.for_series(times)
    changes = utc_offsets - utc_offsets[0]
    if clock.phase_times and changes.any():
        universal = clock.for_series(times - changes)
        if universal.distances(times - changes).sum() < local.distances(times).sum():
            return universal, changes
    return local, np.zeros(len(times))


def _ticks(clock: Clock, times: np.ndarray) -> np.ndarray:
    """The ticks of one series' times. One that is off its tick gets none if another is nearer to it."""
    ticks = clock.ticks(times)
    distances = clock.distances(times)
    is_off = distances > clock.jitter
    if not is_off.any():
        return ticks
    nearest = pd.Series(distances).groupby(ticks).transform("min").to_numpy()
    return np.where(is_off & (distances > nearest), np.nan, ticks)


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
    table: Table, time: TimeColumns, names: Sequence[str], clock: Clock, row: int, times: np.ndarray
) -> UserError:
    """The error for a `row` whose series already has a row at its tick."""
    moment = format_time(clock, times[row])
    within = "".join(f" and {name} {table.frame[name].iloc[row]}" for name in names)
    keys = table.frame[list(names)].assign(**dict.fromkeys(time.names, times))
    separating = _separating_column(table, keys)
    example = f", as in --series {','.join([*names, separating])}" if separating else ""
    return UserError(
        f"{table.name} has several rows with {time} {moment}{within}. If they belong to different series, name the "
        f"columns that tell them apart with --series{example}. Otherwise keep one row for each time"
    )


def _separating_column(table: Table, keys: pd.DataFrame) -> str | None:
    """If many rows share their `keys`, a column of few values that tells nearly all of them apart."""

    def are_nearly_unique(columns: pd.DataFrame) -> bool:
        return bool(columns.duplicated().mean() < MAX_REPEATED_SHARE)

    if are_nearly_unique(keys):
        return None
    others = [name for name in table.frame if name in table.types and name not in keys]
    others = [name for name in others if table.frame[name].nunique() <= len(keys) / 4]
    others.sort(key=lambda name: table.types[name].kind == "number")  # labels are tried before numbers
    for name in others:
        if are_nearly_unique(keys.assign(**{name: table.frame[name]})):
            return name
    return None
