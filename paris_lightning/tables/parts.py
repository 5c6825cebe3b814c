"""The inputs that one column gives: a number, a date or a category."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from paris_lightning.basics.notes import ColumnNotes
from paris_lightning.basics.phrases import counted, listed
from paris_lightning.errors import UserError
from paris_lightning.models.scaling import Scale
from paris_lightning.tables import calendar, limits
from paris_lightning.tables.calendar import Holidays
from paris_lightning.tables.parsing import identifiers
from paris_lightning.tables.parsing.dtypes import as_days, as_labels, as_numbers, gist, kind_of

OWN_INPUTS = 100
"""Up to so many categories get an input each. Past that, a column's categories are known by their labels' means."""
LARGE, MOST_LARGE = 200, 20
"""Then so many still get one, if they have so many rows: a small one's input would give away its rows' own labels."""
FAR_BELOW = 10
"""A value is far outside if it is a whole range away; or so many times too small, where none is near 0."""


@dataclass(frozen=True)
class Number:
    """The scaled value, and a mark for gaps if the training rows had any."""

    kind: ClassVar[str] = "number"
    scale: Scale
    marked: bool
    span: list[float] | None = None
    """The lowest and the highest value in training. None before version 0.3."""

    @classmethod
    def fit(cls, name: str, values: np.ndarray, notes: ColumnNotes) -> "Number":
        scale = Scale.fit(values)
        if scale.deviation:
            notes.add("Scaled, with far values drawn in" if scale.bends(values) else "Scaled", name)
        known = values[~scale.gaps(values)]
        return cls(scale, _note_gaps(name, values, scale, notes), [float(known.min()), float(known.max())])

    @property
    def width(self) -> int:
        return bool(self.scale.deviation) + self.marked

    def inputs(self, name: str, column: pd.Series, notes: ColumnNotes) -> Iterator[np.ndarray]:
        return _scaled_and_marked(self, name, self.values(name, column), notes)

    def values(self, name: str, column: pd.Series) -> np.ndarray:
        """Where training had only one value or a blank, as with a ticked box, 0 is the blank."""
        values = as_numbers(name, column)
        return np.where(values == 0, np.nan, values) if self.scale.median and not self.scale.deviation else values

    def outside(self, name: str, column: pd.Series, notes: ColumnNotes) -> np.ndarray:
        if self.span is None:
            return np.zeros(len(column), bool)
        values, (low, high) = self.values(name, column), self.span
        floor = max(low - (high - low), low / FAR_BELOW if low > self.scale.median / 50 > 0 else -np.inf)
        far = ((values < floor) | (values > high + (high - low))) & ~self.scale.gaps(values)
        if far.any():
            where = f"{name} ({counted(int(far.sum()), 'row')}; training had {low:.6g} to {high:.6g})"
            notes.add("Far outside the training range, so check the unit", where)
        return far


def _scaled_and_marked(
    part: "Number | Date", name: str, values: np.ndarray, notes: ColumnNotes
) -> Iterator[np.ndarray]:
    _note_gaps(name, values, part.scale, notes, part.marked)
    if part.scale.deviation:
        yield part.scale(values)
    if part.marked:
        yield part.scale.gaps(values)


def _note_gaps(name: str, values: np.ndarray, scale: Scale, notes: ColumnNotes, usual: bool = False) -> bool:
    empty, stand_ins = not np.isfinite(values).all(), np.unique(values[scale.stand_ins(values)])
    if empty:
        notes.add("Gaps filled with the training median", name, usual)
    for value in stand_ins:
        notes.add(f"{value:.10g} taken for a gap", name, usual)
    return empty or len(stand_ins) > 0


@dataclass(frozen=True)
class Date:
    """The date as a number, held at the `last` one of training, and its place in the `cycles` of the calendar."""

    kind: ClassVar[str] = "date"
    scale: Scale
    marked: bool
    cycles: list[str]
    last: float | None = None
    """None before version 0.3, whose inputs were fewer."""
    holidays: Holidays | None = None

    @classmethod
    def fit(cls, name: str, days: np.ndarray, notes: ColumnNotes) -> "Date":
        known = days[np.isfinite(days)]
        scale = replace(Scale.fit(known), low=-1e300, high=1e300, markers=[])  # day 9999 is a day like any other
        cycles = calendar.cycles_of(known)
        if scale.deviation:
            notes.add("Dates, as a trend" + (f" and the time of {', '.join(cycles)}" if cycles else ""), name)
        return cls(scale, _note_gaps(name, days, scale, notes), cycles, float(known.max()))

    @property
    def width(self) -> int:
        own = bool(self.scale.deviation) + self.marked + (self.holidays.width if self.holidays else 0)
        return own + sum(
            2 + (cycle == "week") if self.last is None else calendar.WIDTHS[cycle] for cycle in self.cycles
        )

    def inputs(self, name: str, column: pd.Series, notes: ColumnNotes) -> Iterator[np.ndarray]:
        days = as_days(name, column)
        yield from _scaled_and_marked(self, name, days if self.last is None else np.minimum(days, self.last), notes)
        if self.last is not None:
            yield from (values for cycle in self.cycles for values in calendar.places(days, cycle))
            return
        for cycle in self.cycles:
            angle = 2 * np.pi * (days / calendar.PERIODS[cycle] % 1)
            yield from (np.nan_to_num(np.sin(angle)), np.nan_to_num(np.cos(angle)))
        if "week" in self.cycles:
            yield (days + 3) % 7 >= 5


@dataclass(frozen=True)
class Category:
    """One input a category, less its share of the training rows. An unseen category is all zeros: the average."""

    kind: ClassVar[str] = "category"
    own: list[str]
    """The categories with an input each. A gap is the category ""."""
    pooled: list[str]
    shares: list[float]
    means: list[float] | None = None
    """Of a column with many categories: for `own` and then `pooled`, the labels' scaled mean, once it is learned."""

    @classmethod
    def fit(cls, name: str, labels: np.ndarray, counts: np.ndarray, notes: ColumnNotes) -> "Category":
        if len(labels) > limits.CATEGORIES:
            raise UserError(
                f"column {name!r} has {len(labels):,} categories, and the limit is {limits.CATEGORIES:,}. "
                "Merge them, or leave the column out (data.ignore)"
            )
        own = np.zeros(len(labels), bool)
        own[np.argsort(-counts, kind="stable")[:OWN_INPUTS]] = True
        if counts.sum() >= identifiers.ENOUGH:
            own &= counts > 1
        if many := (counts > 1).sum() > OWN_INPUTS:
            own &= counts >= max(LARGE, np.sort(counts)[-MOST_LARGE - 1] + 1)
        sizes = counts[own] if own.all() else np.append(counts[own], counts[~own].sum())
        if len(sizes) > 1 or many:
            how = ", by their labels' means" if many else "" if own.all() else ", with the rarest pooled"
            notes.add(f"Categories{how}", name)
            if "" in labels:
                notes.add("Gaps kept as a category", name)
        return cls(
            labels[own].tolist(),
            labels[~own].tolist(),
            (sizes / counts.sum()).tolist(),
            [0.0] * len(labels) if many else None,
        )

    @property
    def width(self) -> int:
        return (len(self.shares) if len(self.shares) > 1 else 0) + (self.means is not None)

    def inputs(self, name: str, column: pd.Series, notes: ColumnNotes) -> Iterator[np.ndarray]:
        places = self.places(name, column, notes)
        if self.means is not None:
            yield np.r_[self.means, 0][places]
        for place, share in enumerate(self.shares if len(self.shares) > 1 else ()):
            yield (places.clip(max=len(self.own)) == place) - share * (places >= 0)

    def places(self, name: str, column: pd.Series, notes: ColumnNotes) -> np.ndarray:
        """Of each row's category among `own` and then `pooled`; -1 if it is unseen."""
        exact = {label: place for place, label in enumerate([*self.own, *self.pooled])}
        loose = {gist(label): exact[label] for label in [*self.pooled, *self.own]}
        codes, labels = as_labels(column)
        places = np.array([exact.get(label, loose.get(gist(label), -1)) for label in labels], int)[codes]
        if (new := places < 0).any():
            unseen = listed((repr(label) if label else "empty" for label in labels[np.unique(codes[new])]), 3)
            where = f"{name} ({unseen} in {counted(int(new.sum()), 'row')})"
            notes.add("Categories not seen in training, taken as the average one", where)
        return places


