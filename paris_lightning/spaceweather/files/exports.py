"""What the OMNIWeb and CDAWeb readers share: recognising a column by its label, and reading its numbers."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from paris_lightning.errors import UserError
from paris_lightning.spaceweather.series import FILL_VALUES, NAMES

Record = tuple[int, list[str]]
"""A line's number, and its cells."""

# A whole label must match: By and Bz in GSE, the magnitude of the mean vector and the deviations do not.
LABELS = {
    "bx": r"bx( gse)?( gsm)?",
    "by": r"by gsm",
    "bz": r"bz gsm",
    "b": r"scalar b|mag avg b|abs b|field magnitude average",
    "density": r"(proton density|n ion|n)( n cm 3| n cc| per cc)?",
    "speed": r"(plasma speed|flow speed|speed|v)( km s)?",
    "dst": r"(1 h )?dst( index)?",
}
MIN_VALUES = {"b": 0, "density": 0, "speed": 100}
MISSING = {"", "nan", "na", "n/a", "#n/a", "null", "none", "-"}
HOURLY_ADVICE = "Export the hourly OMNI2 data"


def quantity(label: str) -> str | None:
    """The column of the series that `label` names, if any."""
    words = re.findall(r"[a-z0-9]+", label.lower().replace("1800", ""))  # CDAWeb's mark for mid-hour times
    plain = " ".join(word for word in words if word not in ("1au", "ip", "sw", "nt"))
    return next((name for name, pattern in LABELS.items() if re.fullmatch(pattern, plain)), None)


def numbers(records: Sequence[Record], position: int, label: str, name: str) -> np.ndarray:
    """One column's values. None that we read from OMNI has a thousands separator, so a comma is a decimal mark."""
    values = np.full(len(records), np.nan)
    for row, (line, cells) in enumerate(records):
        if (cell := cells[position].strip()).lower() not in MISSING:
            try:
                values[row] = float(cell.replace(",", ".").replace("−", "-"))
            except ValueError:
                raise UserError(f"{name}, line {line}: {label} is {cell!r}, not a number. Export it again") from None
    return values


def measurements(records: Sequence[Record], labels: Sequence[str], name: str) -> dict[str, np.ndarray]:
    """The columns that a model can use."""
    found: dict[str, np.ndarray] = {}
    for position, label in enumerate(labels):
        if (column := quantity(label)) is None:
            continue
        values = numbers(records, position, NAMES[column], name)
        if (impossible := (values < MIN_VALUES.get(column, -np.inf)) & (values > -FILL_VALUES[column])).any():
            row = int(impossible.argmax())
            raise UserError(
                f"{name}, line {records[row][0]}: {NAMES[column]} cannot be {values[row]:g}. "
                "Check that the column names belong to these data"
            )
        if not np.array_equal(found.setdefault(column, values), values, equal_nan=True):
            raise UserError(f"{name} has two different columns for {NAMES[column]}. Keep one")
    if not found:
        raise UserError(f"{name} has none of {', '.join(NAMES.values())}. Export those")
    return found


def check_widths(records: Sequence[Record], width: int, name: str, named_by: str) -> None:
    if not records:
        raise UserError(f"{name} holds no records. Export it again")
    for line, cells in records:
        if len(cells) != width:
            raise UserError(
                f"{name}, line {line}: {len(cells)} values, but {named_by} names {width}. "
                "Export it again: it is cut off, or the names belong to other data"
            )


def frame(columns: dict[str, np.ndarray], time: pd.DatetimeIndex) -> pd.DataFrame:
    return pd.DataFrame(columns, time.as_unit("s").rename("time"))
