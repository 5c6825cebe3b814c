"""What every column encoder is given, and what it must provide."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, Self

import numpy as np
import pandas as pd

from paris_lightning.basics.notes import ColumnNotes
from paris_lightning.contracts import Rows
from paris_lightning.tables.parsing.column_types import WRITTEN
from paris_lightning.tables.parsing.dtypes import as_numbers, kind_of


@dataclass(frozen=True)
class Column:
    """One column of a table whose text has already been parsed."""

    name: str
    values: pd.Series
    """Numbers, datetimes or labels, with NaN for missing values."""
    local_times: pd.Series | None = None
    """For dates that were written with a UTC offset: the times on their own clocks. `values` is then in UTC."""
    protected: bool = False
    """Whether the user has named the column's type, so that it is never taken for an identifier."""
    is_text: bool = False
    """Whether the user has said that it holds prose."""

    @classmethod
    def of(cls, frame: pd.DataFrame, name: str) -> "Column":
        """Take a column from a parsed frame, with its local times if the frame holds them."""
        return cls(name, frame[name], frame.get(name + WRITTEN))

    @classmethod
    def all_of(cls, frame: pd.DataFrame) -> dict[str, "Column"]:
        """Every column of a parsed frame, by name. This is quicker than to take each."""
        values = {str(name): column for name, column in frame.items()}
        return {name: cls(name, column, values.get(name + WRITTEN)) for name, column in values.items()}

    @cached_property
    def numbers(self) -> np.ndarray:
        """The values as floats, with NaN for missing ones."""
        return as_numbers(self.name, self.values)

    @cached_property
    def kind(self) -> str:
        """One of "number", "date" and "category"."""
        return kind_of(self.name, self.values)


class ColumnEncoder:
    """Turns one column into `width` inputs. A subclass is a dataclass marked `@storable`, whose fields are stored."""

    kind: ClassVar[str] = "category"
    """What its column holds: "number", "date", or "category" for labels and any other text."""

    @classmethod
    def fit(cls, column: Column, notes: ColumnNotes) -> Self | None:
        """The encoder for this column of the training rows, or None to leave the column to the next encoder.

        It is called again whenever the training rows change, as after the audit and in each backtest.
        """
        raise NotImplementedError

    @property
    def width(self) -> int:
        """The number of inputs. With 0, the column is left out."""
        raise NotImplementedError

    def inputs(self, column: Column, notes: ColumnNotes) -> Iterable[np.ndarray]:
        """`width` arrays with one finite value for each row, of order 1. A row's values depend on no other row."""
        raise NotImplementedError

    def outside(self, column: Column, notes: ColumnNotes) -> np.ndarray:
        """A mask of the rows whose value is unlike any in training."""
        return np.zeros(len(column.values), bool)

    def times(self, column: Column) -> np.ndarray | None:
        """If the column can serve as a time: its values, with NaN where missing. The time is then the first input."""
        return None

    def learn(self, column: Column, train: Rows) -> tuple[Self, np.ndarray] | None:
        """Learn from the labels. An encoder that does not read them returns None.

        Returns:
            The encoder that has learned, and the first inputs of the training rows, of shape (rows, at most `width`).
            Those must be out of fold: none may come from its own row's label. If the encoder now has a width of 0,
            the column is left out.
        """
        return None
