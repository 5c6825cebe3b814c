"""Turning a DataFrame's columns into a network's inputs."""

from collections.abc import Collection, Iterator
from dataclasses import asdict, dataclass, replace
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from paris_lightning.errors import UserError
from paris_lightning.models.scaling import Scale
from paris_lightning.phrases import Notes, counted, listed
from paris_lightning.tables import limits
from paris_lightning.tables.parsing import identifiers
from paris_lightning.tables.parsing.dtypes import as_days, as_labels, as_numbers, gist, is_text, kind_of

OWN_INPUTS = 100
"""So many of a column's commonest categories get an input each. The others share one."""


@dataclass(frozen=True)
class Number:
    """The scaled value, and a mark for gaps if the training rows had any."""

    kind: ClassVar[str] = "number"
    scale: Scale
    marked: bool

    @classmethod
    def fit(cls, name: str, values: np.ndarray, notes: Notes) -> "Number":
        scale = Scale.fit(values)
        if scale.deviation:
            notes.add("Scaled, with far values drawn in" if scale.bends(values) else "Scaled", name)
        return cls(scale, _note_gaps(name, values, scale, notes))

    @property
    def width(self) -> int:
        return bool(self.scale.deviation) + self.marked

    def inputs(self, name: str, column: pd.Series, notes: Notes) -> Iterator[np.ndarray]:
        return _scaled_and_marked(self, name, as_numbers(name, column), notes)


def _scaled_and_marked(part: "Number | Date", name: str, values: np.ndarray, notes: Notes) -> Iterator[np.ndarray]:
    _note_gaps(name, values, part.scale, notes)
    if part.scale.deviation:
        yield part.scale(values)
    if part.marked:
        yield part.scale.gaps(values)


def _note_gaps(name: str, values: np.ndarray, scale: Scale, notes: Notes) -> bool:
    empty, stand_ins = not np.isfinite(values).all(), np.unique(values[scale.stand_ins(values)])
    if empty:
        notes.add("Gaps filled with the training median", name)
    for value in stand_ins:
        notes.add(f"{value:.10g} taken for a gap", name)
    return empty or len(stand_ins) > 0


@dataclass(frozen=True)
class Date:
    """The date as a number, and its place in each cycle along which the training rows vary."""

    kind: ClassVar[str] = "date"
    PERIODS: ClassVar[dict[str, float]] = {"year": 365.2425, "week": 7.0, "day": 1.0}
    scale: Scale
    marked: bool
    cycles: list[str]

    @classmethod
    def fit(cls, name: str, days: np.ndarray, notes: Notes) -> "Date":
        known = days[np.isfinite(days)]
        varies = {
            "year": np.ptp(known) >= 365 and np.ptp((known + 100) % cls.PERIODS["year"]) > 3,
            "week": np.ptp(known) >= 7 and np.ptp(np.floor(known) % 7) > 0,
            "day": np.ptp(known) >= 1 and np.ptp(known % 1) > 1e-6,
        }
        scale = replace(Scale.fit(known), low=-1e300, high=1e300, markers=[])  # day 9999 is a day like any other
        cycles = [cycle for cycle, wanted in varies.items() if wanted]
        if scale.deviation:
            notes.add("Dates, as a trend" + (f" and the time of {', '.join(cycles)}" if cycles else ""), name)
        return cls(scale, _note_gaps(name, days, scale, notes), cycles)

    @property
    def width(self) -> int:
        return bool(self.scale.deviation) + self.marked + 2 * len(self.cycles) + ("week" in self.cycles)

    def inputs(self, name: str, column: pd.Series, notes: Notes) -> Iterator[np.ndarray]:
        days = as_days(name, column)
        yield from _scaled_and_marked(self, name, days, notes)
        for cycle in self.cycles:
            angle = 2 * np.pi * (days / self.PERIODS[cycle] % 1)
            yield from (np.nan_to_num(np.sin(angle)), np.nan_to_num(np.cos(angle)))
        if "week" in self.cycles:
            yield (days + 3) % 7 >= 5  # the weekend: day 0 was a Thursday


@dataclass(frozen=True)
class Category:
    """One input a category, less its share of the training rows. An unseen category is all zeros: the average."""

    kind: ClassVar[str] = "category"
    own: list[str]
    """The categories with an input each. A gap is the category ""."""
    pooled: list[str]
    shares: list[float]

    @classmethod
    def fit(cls, name: str, labels: np.ndarray, counts: np.ndarray, notes: Notes) -> "Category":
        if len(labels) > limits.CATEGORIES:
            raise UserError(
                f"column {name!r} has {len(labels):,} categories, and the limit is {limits.CATEGORIES:,}. "
                "Merge them, or leave the column out (data.ignore)"
            )
        own = np.zeros(len(labels), bool)
        own[np.argsort(-counts, kind="stable")[:OWN_INPUTS]] = True
        if counts.sum() >= identifiers.ENOUGH:
            own &= counts > 1
        sizes = counts[own] if own.all() else np.append(counts[own], counts[~own].sum())
        if len(sizes) > 1:
            notes.add("Categories" if own.all() else "Categories, with the rarest pooled", name)
            if "" in labels:
                notes.add("Gaps kept as a category", name)
        return cls(labels[own].tolist(), labels[~own].tolist(), (sizes / counts.sum()).tolist())

    @property
    def width(self) -> int:
        return len(self.shares) if len(self.shares) > 1 else 0

    def inputs(self, name: str, column: pd.Series, notes: Notes) -> Iterator[np.ndarray]:
        exact = dict.fromkeys(self.pooled, len(self.own)) | {label: place for place, label in enumerate(self.own)}
        loose = {gist(label): place for label, place in exact.items()}
        codes, labels = as_labels(column)
        places = np.array([exact.get(label, loose.get(gist(label), -1)) for label in labels], int)[codes]
        seen = places >= 0
        if not seen.all():
            unseen = listed((repr(label) if label else "empty" for label in labels[np.unique(codes[~seen])]), 3)
            where = f"{name} ({unseen} in {counted(int((~seen).sum()), 'row')})"
            notes.add("Categories not seen in training, taken as the average one", where)
        for place, share in enumerate(self.shares):
            yield (places == place) - share * seen


