"""A column of dates."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np
import pandas as pd

from paris_lightning.basics.notes import ColumnNotes
from paris_lightning.basics.phrases import listed
from paris_lightning.basics.scaling import Scale
from paris_lightning.basics.storable import storable
from paris_lightning.tables import calendar
from paris_lightning.tables.calendar import Holidays
from paris_lightning.tables.encoders.base import Column, ColumnEncoder
from paris_lightning.tables.encoders.number import note_missing, scale_and_mark_missing
from paris_lightning.tables.parsing.dtypes import as_days, as_written
from paris_lightning.tables.parsing.false_dates import StandIns, format_days


@storable
@dataclass(frozen=True)
class Date(ColumnEncoder):
    """The date as a number for the trend, its place in each of the calendar's `cycles`, and its holidays."""

    kind: ClassVar[str] = "date"
    scale: Scale
    marked: bool
    """Whether there is an indicator of missing values."""
    cycles: list[str]
    last: float
    """The latest training date, in days since 1970. The trend's input stays there for later dates."""
    holidays: Holidays | None = None
    local: bool = False
    """Whether a date is the clock time in its cell. Formats 1 to 3 went by UTC, except for the holidays."""
    utc_offsets: Sequence[float] = ()
    """The UTC offsets of the training dates in hours, if they had any."""
    month_edges: Sequence[int] = ()
    """See `calendar.MONTH_EDGES`."""
    stand_ins: StandIns | None = None

    @classmethod
    def fit(cls, column: Column, notes: ColumnNotes) -> "Date | None":
        if column.kind != "date":
            return None
        days = local_days(column)
        stand_ins = StandIns.fit(days)
        days = _mask_sentinels(column.name, days, stand_ins, notes, usual=True)
        known = days[np.isfinite(days)]
        if not len(known):
            return cls(Scale.fit(np.zeros(1)), marked=False, cycles=[], last=0.0)
        scale = replace(Scale.fit(known), low=-1e300, high=1e300, markers=[])  # day 9999 is a day like any other
        cycles = calendar.cycles_of(known)
        month_edges = calendar.month_edges_of(known)
        if scale.deviation:
            seasons = f" and the time of {', '.join(cycles)}" if cycles else ""
            notes.add(f"Dates, as a trend{seasons}", column.name)
        if month_edges:
            notes.add("The first and last days of a month", column.name)
        marked = note_missing(column.name, days, scale, notes)
        return cls(
            scale,
            marked=marked,
            cycles=cycles,
            last=float(known.max()),
            local=True,
            utc_offsets=_utc_offsets(column, days),
            month_edges=list(month_edges),
            stand_ins=stand_ins,
        )

    def with_holidays(self, region: str, column: Column, notes: ColumnNotes) -> "Date":
        days = self.days(column)
        uncovered = calendar.uncovered_years(region, days)
        if len(uncovered) < len(calendar.years_of(days)):
            notes.add(f"Holidays of {region}, and the days around them", column.name)
        _note_uncovered_years(region, uncovered, notes)
        return replace(self, holidays=Holidays.fit(region, days))

    @property
    def width(self) -> int:
        seasons = sum(calendar.WIDTHS[cycle] for cycle in self.cycles) + 2 * len(self.month_edges)
        holidays = self.holidays.width if self.holidays else 0
        return bool(self.scale.deviation) + self.marked + seasons + holidays

    def inputs(self, column: Column, notes: ColumnNotes) -> Iterator[np.ndarray]:
        days = self.days(column, notes)
        self._note_other_zone(column, days, notes)
        yield from scale_and_mark_missing(column.name, np.minimum(days, self.last), self.scale, self.marked, notes)
        for cycle in self.cycles:
            yield from calendar.cycle_inputs(days, cycle)
        yield from calendar.month_edge_inputs(days, self.month_edges)
        if self.holidays:
            days = days if self.local else local_days(column)
            yield from self.holidays.inputs(days)
            region = self.holidays.region
            _note_uncovered_years(region, calendar.uncovered_years(region, days), notes)
            for name in self.holidays.missing_names(days):
                notes.add("Learned, but no longer so named by the holidays package, so fit again", repr(name))

    def times(self, column: Column) -> np.ndarray | None:
        return self.days(column) if self.scale.deviation else None

    def days(self, column: Column, notes: ColumnNotes | None = None) -> np.ndarray:
        """Days since 1970, with NaN for missing and sentinel dates."""
        days = local_days(column) if self.local else as_days(column.name, column.values)
        if self.stand_ins is None:
            return days
        return _mask_sentinels(column.name, days, self.stand_ins, notes or ColumnNotes(), usual=self.marked)

    def _note_other_zone(self, column: Column, days: np.ndarray, notes: ColumnNotes) -> None:
        """Summer time moves an offset by an hour. Any other change, or one to UTC, suggests converted times."""
        if not self.utc_offsets or "day" not in self.cycles:
            return

        def is_usual(offset: float) -> bool:
            tolerance = 0 if offset == 0 else 1
            return any(abs(offset - trained) <= tolerance for trained in self.utc_offsets)

        offsets = _utc_offsets(column, days)
        if offsets and not any(map(is_usual, offsets)):
            zones = f"{column.name} (UTC{offsets[0]:+g}; training had UTC{self.utc_offsets[0]:+g})"
            notes.add(
                "In another time zone, and read by the clock as written, so convert it if the place is the same", zones
            )


def _note_uncovered_years(region: str, years: list[int], notes: ColumnNotes) -> None:
    for year in years:
        notes.add(
            f"No holidays are marked in these years, for which the holidays package has none of {region}", str(year)
        )


def _mask_sentinels(name: str, days: np.ndarray, stand_ins: StandIns, notes: ColumnNotes, usual: bool) -> np.ndarray:
    """Return the days with NaN for sentinel dates, such as 9999-12-31, and note those."""
    found = stand_ins.mask(days)
    if found.any():
        notes.add("Sentinel dates read as missing", f"{name} ({listed(format_days(days[found]), 3)})", usual)
    return np.where(found, np.nan, days)


def _utc_offsets(column: Column, days: np.ndarray) -> list[float]:
    """The different UTC offsets in hours, of the rows whose `days` are known. Dates with no time zone have none."""
    known = np.isfinite(days)
    values = column.values[known]
    if not len(values):
        return []
    has_zone = column.local_times is not None or pd.Timestamp(values.iloc[0]).tzinfo is not None
    if not has_zone:
        return []
    hours = 24 * (days[known] - as_days(column.name, values))
    return (np.unique(hours.round(2)) + 0.0).tolist()  # adding 0.0 turns -0.0 into 0.0


def local_days(column: Column) -> np.ndarray:
    """Days since 1970 by the clock in each cell, whatever its UTC offset."""
    clock_times = as_written(column.values) if column.local_times is None else column.local_times
    return as_days(column.name, clock_times)
