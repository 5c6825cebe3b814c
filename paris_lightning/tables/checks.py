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
MAX_BACKTESTS = 20


def copies(frame: pd.DataFrame, y: np.ndarray) -> np.ndarray | None:
    """Return a group number for each row, which its duplicates share, or None if there are no true duplicates.

    Rows can also be equal by chance. That is assumed if they repeat about as often after each column is shuffled, or
    if rows with equal inputs mostly have different targets. A table with too few distinct rows also gives None.
    """

    def hashed(column: pd.Series) -> np.ndarray:
        try:
            return pd.util.hash_pandas_object(column, index=False).to_numpy()
        except TypeError:  # lists in the cells
            return hashed(column.map(str))

    def joined(columns: list[np.ndarray]) -> np.ndarray:
        total = np.zeros(len(y), np.uint64)
        for column in columns:
            total = total * np.uint64(1_000_003) + column
        return total

    def repeats(columns: list[np.ndarray]) -> int:
        return len(y) - len(pd.unique(joined(columns)))

    hashes = [(column.dtype.kind, hashed(column)) for name, column in frame.items() if not name.endswith(WRITTEN)]
    # A text column whose values all differ is an identifier. It is ignored, since a duplicate may have a new one.
    columns = [codes for kind, codes in hashes if kind in "fiuM" or len(pd.unique(codes)) < len(codes)]
    columns.append(hashed(pd.Series(y)))
    if not (found := repeats(columns)):
        return None
    random = np.random.RandomState(0)
    by_chance = repeats([random.permutation(column) for column in columns])
    if found <= 2 * by_chance:
        return None
    repeated_inputs = repeats(columns[:-1])
    distinct_rows = len(y) - found
    if found < repeated_inputs / 2 or distinct_rows < ENOUGH:
        return None
    return pd.factorize(joined(columns))[0]


def leak_notes(train: Rows, inputs: list[str], target: str) -> list[str]:
    assert train.raw is not None
    if not (leaking := leaks(train.raw[inputs], train.y)):
        return []
    text = (
        f"Warning: {target} can be read off {' and '.join(leaking)}. If that is not known when you predict, "
        f"set data.ignore=[{','.join(leaking)}]."
    )
    return [Note("leak", text, "warning", columns=leaking)]


def leaks(frame: pd.DataFrame, y: np.ndarray) -> list[str]:
    """Return the columns that leak the target.

    These are the columns whose Pearson or Spearman correlation with it is almost perfect. If there are none, they are
    the first two columns whose sum or difference equals the target, apart from its sign.
    """
    some = slice(None, None, len(y) // LEAK_SAMPLE_ROWS + 1)
    numbers = frame.iloc[some].select_dtypes("number", "timedelta").reset_index(drop=True)
    target = pd.Series(y[some])
    numbers = numbers.loc[:, (numbers.count() >= ENOUGH) & (numbers.nunique() > 1)].astype(float)
    if target.nunique() < 5:
        return []
    with np.errstate(all="ignore"):
        closeness = np.fmax(*(numbers.corrwith(target, method=way).abs() for way in ("pearson", "spearman")))
    if found := list(numbers.columns[closeness > 0.9995]):
        return found
    first_rows = numbers.iloc[:200, :100]
    target_size = np.abs(y[some][:200])
    tolerance = 1e-4 * y.std()

    def matches_target(values: np.ndarray) -> bool:
        return bool((np.abs(np.abs(values) - target_size) <= tolerance).mean() > 0.98)

    for one, other in combinations(first_rows, 2):
        a = first_rows[one].to_numpy()
        b = first_rows[other].to_numpy()
        if matches_target(a + b) or matches_target(a - b):
            return [one, other]
    return []


def checked_bounds(bounds: Any) -> str | Bounds:
    if isinstance(bounds, str | None) and bounds in ("auto", "none", None):
        return "auto" if bounds == "auto" else (None, None)
    if isinstance(bounds, list | tuple) and len(bounds) == 2 and all(isinstance(end, Real | None) for end in bounds):
        low, high = (None if end is None or np.isinf(end) else float(end) for end in bounds)
        if (-np.inf if low is None else low) < (np.inf if high is None else high):
            return low, high
    raise SettingError("bounds", "auto, none, or [low,high] with null for an open end", bounds)


def checked_backtests(count: Any) -> int | None:
    return None if count == "auto" else whole("backtests", count, 0, MAX_BACKTESTS)
