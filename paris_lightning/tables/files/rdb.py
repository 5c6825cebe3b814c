"""Reading RDB, the tab-separated format in which the US Geological Survey gives peaks and daily values.

Comments come first, then the header, then a format line such as `5s 15s 10d`, which gives each column's width and type.
"""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from paris_lightning.basics.notes import Note
from paris_lightning.basics.phrases import counted, listed
from paris_lightning.errors import UserError
from paris_lightning.tables.files import headers
from paris_lightning.tables.files.grid import Column, Grid, gathered, mask, trimmed

NO_VALUE = ("ice", "eqp", "ssn", "dis", "bkw", "rat", "mnt", "fld", "pr", "tst", "dry", "zfl", "***")
"""The codes that stand in place of a value, and say why there is none: ice, equipment failure, and so on."""
NO_FLOW = ("dry", "zfl")
"""In a column of discharge, these mean 0."""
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
    titles = {
        place - 1: [headers.tidy(title) for title in lines[place - 1][1].rstrip().split("\t")]
        for place, (_, line) in enumerate(lines)
        if place and is_format_line(line.rstrip().split("\t"))
    }
    names = list(dict.fromkeys(title for header in titles.values() for title in header))
    headers.check_width(name, len(names))
    headers.check_size(name, len(lines), len(names))
    numbers: list[int] = []

    def rows() -> Iterator[list[str]]:
        header: list[str] = []
        for place, (number, line) in enumerate(lines):
            if place in titles:
                if len(set(header := titles[place])) < len(header):
                    raise UserError(f"{name}, line {number} gives two columns the same name. Rename one")
            elif place - 1 not in titles:
                if len(fields := line.rstrip().split("\t")) > len(header):
                    raise UserError(
                        f"{name}, line {number} has {len(fields)} fields, and the header has {len(header)}. "
                        "Download the file again, or delete the line"
                    )
                cells = dict(zip(header, fields, strict=False))
                numbers.append(number)
                yield [cells.get(title, "") for title in names]

    columns = [Column(title, trimmed(cells)) for title, cells in zip(names, gathered(rows(), len(names)), strict=True)]
    return with_codes_read(Grid(name, columns, np.array(numbers, int), "line", "\t", notes))


def with_codes_read(grid: Grid) -> Grid:
    """Return an RDB table with its codes replaced: in a column of values by gaps, or by 0 where no water flowed."""
    columns = []
    notes = [*grid.notes, Note("rdb", "Read as a USGS RDB file, without its comments and format line.")]
    for column in grid.columns:
        cells = column.cells
        if found := _VALUES.fullmatch(column.name):
            zeros = NO_FLOW if found["parameter"] == "00060" else ()
            for codes, value, meaning in ((zeros, "0", "no flow"), (NO_VALUE, "", "gaps")):
                coded = pc.is_in(pc.utf8_lower(cells), pa.array(codes, pa.string()))
                if count := int(mask(coded).sum()):
                    words = cells.filter(coded).unique().to_pylist()
                    text = f"Read as {meaning} in {column.name}: {listed(map(repr, words))} ({counted(count, 'row')})."
                    notes.append(Note("rdb_codes", text, column=column.name, codes=words, rows=count))
                    cells = pc.if_else(coded, value, cells)
        elif column.name.endswith("_dt"):  # A historic peak may have only a year.
            cells = pc.replace_substring_regex(cells, r"^(\d{4})$", r"\1-00-00")
        is_label = column.name.endswith("_cd") or column.name == "site_no"
        columns.append(replace(column, cells=cells, nominal=is_label))
    return _with_bounded_peaks(replace(grid, columns=columns, notes=notes))


def _with_bounded_peaks(grid: Grid) -> Grid:
    """Write a peak that its code calls a bound as one, such as <120, which is then a censored label."""
    columns = {column.name: column for column in grid.columns}
    if not {"peak_va", "peak_cd"} <= set(columns):
        return grid
    peaks = columns["peak_va"]
    notes = list(grid.notes)
    for code, (sign, meaning) in PEAK_BOUNDS.items():
        coded = mask(pc.match_substring_regex(columns["peak_cd"].cells, rf"(^|\D){code}($|\D)"))
        coded = coded & mask(pc.match_substring_regex(peaks.cells, r"^\d"))
        if count := int(coded.sum()):
            cells = pc.if_else(coded, pc.binary_join_element_wise(sign, peaks.cells, ""), peaks.cells)
            stored = None if peaks.stored is None else np.where(coded, np.nan, peaks.stored)
            peaks = replace(peaks, cells=cells, stored=stored)
            text = f"Read as {meaning} than written, by code {code}: {counted(count, 'peak')}."
            notes.append(Note("rdb_bounds", text, column="peak_va", rows=count))
    return replace(grid, columns=list((columns | {"peak_va": peaks}).values()), notes=notes)
