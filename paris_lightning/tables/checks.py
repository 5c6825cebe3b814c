"""Detecting duplicate rows and target leakage, and validating the settings `bounds` and `backtests`."""

from itertools import combinations
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from paris_lightning.basics.notes import Note
from paris_lightning.contracts import Bounds, Rows
from paris_lightning.errors import SettingError, whole
from paris_lightning.tables.parsing.column_types import WRITTEN
from paris_lightning.tables.parsing.identifiers import ENOUGH

LEAK_SAMPLE_ROWS = 5000
LEAK_CORRELATION = 0.9995
"""A column whose correlation with the target is stronger than this leaks it."""
PAIR_ROWS = 200
PAIR_COLUMNS = 100
"""Pairs of columns that leak the target together are sought in so many of the first rows and columns."""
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


def leak_notes(train: Rows, inputs: list[str], target: str) -> list[str]:
    assert train.raw is not None
    leaking = find_leaks(train.raw[inputs], train.y)
    if not leaking:
        return []
    text = (
        f"Warning: {target} can be read off {' and '.join(leaking)}. If that is not known when you predict, "
        f"set data.ignore=[{','.join(leaking)}]."
    )
    return [Note("leak", text, "warning", columns=leaking)]


def find_leaks(frame: pd.DataFrame, y: np.ndarray) -> list[str]:
    """Return the columns that leak the target.

    These are the columns whose Pearson or Spearman correlation with it is almost perfect. If there are none, they are
    the first two columns whose sum or difference equals the target, apart from its sign.
    """
    sample = slice(None, None, len(y) // LEAK_SAMPLE_ROWS + 1)
    numbers = frame.iloc[sample].select_dtypes(include="number", exclude="timedelta").reset_index(drop=True)
    is_informative = (numbers.count() >= ENOUGH) & (numbers.nunique() > 1)
    numbers = numbers.loc[:, is_informative].astype(float)
    target = pd.Series(y[sample])
    if target.nunique() < 5:
        return []
    with np.errstate(all="ignore"):
        pearson = numbers.corrwith(target, method="pearson").abs()
        spearman = numbers.corrwith(target, method="spearman").abs()
    correlated = list(numbers.columns[np.fmax(pearson, spearman) > LEAK_CORRELATION])
    if correlated:
        return correlated
    first_rows = numbers.iloc[:PAIR_ROWS, :PAIR_COLUMNS]
    return _find_leaking_pair(first_rows, y[sample][:PAIR_ROWS], tolerance=1e-4 * y.std())


def _find_leaking_pair(numbers: pd.DataFrame, y: np.ndarray, tolerance: float) -> list[str]:
    """Return the first two columns whose sum or difference has the size of `y` in nearly all rows, if any do."""
    target_size = np.abs(y)

    def matches_target(values: np.ndarray) -> bool:
        return bool((np.abs(np.abs(values) - target_size) <= tolerance).mean() > 0.98)

    for one, other in combinations(numbers, 2):
        a = numbers[one].to_numpy()
        b = numbers[other].to_numpy()
        if matches_target(a + b) or matches_target(a - b):
            return [one, other]
    return []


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
