"""CSV, TSV and their kin."""

import csv
import io
import re
from collections.abc import Collection, Iterator
from contextlib import suppress
from itertools import islice

import numpy as np
import pyarrow as pa
from pyarrow import csv as arrow_csv

from paris_lightning.errors import UserError
from paris_lightning.tables.files import headers, layout
from paris_lightning.tables.files.grid import Column, Grid, gathered, trimmed
from paris_lightning.tables.files.settings import DELIMITERS, Format

LONGEST_FIELD = 10_000_000

_ALIGNED = re.compile(r"(?!-?\d{1,3}( \d{3})+([.,]\d+)?$)[-+.\deE?]+( +[-+.\deE?]+)+ *")
"""Several numbers in one cell: spaces then divide the columns too."""

Record = tuple[int, int, list[str]]
"""Its first and last line, from 1, and its fields."""


def read_delimited(name: str, data: bytes, form: Format, wanted: Collection[str], notes: list[str]) -> Grid:
    """`data` is UTF-8 with \\n for line ends."""
    delimiter = _delimiter(name, data, form, wanted)
    data = _without_strays(data, delimiter)
    records = _head(name, data, delimiter, form)
    head = [fields for _, _, fields in records]
    header = headers.find_header(head, wanted, form)[0]
    names = headers.column_names(name, head, header, form)
    skipped = records[header][1] if header >= 0 else 0
    body = [row for row in head[header + 1 :] if headers.filled(row)]
    if body and all(len(row) == len(names) + 1 for row in body):
        first = next(islice(io.BytesIO(data), skipped, None))
        if not any(row[-1].strip() for row in body):
            names = [*names, ""]
        elif first.startswith(b'"') and len({row[0] for row in body}) == len(body):
            names = ["", *names]  # R's write.table gives its row names no header
    count = data.count(b"\n") + (not data.endswith(b"\n")) - skipped
    headers.check_size(name, count, len(names))

    short: dict[int, int] = {}
    lines = np.arange(count) + skipped + 1
    cells = _regular(data, delimiter, skipped, len(names), count)
    if cells is None:
        starts: list[int] = []
        cells = gathered(_squared(name, data, delimiter, skipped, names, starts, short), len(names))
        lines = np.array(starts, int)
    columns = [Column(own, trimmed(cells.pop(0))) for own in names]
    grid = layout.data_only(Grid(name, columns, lines, "line", delimiter, notes), header)
    if len(broken := grid.lines[np.isin(grid.lines, list(short))]):
        raise UserError(
            f"{name}, line {broken[0]} has {short[broken[0]]} of the header's {len(names)} fields. "
            "Add the missing ones, empty if need be, or delete the line"
        )
    return grid


def _without_strays(data: bytes, delimiter: str) -> bytes:
    """A spreadsheet that opened the file with the wrong delimiter pads its lines with that one."""
    stray = {";": b",", "\t": b",", "|": b",", ",": b";"}.get(delimiter)
    if stray is None or stray + b"\n" not in data[: 1 << 16] or delimiter.encode() not in data[: 1 << 16]:
        return data
    return re.sub(rb"(?m)(?<!%s)%s+$" % (stray, stray), b"", data)


def _records(name: str, data: bytes, delimiter: str) -> Iterator[Record]:
    lines: Iterator[str] = io.TextIOWrapper(io.BytesIO(data), "utf-8", newline="\n")
    if delimiter == " ":  # numpy.savetxt begins the header with "# "
        lines = (
            line.replace("\t", " ").strip().removeprefix("" if place else "# ") + "\n"
            for place, line in enumerate(lines)
        )
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    csv.field_size_limit(max(csv.field_size_limit(), LONGEST_FIELD))
    last = 0
    try:
        for fields in reader:
            yield last + 1, reader.line_num, fields
            last = reader.line_num
    except csv.Error:
        raise _open_quote(name, last + 1) from None


def _open_quote(name: str, line: int) -> UserError:
    return UserError(f'{name}, line {line}: a quote (") opens and runs on over the next rows. Close or remove it')


def _head(name: str, data: bytes, delimiter: str, form: Format) -> list[Record]:
    """The first records; fewer where they are very wide."""
    head, cells = [], 0
    for record in islice(_records(name, data, delimiter), headers.HEAD + (form.header_row or 0)):
        head.append(record)
        cells += len(record[2])
        if cells > 20_000 and len(head) > 5 + (form.header_row or 0):
            break
    return head


def _delimiter(name: str, data: bytes, form: Format, wanted: Collection[str]) -> str:
    """The one under which the header holds the wanted names, and the rows below are as wide as it."""
    if form.delimiter and form.binding:
        return form.delimiter
    if declared := re.match(rb'"?sep=([ -~\t])"?\s*?\n', data, re.IGNORECASE):
        return declared[1].decode()

    def merit(delimiter: str) -> tuple[int, bool, float]:
        with suppress(UserError):
            head = [fields for _, _, fields in _head(name, _without_strays(data, delimiter), delimiter, form)]
            header, matches = headers.find_header(head, wanted, form)
            if head and header < len(head):
                width = len(head[max(header, 0)])
                fits = [len(row) - width in (0, width > 1) for row in head[header + 1 :] if headers.filled(row)]
                regular = float(np.mean(fits)) if fits else 0.9
                if delimiter == "\t" and np.mean([any(map(_ALIGNED.fullmatch, row)) for row in head]) > 0.5:
                    regular /= 2
                if delimiter != " " or regular > 0.9:
                    return matches, width > 1 and (regular > 0.5 or matches > 0), round(regular, 1)
        return -1, False, 0

    return max([*([form.delimiter] if form.delimiter else []), *DELIMITERS.values()], key=merit)


def _regular(data: bytes, delimiter: str, skipped: int, width: int, count: int) -> list[pa.ChunkedArray] | None:
    """The columns, fast, if each of the `count` lines is one full row. Otherwise None."""
    if delimiter == " " or (b'"' in data and b' "' in data and f'{delimiter} "'.encode() in data):
        return None
    start = 0
    for _ in range(skipped):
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
    return list(table.columns) if table.num_rows == count else None


def _squared(
    name: str, data: bytes, delimiter: str, skipped: int, names: list[str], starts: list[int], short: dict[int, int]
) -> Iterator[list[str]]:
    """The rows at the header's width. Fills in the line on which each `starts`, and the widths of the `short` ones."""
    width, named = len(names), max(place + 1 for place, own in enumerate(names) if own or not place)
    for first, last, fields in _records(name, data, delimiter):
        if first <= skipped:
            continue
        if last > first:
            pieces = [piece for piece in delimiter.join(fields).split("\n") if piece.strip()]
            if len(pieces) > 1 and all(piece.count(delimiter) >= max(named - 1, 1) for piece in pieces):
                raise _open_quote(name, first)
        if len(fields) != width:
            if not headers.filled(fields) or re.match(r"#(?![\w/]+[!?]?$)|```", fields[0]):
                continue
            if headers.filled(fields[width:]):
                raise UserError(
                    f"{name}, line {first} has {len(fields)} fields, and the header has {width}. "
                    f"Put quotes around any value that holds {delimiter!r}, or delete the line"
                )
            if len(fields) < named:
                short[first] = len(fields)
            fields = fields[:width] + [""] * (width - len(fields))
        starts.append(first)
        yield fields
