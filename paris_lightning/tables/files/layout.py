"""Dropping the rows and columns of a saved sheet that are no data: blanks, units, totals and footnotes."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from paris_lightning.basics.phrases import listed
from paris_lightning.tables.files.grid import Grid, mask
from paris_lightning.tables.files.headers import filled, is_value
from paris_lightning.tables.files.missing import is_gap

_SUM = r"(grand |sub[ -]?)?totals?|totale|totaal|sum|summe|suma|somme|gesamt\S*|zwischensumme|итого|合计|合計"
SUMMARY = rf"(?i)^({_SUM}|.+ total|total .+|average|avg|mean|median|mittelwert|min|max|count):?$"
SAMPLE = 30


def data_only(grid: Grid, header: int) -> Grid:
    """`grid` holds all that is below the header, which is in the row `header` from 0."""
    blanks = [mask(pc.equal(column.cells, "")) for column in grid.columns]
    keep = ~np.logical_and.reduce(blanks)
    used = [place for place, column in enumerate(grid.columns) if column.name or not blanks[place].all()]
    names = [grid.columns[place].name for place in used]
    columns = [
        replace(grid.columns[place], name=name or f"column {count + 1}")
        for count, (place, name) in enumerate(zip(used, names, strict=True))
    ]
    grid, blanks = replace(grid, columns=columns)[keep], [blanks[place][keep] for place in used]
    if not len(grid):
        return grid

    sample = grid.rows(1, SAMPLE)
    numeric = [_holds_values([row[place] for row in sample]) for place in range(len(columns))]
    dropped = {"the header again": _repeats(grid, names), "units": np.zeros(len(grid), bool)}
    dropped["units"][0] = _is_units(grid.rows(0, 1)[0], numeric)
    dropped["notes below the table"] = _footnotes(grid, numeric)
    keep = ~np.logical_or.reduce(list(dropped.values()))
    dropped["totals"] = _summaries(grid, numeric, blanks, keep)
    notes = [f"The header is {grid.line} {header + 1}; what is above it was skipped."] if header > 0 else []
    for what, rows in dropped.items():
        if rows.any():
            notes.append(f"Skipped as {what}: {grid.line} {listed(map(str, grid.lines[rows]), 5)}.")
    return replace(grid, notes=[*grid.notes, *notes])[keep & ~dropped["totals"]]


def _holds_values(cells: Sequence[str]) -> bool:
    known = [cell for cell in cells if not is_gap(cell)]
    return sum(map(is_value, known)) > len(known) / 2


def _repeats(grid: Grid, names: list[str]) -> np.ndarray:
    """As files that were joined end to end have them."""
    same = np.ones(len(grid), bool)
    for column, name in zip(grid.columns, names, strict=True):
        if name and same.any():
            same &= mask(pc.equal(column.cells, name))
    return same & (len(names) > 1)


def _is_units(row: Sequence[str], numeric: list[bool]) -> bool:
    over_numbers = [cell for cell, is_numeric in zip(row, numeric, strict=True) if is_numeric and cell]
    over_text = [cell for cell, is_numeric in zip(row, numeric, strict=True) if not is_numeric and cell.strip("-")]
    if not over_numbers or any(re.match(r"\W*\d(?!/[^\W\d])", cell) for cell in over_numbers):
        return False
    words = [cell for cell in over_numbers if not is_gap(cell)]
    return len(words) > 1 or (not over_text and len(row) > 1 and (bool(words) or set(over_numbers) == {"-"}))


def _footnotes(grid: Grid, numeric: list[bool]) -> np.ndarray:
    notes = np.zeros(len(grid), bool)
    usual = int(np.median([filled(row) for row in grid.rows(0, SAMPLE)]))
    for place in range(len(grid) - 1, max(0, len(grid) - SAMPLE), -1):
        row = grid.rows(place, 1)[0]
        words = [column for column, cell in enumerate(row) if not is_gap(cell)]
        if not words or len(row) < 2 or any(map(is_value, row)) or filled(row) > max(1, usual // 2):
            break
        if not (any(numeric[column] for column in words) or (usual >= 3 and words[0] == 0)):
            break
        notes[place] = True
    return notes


def _summaries(grid: Grid, numeric: list[bool], blanks: list[np.ndarray], keep: np.ndarray) -> np.ndarray:
    """Rows with a label such as Total. As that may be a category, the row must differ in another way too."""
    found = np.zeros(len(grid), bool)
    for place, column in enumerate(grid.columns[:3]):
        labelled = mask(pc.match_substring_regex(column.cells, SUMMARY)) & keep
        others = keep & ~labelled
        if not labelled.any() or others.sum() <= labelled.sum():
            continue
        last = labelled & (np.arange(len(grid)) > np.flatnonzero(others)[-1])
        if any(blank[labelled].all() and not blank[others].any() for blank in blanks):
            found |= labelled
        elif numeric[place] or (
            (last == labelled).all() and any(blank[last].all() and blank[others].mean() < 0.1 for blank in blanks)
        ):
            found |= last
    return found


def ends_in_sums(frame: pd.DataFrame) -> bool:
    """Whether the last row, labelled or not, adds up at least half of the columns of numbers."""
    sums = []
    for _, column in frame.select_dtypes(float).items():
        last, above = column.iloc[-1], column.to_numpy()[:-1]
        if np.isfinite(last):
            above = above[np.isfinite(above)]
            large = np.count_nonzero(above) >= 5 and abs(last) > 2 * np.abs(above).max()
            sums.append(bool(large and abs(last - above.sum()) <= 1e-4 * abs(last)))
    return bool(sums) and sum(sums) >= len(sums) / 2
