"""Finding a table's header among its first rows, and a column by its name."""

import re
import unicodedata
from collections.abc import Collection, Sequence
from functools import lru_cache

from paris_lightning.errors import UserError
from paris_lightning.tables import limits
from paris_lightning.tables.files.settings import Format

HEAD = 200
"""The header is looked for in so many rows."""

_VALUE = re.compile(r"[-+−(]?[$€£¥]? ?[.,]?\d[\d\s.,:/'T+-]*([eE][-+]?\d+)?[)%Z€]?")


def tidy(text: str) -> str:
    """Without stray or invisible spaces, and with each accent in one form."""
    return " ".join(unicodedata.normalize("NFC", text).replace("\u200b", "").replace("\ufeff", "").split())


@lru_cache(maxsize=2 * limits.COLUMNS)
def key(name: str) -> str:
    """What is left of a name without its letter case and the marks between its words."""
    name = unicodedata.normalize("NFKC", tidy(name)).casefold().removeprefix("# ")
    return re.sub(r"(?<=\D)[ _.-]+(?=\w)|(?<=\d)[ _.-]+(?=[^\W\d])", "", name)


def is_value(cell: str) -> bool:
    """Whether a cell looks like a number or a date."""
    return bool(_VALUE.fullmatch(cell.strip()))


def filled(row: Sequence[str]) -> int:
    return sum(bool(cell.strip()) for cell in row)


def find_header(head: Sequence[Sequence[str]], wanted: Collection[str], form: Format) -> tuple[int, int]:
    """The header's position in `head`, or -1 for none, and how many of the `wanted` names it holds."""
    keys = {key(name) for name in wanted}
    numeric = any(is_value(name) for name in wanted)
    matches = [len(keys & {key(cell) for cell in row if numeric or not is_value(cell)}) for row in head]
    most = max(matches, default=0)
    if form.header_row is not None:
        place = form.header_row - 1
        found = matches[place] if 0 <= place < len(head) else 0
        if form.binding or (found == most and (found or place < 0)):
            return place, found
    width = max(map(filled, head), default=0)
    if not most:
        wide = [place for place, row in enumerate(head) if filled(row) > 0.6 * width]
        return (wide[0] if wide else 0), 0
    best = matches.index(most)
    for place in range(best + 1, len(head)):  # a title, or a line of export details, may hold the name too
        row = head[place]
        if any(map(is_value, row)):
            if filled(row) > max(2, width / 2) or filled(head[best]) == width:
                break
        elif matches[place] == most and filled(row) >= filled(head[best]) and row != head[best]:
            best = place
    return best, most


def column_names(name: str, head: Sequence[Sequence[str]], header: int, form: Format) -> list[str]:
    """One name for each cell of the header, "" where it has none."""
    if not any(map(filled, head)):
        raise UserError(f"{name} is empty. Export the table again")
    if header >= len(head) or (header >= 0 and not filled(head[header])):
        raise UserError(f"{name} has nothing in row {header + 1}. Set data.header_row to the row of column names")
    if header < 0:
        return [f"column {place + 1}" for place in range(max(map(len, head)))]
    names = [tidy(cell) for cell in head[header]]
    names[0] = re.sub(r"^#\s+(?=\S)", "", names[0])  # as numpy.savetxt writes it
    check_width(name, filled(names))
    above = [tidy(cell) for cell in head[header - 1]] if header else []
    if filled(above) > 1 and len(above) == len(names):  # a header of two rows
        group, repeated = "", {own for own in names if own and names.count(own) > 1}
        for place, own in enumerate(names):
            group = above[place] or group
            names[place] = f"{group} {own}".strip() if own in repeated else own or above[place]
    return names


def check_width(name: str, columns: int) -> None:
    if columns > limits.COLUMNS:
        raise UserError(f"{name} has {columns:,} columns, and the limit is {limits.COLUMNS:,}. Keep those that matter")


def check_size(name: str, rows: int, columns: int) -> None:
    if rows * columns > limits.CELLS:
        raise UserError(
            f"{name} has {rows:,} rows of {columns:,} columns, and the limit is {limits.CELLS:,} cells. "
            "Use a sample of the rows, or fewer columns"
        )
