"""Turning a DataFrame's columns into a network's inputs, by decisions that were made once, on the training rows."""

from collections.abc import Collection, Mapping
from copy import copy
from dataclasses import asdict, dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from paris_lightning.basics.notes import ColumnNotes
from paris_lightning.basics.phrases import listed
from paris_lightning.contracts import Rows
from paris_lightning.errors import UserError
from paris_lightning.models.scaling import Scale
from paris_lightning.tables import limits
from paris_lightning.tables.calendar import Holidays
from paris_lightning.tables.parsing.column_types import WRITTEN, Known, from_text
from paris_lightning.tables.parsing.dtypes import as_days, as_numbers, as_written, is_text
from paris_lightning.tables.parts import OWN_INPUTS, PARTS, Category, Date, Number, Part, category_means, part_for
from paris_lightning.tables.splits import can_split, cross_splits
from paris_lightning.warp import Warp

__all__ = ["OWN_INPUTS", "Category", "Date", "Encoder", "Number"]  # pickles name these here
PARTS_OF_MEANS = 10


@dataclass(frozen=True)
class Wishes:
    """What the user has said of the columns."""

    keep: Collection[str] = ()
    """Those that are never taken for identifiers."""
    categorical: Collection[str] = ()
    ignore: Collection[str] = ()
    time: str | None = None
    holidays: str | None = None
    known: Mapping[str, Known] = field(default_factory=dict)
    """How columns of text are read, where more rows than the encoder's own have decided that."""

    def decided_on(self, frame: pd.DataFrame) -> "Wishes":
        texts = {name: own for name, own in _columns(frame).items() if name not in (*self.ignore, *self.categorical)}
        return replace(
            self,
            known={name: from_text(name, own, None, ColumnNotes())[1] for name, own in texts.items() if is_text(own)},
        )


