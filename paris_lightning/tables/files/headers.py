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


def count_filled(row: Sequence[str]) -> int:
    """Count a row's cells that are not blank."""
    return sum(bool(cell.strip()) for cell in row)


def find_header(head: Sequence[Sequence[str]], wanted: Collection[str], form: Format) -> tuple[int, int]:
    """Return the header's index in the rows of `head`, or -1 for none, and how many `wanted` names it holds.

    A binding data.header_row is obeyed. Otherwise the header is the row with the most wanted names or, if no row has
    any, the first that is over 60% as full as the fullest.
    """
    matches = _count_matches(head, wanted)
    max_matches = max(matches, default=0)
    if form.header_row is not None:
        place = form.header_row - 1
        found = matches[place] if 0 <= place < len(head) else 0
        is_as_good_as_any = found == max_matches and (found > 0 or place < 0)
        if form.binding or is_as_good_as_any:
            return place, found
    width = max(map(count_filled, head), default=0)
    if max_matches:
        return _best_matching_row(head, matches, width), max_matches
    first_wide = next((place for place, row in enumerate(head) if count_filled(row) > 0.6 * width), 0)
    return first_wide, 0


def _count_matches(head: Sequence[Sequence[str]], wanted: Collection[str]) -> list[int]:
    """Count the `wanted` names in each row. Numbers and dates can match only if a wanted name is one."""
    wanted_keys = {key(name) for name in wanted}
    has_numeric_names = any(is_value(name) for name in wanted)
    counts = []
    for row in head:
        row_keys = {key(cell) for cell in row if has_numeric_names or not is_value(cell)}
        counts.append(len(wanted_keys & row_keys))
    return counts


def _best_matching_row(head: Sequence[Sequence[str]], matches: list[int], width: int) -> int:
    """Return the index of the row with the most `matches`. `width` is the number of cells in the fullest row.

    A title or a line of export details may hold the names too, so the search goes on until the data begins.
    """
    max_matches = max(matches)
    best = matches.index(max_matches)
    for place in range(best + 1, len(head)):
        row = head[place]
        if any(map(is_value, row)):
            if count_filled(row) > max(2, width / 2) or count_filled(head[best]) == width:
                break
        elif matches[place] == max_matches and count_filled(row) >= count_filled(head[best]) and row != head[best]:
            best = place
    return best


def column_names(name: str, head: Sequence[Sequence[str]], header: int, form: Format) -> list[str]:
    """Return a name for each cell of the row `header`, or "" where it has none.

    If `header` is -1, the columns are called "column 1", "column 2" and so on. `name` is the file's, for messages.
    """
    if not any(map(count_filled, head)):
        raise UserError(f"{name} is empty. Export the table again")
    if header >= len(head) or (header >= 0 and not count_filled(head[header])):
        raise UserError(f"{name} has nothing in row {header + 1}. Set data.header_row to the row of column names")
    if header < 0:
        return [f"column {place + 1}" for place in range(max(map(len, head)))]
    names = [tidy(cell) for cell in head[header]]
    names[0] = re.sub(r"^#\s+(?=\S)", "", names[0])  # as numpy.savetxt writes it
    check_width(name, count_filled(names))
    above = [tidy(cell) for cell in head[header - 1]] if header else []
    has_two_rows = count_filled(above) > 1 and len(above) == len(names)
    return _merge_header_rows(above, names) if has_two_rows else names


def _merge_header_rows(upper: list[str], lower: list[str]) -> list[str]:
    """Put its group's title before each repeated name in the `lower` row, and give an empty one the cell above."""
    repeated = {title for title in lower if title and lower.count(title) > 1}
    names = []
    group = ""
    for above, title in zip(upper, lower, strict=True):
        group = above or group
        if title in repeated:
            names.append(f"{group} {title}".strip())
        else:
            names.append(title or above)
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
