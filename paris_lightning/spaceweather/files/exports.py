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
IGNORED_WORDS = ("1au", "ip", "sw", "nt")
MIN_VALUES = {"b": 0, "density": 0, "speed": 100}
MISSING = {"", "nan", "na", "n/a", "#n/a", "null", "none", "-"}
HOURLY_ADVICE = "Export the hourly OMNI2 data"


def column_named_by(label: str) -> str | None:
    """The column of the series that `label` names, if any."""
    words = re.findall(r"[a-z0-9]+", label.lower().replace("1800", ""))  # CDAWeb's mark for mid-hour times
    plain = " ".join(word for word in words if word not in IGNORED_WORDS)
    return next((name for name, pattern in LABELS.items() if re.fullmatch(pattern, plain)), None)


def read_numbers(records: Sequence[Record], position: int, label: str, name: str) -> np.ndarray:
    """The values of the column at `position`. An error calls it `label`, and the file `name`.

    No column that we read from OMNI has a thousands separator, so a comma is a decimal mark.
    """
    values = np.full(len(records), np.nan)
    for row, (line, cells) in enumerate(records):
        cell = cells[position].strip()
        if cell.lower() in MISSING:
            continue
        try:
            values[row] = float(cell.replace(",", ".").replace("−", "-"))
        except ValueError:
            raise UserError(f"{name}, line {line}: {label} is {cell!r}, not a number. Export it again") from None
    return values


def read_measurements(records: Sequence[Record], labels: Sequence[str], name: str) -> dict[str, np.ndarray]:
    """The columns that a model can use, by their names in the series."""
    found: dict[str, np.ndarray] = {}
    for position, label in enumerate(labels):
        column = column_named_by(label)
        if column is None:
            continue
        values = read_numbers(records, position, NAMES[column], name)
        _check_possible(values, column, records, name)
        first_values = found.setdefault(column, values)
        if not np.array_equal(first_values, values, equal_nan=True):
            raise UserError(f"{name} has two different columns for {NAMES[column]}. Keep one")
    if not found:
        raise UserError(f"{name} has none of {', '.join(NAMES.values())}. Export those")
    return found


def _check_possible(values: np.ndarray, column: str, records: Sequence[Record], name: str) -> None:
    is_too_low = values < MIN_VALUES.get(column, -np.inf)
    is_fill_value = values <= -FILL_VALUES[column]
    impossible = is_too_low & ~is_fill_value
    if impossible.any():
        row = int(impossible.argmax())
        line, _ = records[row]
        raise UserError(
            f"{name}, line {line}: {NAMES[column]} cannot be {values[row]:g}. "
            "Check that the column names belong to these data"
        )


def check_widths(records: Sequence[Record], width: int, name: str, named_by: str) -> None:
    """Raise a `UserError` unless there are records, each of `width` cells. `named_by` is what names the columns."""
    if not records:
        raise UserError(f"{name} holds no records. Export it again")
    for line, cells in records:
        if len(cells) != width:
            raise UserError(
                f"{name}, line {line}: {len(cells)} values, but {named_by} names {width}. "
                "Export it again: it is cut off, or the names belong to other data"
            )


def to_frame(columns: dict[str, np.ndarray], time: pd.DatetimeIndex) -> pd.DataFrame:
    return pd.DataFrame(columns, time.as_unit("s").rename("time"))
