"""Reading RDB, the tab-separated format in which the US Geological Survey gives peaks and daily values.

Comments come first, then the header, then a format line such as `5s 15s 10d`, which gives each column's width and type.
"""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from paris_lightning.basics.notes import Note
from paris_lightning.basics.phrases import counted, listed
from paris_lightning.errors import UserError
from paris_lightning.tables.files import headers
from paris_lightning.tables.files.grid import Column, Grid, gather_columns, mask, mask_matching, trim_cells

NO_VALUE = ("ice", "eqp", "ssn", "dis", "bkw", "rat", "mnt", "fld", "pr", "tst", "dry", "zfl", "***")
"""The codes that stand in place of a value, and say why there is none: ice, equipment failure, and so on."""
NO_FLOW = ("dry", "zfl")
"""In a column of discharge, these mean 0."""
DISCHARGE_PARAMETER = "00060"
PEAK_BOUNDS = {"4": ("<", "less"), "8": (">", "greater")}
"""The codes of peak_cd which say that the discharge was less, or greater, than written."""

_FORMAT = r"\d{1,4}[sdnSDN]"
_START = re.compile(rf"(?:#.*\n|[ \t]*\n)*+[^\t\n]+\t.*\n{_FORMAT}(?:\t{_FORMAT})+[ \t]*\n(?!{_FORMAT}\t)".encode())
_VALUES = re.compile(r"(\d+_)?(?P<parameter>\d{5})(_\d{5})?|.*_va|(ag_)?gage_ht")


def is_rdb(data: bytes) -> bool:
    return bool(_START.match(data))


def is_format_line(cells: Sequence[str]) -> bool:
    return len(cells) > 1 and all(re.fullmatch(_FORMAT, cell) for cell in cells)


def was_saved_again(grid: Grid) -> bool:
    """Return whether a grid from any other format begins with the format line. The user may have added columns."""
    first, *rest = grid.rows(0, 2)
    if grid.matching("site_no"):
        return sum(bool(re.fullmatch(_FORMAT, cell)) for cell in first) > max(2, len(first) / 2)
    return is_format_line(first) and bool(rest) and not is_format_line(rest[0])


def read_rdb(name: str, data: bytes, notes: list[str]) -> Grid:
    """Read the file `name`, whose `data` is UTF-8 with \\n for line ends.

    A download of several sites has a header for each, and their columns are matched by name. A row may stop after its
    last filled cell.
    """
    lines = [
        (number, line)
        for number, line in enumerate(data.decode().split("\n"), 1)
        if line.strip() and not line.startswith("#")
    ]
    site_headers = _find_headers([line for _, line in lines])
    names = list(dict.fromkeys(title for header in site_headers.values() for title in header))
    headers.check_width(name, len(names))
    headers.check_size(name, len(lines), len(names))
    row_lines: list[int] = []

    def rows() -> Iterator[list[str]]:
        header: list[str] = []
        for place, (number, line) in enumerate(lines):
            if place in site_headers:
                header = site_headers[place]
                if len(set(header)) < len(header):
                    raise UserError(f"{name}, line {number} gives two columns the same name. Rename one")
            elif place - 1 not in site_headers:  # The format line is skipped.
                fields = split_fields(line)
                if len(fields) > len(header):
                    raise UserError(
                        f"{name}, line {number} has {len(fields)} fields, and the header has {len(header)}. "
                        "Download the file again, or delete the line"
                    )
                cells = dict(zip(header, fields, strict=False))
                row_lines.append(number)
                yield [cells.get(title, "") for title in names]

    cells_by_column = gather_columns(rows(), len(names))
    columns = [Column(title, trim_cells(cells)) for title, cells in zip(names, cells_by_column, strict=True)]
    return replace_codes(Grid(name, columns, np.array(row_lines, int), "line", "\t", notes))


def split_fields(line: str) -> list[str]:
    return line.rstrip().split("\t")


def _find_headers(lines: list[str]) -> dict[int, list[str]]:
    """Return the column names of each header, by its index in `lines`. A header is the line above a format line."""
    return {
        place: [headers.tidy(title) for title in split_fields(line)]
        for place, (line, below) in enumerate(pairwise(lines))
        if is_format_line(split_fields(below))
    }


def replace_codes(grid: Grid) -> Grid:
    """Return an RDB table in which the codes among values are missing values, or 0 where no water flowed."""
    columns = []
    notes = [*grid.notes, Note("rdb", "Read as a USGS RDB file, without its comments and format line.")]
    for column in grid.columns:
        cells = column.cells
        if found := _VALUES.fullmatch(column.name):
            cells, code_notes = _replace_value_codes(column, is_discharge=found["parameter"] == DISCHARGE_PARAMETER)
            notes += code_notes
        elif column.name.endswith("_dt"):  # A historic peak may have only a year.
            cells = pc.replace_substring_regex(cells, r"^(\d{4})$", r"\1-00-00")
        is_label = column.name.endswith("_cd") or column.name == "site_no"
        columns.append(replace(column, cells=cells, nominal=is_label))
    return _mark_bounded_peaks(replace(grid, columns=columns, notes=notes))


def _replace_value_codes(column: Column, *, is_discharge: bool) -> tuple[pa.ChunkedArray, list[Note]]:
    """Return the cells of a column of values without their codes, and a note for each kind of code that it had."""
    cells = column.cells
    notes = []
    zeros = NO_FLOW if is_discharge else ()
    for codes, value, meaning in ((zeros, "0", "no flow"), (NO_VALUE, "", "missing values")):
        coded = pc.is_in(pc.utf8_lower(cells), pa.array(codes, pa.string()))
        if count := int(mask(coded).sum()):
            words = cells.filter(coded).unique().to_pylist()
            text = f"Read as {meaning} in {column.name}: {listed(map(repr, words))} ({counted(count, 'row')})."
            notes.append(Note("rdb_codes", text, column=column.name, codes=words, rows=count))
            cells = pc.if_else(coded, value, cells)
    return cells, notes


def _mark_bounded_peaks(grid: Grid) -> Grid:
    """Write a peak that its code calls a bound as one, such as <120, which is then a censored label."""
    columns = {column.name: column for column in grid.columns}
    if not {"peak_va", "peak_cd"} <= set(columns):
        return grid
    peaks = columns["peak_va"]
    notes = list(grid.notes)
    for code, (sign, meaning) in PEAK_BOUNDS.items():
        has_code = mask_matching(columns["peak_cd"].cells, rf"(^|\D){code}($|\D)")
        coded = has_code & mask_matching(peaks.cells, r"^\d")
        if count := int(coded.sum()):
            cells = pc.if_else(coded, pc.binary_join_element_wise(sign, peaks.cells, ""), peaks.cells)
            stored = None if peaks.stored is None else np.where(coded, np.nan, peaks.stored)
            peaks = replace(peaks, cells=cells, stored=stored)
            text = f"Read as {meaning} than written, by code {code}: {counted(count, 'peak')}."
            notes.append(Note("rdb_bounds", text, column="peak_va", rows=count))
    columns["peak_va"] = peaks
    return replace(grid, columns=list(columns.values()), notes=notes)