def category_means(places: np.ndarray, z: np.ndarray, weights: np.ndarray, count: int) -> np.ndarray:
    """Each category's mean of z, which has mean 0, shrunk by as much as noise could explain."""
    sizes, totals = np.bincount(places, weights, count), np.bincount(places, weights * z, count)
    means = totals / np.maximum(sizes, 1e-12)
    within = weights @ (z - means[places]) ** 2 / max(weights.sum() - np.count_nonzero(sizes), 1)
    between = max(np.average(z**2, weights=weights) - within, within / 1000, 1e-12)
    return totals / (sizes + within / between + 1e-9)


Part = Number | Date | Category
PARTS: dict[str, Any] = {part.kind: part for part in (Number, Date, Category)}


def part_for(name: str, column: pd.Series, keep: bool, notes: ColumnNotes, *, categorical: bool = False) -> Part | None:
    """None for an identifier."""
    kind = "category" if categorical else kind_of(name, column)
    if kind != "category":
        values = as_days(name, column) if kind == "date" else as_numbers(name, column)
        if not np.isfinite(values).any():
            return Category([], [], [])
        if kind == "date":
            return Date.fit(name, values, notes)
        if keep or not identifiers.is_code(name, values):
            return Number.fit(name, values, notes)
    codes, labels = as_labels(column)
    counts = np.bincount(codes, minlength=len(labels))
    if not keep and identifiers.is_identifier(counts[labels != ""]):
        notes.add("Left out, as identifiers or free text", name)
        return None
    return Category.fit(name, *_merged(name, labels[counts > 0], counts[counts > 0], notes), notes)


def _merged(name: str, labels: np.ndarray, counts: np.ndarray, notes: ColumnNotes) -> tuple[np.ndarray, np.ndarray]:
    """Each category under its commonest spelling. In a code of one or two letters, such as Aa, case matters."""
    commonest: dict[str, int] = {}
    counts = counts.copy()
    for place in np.argsort(-counts, kind="stable"):
        word = labels[place].casefold().rstrip(".")
        first = commonest.setdefault(word if len(word) > 2 or word == "no" else labels[place], place)
        if first != place:
            counts[first], counts[place] = counts[first] + counts[place], 0
            notes.add("Spellings of one category merged", name)
    return labels[counts > 0], counts[counts > 0]
