"""A column of dates."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from paris_lightning.basics.notes import ColumnNotes
from paris_lightning.basics.storable import storable
from paris_lightning.models.scaling import Scale
from paris_lightning.tables import calendar
from paris_lightning.tables.calendar import Holidays
from paris_lightning.tables.encoders.base import Column, ColumnEncoder
from paris_lightning.tables.encoders.number import note_gaps, scaled_with_gaps
from paris_lightning.tables.parsing.dtypes import as_days, as_written


@storable
@dataclass(frozen=True)
class Date(ColumnEncoder):
    """The date as a number for the trend, its place in each of the calendar's `cycles`, and its holidays."""

    kind: ClassVar[str] = "date"
    scale: Scale
    marked: bool
    """Whether there is an indicator of gaps."""
    cycles: list[str]
    last: float
    """The latest training date, in days since 1970. The trend's input stays there for later dates."""
    holidays: Holidays | None = None

    @classmethod
    def fit(cls, column: Column, notes: ColumnNotes) -> "Date | None":
        if column.kind != "date":
            return None
        days = as_days(column.name, column.values)
        known = days[np.isfinite(days)]
        scale = replace(Scale.fit(known), low=-1e300, high=1e300, markers=[])  # day 9999 is a day like any other
        cycles = calendar.cycles_of(known)
        if scale.deviation:
            seasons = f" and the time of {', '.join(cycles)}" if cycles else ""
            notes.add(f"Dates, as a trend{seasons}", column.name)
        return cls(scale, note_gaps(column.name, days, scale, notes), cycles, float(known.max()))

    def with_holidays(self, region: str, column: Column, notes: ColumnNotes) -> "Date":
        notes.add(f"Holidays of {region}, and the days around them", column.name)
        return replace(self, holidays=Holidays.fit(region, local_days(column)))

    @property
    def width(self) -> int:
        seasons = sum(calendar.WIDTHS[cycle] for cycle in self.cycles)
        return bool(self.scale.deviation) + self.marked + seasons + (self.holidays.width if self.holidays else 0)

    def inputs(self, column: Column, notes: ColumnNotes) -> Iterator[np.ndarray]:
        days = as_days(column.name, column.values)
        yield from scaled_with_gaps(column.name, np.minimum(days, self.last), self.scale, self.marked, notes)
        for cycle in self.cycles:
            yield from calendar.places(days, cycle)
        if self.holidays:
            days = local_days(column)
            yield from self.holidays.inputs(days)
            for name in self.holidays.missing_names(days):
                notes.add("Learned, but no longer so named by the holidays package, so fit again", repr(name))

    def times(self, column: Column) -> np.ndarray | None:
        return as_days(column.name, column.values) if self.scale.deviation else None


def local_days(column: Column) -> np.ndarray:
    """Days since 1970 by the clock in each cell, whatever its UTC offset."""
    return as_days(column.name, as_written(column.values) if column.local_times is None else column.local_times)