Part = Number | Date | Category
PARTS: dict[str, Any] = {part.kind: part for part in (Number, Date, Category)}


class Encoder:
    """Fitted on training rows, it gives any rows with the same columns as a float32 matrix with no gaps."""

    def __init__(self, parts: dict[str, Part], notes: list[str]) -> None:
        self.parts = parts
        """By name, the columns that are used."""
        self.notes = notes
        """What is done with each column, one line for each treatment."""

    @classmethod
    def fit(cls, frame: pd.DataFrame, *, keep: Collection[str] = ()) -> "Encoder":
        """`keep` names columns that are never taken for identifiers."""
        notes, parts = Notes(), {}
        for name, column in _columns(frame).items():
            part = _fitted(name, _parsed(name, column, None), name in keep, notes)
            if part is not None and part.width:
                parts[name] = part
            elif part is not None:
                notes.add("Left out, as empty or constant in the training rows", name)
        return cls(parts, notes.lines())

    def refitted(self, raw: pd.DataFrame) -> "Encoder":
        return Encoder.fit(raw)

    @property
    def width(self) -> int:
        """If no column is of use, there is one input, always 0."""
        return max(1, sum(part.width for part in self.parts.values()))

    @property
    def categories(self) -> list[str]:
        return [label for part in self.parts.values() if isinstance(part, Category) for label in part.own]

    def transform(self, frame: pd.DataFrame) -> np.ndarray:
        return self.transform_with_notes(frame)[0]

    def transform_with_notes(self, frame: pd.DataFrame) -> tuple[np.ndarray, list[str]]:
        """The inputs, and a line each on the gaps and unseen categories of these rows."""
        columns = _columns(frame)
        if absent := [repr(name) for name in self.parts if name not in columns]:
            raise UserError(f"the model needs columns that these rows lack: {listed(absent)}. Add them")
        if len(frame) * self.width > limits.CELLS:
            widest = max(self.parts, key=lambda name: self.parts[name].width)
            raise UserError(
                f"{len(frame):,} rows of {self.width:,} inputs pass the limit of {limits.CELLS:,} values. "
                f"Use fewer rows, or leave out columns such as {widest!r} (data.ignore)"
            )
        x, notes = np.zeros((len(frame), self.width), np.float32), Notes()
        columns = {name: _parsed(name, columns[name], part.kind) for name, part in self.parts.items()}
        inputs = (values for name, part in self.parts.items() for values in part.inputs(name, columns[name], notes))
        for place, values in enumerate(inputs):
            x[:, place] = values
        return x, notes.lines()

    def numbers(self, frame: pd.DataFrame) -> dict[str, tuple[np.ndarray, slice]]:
        """Each numeric column's values, with NaN for gaps and stand-ins, and its place among the inputs."""
        columns, found, start = _columns(frame), {}, 0
        for name, part in self.parts.items():
            if isinstance(part, Number) and part.scale.deviation:
                values = as_numbers(name, _parsed(name, columns[name], part.kind))
                found[name] = np.where(part.scale.gaps(values), np.nan, values), slice(start, start + part.width)
            start += part.width
        return found

    def save(self) -> dict[str, Any]:
        """Plain values only."""
        columns = [{"name": name, "kind": part.kind, **asdict(part)} for name, part in self.parts.items()]
        return {"columns": columns, "notes": list(self.notes)}

    @classmethod
    def load(cls, saved: dict[str, Any]) -> "Encoder":
        parts = {}
        for column in saved["columns"]:
            fields = dict(column)
            if "scale" in fields:
                fields["scale"] = Scale(**fields["scale"])
            name, kind = fields.pop("name"), fields.pop("kind")
            parts[name] = PARTS[kind](**fields)
        return cls(parts, list(saved["notes"]))


def _columns(frame: pd.DataFrame) -> dict[str, pd.Series]:
    names = pd.Index([str(name) for name in frame.columns])
    if names.has_duplicates:
        raise UserError(f"two columns are named {names[names.duplicated()][0]!r}. Rename one")
    return {name: frame.iloc[:, place] for place, name in enumerate(names)}


def _parsed(name: str, column: pd.Series, kind: str | None) -> pd.Series:
    """Numbers and dates that a DataFrame holds as text are read as they would be from a file."""
    if kind == "category" or not is_text(column):
        return column
    from paris_lightning.tables.parsing.column_types import from_text

    return from_text(name, column, kind)


def _fitted(name: str, column: pd.Series, keep: bool, notes: Notes) -> Part | None:
    """None for an identifier."""
    kind = kind_of(name, column)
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


def _merged(name: str, labels: np.ndarray, counts: np.ndarray, notes: Notes) -> tuple[np.ndarray, np.ndarray]:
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
