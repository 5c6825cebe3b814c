"""Turning a table's columns into a network's inputs, by decisions that were made once, on the training rows."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from paris_lightning.basics.notes import ColumnNotes
from paris_lightning.basics.own_code import TARGET, import_target
from paris_lightning.basics.phrases import listed
from paris_lightning.basics.storable import is_storable, storable
from paris_lightning.contracts import Rows
from paris_lightning.errors import UserError
from paris_lightning.tables import limits, timeline
from paris_lightning.tables.encoders import ENCODERS, Category, Column, ColumnEncoder, Date, Number, Unused
from paris_lightning.tables.parsing.column_types import WRITTEN


@storable
@dataclass(frozen=True)
class ColumnOptions:
    """What is known of the columns, mostly from the user."""

    protected: Sequence[str] = ()
    """The columns that are never taken for identifiers."""
    time: str | None = None
    holidays: str | None = None
    encoders: Sequence[str] = ()
    """The import paths of the user's own column encoders."""
    text: Sequence[str] = ()
    """The columns that hold prose, besides those that are found to."""
    codes: Sequence[str] = ()
    """The columns of numbers that were found to name groups."""

    def candidates(self) -> list[type[ColumnEncoder]]:
        """The encoders in the order in which they are offered a column."""
        classes = [import_target("data.encoders", {TARGET: path}) for path in self.encoders]
        for path, found in zip(self.encoders, classes, strict=True):
            if not (is_storable(found) and issubclass(found, ColumnEncoder)):
                raise UserError(f"{path} is no column encoder. Derive it from ColumnEncoder, and mark it @storable")
        return [*classes, *ENCODERS]


