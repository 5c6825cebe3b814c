"""scikit-learn's arguments in our own terms: columns by name or position, `sample_weight` and `cv`."""

from typing import Any

import numpy as np
import pandas as pd
from sklearn.model_selection import GroupKFold, check_cv
from sklearn.utils import check_array

from paris_lightning.basics.phrases import listed
from paris_lightning.contracts import Rows, Split
from paris_lightning.errors import UserError, suggestion
from paris_lightning.tables import frames, row_roles
from paris_lightning.tables.table import Roles, Table


class ColumnNames:
    """Finds our name for each column that a setting gives by its label or its position.

    Args:
        given: X as the user's settings know it.
        frame: the same table with the names that we use.
        target: the name of y, which the setting `numeric` may also give.
    """

    def __init__(self, given: Any, frame: pd.DataFrame, target: str) -> None:
        self.labels = list(given.columns) if isinstance(given, pd.DataFrame) else list(range(frame.shape[1]))
        self.frame = frame
        self.target = target

    def find_all(self, setting: str, columns: Any) -> list[str]:
        """`columns` is None, one column or several."""
        if columns is None:
            return []
        if np.isscalar(columns):
            columns = [columns]
        return [self._find(setting, column) for column in columns]

    def find_one(self, setting: str, column: Any) -> str | None:
        names = self.find_all(setting, column)
        return names[0] if names else None

    def unnamed_numeric(self) -> list[str]:
        """The columns of numbers to which the user gave no name."""
        unnamed = frames.unnamed_numeric_columns(self.frame.set_axis(self.labels, axis=1))
        return [name for name, label in zip(self.frame, self.labels, strict=True) if str(label) in unnamed]

    def _find(self, setting: str, column: Any) -> str:
        if column in self.labels:
            return self.frame.columns[self.labels.index(column)]
        has_numbers_for_names = any(isinstance(label, int | np.integer) for label in self.labels)
        if column in range(len(self.labels)) and not has_numbers_for_names:
            return self.frame.columns[column]
        if column in self.frame or (column == self.target and setting == "numeric"):
            return column
        choices = [str(label) for label in self.labels]
        hint = suggestion(str(column), choices)
        raise UserError(f"X has no column {column!r}.{hint} For {setting}, choose among: {listed(choices, 30)}")


def weighted_table(
    frame: pd.DataFrame,
    y: np.ndarray,
    roles: Roles,
    sample_weight: Any,
    groups: np.ndarray | None,
    signs: np.ndarray | None,
    censored: Any,
) -> Table:
    """The training table without the rows of weight 0. Equal weights count as none.

    Args:
        signs: `Rows.censoring`, from labels such as "<0.5".
        censored: a mask of the rows whose true value is higher than their label.
    """
    weights = _check_weights(sample_weight, len(y))
    flags = None if censored is None else np.asarray(censored).ravel()
    frames.check_lengths(frame, y, weights, groups, flags)
    used = np.flatnonzero(weights)
    if len(used) < 2:
        raise UserError("PARISRegressor needs at least 2 rows, but got 1 sample")
    weights = weights[used]
    table = frames.training_table(
        frame if len(used) == len(y) else frame.iloc[used],
        y[used],
        roles,
        groups=None if groups is None else groups[used],
        weights=weights / weights.mean() if np.ptp(weights) else None,
        censoring=None if signs is None else signs[used],
        row_numbers=used,
    )
    if flags is None:
        return table
    return row_roles.with_lower_bounds(table, pd.Series(flags[used]), "censored")


def _check_weights(sample_weight: Any, rows: int) -> np.ndarray:
    if sample_weight is None:
        return np.ones(rows)
    if np.isscalar(sample_weight):
        sample_weight = np.full(rows, sample_weight, float)
    weights = check_array(sample_weight, ensure_2d=False, dtype=np.float64, input_name="sample_weight")
    if weights.ndim != 1 or (weights < 0).any() or not weights.any():
        raise UserError("sample_weight must be one weight for each row, none of them negative and not all zero")
    return weights


def cv_splits(cv: Any, rows: Rows, frame: pd.DataFrame) -> list[Split]:
    """The splits of `cv` as sorted positions in `rows`, which are the rows of `frame` with a weight above 0."""
    used = rows.info["row"].to_numpy()
    is_splitter = hasattr(cv, "split")
    if is_splitter or isinstance(cv, int | np.integer):
        splitter = check_cv(cv)
        if rows.groups is not None and not is_splitter:
            splitter = GroupKFold(cv)
        splits = list(splitter.split(frame.iloc[used], rows.y, rows.groups))
    else:
        splits = _listed_splits(cv, used, len(frame))
    if not splits or not all(map(_is_valid_split, splits)):
        raise UserError("each split of cv needs rows to train on, and other rows to hold out")
    return [(np.sort(train), np.sort(held)) for train, held in splits]


def _listed_splits(cv: Any, used: np.ndarray, rows: int) -> list[list[np.ndarray]]:
    """Turn the positions or masks in `cv`, which are among so many `rows`, into positions among the `used` ones."""
    numbers = np.arange(rows)

    def positions_of(part: Any) -> np.ndarray:
        return np.flatnonzero(np.isin(used, numbers[part]))

    try:
        return [[positions_of(part) for part in split] for split in cv]
    except (TypeError, IndexError):
        raise UserError("cv must be a splitter, or a list of (train, test) positions in X") from None


def _is_valid_split(split: Any) -> bool:
    if len(split) != 2:
        return False
    train, held = split
    return len(train) > 0 and len(held) > 0 and not np.isin(train, held).any()
