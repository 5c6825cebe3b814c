"""A table as `prepare` takes it, whether it came from a file or from a DataFrame."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from paris_lightning.contracts import Rows
from paris_lightning.tables.parsing.column_types import Known
from paris_lightning.tables.parsing.dtypes import as_labels

_ROW = pd.Index(["row"])
"""It takes pandas longer to make an index of text than a frame of one row."""


@dataclass(frozen=True)
class Roles:
    """The columns that the user's settings name."""

    target: str | None
    group: str | None = None
    time: str | None = None
    ignore: Sequence[str] = ()
    numeric: Sequence[str] = ()
    categorical: Sequence[str] = ()
    dates: Sequence[str] = ()
    exposure: str | None = None
    censored: str | None = None
    weight: str | None = None
    series: Sequence[str] = ()
    known: Sequence[str] = ()
    text: Sequence[str] = ()
    time_parts: Sequence[str] = ()
    """For a series, in place of `time`: the columns that give it together, such as a year and a week."""

    @property
    def of_labels(self) -> list[str]:
        """The columns that describe the labels, and are no inputs."""
        return [name for name in (self.exposure, self.censored, self.weight) if name]

    @property
    def types(self) -> dict[str, Known]:
        """How those columns are read."""
        return {name: Known("category" if name == self.censored else "number") for name in self.of_labels}

    @property
    def essential(self) -> list[str]:
        """The columns without which nothing can be fitted. A file's header is found by them."""
        return [name for name in (self.target, self.group, self.time, *self.of_labels) if name]

    @property
    def protected(self) -> list[str]:
        """The columns that are never taken for identifiers or row counters."""
        time = [self.time] if self.time else []
        return sorted({*self.numeric, *self.categorical, *time, *self.time_parts})


@dataclass(frozen=True)
class Table:
    frame: pd.DataFrame
    """The columns that may become inputs, as floats, datetimes and categories."""
    y: np.ndarray
    """The labels, with NaN where a row has none."""
    types: dict[str, Known]
    """How each column was read, so that new rows can be read in the same way."""
    name: str = ""
    groups: np.ndarray | None = None
    weights: np.ndarray | None = None
    exposure: np.ndarray | None = None
    censoring: np.ndarray | None = None
    """See `Rows.censoring`. Until `row_roles.split_off`, it holds the signs of `split_bounds`."""
    is_labelled: bool = True
    """False for rows that are to be predicted, whether or not some have a label."""
    row_numbers: np.ndarray | None = None
    """The user's numbers for the rows, if they are not 0, 1, 2 and so on."""
    ignored: dict[str, np.ndarray] = field(default_factory=dict)
    """For each ignored column of labels, a number for each row's label. They only serve to warn of groups."""
    notes: list[str] = field(default_factory=list)
    fingerprint: str = ""
    spellings: dict[str, dict[str, str]] = field(default_factory=dict)
    """For each column that names the series of a panel, how the file first wrote each of its labels."""

    def spelled(self, name: str) -> np.ndarray:
        """Each row's label in a column, as it was written. Labels are normalised, so that 99 m² has the label 99 m2."""
        codes, labels = as_labels(self.frame[name])
        spellings = self.spellings.get(name, {})
        return np.array([spellings.get(label, label) for label in labels], object)[codes]

    def take(self, rows: np.ndarray) -> "Table":
        """The table of the rows at these positions. They keep their numbers."""
        by_row = {name: getattr(self, name) for name in ("y", "groups", "weights", "exposure", "censoring")}
        return replace(
            self,
            frame=self.frame.iloc[rows].reset_index(drop=True),
            row_numbers=rows if self.row_numbers is None else self.row_numbers[rows],
            ignored={name: codes[rows] for name, codes in self.ignored.items()},
            **{name: values[rows] for name, values in by_row.items() if values is not None},
        )

    def rows(self) -> Rows:
        """Every row, with no inputs yet."""
        numbers = np.arange(len(self.y)) if self.row_numbers is None else self.row_numbers
        info = pd.DataFrame(numbers, columns=_ROW.view())
        if self.groups is not None:
            info["group"] = self.groups
        if self.censoring is not None:
            info["censored"] = self.censoring
        no_inputs = np.zeros((len(self.y), 0), np.float32)
        by_row = {name: getattr(self, name) for name in ("groups", "weights", "exposure", "censoring")}
        return Rows(no_inputs, self.y, info, raw=self.frame, **by_row)

    def labelled_rows(self) -> Rows:
        labelled = ~np.isnan(self.y)
        return self.rows() if labelled.all() else self.rows()[np.flatnonzero(labelled)]
