"""What a table's rows give away: copies, and a column that holds the answer. Also the checks of two settings."""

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

LEAK_SAMPLE_ROWS, MAX_BACKTESTS = 5000, 20


def copies(frame: pd.DataFrame, y: np.ndarray) -> np.ndarray | None:
    """A number for each row, shared by its copies. None if no rows repeat, or they do so by chance.

    By chance, rows repeat about as often when each column is shuffled, or equal inputs mostly have other targets.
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
    # Labels that all differ only name the rows, and a copy may have been given a new one.
    columns = [codes for kind, codes in hashes if kind in "fiuM" or len(pd.unique(codes)) < len(codes)]
    columns.append(hashed(pd.Series(y)))
    if not (found := repeats(columns)):
        return None
    random = np.random.RandomState(0)
    by_chance = repeats([random.permutation(column) for column in columns])
    if found < 2 * by_chance + 1 or found < repeats(columns[:-1]) / 2 or len(y) - found < ENOUGH:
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
    """Columns that rise and fall with the target all but exactly, or two of which it is the sum or the difference."""
    some = slice(None, None, len(y) // LEAK_SAMPLE_ROWS + 1)
    numbers, target = frame.iloc[some].select_dtypes("number", "timedelta").reset_index(drop=True), pd.Series(y[some])
    numbers = numbers.loc[:, (numbers.count() >= ENOUGH) & (numbers.nunique() > 1)].astype(float)
    if target.nunique() < 5:
        return []
    with np.errstate(all="ignore"):
        closeness = np.fmax(*(numbers.corrwith(target, method=way).abs() for way in ("pearson", "spearman")))
    if found := list(numbers.columns[closeness > 0.9995]):
        return found
    head = numbers.iloc[:200, :100]
    for one, other in combinations(head, 2):
        a, b = head[one].to_numpy(), head[other].to_numpy()
        if any(
            (np.abs(np.abs(both) - np.abs(y[some][:200])) <= 1e-4 * y.std()).mean() > 0.98 for both in (a + b, a - b)
        ):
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
