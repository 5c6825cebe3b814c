"""The columns that give no input: empty ones and identifiers."""

from dataclasses import dataclass

import numpy as np

from paris_lightning.basics.notes import ColumnNotes
from paris_lightning.tables.encoders.base import Column, ColumnEncoder
from paris_lightning.tables.parsing import identifiers
from paris_lightning.tables.parsing.dtypes import as_days, as_labels, as_numbers

EMPTY = "Left out, as empty or constant in the training rows"
IDENTIFIER = "Left out, as identifiers or free text"


@dataclass(frozen=True)
class Unused(ColumnEncoder):
    reason: str = EMPTY

    @classmethod
    def fit(cls, column: Column, notes: ColumnNotes) -> "Unused | None":
        if column.kind != "category":
            as_floats = as_days if column.kind == "date" else as_numbers
            values = as_floats(column.name, column.values)
            return None if np.isfinite(values).any() else cls(EMPTY)
        if column.protected:
            return None
        codes, labels = as_labels(column.values)
        counts = np.bincount(codes, minlength=len(labels))
        return cls(IDENTIFIER) if identifiers.is_identifier(counts[labels != ""]) else None

    @property
    def width(self) -> int:
        return 0
