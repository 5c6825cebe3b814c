"""A column of numbers."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from paris_lightning.basics.notes import ColumnNotes
from paris_lightning.basics.phrases import counted
from paris_lightning.basics.scaling import Scale
from paris_lightning.basics.storable import storable
from paris_lightning.tables.encoders.base import Column, ColumnEncoder

WRONG_UNIT_RATIO = 10
"""In a positive column that never comes near 0, a value this many times below the lowest suggests another unit."""
SLIGHT_SHARE = 0.25
"""New rows often pass the training range by less than this share of it. That is noted, but is no warning."""


@storable
@dataclass(frozen=True)
class Number(ColumnEncoder):
    """The scaled value, and an indicator of missing values if the training rows had any."""

    kind: ClassVar[str] = "number"
    scale: Scale
    marked: bool
    """Whether there is an indicator of missing values."""
    span: list[float]
    """The lowest and the highest value in training."""
    plausible: list[float]
    """A value outside this range is probably in another unit. It reaches the whole `span` past each end."""
    marks_span: bool = False
    """Whether `outside` marks every value past `span`, and not only the implausible ones."""

    @classmethod
    def fit(cls, column: Column, notes: ColumnNotes) -> "Number | None":
        if column.kind != "number":
            return None
        values = column.numbers
        scale = Scale.fit(values)
        if scale.deviation:
            notes.add("Scaled, with far values compressed" if scale.bends(values) else "Scaled", column.name)
        measured = values[~scale.gaps(values)]
        low = float(measured.min())
        high = float(measured.max())
        extent = high - low
        floor = low - extent
        stays_clear_of_zero = low > scale.median / 50 > 0
        if stays_clear_of_zero:
            floor = max(floor, low / WRONG_UNIT_RATIO)
        marked = note_missing(column.name, values, scale, notes)
        return cls(scale, marked, span=[low, high], plausible=[floor, high + extent], marks_span=True)

    @property
    def width(self) -> int:
        return bool(self.scale.deviation) + self.marked

    def inputs(self, column: Column, notes: ColumnNotes) -> Iterator[np.ndarray]:
        return scale_and_mark_missing(column.name, self._values(column), self.scale, self.marked, notes)

    def outside(self, column: Column, notes: ColumnNotes) -> np.ndarray:
        values = self._values(column)
        low, high = self.span
        if not np.count_nonzero((values < low) | (values > high)):
            return np.zeros(len(values), bool)
        values = np.where(self.scale.gaps(values), np.nan, values)
        far = (values < self.plausible[0]) | (values > self.plausible[1])
        beyond = np.fmax(low - values, values - high)
        outside = beyond > 0 if self.marks_span else far

        def describe(rows: np.ndarray) -> str:
            return f"{column.name} ({counted(int(rows.sum()), 'row')}; training had {low:.6g} to {high:.6g})"

        if far.any():
            notes.add("Far outside the training range, so check the unit", describe(far))
        elif outside.any():
            is_slight = np.nanmax(beyond) < SLIGHT_SHARE * (high - low)
            notes.add("Past the training range", describe(outside), usual=is_slight)
        return outside

    def times(self, column: Column) -> np.ndarray | None:
        return self.measured(column) if self.scale.deviation else None

    def measured(self, column: Column) -> np.ndarray:
        """The values, with NaN for missing ones and for sentinel values such as 9999."""
        return np.where(self.scale.gaps(column.numbers), np.nan, column.numbers)

    def _values(self, column: Column) -> np.ndarray:
        """Where training had only one value or a blank, as with a ticked box, 0 is the blank."""
        values = column.numbers
        is_tick_box = self.scale.median != 0 and not self.scale.deviation
        return np.where(values == 0, np.nan, values) if is_tick_box else values


def scale_and_mark_missing(
    name: str, values: np.ndarray, scale: Scale, marked: bool, notes: ColumnNotes
) -> Iterator[np.ndarray]:
    """The scaled values unless they were constant in training, and the indicator of missing values if `marked`."""
    gaps = scale.gaps(values)
    if np.count_nonzero(gaps):
        note_missing(name, values, scale, notes, usual=marked, are_new=not marked)
    if scale.deviation:
        yield scale.of_measured(values, gaps)
    if marked:
        yield gaps


def note_missing(
    name: str, values: np.ndarray, scale: Scale, notes: ColumnNotes, usual: bool = False, are_new: bool = False
) -> bool:
    """Note the empty cells and the sentinel values, and say whether there are any."""
    has_empty_cells = not np.isfinite(values).all()
    sentinels = np.unique(values[scale.stand_ins(values)])
    if has_empty_cells:
        treatment = "where the training rows had none" if are_new else "filled with the training median"
        notes.add(f"Missing values {treatment}", name, usual=usual)
    for value in sentinels:
        notes.add(f"{value:.10g} read as missing", name, usual=usual)
    return has_empty_cells or len(sentinels) > 0
