"""ARFF, the format of Weka and OpenML, with dense or sparse rows."""

import re
from collections.abc import Iterator

import numpy as np

from paris_lightning.errors import UserError
from paris_lightning.tables.files import headers
from paris_lightning.tables.files.grid import Column, Grid, gathered, trimmed

_QUOTED = "|".join(rf"{mark}(?:\\.|[^{mark}\\])*{mark}" for mark in "'\"")
_ATTRIBUTE = re.compile(rf"@attribute\s+({_QUOTED}|[^\s{{]+)\s*(.*)", re.IGNORECASE)
_CELL = re.compile(rf"\s*((?:\d+\s+)?(?:{_QUOTED})|[^,\t]*)\s*?(?:[,\t]|$)")


def is_arff(data: bytes) -> bool:
    return bool(re.match(rb"(?i)(?:\s|%[^\n]*+)*+@(relation|attribute)\s", data))


def read_arff(name: str, data: bytes, notes: list[str]) -> Grid:
    """`data` is UTF-8 with \\n for line ends."""
    lines = ((number, line.strip()) for number, line in enumerate(data.decode().split("\n"), 1))
    lines = ((number, line) for number, line in lines if line and not line.startswith("%"))
    attributes = []
    for _, line in lines:
        if line.lower().startswith("@data"):
            break
        if found := _ATTRIBUTE.match(line):
            attributes.append((headers.tidy(_unquoted(found[1])), found[2].strip()))
    if not attributes or any(kind.lower() == "relational" for _, kind in attributes):
        raise UserError(f"{name} is an ARFF file with no attributes, or with relational ones. Save it as CSV")
    headers.check_width(name, len(attributes))
    headers.check_size(name, data.count(b"\n"), len(attributes))
    starts: list[int] = []
    absent = [_unquoted(_cells(kind[1:].rpartition("}")[0])[0]) if kind[:1] == "{" else "0" for _, kind in attributes]
    cells = gathered(_rows(name, lines, absent, starts), len(attributes))
    columns = [Column(own, trimmed(cells.pop(0)), nominal=kind[:1] == "{") for own, kind in attributes]
    return Grid(name, columns, np.array(starts, int), "line", ",", notes)


def _rows(name: str, lines: Iterator[tuple[int, str]], absent: list[str], starts: list[int]) -> Iterator[list[str]]:
    """`absent` is what a sparse row means by leaving a column out. Fills in the line on which each row `starts`."""
    for number, line in lines:
        if line.startswith("{"):
            row = list(absent)
            for cell in filter(None, _cells(line[1:].partition("}")[0])):
                place, _, value = cell.partition(" ")
                if not place.isdecimal() or int(place) >= len(row):
                    raise UserError(f"{name}, line {number}: {cell!r} names no attribute. Correct or delete the line")
                row[int(place)] = value.strip()
        elif len(row := _cells(re.sub(r",\s*\{[\d.]+\}$", "", line))) != len(absent):  # braces hold the row's weight
            raise UserError(
                f"{name}, line {number} has {len(row)} values for {len(absent)} attributes. Correct or delete it"
            )
        starts.append(number)
        yield ["" if cell == "?" else _unquoted(cell) for cell in row]


def _cells(text: str) -> list[str]:
    if "'" not in text and '"' not in text:
        return [cell.strip() for cell in text.split("," if "," in text else "\t")]
    return [cell.strip() for cell in _CELL.findall(text + ",")[:-1]]


def _unquoted(cell: str) -> str:
    return re.sub(r"\\(.)", r"\1", cell[1:-1]) if len(cell) > 1 and cell[0] in "'\"" and cell[-1] == cell[0] else cell
