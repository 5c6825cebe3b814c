"""Giving a file's rows back as the user wrote them."""

import csv
import io

import numpy as np
import pandas as pd
import pyarrow as pa

from paris_lightning.tables.files.grid import Column, Grid


def cells_of(grid: Grid, rows: np.ndarray) -> pd.DataFrame:
    """As text, after each row's place in the file."""
    columns = [pd.Series(grid.lines[rows], name=f"{grid.line} in the file")]
    return pd.concat(
        [*columns, *(pd.Series(_texts(own, rows), name=own.name, dtype=object) for own in grid.columns)], axis=1
    )


def csv_without(grid: Grid, rows: np.ndarray) -> bytes:
    """In UTF-8. Of delimited text, every other line stays as it is, so that the same settings read it."""
    if grid.text is not None:
        lines, dropped = grid.text.split(b"\n"), set[int]()
        for start in (grid.lines[rows] - 1).tolist():
            records = csv.reader(
                (lines[k].decode() + "\n" for k in range(start, len(lines))),
                delimiter=grid.delimiter,
                skipinitialspace=True,
            )
            next(records)  # a quoted cell can run over several lines
            dropped.update(range(start, start + records.line_num))
        return b"\n".join(line for number, line in enumerate(lines) if number not in dropped)
    out, kept = io.StringIO(), np.delete(np.arange(len(grid)), rows)
    writer = csv.writer(out, lineterminator="\n")
    writer.writerow(column.name for column in grid.columns)
    for part in np.array_split(kept, len(kept) // 50_000 + 1):
        writer.writerows(zip(*(_texts(column, part) for column in grid.columns), strict=True))
    return out.getvalue().encode()


def _texts(column: Column, rows: np.ndarray) -> list[str]:
    cells = column.cells.take(rows)
    if pa.types.is_floating(cells.type) and cells.type.bit_width > 16:  # the shortest text that reads back the same
        cells = cells.cast(pa.string())
    return ["" if cell is None else str(cell) for cell in cells.to_pylist()]