@storable
@dataclass(frozen=True)
class Encoder:
    """Gives any rows that have the training rows' columns as a float32 matrix with no missing values."""

    parts: dict[str, ColumnEncoder]
    """The encoder of each column that is used, in the order of the inputs."""
    time: str | None = None
    """The column along which the future lies."""

    @classmethod
    def fit(
        cls, frame: pd.DataFrame, options: ColumnOptions | None = None, notes: ColumnNotes | None = None
    ) -> "Encoder":
        """`frame` has typed columns. `notes` is told what is done with each."""
        options = options or ColumnOptions()
        notes = notes or ColumnNotes()
        parts = {}
        candidates = options.candidates()
        for name in sorted(name for name in frame if not name.endswith(WRITTEN)):
            column = replace(Column.of(frame, name), protected=name in options.protected, is_text=name in options.text)
            if name in options.codes:
                column = replace(column, values=column.values.astype("category"), protected=True)
            offers = (candidate.fit(column, notes) for candidate in candidates)
            part = next(offer for offer in offers if offer is not None)
            if part.width:
                parts[name] = part
            else:
                notes.add(part.reason if isinstance(part, Unused) else Unused().reason, name)
        return cls(parts)._with_time(frame, options, notes)

    def _with_time(self, frame: pd.DataFrame, options: ColumnOptions, notes: ColumnNotes) -> "Encoder":
        """The time is the user's, or else the date along which the rows run. The holidays go by it."""
        dates = {name: part for name, part in self.parts.items() if isinstance(part, Date) and part.scale.deviation}
        days = {name: part.days(Column.of(frame, name)) for name, part in dates.items()}
        likeliest_date, _ = timeline.choose_time(days)
        if options.time is None:
            time = likeliest_date
            if len(dates) > 1:
                notes.add("Taken for the time (data.time sets it)", str(time))
        else:
            time = options.time if self._can_be_time(options.time, frame) else None
        parts = dict(self.parts)
        if options.holidays is not None:
            date = time if time in dates else likeliest_date
            if date is None:
                raise UserError("holidays need a column of dates among the inputs. Add one, or leave that setting out")
            parts[date] = dates[date].with_holidays(options.holidays, Column.of(frame, date), notes)
        return Encoder(parts, time)

    def _can_be_time(self, name: str, frame: pd.DataFrame) -> bool:
        return name in self.parts and self.parts[name].times(Column.of(frame, name)) is not None

    def learn(self, train: Rows) -> tuple["Encoder", Rows]:
        """This encoder once its parts have read the labels, and the training rows with out-of-fold inputs."""
        assert train.raw is not None
        parts = dict(self.parts)
        out_of_fold = {}
        for name, part in self.parts.items():
            if learned := part.learn(Column.of(train.raw, name), train):
                parts[name], out_of_fold[name] = learned
        encoder = replace(self, parts={name: part for name, part in parts.items() if part.width})
        encoded = encoder.encode(train)
        for name, places in encoder.places.items():
            if name in out_of_fold:
                inputs = out_of_fold[name]
                block = encoded.x[:, places]  # a view
                block[:, : inputs.shape[1]] = inputs
        return encoder, encoded

    def encode(self, rows: Rows, notes: ColumnNotes | None = None) -> Rows:
        """The rows with the inputs `x`, the `dates` and the mask `missing` that their `raw` columns give."""
        assert rows.raw is not None
        return self._encode(rows, Column.all_of(rows.raw), notes or ColumnNotes())

    def encode_new(self, rows: Rows, notes: ColumnNotes) -> tuple[Rows, np.ndarray]:
        """`encode` and `outside` at once."""
        assert rows.raw is not None
        columns = Column.all_of(rows.raw)
        return self._encode(rows, columns, notes), self._outside(columns, len(rows), notes)

    def _encode(self, rows: Rows, columns: dict[str, Column], notes: ColumnNotes) -> Rows:
        if absent := [repr(name) for name in self.parts if name not in columns]:
            raise UserError(f"the model needs columns that these rows lack: {listed(absent)}. Add them")
        if len(rows) * self.width > limits.CELLS:
            widest = max(self.parts, key=lambda name: self.parts[name].width)
            raise UserError(
                f"{len(rows):,} rows of {self.width:,} inputs pass the limit of {limits.CELLS:,} values. "
                f"Use fewer rows, or leave out columns such as {widest!r} (data.ignore)"
            )
        x = np.zeros((len(rows), self.width), np.float32)
        for name, places in self.places.items():
            inputs = self.parts[name].inputs(columns[name], notes)
            for place, values in zip(range(places.start, places.stop), inputs, strict=True):
                x[:, place] = values
        dates = None if self.time is None else self.parts[self.time].times(columns[self.time])
        missing = np.zeros(x.shape, bool)
        for name, part in self.numeric_parts.items():
            missing[:, self.places[name].start] = part.scale.gaps(columns[name].numbers)
        return replace(rows, x=x, dates=dates, missing=missing)

    def outside(self, frame: pd.DataFrame, notes: ColumnNotes) -> np.ndarray:
        """A mask of the rows that have a value unlike any in training. A later time is to be expected."""
        return self._outside(Column.all_of(frame), len(frame), notes)

    def _outside(self, columns: dict[str, Column], rows: int, notes: ColumnNotes) -> np.ndarray:
        outside = np.zeros(rows, bool)
        for name, part in self.parts.items():
            if name != self.time:
                outside |= part.outside(columns[name], notes)
        return outside

    @cached_property
    def width(self) -> int:
        """If no column is of use, there is one input, always 0."""
        return max(1, sum(part.width for part in self.parts.values()))

    @cached_property
    def places(self) -> dict[str, slice]:
        """Where each column lies among the inputs."""
        places = {}
        start = 0
        for name, part in self.parts.items():
            end = start + int(part.width)
            places[name] = slice(start, end)
            start = end
        return places

    @property
    def time_unit(self) -> str:
        return "days" if self.time is not None and self.parts[self.time].kind == "date" else ""

    @property
    def categorical(self) -> list[str]:
        """The names of the columns of categories."""
        return [name for name, part in self.parts.items() if isinstance(part, Category)]

    def codes(self, name: str, frame: pd.DataFrame) -> np.ndarray:
        """For one of those columns, a number for each row's category."""
        part = self.parts[name]
        assert isinstance(part, Category)
        return part.codes(Column.of(frame, name), ColumnNotes())

    @property
    def ordered_inputs(self) -> list[int]:
        """The positions of the inputs that have a range to leave: each number's value, and each date's trend."""
        places = self.places
        parts = self.parts.items()
        return [places[name].start for name, part in parts if isinstance(part, Number | Date) and part.scale.deviation]

    @property
    def numeric_parts(self) -> dict[str, Number]:
        """The encoders of the numeric columns that vary."""
        return {name: part for name, part in self.parts.items() if isinstance(part, Number) and part.scale.deviation}

    def numbers(self, frame: pd.DataFrame) -> dict[str, tuple[np.ndarray, slice]]:
        """Each numeric column's values, with NaN for missing and sentinel ones, and its place among the inputs."""
        places = self.places
        return {
            name: (part.measured(Column.of(frame, name)), places[name]) for name, part in self.numeric_parts.items()
        }
