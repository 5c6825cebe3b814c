"""A table's cells as the file holds them, before any column has a type."""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from paris_lightning.basics.phrases import listed
from paris_lightning.errors import UserError, suggestion
from paris_lightning.tables.files.headers import key


@dataclass(frozen=True)
class Column:
    name: str
    cells: pa.ChunkedArray
    """Trimmed text with no nulls, or a type of Parquet's."""
    stored: np.ndarray | None = None
    """The cells that a workbook holds as numbers, whose spelling is then beyond doubt; NaN for the others."""
    nominal: bool = False
    """Whether the file declares it to hold categories."""

    def __getitem__(self, keep: np.ndarray) -> "Column":
        return replace(self, cells=self.cells.filter(keep), stored=None if self.stored is None else self.stored[keep])


@dataclass(frozen=True)
class Grid:
    name: str
    columns: list[Column]
    lines: np.ndarray
    """Where the user finds each row."""
    line: str = "line"
    """What those places are called."""
    delimiter: str = ""
    notes: list[str] = field(default_factory=list)
    text: bytes | None = None
    """All of a delimited file in UTF-8, if that was asked for."""

    def __len__(self) -> int:
        return len(self.lines)

    def __getitem__(self, keep: np.ndarray) -> "Grid":
        if keep.all():
            return self
        return replace(self, columns=[column[keep] for column in self.columns], lines=self.lines[keep])

    def place(self, row: int) -> str:
        return f"{self.name}, {self.line} {self.lines[row]}"

    def rows(self, start: int, count: int) -> list[tuple[str, ...]]:
        return list(zip(*(column.cells.slice(start, count).to_pylist() for column in self.columns), strict=True))

    @cached_property
    def _by_key(self) -> dict[str, list[Column]]:
        by_key: dict[str, list[Column]] = {}
        for column in self.columns:
            by_key.setdefault(key(column.name), []).append(column)
        return by_key

    def matching(self, name: str, taken: Collection[str] = ()) -> list[Column]:
        """The columns with just this name or else, the `taken` names aside, with another spelling of it."""
        alike = self._by_key.get(key(name), [])
        return [each for each in alike if each.name == name] or [each for each in alike if each.name not in taken]

    def find(self, name: str, taken: Collection[str] = ()) -> Column | None:
        found = self.matching(name, taken)
        if len(found) > 1:
            raise UserError(f"{self.name} has {len(found)} columns named {name!r}. Rename or delete all but one")
        return found[0] if found else None

    def no_column(self, name: str, setting: str) -> UserError:
        names = [column.name for column in self.columns]
        return UserError(
            f"{self.name} has no column {name!r}.{suggestion(name, names)} Set {setting} to one of: {listed(names, 30)}"
        )


def trimmed(text: pa.ChunkedArray) -> pa.ChunkedArray:
    return pc.utf8_trim_whitespace(text.fill_null(""))


def mask(condition: pa.Array | pa.ChunkedArray) -> np.ndarray:
    return np.array(condition.fill_null(False), bool)


def gathered(rows: Iterable[Sequence[str]], width: int) -> list[pa.ChunkedArray]:
    """Rows of `width` cells as columns, a batch at a time so that few Python strings live at once."""
    chunks: list[list[pa.Array]] = [[] for _ in range(width)]
    batch: list[str] = []

    def flush() -> None:
        for place, column in enumerate(chunks):
            column.append(pa.array(batch[place::width], pa.string()))
        batch.clear()

    for row in rows:
        batch.extend(row)
        if len(batch) > 500_000:
            flush()
    flush()
    return [pa.chunked_array(column) for column in chunks]
