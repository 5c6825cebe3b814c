"""Dropping the rows and columns of a saved sheet that are not data: blanks, units, totals and footnotes."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from paris_lightning.basics.notes import Note
from paris_lightning.basics.phrases import listed
from paris_lightning.tables.files import rdb
from paris_lightning.tables.files.grid import Grid, mask
from paris_lightning.tables.files.headers import filled, is_value
from paris_lightning.tables.files.missing import is_gap

_TOTAL_WORDS = r"(grand |sub[ -]?)?totals?|totale|totaal|sum|summe|suma|somme|gesamt\S*|zwischensumme|итого|合计|合計"
SUMMARY_LABEL = rf"(?i)^({_TOTAL_WORDS}|.+ total|total .+|average|avg|mean|median|mittelwert|min|max|count):?$"
SAMPLE_ROWS = 30
"""This many rows at the top show what each column holds, and as many at the bottom are searched for footnotes."""


def data_only(grid: Grid, header: int) -> Grid:
    """Return the grid without blank rows, empty unnamed columns, repeated headers, units, footnotes and totals.

    `grid` holds everything below the header, and `header` is that row's index in the file, from 0. The rows that are
    dropped get a note, unless they are blank.
    """
    blanks = [mask(pc.equal(column.cells, "")) for column in grid.columns]
    keep = ~np.logical_and.reduce(blanks)
    used = [place for place, column in enumerate(grid.columns) if column.name or not blanks[place].all()]
    names = [grid.columns[place].name for place in used]
    columns = [
        replace(grid.columns[place], name=name or f"column {count + 1}")
        for count, (place, name) in enumerate(zip(used, names, strict=True))
    ]
    grid = replace(grid, columns=columns)[keep]
    blanks = [blanks[place][keep] for place in used]
    if not len(grid):
        return grid

    if rdb.was_saved_again(grid):
        return data_only(rdb.with_codes_read(grid[np.arange(len(grid)) > 0]), header)

    sample = grid.rows(1, SAMPLE_ROWS)
    numeric = [_holds_values([row[place] for row in sample]) for place in range(len(columns))]
    dropped = {"the header again": _repeated_headers(grid, names), "units": np.zeros(len(grid), bool)}
    dropped["units"][0] = _is_units(grid.rows(0, 1)[0], numeric)
    dropped["notes below the table"] = _footnotes(grid, numeric)
    keep = ~np.logical_or.reduce(list(dropped.values()))
    dropped["totals"] = _summary_rows(grid, numeric, blanks, keep)
    notes = []
    if header > 0:
        sentence = f"The header is {grid.line} {header + 1}; what is above it was skipped."
        notes.append(Note("header_row", sentence, line=header + 1))
    for what, rows in dropped.items():
        if rows.any():
            lines = grid.lines[rows].tolist()
            sentence = f"Skipped as {what}: {grid.line} {listed(map(str, lines), 5)}."
            notes.append(Note("rows_skipped", sentence, reason=what, lines=lines))
    return replace(grid, notes=[*grid.notes, *notes])[keep & ~dropped["totals"]]


def _holds_values(cells: Sequence[str]) -> bool:
    """Return whether most of the cells that are not missing look like numbers or dates."""
    known = [cell for cell in cells if not is_gap(cell)]
    return sum(map(is_value, known)) > len(known) / 2


def _repeated_headers(grid: Grid, names: list[str]) -> np.ndarray:
    """Mark the rows that repeat the header, as happens when files are joined end to end."""
    same = np.ones(len(grid), bool)
    for column, name in zip(grid.columns, names, strict=True):
        if name and same.any():
            same &= mask(pc.equal(column.cells, name))
    return same & (len(names) > 1)


def _is_units(row: Sequence[str], numeric: list[bool]) -> bool:
    """Return whether the first row gives units, such as "m" and "EUR", above the `numeric` columns."""
    over_numbers = [cell for cell, is_numeric in zip(row, numeric, strict=True) if is_numeric and cell]
    over_text = [cell for cell, is_numeric in zip(row, numeric, strict=True) if not is_numeric and cell.strip("-")]
    if not over_numbers or any(re.match(r"\W*\d(?!/[^\W\d])", cell) for cell in over_numbers):
        return False
    words = [cell for cell in over_numbers if not is_gap(cell)]
    if len(words) > 1:
        return True
    # One word, or only dashes, is weaker evidence, so the text columns must be blank in this row too.
    return not over_text and len(row) > 1 and (bool(words) or set(over_numbers) == {"-"})


def _footnotes(grid: Grid, numeric: list[bool]) -> np.ndarray:
    """Mark the last rows that are mostly empty and hold only text, in a numeric column or in the first."""
    is_footnote = np.zeros(len(grid), bool)
    typical_filled = int(np.median([filled(row) for row in grid.rows(0, SAMPLE_ROWS)]))
    for place in range(len(grid) - 1, max(0, len(grid) - SAMPLE_ROWS), -1):
        row = grid.rows(place, 1)[0]
        text_columns = [column for column, cell in enumerate(row) if not is_gap(cell)]
        if not text_columns or len(row) < 2 or any(map(is_value, row)) or filled(row) > max(1, typical_filled // 2):
            break
        if not (any(numeric[column] for column in text_columns) or (typical_filled >= 3 and text_columns[0] == 0)):
            break
        is_footnote[place] = True
    return is_footnote


def _summary_rows(grid: Grid, numeric: list[bool], blanks: list[np.ndarray], keep: np.ndarray) -> np.ndarray:
    """Mark the rows with a label such as Total in one of the first three columns.

    Such a label may be a real category, so the rows must differ in another way too. Either they leave blank a column
    that all other rows fill; or they come last, and have their label in a numeric column or leave blank a column that
    over 90% of the others fill.
    """
    found = np.zeros(len(grid), bool)
    for place, column in enumerate(grid.columns[:3]):
        labelled = mask(pc.match_substring_regex(column.cells, SUMMARY_LABEL)) & keep
        others = keep & ~labelled
        if not labelled.any() or others.sum() <= labelled.sum():
            continue
        at_end = labelled & (np.arange(len(grid)) > np.flatnonzero(others)[-1])
        if any(blank[labelled].all() and not blank[others].any() for blank in blanks):
            found |= labelled
        elif numeric[place] or (
            (at_end == labelled).all() and any(blank[at_end].all() and blank[others].mean() < 0.1 for blank in blanks)
        ):
            found |= at_end
    return found


def ends_in_sums(frame: pd.DataFrame) -> bool:
    """Return whether the last row, labelled or not, is the sum of those above in at least half the numeric columns."""
    sums = []
    for _, column in frame.select_dtypes(float).items():
        last = column.iloc[-1]
        above = column.to_numpy()[:-1]
        if np.isfinite(last):
            above = above[np.isfinite(above)]
            large = np.count_nonzero(above) >= 5 and abs(last) > 2 * np.abs(above).max()
            sums.append(bool(large and abs(last - above.sum()) <= 1e-4 * abs(last)))
    return bool(sums) and sum(sums) >= len(sums) / 2
