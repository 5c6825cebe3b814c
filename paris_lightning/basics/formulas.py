"""Protection against CSV injection: a spreadsheet runs a cell that begins with =, +, - or @ as a formula."""

import re
from collections.abc import Callable
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import pandas as pd

FORMULA = re.compile(r"'*\s*[=+\-@]")
"""Text that already has apostrophes before such a character is escaped too, so that escaping can be undone."""
HARMLESS = re.compile(r"\s*(-+|[-+]inf|[-+][$€£]?[\d.,\s]+(e[-+]?\d+)?\s*[%$€£]?)\s*", re.IGNORECASE)
"""A signed number, or dashes for a missing value. These compute nothing, and must still read back as what they are."""


def escape_formula(text: str) -> str:
    """`text`, after an apostrophe if a spreadsheet would otherwise run it."""
    return f"'{text}" if FORMULA.match(text) and not HARMLESS.fullmatch(text) else text


def unescape(text: str) -> str:
    """The inverse of `escape_formula`."""
    return text[1:] if text.startswith("'") and escape_formula(text[1:]) == text else text


def map_text(table: "pd.DataFrame", change: Callable[[str], str]) -> "pd.DataFrame":
    """A copy of `table` with `change` applied to its headers and text cells. Numbers and dates stay as they are."""
    result = table.rename(columns=lambda name: change(name) if isinstance(name, str) else name)
    for position, dtype in enumerate(table.dtypes):
        if dtype.kind in "OUS":
            cells = table.iloc[:, position].tolist()
            distinct = {cell for cell in cells if isinstance(cell, str)}
            changed = {text: change(text) for text in distinct}
            if any(new != text for text, new in changed.items()):
                result.isetitem(position, [changed[cell] if isinstance(cell, str) else cell for cell in cells])
    return result
