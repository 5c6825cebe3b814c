"""Labels that are written as bounds, such as <0.5 and >1000."""

import re
from collections.abc import Callable, Collection, Sequence

import numpy as np

from paris_lightning.errors import UserError

_SIGNS = {"<": -1, ">": 1, "<=": -2, "≤": -2, ">=": 2, "≥": 2}
_BOUND = re.compile(r"(<=|>=|[<>≤≥])\s*(?=[-+−$€£]?[.,]?\d)")
NON_DETECTS = frozenset(
    {"nd", "n.d.", "bdl", "not detected", "non-detect", "nondetect", "<lod", "<loq", "<dl", "<mdl", "<rl"}
)
"""These say that a value is below a limit, and not what the limit is."""


def split_bounds(
    cells: Sequence[str], name: str, place: Callable[[int], str], missing_words: Collection[str] = ()
) -> tuple[list[str], np.ndarray]:
    """Return the cells without their signs, and for each -1 if the true value is below it, 1 if above, and else 0.

    A bound that includes its number, as >=5 does, has -2 or 2 until `as_strict_bounds` has seen the numbers.
    A bare ND stands for the column's limit of detection, if it names just one. `place` says where a cell is, and
    `missing_words` are those that the user has declared missing.
    """
    plain = list(cells)
    signs = np.zeros(len(cells), np.int8)
    non_detects = []
    missing_words = {word.strip().lower() for word in missing_words}
    for position, cell in enumerate(cells):
        if cell.lower() in missing_words:
            continue
        if match := _BOUND.match(cell):
            plain[position] = cell[match.end() :]
            signs[position] = _SIGNS[match[1]]
        elif cell.lower().replace("< ", "<") in NON_DETECTS:
            non_detects.append(position)
    limits = {_without_trailing_zeros(plain[position]): plain[position] for position in np.flatnonzero(signs < 0)}
    if non_detects and len(limits) != 1:
        cell = cells[non_detects[0]]
        raise UserError(
            f"{place(non_detects[0])}: {cell!r} in {name!r} names no limit of detection. Write the limit, as in <0.5. "
            f"If it means that nothing was measured, empty the cell or set data.missing=[{cell}]"
        )
    for position in non_detects:
        plain[position] = next(iter(limits.values()))
        signs[position] = -1
    return plain, signs


def as_strict_bounds(y: np.ndarray, signs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the labels and `Rows.censoring`. Among whole numbers, >=5 becomes >4. Elsewhere it is as good as >5."""
    sides = np.sign(signs)
    has_fractions = (y[np.isfinite(y)] % 1).any()
    if has_fractions:
        return y, sides
    inclusive_sides = signs - sides  # 1 for >=, -1 for <=, and otherwise 0
    return y - inclusive_sides, sides


def _without_trailing_zeros(limit: str) -> str:
    """The same text for 0.5 and 0.50."""
    return re.sub(r"^(\d*[.,]\d+?)0+$", r"\1", limit)
