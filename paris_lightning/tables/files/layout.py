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
from paris_lightning.tables.files.grid import Grid, mask, mask_matching
from paris_lightning.tables.files.headers import count_filled, is_value
from paris_lightning.tables.files.missing import is_missing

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
    has_content = ~np.logical_and.reduce(blanks)
    used = [place for place, column in enumerate(grid.columns) if column.name or not blanks[place].all()]
    columns = [grid.columns[place] for place in used]
    names = [column.name for column in columns]
    columns = [replace(column, name=column.name or f"column {number}") for number, column in enumerate(columns, 1)]
    grid = replace(grid, columns=columns)[has_content]
    blanks = [blanks[place][has_content] for place in used]
    if not len(grid):
        return grid

    if rdb.was_saved_again(grid):
        below_format_line = grid[np.arange(len(grid)) > 0]
        return data_only(rdb.replace_codes(below_format_line), header)

    dropped = _find_non_data_rows(grid, names, blanks)
    keep = ~np.logical_or.reduce(list(dropped.values()))
    notes = [*grid.notes, *_layout_notes(grid, header, dropped)]
    return replace(grid, notes=notes)[keep]


def _find_non_data_rows(grid: Grid, names: list[str], blanks: list[np.ndarray]) -> dict[str, np.ndarray]:
    """Return a mask of rows for each reason to drop them.

    `names` are the header's cells as written, and `blanks` has a mask of each column's empty cells.
    """
    sample = grid.rows(1, SAMPLE_ROWS)
    numeric = [_holds_values([row[place] for row in sample]) for place in range(len(names))]
    repeated_headers = _repeated_headers(grid, names)
    units = np.zeros(len(grid), bool)
    units[0] = _is_units(grid.rows(0, 1)[0], numeric)
    footnotes = _footnotes(grid, numeric)
    totals = _summary_rows(grid, numeric, blanks, keep=~(repeated_headers | units | footnotes))
    return {"the header again": repeated_headers, "units": units, "notes below the table": footnotes, "totals": totals}


def _layout_notes(grid: Grid, header: int, dropped: dict[str, np.ndarray]) -> list[Note]:
    notes = []
    if header > 0:
        sentence = f"The header is {grid.line} {header + 1}; what is above it was skipped."
        notes.append(Note("header_row", sentence, line=header + 1))
    for reason, rows in dropped.items():
        if rows.any():
            lines = grid.lines[rows].tolist()
            sentence = f"Skipped as {reason}: {grid.line} {listed(map(str, lines), 5)}."
            notes.append(Note("rows_skipped", sentence, reason=reason, lines=lines))
    return notes


def _holds_values(cells: Sequence[str]) -> bool:
    """Return whether most of the cells that are not missing look like numbers or dates."""
    known = [cell for cell in cells if not is_missing(cell)]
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
    has_number = any(re.match(r"\W*\d(?!/[^\W\d])", cell) for cell in over_numbers)  # 1/s is a unit
    if not over_numbers or has_number:
        return False
    words = [cell for cell in over_numbers if not is_missing(cell)]
    if len(words) > 1:
        return True
    # One word, or only dashes, is weaker evidence, so the text columns must be blank in this row too.
    return not over_text and len(row) > 1 and (bool(words) or set(over_numbers) == {"-"})


def _footnotes(grid: Grid, numeric: list[bool]) -> np.ndarray:
    """Mark the last rows that are mostly empty and hold only text, in a numeric column or in the first."""
    is_footnote = np.zeros(len(grid), bool)
    typical_filled = int(np.median([count_filled(row) for row in grid.rows(0, SAMPLE_ROWS)]))
    for place in range(len(grid) - 1, max(0, len(grid) - SAMPLE_ROWS), -1):
        row = grid.rows(place, 1)[0]
        text_columns = [column for column, cell in enumerate(row) if not is_missing(cell)]
        is_mostly_empty = len(row) > 1 and count_filled(row) <= max(1, typical_filled // 2)
        if not text_columns or not is_mostly_empty or any(map(is_value, row)):
            break
        in_numeric_column = any(numeric[column] for column in text_columns)
        in_first_column = typical_filled >= 3 and text_columns[0] == 0
        if not (in_numeric_column or in_first_column):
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
        labelled = mask_matching(column.cells, SUMMARY_LABEL) & keep
        others = keep & ~labelled
        if not labelled.any() or others.sum() <= labelled.sum():
            continue
        # For each column that the labelled rows all leave blank, the share of the other rows that do so too.
        blank_shares = [blank[others].mean() for blank in blanks if blank[labelled].all()]
        least_blank_share = min(blank_shares, default=1.0)
        last_other = np.flatnonzero(others)[-1]
        at_end = labelled & (np.arange(len(grid)) > last_other)
        all_at_end = (at_end == labelled).all()
        if least_blank_share == 0:
            found |= labelled
        elif numeric[place] or (all_at_end and least_blank_share < 0.1):
            found |= at_end
    return found


def ends_in_sums(frame: pd.DataFrame) -> bool:
    """Return whether the last row, labelled or not, is the sum of those above in at least half the numeric columns."""
    columns = [column.to_numpy() for _, column in frame.select_dtypes(float).items()]
    are_sums = [_ends_in_sum(values) for values in columns if np.isfinite(values[-1])]
    return bool(are_sums) and sum(are_sums) >= len(are_sums) / 2


def _ends_in_sum(values: np.ndarray) -> bool:
    """Return whether the last value is the sum of the others, and too large to be one of them."""
    last = values[-1]
    above = values[:-1]
    above = above[np.isfinite(above)]
    stands_out = np.count_nonzero(above) >= 5 and abs(last) > 2 * np.abs(above).max()
    return bool(stands_out and abs(last - above.sum()) <= 1e-4 * abs(last))
