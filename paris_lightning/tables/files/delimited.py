"""Reading CSV, TSV and other delimited text."""

import csv
import io
import re
from collections.abc import Collection, Iterator
from itertools import islice

import numpy as np
import pyarrow as pa
from pyarrow import csv as arrow_csv

from paris_lightning.errors import UserError
from paris_lightning.tables.files import headers, layout
from paris_lightning.tables.files.grid import Column, Grid, gathered, trimmed
from paris_lightning.tables.files.settings import DELIMITERS, Format

MAX_FIELD_CHARS = 10_000_000

_SPACE_SEPARATED = re.compile(r"(?!-?\d{1,3}( \d{3})+([.,]\d+)?$)[-+.\deE?]+( +[-+.\deE?]+)+ *")
"""Matches several numbers in one cell, which shows that spaces divide the columns too."""

Record = tuple[int, int, list[str]]
"""One row of the file: its first line, its last line (both counted from 1), and its fields."""


def read_delimited(name: str, data: bytes, form: Format, wanted: Collection[str], notes: list[str]) -> Grid:
    """Read the file `name`, whose `data` is UTF-8 with \\n for line ends.

    The `wanted` column names help to find the delimiter and the header. The grid is given the `notes` so far.
    """
    delimiter = _detect_delimiter(name, data, form, wanted)
    data = _without_padding(data, delimiter)
    records = _head(name, data, delimiter, form)
    head = [fields for _, _, fields in records]
    header = headers.find_header(head, wanted, form)[0]
    names = headers.column_names(name, head, header, form)
    header_lines = records[header][1] if header >= 0 else 0
    body = [row for row in head[header + 1 :] if headers.filled(row)]
    if body and all(len(row) == len(names) + 1 for row in body):
        # Every row has one field more than the header: either a trailing delimiter, or a row name.
        first_line = next(islice(io.BytesIO(data), header_lines, None))
        if not any(row[-1].strip() for row in body):
            names = [*names, ""]
        elif first_line.startswith(b'"') and len({row[0] for row in body}) == len(body):
            names = ["", *names]  # R's write.table gives its row names no header
    line_count = data.count(b"\n") + (not data.endswith(b"\n")) - header_lines
    headers.check_size(name, line_count, len(names))

    short_rows: dict[int, int] = {}
    lines = np.arange(line_count) + header_lines + 1
    cells = _read_with_arrow(data, delimiter, header_lines, len(names), line_count)
    if cells is None:
        row_lines: list[int] = []
        cells = gathered(
            _rectangular_rows(name, data, delimiter, header_lines, names, row_lines, short_rows), len(names)
        )
        lines = np.array(row_lines, int)
    columns = [Column(title, trimmed(cells.pop(0))) for title in names]
    grid = layout.data_only(Grid(name, columns, lines, "line", delimiter, notes), header)
    # A short row is an error only if it was not dropped as a footnote or a total.
    broken = grid.lines[np.isin(grid.lines, list(short_rows))]
    if len(broken):
        raise UserError(
            f"{name}, line {broken[0]} has {short_rows[broken[0]]} of the header's {len(names)} fields. "
            "Add the missing ones, empty if need be, or delete the line"
        )
    return grid


def _without_padding(data: bytes, delimiter: str) -> bytes:
    """Remove the commas or semicolons that a spreadsheet adds to line ends if it assumed the wrong delimiter."""
    padding = {";": b",", "\t": b",", "|": b",", ",": b";"}.get(delimiter)
    if padding is None or padding + b"\n" not in data[: 1 << 16] or delimiter.encode() not in data[: 1 << 16]:
        return data
    return re.sub(rb"(?m)(?<!%s)%s+$" % (padding, padding), b"", data)


def _records(name: str, data: bytes, delimiter: str) -> Iterator[Record]:
    """Yield the file's records, parsed by Python's csv module."""
    lines: Iterator[str] = io.TextIOWrapper(io.BytesIO(data), "utf-8", newline="\n")
    if delimiter == " ":  # numpy.savetxt begins the header with "# "
        lines = (
            line.replace("\t", " ").strip().removeprefix("" if place else "# ") + "\n"
            for place, line in enumerate(lines)
        )
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    csv.field_size_limit(max(csv.field_size_limit(), MAX_FIELD_CHARS))
    last = 0
    try:
        for fields in reader:
            yield last + 1, reader.line_num, fields
            last = reader.line_num
    except csv.Error:
        raise _open_quote_error(name, last + 1) from None


def _open_quote_error(name: str, line: int) -> UserError:
    return UserError(f'{name}, line {line}: a quote (") opens and runs on over the next rows. Close or remove it')


