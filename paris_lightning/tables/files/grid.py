"""A table's cells as the file holds them, before any column has a type."""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from paris_lightning.basics.advice import AdviceError
from paris_lightning.basics.phrases import listed
from paris_lightning.errors import UserError, suggestion
from paris_lightning.tables.files.headers import key

BATCH_CELLS = 500_000


@dataclass(frozen=True)
class Column:
    """One named column of cells. Indexing it with a mask selects rows."""

    name: str
    cells: pa.ChunkedArray
    """Trimmed text with no nulls or, from a Parquet file, values of their stored type."""
    stored: np.ndarray | None = None
    """The values of the cells that a workbook stores as numbers, which need no parsing. The others are NaN."""
    nominal: bool = False
    """Whether the file declares it to hold categories."""

    def __getitem__(self, keep: np.ndarray) -> "Column":
        return replace(self, cells=self.cells.filter(keep), stored=None if self.stored is None else self.stored[keep])


@dataclass(frozen=True)
class Grid:
    """A file's data rows, column by column, with the notes on reading it. Indexing it with a mask selects rows."""

    name: str
    """The file's name, for messages."""
    columns: list[Column]
    lines: np.ndarray
    """The number by which the user finds each row in the file."""
    line: str = "line"
    """The word for such a number in messages: "line", "row" or "position"."""
    delimiter: str = ""
    notes: list[str] = field(default_factory=list)
    text: bytes | None = None
    """The whole of a delimited file in UTF-8, if `read_grid` was asked to keep it."""
    sheet: str | None = None
    """Of a workbook, the title of the sheet that was read."""

    def __len__(self) -> int:
        return len(self.lines)

    def __getitem__(self, keep: np.ndarray) -> "Grid":
        if keep.all():
            return self
        return replace(self, columns=[column[keep] for column in self.columns], lines=self.lines[keep])

    def place(self, row: int) -> str:
        """Return where a row is in the file, for a message: "sales.csv, line 12"."""
        return f"{self.name}, {self.line} {self.lines[row]}"

    def rows(self, start: int, count: int) -> list[tuple[str, ...]]:
        """Return up to `count` rows from `start`, each as a tuple of cells."""
        columns = [column.cells.slice(start, count).to_pylist() for column in self.columns]
        return list(zip(*columns, strict=True))

    @cached_property
    def _by_key(self) -> dict[str, list[Column]]:
        by_key: dict[str, list[Column]] = {}
        for column in self.columns:
            by_key.setdefault(key(column.name), []).append(column)
        return by_key

    def matching(self, name: str, taken: Collection[str] = ()) -> list[Column]:
        """Return the columns with exactly this name or, if none, with another spelling of it that is not `taken`."""
        alike = self._by_key.get(key(name), [])
        exact = [column for column in alike if column.name == name]
        return exact or [column for column in alike if column.name not in taken]

    def find(self, name: str, taken: Collection[str] = ()) -> Column | None:
        """Return the one `matching` column, or None. Several matches raise a `UserError`."""
        found = self.matching(name, taken)
        if len(found) > 1:
            raise UserError(f"{self.name} has {len(found)} columns named {name!r}. Rename or delete all but one")
        return found[0] if found else None

    def no_column(self, name: str, setting: str) -> UserError:
        """Build the error for a `setting` that names a column which the file lacks."""
        names = [column.name for column in self.columns]
        cause = f"{self.name} has no column {name!r}.{suggestion(name, names)}"
        return AdviceError(cause, setting, f"to one of: {listed(names, 30)}")


def trim_cells(text: pa.ChunkedArray) -> pa.ChunkedArray:
    """Strip the whitespace around each cell, and replace nulls by ""."""
    return pc.utf8_trim_whitespace(text.fill_null(""))


def mask(condition: pa.Array | pa.ChunkedArray) -> np.ndarray:
    """Convert Arrow booleans to a NumPy mask, with False for null."""
    return np.array(condition.fill_null(False), bool)


def mask_matching(text: pa.Array | pa.ChunkedArray, pattern: str) -> np.ndarray:
    """Return a mask of the cells in which the regular expression is found."""
    return mask(pc.match_substring_regex(text, pattern))


def gather_columns(rows: Iterable[Sequence[str]], width: int) -> list[pa.ChunkedArray]:
    """Transpose rows of `width` cells into columns, in batches so that few Python strings are alive at once."""
    chunks: list[list[pa.Array]] = [[] for _ in range(width)]
    batch: list[str] = []

    def flush() -> None:
        for place, column in enumerate(chunks):
            column.append(pa.array(batch[place::width], pa.string()))
        batch.clear()

    for row in rows:
        batch.extend(row)
        if len(batch) > BATCH_CELLS:
            flush()
    flush()
    return [pa.chunked_array(column) for column in chunks]
