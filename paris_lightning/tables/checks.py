"""Detecting duplicate rows, and validating the settings `bounds` and `backtests`."""

from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from paris_lightning.contracts import Bounds
from paris_lightning.errors import SettingError, whole
from paris_lightning.tables.parsing.column_types import WRITTEN
from paris_lightning.tables.parsing.identifiers import ENOUGH

MAX_BACKTESTS = 20


def copies(frame: pd.DataFrame, y: np.ndarray) -> np.ndarray | None:
    """Return a group number for each row, which its duplicates share, or None if there are no true duplicates.

    Rows can also be equal by accident. That is assumed if they repeat about as often after each column is shuffled, or
    if rows with equal inputs mostly have different targets. A table with too few distinct rows also gives None.
    """
    inputs = []
    for name, column in frame.items():
        if name.endswith(WRITTEN):
            continue
        hashes = _hash_cells(column)
        # A text column whose values all differ is an identifier. It is ignored, since a duplicate may have a new one.
        if column.dtype.kind in "fiuM" or len(pd.unique(hashes)) < len(hashes):
            inputs.append(hashes)
    columns = [*inputs, _hash_cells(pd.Series(y))]

    def hash_rows(columns: list[np.ndarray]) -> np.ndarray:
        total = np.zeros(len(y), np.uint64)
        for column in columns:
            total = total * np.uint64(1_000_003) + column
        return total

    def count_repeats(columns: list[np.ndarray]) -> int:
        return len(y) - len(pd.unique(hash_rows(columns)))

    repeats = count_repeats(columns)
    if not repeats:
        return None
    random = np.random.RandomState(0)
    coincidences = count_repeats([random.permutation(column) for column in columns])
    if repeats <= 2 * coincidences:
        return None
    distinct_rows = len(y) - repeats
    if repeats < count_repeats(inputs) / 2 or distinct_rows < ENOUGH:
        return None
    return pd.factorize(hash_rows(columns))[0]


def _hash_cells(column: pd.Series) -> np.ndarray:
    try:
        return pd.util.hash_pandas_object(column, index=False).to_numpy()
    except TypeError:  # lists in the cells
        return _hash_cells(column.map(str))


def parse_bounds(bounds: Any) -> str | Bounds:
    """Return the `bounds` setting as "auto" or as (low, high), with None for an open end."""
    if isinstance(bounds, str | None):
        if bounds == "auto":
            return "auto"
        if bounds in ("none", None):
            return None, None
    is_pair = isinstance(bounds, list | tuple) and len(bounds) == 2
    if is_pair and all(isinstance(end, Real | None) for end in bounds):
        low, high = [None if end is None or np.isinf(end) else float(end) for end in bounds]
        lowest = -np.inf if low is None else low
        highest = np.inf if high is None else high
        if lowest < highest:
            return low, high
    raise SettingError("bounds", "auto, none, or [low,high] with null for an open end", bounds)


def parse_backtests(count: Any) -> int | None:
    return None if count == "auto" else whole("backtests", count, 0, MAX_BACKTESTS)