def _head(name: str, data: bytes, delimiter: str, form: Format) -> list[Record]:
    """Return the first records, among which the header is sought. Fewer are taken if they are very wide."""
    head = []
    cells = 0
    for record in islice(_records(name, data, delimiter), headers.HEAD_ROWS + (form.header_row or 0)):
        head.append(record)
        cells += len(record[2])
        if cells > 20_000 and len(head) > 5 + (form.header_row or 0):
            break
    return head


def _detect_delimiter(name: str, data: bytes, form: Format, wanted: Collection[str]) -> str:
    """Return the delimiter under which the header holds the wanted names and the rows are as wide as the header.

    A binding data.delimiter comes before that, and then a first line such as `sep=;`.
    """
    if form.delimiter and form.binding:
        return form.delimiter
    if declared := re.match(rb'"?sep=([ -~\t])"?\s*?\n', data, re.IGNORECASE):
        return declared[1].decode()

    def score(delimiter: str) -> tuple[int, bool, float]:
        """Return the wanted names found, whether it plausibly gives several columns, and the share of regular rows."""
        unusable = (-1, False, 0.0)
        try:
            head = [fields for _, _, fields in _head(name, _without_padding(data, delimiter), delimiter, form)]
        except UserError:
            return unusable
        header, matches = headers.find_header(head, wanted, form)
        if not head or header >= len(head):
            return unusable
        width = len(head[max(header, 0)])
        regular_widths = (width, width + 1) if width > 1 else (width,)  # A row may end in a delimiter.
        fits = [len(row) in regular_widths for row in head[header + 1 :] if headers.filled(row)]
        regular = float(np.mean(fits)) if fits else 0.9
        if delimiter == "\t" and np.mean([any(map(_SPACE_SEPARATED.fullmatch, row)) for row in head]) > 0.5:
            regular /= 2
        if delimiter == " " and regular <= 0.9:
            return unusable
        return matches, width > 1 and (regular > 0.5 or matches > 0), round(regular, 1)

    candidates = list(DELIMITERS.values())
    if form.delimiter:
        candidates.insert(0, form.delimiter)  # The first wins a tie.
    return max(candidates, key=score)


def _read_with_arrow(
    data: bytes, delimiter: str, header_lines: int, width: int, line_count: int
) -> list[pa.ChunkedArray] | None:
    """The fast path: return the columns if each line below the header is one full row, and otherwise None."""
    # Arrow can neither merge runs of spaces nor skip a space before a quote. The shorter searches are quicker.
    if delimiter == " " or (b'"' in data and b' "' in data and f'{delimiter} "'.encode() in data):
        return None
    start = 0
    for _ in range(header_lines):
        start = data.find(b"\n", start) + 1 or len(data)
    names = [str(place) for place in range(width)]
    try:
        table = arrow_csv.read_csv(
            pa.BufferReader(pa.py_buffer(data).slice(start)),
            arrow_csv.ReadOptions(column_names=names, block_size=1 << 24, use_threads=False),
            arrow_csv.ParseOptions(delimiter=delimiter, ignore_empty_lines=False),
            arrow_csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string())),
        )
    except pa.ArrowInvalid:
        return None
    return list(table.columns) if table.num_rows == line_count else None


def _rectangular_rows(
    name: str,
    data: bytes,
    delimiter: str,
    header_lines: int,
    names: list[str],
    row_lines: list[int],
    short_rows: dict[int, int],
) -> Iterator[list[str]]:
    """The slow path: yield the rows below the header, each padded or cut to the header's width.

    Blank lines and comments are skipped. Each row's first line number is appended to `row_lines`, and `short_rows` is
    given the number of fields, by line number, of each row that lacks a named column.
    """
    width = len(names)
    required = max((place + 1 for place, title in enumerate(names) if title), default=1)  # Up to the last named column.
    for first, last, fields in _records(name, data, delimiter):
        if first <= header_lines:
            continue
        if last > first:  # If each line of a quoted cell looks like a row, the quote is a mistake.
            pieces = [piece for piece in delimiter.join(fields).split("\n") if piece.strip()]
            if len(pieces) > 1 and all(piece.count(delimiter) >= max(required - 1, 1) for piece in pieces):
                raise _open_quote_error(name, first)
        if len(fields) != width:
            if not headers.filled(fields) or re.match(r"#(?![\w/]+[!?]?$)|```", fields[0]):
                continue
            if headers.filled(fields[width:]):
                raise UserError(
                    f"{name}, line {first} has {len(fields)} fields, and the header has {width}. "
                    f"Put quotes around any value that holds {delimiter!r}, or delete the line"
                )
            if len(fields) < required:
                short_rows[first] = len(fields)
            fields = fields[:width] + [""] * (width - len(fields))
        row_lines.append(first)
        yield fields
