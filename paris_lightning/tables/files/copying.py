"""Giving a file's rows back as the user wrote them."""

import csv
import io

import numpy as np
import pandas as pd
import pyarrow as pa

from paris_lightning.basics.formulas import escape_formula
from paris_lightning.tables.files.delimited import count_record_lines
from paris_lightning.tables.files.grid import Column, Grid

CHUNK_ROWS = 50_000


def cells_of(grid: Grid, rows: np.ndarray) -> pd.DataFrame:
    """The cells of these rows as text, after a first column that gives each row's place in the file."""
    places = pd.Series(grid.lines[rows], name=f"{grid.line} in the file")
    columns = [pd.Series(_texts(column, rows), name=column.name, dtype=object) for column in grid.columns]
    return pd.concat([places, *columns], axis=1)


def csv_without(grid: Grid, rows: np.ndarray) -> bytes:
    """The file without these rows, as delimited text in UTF-8.

    Delimited text keeps every other line as it is, so that the same settings read it, and a spreadsheet does with it
    only what it would do with the original. Other formats become CSV. Their text cells were never formulas, and
    are escaped so that they do not become any.
    """
    if grid.text is not None:
        return _drop_records(grid.text, grid.lines[rows] - 1, grid.delimiter)
    return _as_csv(grid, np.delete(np.arange(len(grid)), rows))


def _drop_records(text: bytes, starts: np.ndarray, delimiter: str) -> bytes:
    """Remove from delimited text the records that begin at these lines, which are counted from 0."""
    lines = text.split(b"\n")
    dropped: set[int] = set()
    for start in starts.tolist():
        following = (lines[number].decode() + "\n" for number in range(start, len(lines)))
        dropped.update(range(start, start + count_record_lines(following, delimiter)))
    return b"\n".join(line for number, line in enumerate(lines) if number not in dropped)


def _as_csv(grid: Grid, rows: np.ndarray) -> bytes:
    """Write the header and these rows as CSV in UTF-8, with any text that looks like a formula escaped."""
    out = io.StringIO()
    writer = csv.writer(out, lineterminator="\n")
    writer.writerow(escape_formula(column.name) for column in grid.columns)
    for chunk in np.array_split(rows, len(rows) // CHUNK_ROWS + 1):
        columns = [map(escape_formula, _texts(column, chunk)) for column in grid.columns]
        writer.writerows(zip(*columns, strict=True))
    return out.getvalue().encode()


def escaped_columns(grid: Grid) -> list[str]:
    """The names of the columns whose header or cells `csv_without` escapes."""
    if grid.text is not None:
        return []
    names = []
    for column in grid.columns:
        is_numeric = pa.types.is_floating(column.cells.type) or pa.types.is_integer(column.cells.type)
        texts = set() if is_numeric else set(_texts(column, np.arange(len(grid))))
        if any(escape_formula(text) != text for text in (column.name, *texts)):
            names.append(column.name)
    return names


def _texts(column: Column, rows: np.ndarray) -> list[str]:
    cells = column.cells.take(rows)
    if pa.types.is_floating(cells.type) and cells.type.bit_width > 16:  # the shortest text that reads back the same
        cells = cells.cast(pa.string())
    return ["" if cell is None else str(cell) for cell in cells.to_pylist()]
