"""Reading CSV, TSV and other delimited text."""

import csv
import io
import re
from collections.abc import Collection, Iterable, Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np
import pyarrow as pa
from pyarrow import csv as arrow_csv

from paris_lightning.errors import UserError
from paris_lightning.tables.files import headers, layout
from paris_lightning.tables.files.grid import Column, Grid, gather_columns, trim_cells
from paris_lightning.tables.files.settings import DELIMITERS, Format

MAX_FIELD_CHARS = 10_000_000
MAX_HEAD_CELLS = 20_000
MIN_HEAD_ROWS = 5
"""The search for the header ends after `MAX_HEAD_CELLS` cells, provided that it has seen more rows than this."""
SAMPLE_BYTES = 1 << 16
"""Padding at the ends of lines is sought in this many bytes at the start of the file."""
ARROW_BLOCK_BYTES = 1 << 24

_SPACE_SEPARATED = re.compile(r"(?!-?\d{1,3}( \d{3})+([.,]\d+)?$)[-+.\deE?]+( +[-+.\deE?]+)+ *")
"""Matches several numbers in one cell, which shows that spaces divide the columns too."""

_COMMENT = re.compile(r"#(?![\w/]+[!?]?$)|```")
"""Matches the start of a comment or of a Markdown fence, but not a spreadsheet's error value such as #N/A."""


class Record(NamedTuple):
    """One row of the file. A quoted cell can run over several lines, which are counted from 1."""

    first_line: int
    last_line: int
    fields: list[str]


class DelimiterScore(NamedTuple):
    """How well a delimiter fits a file. Scores are compared field by field, in this order."""

    wanted_names: int
    gives_columns: bool
    regular_share: float
    """The share of rows that are as wide as the header."""


_UNUSABLE = DelimiterScore(wanted_names=-1, gives_columns=False, regular_share=0.0)


def read_delimited(name: str, data: bytes, form: Format, wanted: Collection[str], notes: list[str]) -> Grid:
    """Read the file `name`, whose `data` is UTF-8 with \\n for line ends.

    The `wanted` column names help to find the delimiter and the header. The grid is given the `notes` so far.
    """
    delimiter = _detect_delimiter(name, data, form, wanted)
    data = _without_padding(data, delimiter)
    records = _head(name, data, delimiter, form)
    head = [record.fields for record in records]
    header, _ = headers.find_header(head, wanted, form)
    names = headers.column_names(name, head, header, form)
    header_lines = records[header].last_line if header >= 0 else 0
    names = _add_unnamed_column(names, head[header + 1 :], data, header_lines)
    line_count = data.count(b"\n") + (not data.endswith(b"\n")) - header_lines
    headers.check_size(name, line_count, len(names))

    short_rows: dict[int, int] = {}
    lines = np.arange(line_count) + header_lines + 1
    cells = _read_with_arrow(data, delimiter, header_lines, len(names), line_count)
    if cells is None:
        row_lines: list[int] = []
        rows = _rectangular_rows(name, data, delimiter, header_lines, names, row_lines, short_rows)
        cells = gather_columns(rows, len(names))
        lines = np.array(row_lines, int)
    columns = [Column(title, trim_cells(cells.pop(0))) for title in names]
    grid = layout.data_only(Grid(name, columns, lines, "line", delimiter, notes), header)
    # A short row is an error only if it was not dropped as a footnote or a total.
    broken = grid.lines[np.isin(grid.lines, list(short_rows))]
    if len(broken):
        raise UserError(
            f"{name}, line {broken[0]} has {short_rows[broken[0]]} of the header's {len(names)} fields. "
            "Add the missing ones, empty if need be, or delete the line"
        )
    return grid


def count_record_lines(lines: Iterable[str], delimiter: str) -> int:
    """Return how many of the `lines` the first record takes. It is several if a quoted cell holds line breaks."""
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    next(reader)
    return reader.line_num


def _add_unnamed_column(names: list[str], first_rows: list[list[str]], data: bytes, header_lines: int) -> list[str]:
    """Add an empty name if every row has one field more than the header: a trailing delimiter, or a row name."""
    rows = [row for row in first_rows if headers.count_filled(row)]
    if not rows or any(len(row) != len(names) + 1 for row in rows):
        return names
    if not any(row[-1].strip() for row in rows):
        return [*names, ""]
    # R's write.table quotes its row names, and gives them no header.
    first_line = next(islice(io.BytesIO(data), header_lines, None))
    has_row_names = first_line.startswith(b'"') and len({row[0] for row in rows}) == len(rows)
    return ["", *names] if has_row_names else names


def _without_padding(data: bytes, delimiter: str) -> bytes:
    """Remove the commas or semicolons that a spreadsheet adds to line ends if it assumed the wrong delimiter."""
    padding = {";": b",", "\t": b",", "|": b",", ",": b";"}.get(delimiter)
    sample = data[:SAMPLE_BYTES]
    if padding is None or padding + b"\n" not in sample or delimiter.encode() not in sample:
        return data
    return re.sub(rb"(?m)(?<!%s)%s+$" % (padding, padding), b"", data)


