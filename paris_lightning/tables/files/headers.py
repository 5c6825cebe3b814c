"""Finding a table's header among its first rows, and a column by its name."""

import re
import unicodedata
from collections.abc import Collection, Sequence
from functools import lru_cache

from paris_lightning.errors import UserError
from paris_lightning.tables import limits
from paris_lightning.tables.files.settings import Format

HEAD_ROWS = 200
"""The header is sought among this many rows at the top of a file."""

_NUMBER_OR_DATE = re.compile(r"[-+−(]?[$€£¥]? ?[.,]?\d[\d\s.,:/'T+-]*([eE][-+]?\d+)?[)%Z€]?")


def tidy(text: str) -> str:
    """Remove extra and invisible spaces, and put each accent in one Unicode form."""
    return " ".join(unicodedata.normalize("NFC", text).replace("\u200b", "").replace("\ufeff", "").split())


@lru_cache(maxsize=2 * limits.COLUMNS)
def key(name: str) -> str:
    """Return a name without its letter case and word separators, so that `Floor Area` matches `floor_area`."""
    name = unicodedata.normalize("NFKC", tidy(name)).casefold().removeprefix("# ")
    return re.sub(r"(?<=\D)[ _.-]+(?=\w)|(?<=\d)[ _.-]+(?=[^\W\d])", "", name)


def is_value(cell: str) -> bool:
    """Return whether a cell looks like a number or a date."""
    return bool(_NUMBER_OR_DATE.fullmatch(cell.strip()))


def filled(row: Sequence[str]) -> int:
    """Count a row's cells that are not blank."""
    return sum(bool(cell.strip()) for cell in row)


def find_header(head: Sequence[Sequence[str]], wanted: Collection[str], form: Format) -> tuple[int, int]:
    """Return the header's index in the rows of `head`, or -1 for none, and how many `wanted` names it holds.

    A binding data.header_row is obeyed. Otherwise the header is the row with the most wanted names or, if no row has
    any, the first that is over 60% as full as the fullest.
    """
    keys = {key(name) for name in wanted}
    numeric_names = any(is_value(name) for name in wanted)
    matches = [len(keys & {key(cell) for cell in row if numeric_names or not is_value(cell)}) for row in head]
    max_matches = max(matches, default=0)
    if form.header_row is not None:
        place = form.header_row - 1
        found = matches[place] if 0 <= place < len(head) else 0
        if form.binding or (found == max_matches and (found or place < 0)):
            return place, found
    width = max(map(filled, head), default=0)
    if not max_matches:
        wide = [place for place, row in enumerate(head) if filled(row) > 0.6 * width]
        return (wide[0] if wide else 0), 0
    best = matches.index(max_matches)
    # A title or a line of export details may hold the names too, so look for a better row until the data begins.
    for place in range(best + 1, len(head)):
        row = head[place]
        if any(map(is_value, row)):
            if filled(row) > max(2, width / 2) or filled(head[best]) == width:
                break
        elif matches[place] == max_matches and filled(row) >= filled(head[best]) and row != head[best]:
            best = place
    return best, max_matches


def column_names(name: str, head: Sequence[Sequence[str]], header: int, form: Format) -> list[str]:
    """Return a name for each cell of the row `header`, or "" where it has none.

    If `header` is -1, the columns are called "column 1", "column 2" and so on. `name` is the file's, for messages.
    """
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
    if filled(above) > 1 and len(above) == len(names):
        # The header has two rows. A repeated name gets its group's title, and an empty one takes the cell above.
        repeated = {title for title in names if title and names.count(title) > 1}
        group = ""
        for place, title in enumerate(names):
            group = above[place] or group
            if title in repeated:
                names[place] = f"{group} {title}".strip()
            elif not title:
                names[place] = above[place]
    return names


def check_width(name: str, columns: int) -> None:
    """Raise a `UserError` if the file `name` has too many columns."""
    if columns > limits.COLUMNS:
        raise UserError(f"{name} has {columns:,} columns, and the limit is {limits.COLUMNS:,}. Keep those that matter")


def check_size(name: str, rows: int, columns: int) -> None:
    """Raise a `UserError` if the file `name` has too many cells."""
    if rows * columns > limits.CELLS:
        raise UserError(
            f"{name} has {rows:,} rows of {columns:,} columns, and the limit is {limits.CELLS:,} cells. "
            "Use a sample of the rows, or fewer columns"
        )
