"""How much of its error a row shares with others, where that differs between rows."""

from dataclasses import dataclass

import numpy as np

from paris_lightning.basics.notes import ColumnNotes
from paris_lightning.basics.storable import storable
from paris_lightning.contracts import Rows
from paris_lightning.tables.encoders import Category, Column


@storable
@dataclass(frozen=True)
class ByKnownGroup:
    """A group's level is learned from its own rows, so the fewer those were, the more of an error its rows share."""

    column: str
    category: Category
    by_code: np.ndarray
    """The share for each of the category's codes."""

    def shares(self, rows: Rows, share: float) -> np.ndarray:
        """A group that training never saw has the component's own `share`."""
        if rows.raw is None:
            return np.zeros(len(rows))
        codes = self.category.codes(Column.of(rows.raw, self.column), ColumnNotes())
        return np.where(codes < 0, share, self.by_code[codes])


@storable
@dataclass(frozen=True)
class ByTimeAhead:
    """The error of the level grows as a random walk does, while a row's own error stays as it is."""

    last: float
    """The latest training time."""
    horizon: float
    """The share was measured on rows up to so far after it."""
    initial_variance: float

    def shares(self, rows: Rows, share: float) -> np.ndarray:
        if rows.dates is None:
            return np.full(len(rows), share)
        h = time_ahead(rows, self.last) / self.horizon
        growth = (self.initial_variance + h) / (self.initial_variance + 0.5)
        return share * growth / (1 - share + share * growth)


def time_ahead(rows: Rows, last: float) -> np.ndarray:
    """How far each row lies after the time `last`. It is 0 for an earlier row, and for one with no time."""
    if rows.dates is None:
        return np.zeros(len(rows))
    return np.fmax(rows.dates - last, 0)
