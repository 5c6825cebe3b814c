"""ARFF, the format of Weka and OpenML, with dense or sparse rows."""

import re
from collections.abc import Iterator

import numpy as np

from paris_lightning.errors import UserError
from paris_lightning.tables.files import headers
from paris_lightning.tables.files.grid import Column, Grid, gather_columns, trim_cells

_QUOTED = "|".join(rf"{mark}(?:\\.|[^{mark}\\])*{mark}" for mark in "'\"")
_ATTRIBUTE = re.compile(rf"@attribute\s+({_QUOTED}|[^\s{{]+)\s*(.*)", re.IGNORECASE)
_CELL = re.compile(rf"\s*((?:\d+\s+)?(?:{_QUOTED})|[^,\t]*)\s*?(?:[,\t]|$)")


def is_arff(data: bytes) -> bool:
    """Return whether the text begins, after any comments, with @relation or @attribute."""
    return bool(re.match(rb"(?i)(?:\s|%[^\n]*+)*+@(relation|attribute)\s", data))


def read_arff(name: str, data: bytes, notes: list[str]) -> Grid:
    """Read the file `name`, whose `data` is UTF-8 with \\n for line ends. The grid is given the `notes` so far."""
    lines = ((number, line.strip()) for number, line in enumerate(data.decode().split("\n"), 1))
    lines = ((number, line) for number, line in lines if line and not line.startswith("%"))
    attributes = []
    for _, line in lines:
        if line.lower().startswith("@data"):
            break
        if found := _ATTRIBUTE.match(line):
            title = headers.tidy(_unquote(found[1]))
            attributes.append((title, found[2].strip()))
    if not attributes or any(kind.lower() == "relational" for _, kind in attributes):
        raise UserError(f"{name} is an ARFF file with no attributes, or with relational ones. Save it as CSV")
    headers.check_width(name, len(attributes))
    headers.check_size(name, data.count(b"\n"), len(attributes))
    row_lines: list[int] = []
    defaults = [_sparse_default(kind) for _, kind in attributes]
    cells = gather_columns(_rows(name, lines, defaults, row_lines), len(attributes))
    columns = [Column(title, trim_cells(cells.pop(0)), nominal=kind.startswith("{")) for title, kind in attributes]
    return Grid(name, columns, np.array(row_lines, int), "line", ",", notes)


def _sparse_default(kind: str) -> str:
    """Return the value that a sparse row means by omitting an attribute: its first category, or else 0."""
    if not kind.startswith("{"):
        return "0"
    categories = _cells(kind[1:].rpartition("}")[0])
    return _unquote(categories[0])


def _rows(
    name: str, lines: Iterator[tuple[int, str]], defaults: list[str], row_lines: list[int]
) -> Iterator[list[str]]:
    """Yield each data row's cells, and append its line number to `row_lines`. Sparse rows start from `defaults`."""
    for number, line in lines:
        place = f"{name}, line {number}"
        row = _sparse_row(place, line, defaults) if line.startswith("{") else _dense_row(place, line, len(defaults))
        row_lines.append(number)
        yield ["" if cell == "?" else _unquote(cell) for cell in row]


def _sparse_row(place: str, line: str, defaults: list[str]) -> list[str]:
    """Expand a line such as `{0 1.5, 3 red}`, which gives attributes by index. `place` begins any error."""
    row = list(defaults)
    within_braces = line[1:].partition("}")[0]
    for cell in filter(None, _cells(within_braces)):
        index, _, value = cell.partition(" ")
        if not index.isdecimal() or int(index) >= len(row):
            raise UserError(f"{place}: {cell!r} names no attribute. Correct or delete the line")
        row[int(index)] = value.strip()
    return row


def _dense_row(place: str, line: str, width: int) -> list[str]:
    """Split a line that gives all `width` attributes. A weight in final braces is dropped."""
    row = _cells(re.sub(r",\s*\{[\d.]+\}$", "", line))
    if len(row) != width:
        raise UserError(f"{place} has {len(row)} values for {width} attributes. Correct or delete it")
    return row


def _cells(text: str) -> list[str]:
    """Split a line at the commas or tabs that are outside quotes. The quotes are kept."""
    if "'" not in text and '"' not in text:
        return [cell.strip() for cell in text.split("," if "," in text else "\t")]
    return [cell.strip() for cell in _CELL.findall(text + ",")[:-1]]


def _unquote(cell: str) -> str:
    """Remove a quoted cell's quotes and backslash escapes."""
    is_quoted = len(cell) > 1 and cell[0] in "'\"" and cell[-1] == cell[0]
    return re.sub(r"\\(.)", r"\1", cell[1:-1]) if is_quoted else cell