class Encoder:
    """Fitted on training rows, it gives any rows with the same columns as a float32 matrix with no gaps."""

    wishes = Wishes()  # this and the next, for those that earlier releases pickled
    time: str | None = None
    """The column along which the future lies."""

    def __init__(self, parts: dict[str, Part], notes: list[str], wishes: Wishes | None = None) -> None:
        self.parts = parts
        """By name, the columns that are used."""
        self.notes = notes
        """What is done with each column, one line for each treatment."""
        self.wishes = wishes or Wishes()
        self.known: dict[str, Known] = {}
        """How each column that a DataFrame held as text was read."""

    @classmethod
    def fit(cls, frame: pd.DataFrame, *, keep: Collection[str] = (), wishes: Wishes | None = None) -> "Encoder":
        """`keep` names columns that are never taken for identifiers."""
        notes, columns, encoder = ColumnNotes(), _columns(frame), cls({}, [], wishes)
        wishes = encoder.wishes
        for name in sorted(name for name in columns if name not in wishes.ignore and not name.endswith(WRITTEN)):
            categorical = name in wishes.categorical
            if is_text(columns[name]) and not categorical:
                read, learned = from_text(name, columns[name], wishes.known.get(name), notes)
                columns, encoder.known[name] = columns | read, wishes.known.get(name, learned)
            kept = categorical or name in (*keep, *wishes.keep, wishes.time)
            part = part_for(name, columns[name], kept, notes, categorical=categorical)
            if part is not None and part.width:
                encoder.parts[name] = part
            elif part is not None:
                notes.add("Left out, as empty or constant in the training rows", name)
        encoder._find_time(columns, notes)
        encoder.notes = notes.lines()
        return encoder

    def _find_time(self, columns: dict[str, pd.Series], notes: ColumnNotes) -> None:
        """The user's, or else the date that ends latest. The holidays go by it."""
        varying = {
            name: part for name, part in self.parts.items() if not isinstance(part, Category) and part.scale.deviation
        }
        dates = {name: part for name, part in varying.items() if isinstance(part, Date)}
        latest = max(sorted(dates), key=lambda name: dates[name].last or 0, default=None)
        self.time = latest if self.wishes.time is None else self.wishes.time if self.wishes.time in varying else None
        if self.wishes.holidays is not None:
            if (name := self.time if self.time in dates else latest) is None:
                raise UserError("holidays need a column of dates among the inputs. Add one, or leave that setting out")
            self.parts[name] = replace(
                dates[name], holidays=Holidays.fit(self.wishes.holidays, _written(name, columns))
            )
            notes.add(f"Holidays of {self.wishes.holidays}, and the days around them", name)

    def refitted(self, raw: pd.DataFrame) -> "Encoder":
        return Encoder.fit(raw, wishes=self.wishes)

    @property
    def width(self) -> int:
        """If no column is of use, there is one input, always 0."""
        return max(1, sum(part.width for part in self.parts.values()))

    @property
    def places(self) -> dict[str, slice]:
        """Of each column among the inputs."""
        ends = np.cumsum([part.width for part in self.parts.values()], dtype=int).tolist()
        return {name: slice(end - part.width, end) for (name, part), end in zip(self.parts.items(), ends, strict=True)}

    @property
    def clock(self) -> tuple[str, int, str]:
        """The time's name, its place among the inputs, and its unit if it is a date."""
        assert self.time is not None
        return self.time, self.places[self.time].start, "days" * isinstance(self.parts[self.time], Date)

    @property
    def categories(self) -> list[str]:
        parts = [part for part in self.parts.values() if isinstance(part, Category)]
        return [label for part in parts for label in part.own + part.pooled[: OWN_INPUTS * (part.means is not None)]]

    def transform(self, frame: pd.DataFrame) -> np.ndarray:
        return self.rows(frame, ColumnNotes()).x

    def transform_with_notes(self, frame: pd.DataFrame) -> tuple[np.ndarray, list[str]]:
        """The inputs, and a line each on the gaps, unseen categories and far values of these rows."""
        return self.rows(frame, notes := ColumnNotes()).x, notes.lines()

    def rows(self, frame: pd.DataFrame, notes: ColumnNotes) -> Rows:
        """With no labels. Their `info` marks those that lie far `outside` the training range."""
        columns = self._read(frame, self.parts, notes)
        if len(frame) * self.width > limits.CELLS:
            widest = max(self.parts, key=lambda name: self.parts[name].width)
            raise UserError(
                f"{len(frame):,} rows of {self.width:,} inputs pass the limit of {limits.CELLS:,} values. "
                f"Use fewer rows, or leave out columns such as {widest!r} (data.ignore)"
            )
        x, outside = np.zeros((len(frame), self.width), np.float32), np.zeros(len(frame), int)
        for (name, part), places in zip(self.parts.items(), self.places.values(), strict=True):
            inputs = [*part.inputs(name, columns[name], notes)]
            if isinstance(part, Date) and part.holidays:
                inputs += part.holidays.inputs(_written(name, columns))
            if isinstance(part, Number) and name != self.time:  # a later time is to be expected
                outside |= part.outside(name, columns[name], notes)
            for place, values in enumerate(inputs, places.start):
                x[:, place] = values
        return Rows(x, np.full(len(x), np.nan), pd.DataFrame({"outside": outside}), dates=self._dates(columns))

    def dates(self, frame: pd.DataFrame) -> np.ndarray | None:
        return None if self.time is None else self._dates(self._read(frame, [self.time], ColumnNotes()))

    def _dates(self, columns: dict[str, pd.Series]) -> np.ndarray | None:
        if self.time is None:
            return None
        part, column = self.parts[self.time], columns[self.time]
        if isinstance(part, Number):
            return np.where(part.scale.gaps(values := as_numbers(self.time, column)), np.nan, values)
        return as_days(self.time, column)

    def numbers(self, frame: pd.DataFrame) -> dict[str, tuple[np.ndarray, slice]]:
        """Each numeric column's values, with NaN for gaps and stand-ins, and its place among the inputs."""
        parts = {name: part for name, part in self.parts.items() if isinstance(part, Number) and part.scale.deviation}
        columns, places = self._read(frame, parts, ColumnNotes()), self.places
        values = {name: as_numbers(name, columns[name]) for name in parts}
        return {
            name: (np.where(parts[name].scale.gaps(own), np.nan, own), places[name]) for name, own in values.items()
        }

    def learned(self, train: Rows) -> tuple["Encoder", np.ndarray]:
        """With the means of the columns that have many categories. Also the rows' inputs, none from its own label."""
        many = {name: part for name, part in self.parts.items() if isinstance(part, Category) and part.means}
        if not many or train.raw is None or not can_split(train):
            return self, self.transform(train.raw)
        encoder, x, y = copy(self), self.transform(train.raw), train.y.clip(*np.quantile(train.y, [0.005, 0.995]))
        encoder.parts, weights = dict(self.parts), np.ones(len(y)) if train.weights is None else train.weights
        z, splits = Warp.smooth(y)(y), cross_splits(train, PARTS_OF_MEANS, 1 / PARTS_OF_MEANS)
        z = (z - z.mean()) / (z.std() or 1)
        for name, part in many.items():
            places, count = (
                part.places(name, _columns(train.raw)[name], ColumnNotes()),
                len(part.own) + len(part.pooled),
            )
            for rows, held in splits:
                means = category_means(places[rows] % (count + 1), z[rows], weights[rows], count + 1)
                x[held, self.places[name].start] = means[places[held]]
            means = category_means(places % (count + 1), z, weights, count + 1)
            encoder.parts[name] = replace(part, means=means[:count].round(6).tolist())
        return encoder, x

    def _read(self, frame: pd.DataFrame, names: Collection[str], notes: ColumnNotes) -> dict[str, pd.Series]:
        """Numbers and dates that a DataFrame holds as text are read as they were in training."""
        columns = _columns(frame)
        if absent := [repr(name) for name in names if name not in columns]:
            raise UserError(f"the model needs columns that these rows lack: {listed(absent)}. Add them")
        for name in names:
            kind = self.parts[name].kind
            known = getattr(self, "known", {}).get(name, Known(kind))
            if kind != "category" and (is_text(columns[name]) or known.unit == "%"):
                columns |= from_text(name, columns[name], known, notes)[0]
        return columns

    def save(self) -> dict[str, Any]:
        """Plain values only."""
        columns = [{"name": name, "kind": part.kind, **asdict(part)} for name, part in self.parts.items()]
        known = {name: asdict(own) for name, own in self.known.items()}
        return {"columns": columns, "notes": list(self.notes), "time": self.time, "known": known}

    @classmethod
    def load(cls, saved: dict[str, Any]) -> "Encoder":
        encoder = cls({}, list(saved["notes"]))
        for column in saved["columns"]:
            fields = column | {key: kind(**column[key]) for key, kind in _NESTED.items() if column.get(key)}
            name, kind = fields.pop("name"), fields.pop("kind")
            encoder.parts[name] = PARTS[kind](**fields)
        encoder.time = saved.get("time")
        encoder.known = {name: Known(**own) for name, own in saved.get("known", {}).items()}
        return encoder


_NESTED: dict[str, Any] = {"scale": Scale, "holidays": Holidays}


def _columns(frame: pd.DataFrame) -> dict[str, pd.Series]:
    names = pd.Index([str(name) for name in frame.columns])
    if names.has_duplicates:
        raise UserError(f"two columns are named {names[names.duplicated()][0]!r}. Rename one")
    return {name: frame.iloc[:, place] for place, name in enumerate(names)}


def _written(name: str, columns: dict[str, pd.Series]) -> np.ndarray:
    return as_days(name, columns[name + WRITTEN] if name + WRITTEN in columns else as_written(columns[name]))
