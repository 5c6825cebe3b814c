"""The ways in which people and programs write "no value"."""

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
"""In any column, in any letter case."""

GAPS_AMONG_VALUES = GAPS | {"unknown", "undefined", "nil", "nd", "tbd", "no data", "not applicable", "0000-00-00"}
"""Among numbers or dates. In a column of text, the further words are categories."""

AS_PROGRAMS_WRITE = ("", "NA", "N/A", "n/a", "#N/A", "NaN", "nan", "NULL", "null", "None", "\\N", "?", "-", ".")
"""The commonest of them, in their usual case: these are looked for without reading each cell in full."""

INFINITE = frozenset(sign + word for sign in ("", "+", "-", "−") for word in ("inf", "infinity", "∞"))


def is_gap(cell: str) -> bool:
    return cell.strip().lower() in GAPS
