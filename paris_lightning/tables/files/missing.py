"""The words that people and programs write for a missing value."""

_NULLS = {"na", "<na>", "nan", "-nan", "nat", "null", "(null)", "none", "\\n"}
_PHRASES = {"n/a", "n.a.", "n.a", "k.a.", "n/d", "n.d.", "missing", "(blank)", "not available"}
_PUNCTUATION = {"", "-", "--", "---", "–", "—", "?", ".", "..", "..."}
_FORMULA_ERRORS = {"#n/a", "#na", "#nv", "#div/0!", "#value!", "#ref!", "#num!", "#name?", "#null!", "#wert!", "#zahl!"}

MISSING_WORDS = frozenset(_NULLS | _PHRASES | _PUNCTUATION | _FORMULA_ERRORS)
"""These words mark a missing value in any column, in any letter case."""

_DATABASE_ZERO_DATES = {"0000-00-00", "0000-00-00 00:00:00", "00/00/0000", "00.00.0000"}
_SPREADSHEET_ZERO_DATES = {"1/0/1900", "00/01/1900", "00.01.1900", "1900-01-00"}
_POSSIBLE_CATEGORIES = {"unknown", "undefined", "nil", "nd", "tbd", "no data", "not applicable"}

MISSING_AMONG_VALUES = MISSING_WORDS | _POSSIBLE_CATEGORIES | _DATABASE_ZERO_DATES | _SPREADSHEET_ZERO_DATES
"""These mark a missing value among numbers or dates. In a column of text, the added words are categories."""

COMMON_MISSING_WORDS = ("", "NA", "N/A", "n/a", "#N/A", "NaN", "nan", "NULL", "null", "None", "\\N", "?", "-", ".")
"""The commonest markers, in their usual letter case. The fast path for plain numbers looks only for these."""

INFINITE = frozenset(sign + word for sign in ("", "+", "-", "−") for word in ("inf", "infinity", "∞"))


def is_missing(cell: str) -> bool:
    """Return whether a cell is empty or marks a missing value."""
    return cell.strip().lower() in MISSING_WORDS
