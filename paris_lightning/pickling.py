"""What the estimators leave out of a pickle: every training label and input."""

from copy import deepcopy
from dataclasses import replace
from typing import Any

PICKLED_COLUMNS = {
    "audit_": ("row", "score", "verdict"),
    "backtests_": ("backtest", "row", "horizon", "y_pred", "y_low", "y_high"),
}
"""Of each table that has a line for each row, the columns that hold no cell of the training table."""


def without_rows(state: dict[str, Any]) -> dict[str, Any]:
    """An estimator's attributes, as they are pickled."""
    state = dict(state)
    for name, columns in PICKLED_COLUMNS.items():
        if state.get(name) is not None:
            state[name] = state[name].filter(columns)
    if "_influence" in state:
        state["_influence"] = replace(state["_influence"], rows=None)
    return state


def copy_with_rows(estimator: Any, memo: dict[int, Any]) -> Any:
    """A deep copy. It stays in memory, so unlike a pickle it keeps everything."""
    copy = object.__new__(type(estimator))
    vars(copy).update(deepcopy(vars(estimator), memo))
    return copy