def _records(name: str, data: bytes, delimiter: str) -> Iterator[tuple[int, int, list[str]]]:
    """Yield the fields of each `Record`, parsed by Python's csv module. They are plain tuples, for speed."""
    lines: Iterator[str] = io.TextIOWrapper(io.BytesIO(data), "utf-8", newline="\n")
    if delimiter == " ":
        lines = _normalise_spaces(lines)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    csv.field_size_limit(max(csv.field_size_limit(), MAX_FIELD_CHARS))
    last = 0
    try:
        for fields in reader:
            yield last + 1, reader.line_num, fields
            last = reader.line_num
    except csv.Error:
        raise _open_quote_error(name, last + 1) from None


def _normalise_spaces(lines: Iterator[str]) -> Iterator[str]:
    """Turn tabs into spaces, strip each line, and drop the "# " with which numpy.savetxt begins the header."""
    for place, line in enumerate(lines):
        line = line.replace("\t", " ").strip()
        if place == 0:
            line = line.removeprefix("# ")
        yield line + "\n"


def _open_quote_error(name: str, line: int) -> UserError:
    return UserError(f'{name}, line {line}: a quote (") opens and runs on over the next rows. Close or remove it')


def _head(name: str, data: bytes, delimiter: str, form: Format) -> list[Record]:
    """Return the first records, among which the header is sought. Fewer are taken if they are very wide."""
    header_row = form.header_row or 0
    head = []
    cells = 0
    for first_line, last_line, fields in islice(_records(name, data, delimiter), header_row + headers.HEAD_ROWS):
        head.append(Record(first_line, last_line, fields))
        cells += len(fields)
        if cells > MAX_HEAD_CELLS and len(head) > header_row + MIN_HEAD_ROWS:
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
    candidates = list(DELIMITERS.values())
    if form.delimiter:
        candidates.insert(0, form.delimiter)  # The first wins a tie.
    return max(candidates, key=lambda delimiter: _score_delimiter(name, data, delimiter, form, wanted))


def _score_delimiter(name: str, data: bytes, delimiter: str, form: Format, wanted: Collection[str]) -> DelimiterScore:
    try:
        records = _head(name, _without_padding(data, delimiter), delimiter, form)
    except UserError:
        return _UNUSABLE
    head = [record.fields for record in records]
    header, matches = headers.find_header(head, wanted, form)
    if not head or header >= len(head):
        return _UNUSABLE
    width = len(head[max(header, 0)])
    regular_widths = (width, width + 1) if width > 1 else (width,)  # A row may end in a delimiter.
    is_regular = [len(row) in regular_widths for row in head[header + 1 :] if headers.count_filled(row)]
    regular_share = float(np.mean(is_regular)) if is_regular else 0.9
    if delimiter == "\t":
        has_spaced_numbers = [any(map(_SPACE_SEPARATED.fullmatch, row)) for row in head]
        if np.mean(has_spaced_numbers) > 0.5:
            regular_share /= 2
    if delimiter == " " and regular_share <= 0.9:  # Any text has spaces, so they need stronger evidence.
        return _UNUSABLE
    gives_columns = width > 1 and (regular_share > 0.5 or matches > 0)
    return DelimiterScore(matches, gives_columns, round(regular_share, 1))


def _read_with_arrow(
    data: bytes, delimiter: str, header_lines: int, width: int, line_count: int
) -> list[pa.ChunkedArray] | None:
    """The fast path: return the columns if each line below the header is one full row, and otherwise None."""
    # Arrow can neither merge runs of spaces nor skip a space before a quote. The shorter searches are quicker.
    if delimiter == " " or (b'"' in data and b' "' in data and f'{delimiter} "'.encode() in data):
        return None
    start = 0
    for _ in range(header_lines):
        line_end = data.find(b"\n", start)
        start = line_end + 1 if line_end >= 0 else len(data)
    names = [str(place) for place in range(width)]
    try:
        table = arrow_csv.read_csv(
            pa.BufferReader(pa.py_buffer(data).slice(start)),
            arrow_csv.ReadOptions(column_names=names, block_size=ARROW_BLOCK_BYTES, use_threads=False),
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
            if not headers.count_filled(fields) or _COMMENT.match(fields[0]):
                continue
            if headers.count_filled(fields[width:]):
                raise UserError(
                    f"{name}, line {first} has {len(fields)} fields, and the header has {width}. "
                    f"Put quotes around any value that holds {delimiter!r}, or delete the line"
                )
            if len(fields) < required:
                short_rows[first] = len(fields)
            fields = fields[:width] + [""] * (width - len(fields))
        row_lines.append(first)
        yield fields
