"""The words that people and programs write for a missing value, which this package calls a gap."""

GAPS = frozenset(
    {
        "",
        "na",
        "n/a",
        "n.a.",
        "n.a",
        "nan",
        "-nan",
        "nat",
        "null",
        "(null)",
        "none",
        "missing",
        "<na>",
        "\\n",
        "(blank)",
    }
    | {"-", "--", "---", "–", "—", "?", ".", "..", "...", "k.a.", "n/d", "n.d.", "not available"}
    | {"#n/a", "#na", "#nv", "#div/0!", "#value!", "#ref!", "#num!", "#name?", "#null!", "#wert!", "#zahl!"}
)
"""These words mark a missing value in any column, in any letter case."""

_NO_DATE = {"0000-00-00", "0000-00-00 00:00:00", "00/00/0000", "00.00.0000"} | {
    "1/0/1900",
    "00/01/1900",
    "00.01.1900",
    "1900-01-00",
}
"""The zero date of a database, and a spreadsheet's 0 shown as a date."""

GAPS_AMONG_VALUES = GAPS | {"unknown", "undefined", "nil", "nd", "tbd", "no data", "not applicable"} | _NO_DATE
"""These mark a missing value among numbers or dates. In a column of text, the added words are categories."""

COMMON_GAPS = ("", "NA", "N/A", "n/a", "#N/A", "NaN", "nan", "NULL", "null", "None", "\\N", "?", "-", ".")
"""The commonest markers, in their usual letter case. The fast path for plain numbers looks only for these."""

INFINITE = frozenset(sign + word for sign in ("", "+", "-", "−") for word in ("inf", "infinity", "∞"))


def is_gap(cell: str) -> bool:
    """Return whether a cell is empty or marks a missing value."""
    return cell.strip().lower() in GAPS
