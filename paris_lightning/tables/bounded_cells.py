"""Labels that are written as bounds, such as <0.5 and >1000."""

import re
from collections.abc import Callable, Collection, Sequence

import numpy as np

from paris_lightning.errors import UserError

_BOUND = re.compile(r"(<=|>=|[<>≤≥])\s*(?=[-+−$€£]?[.,]?\d)")
NON_DETECTS = frozenset(
    {"nd", "n.d.", "bdl", "not detected", "non-detect", "nondetect", "<lod", "<loq", "<dl", "<mdl", "<rl"}
)
"""These say that a value is below a limit, and not what the limit is."""


def split_bounds(
    cells: Sequence[str], name: str, place: Callable[[int], str], gaps: Collection[str] = ()
) -> tuple[list[str], np.ndarray]:
    """Return the cells without their signs, and for each -1 if the true value is below it, 1 if above, and else 0.

    A bare ND stands for the column's limit of detection, if it names just one. `place` says where a cell is, and
    `gaps` are the words that the user has declared missing.
    """
    plain, signs = list(cells), np.zeros(len(cells), np.int8)
    non_detects, gaps = [], {word.strip().lower() for word in gaps}
    for position, cell in enumerate(cells):
        if cell.lower() in gaps:
            continue
        if match := _BOUND.match(cell):
            plain[position], signs[position] = cell[match.end() :], -1 if cell[0] in "<≤" else 1
        elif cell.lower().replace("< ", "<") in NON_DETECTS:
            non_detects.append(position)
    limits = {plain[position] for position in np.flatnonzero(signs < 0)}
    if non_detects and len(limits) != 1:
        cell = cells[non_detects[0]]
        raise UserError(
            f"{place(non_detects[0])}: {cell!r} in {name!r} names no limit of detection. Write the limit, as in <0.5. "
            f"If it means that nothing was measured, empty the cell or set data.missing=[{cell}]"
        )
    for position in non_detects:
        plain[position], signs[position] = next(iter(limits)), -1
    return plain, signs
