"""How the estimators are pickled: with no training label or input, and with our classes found by their tags."""

import io
import pickle
from copy import deepcopy
from dataclasses import replace
from typing import Any

from paris_lightning.basics.tags import find_class

FITTED = "_fitted"
"""The entry of a pickled state that holds the fitted attributes, as a pickle of their own."""
PICKLED_COLUMNS = {
    "audit_": ("row", "score", "verdict"),
    "backtests_": ("backtest", "row", "horizon", "y_pred", "y_low", "y_high"),
}
"""Of each table that has a line for each row, the columns that hold no cell of the training table."""


class TagUnpickler(pickle.Unpickler):
    """Finds each class of this package wherever it now lies."""

    def find_class(self, module: str, name: str) -> Any:
        return find_class(f"{module}.{name}") or super().find_class(module, name)


def pack_state(state: dict[str, Any]) -> dict[str, Any]:
    """An estimator's attributes, as they are pickled."""
    fitted = {name: value for name, value in state.items() if name.endswith("_") or name == "_influence"}
    if not fitted:
        return state
    settings = {name: value for name, value in state.items() if name not in fitted}
    for name, columns in PICKLED_COLUMNS.items():
        if fitted.get(name) is not None:
            fitted[name] = fitted[name].filter(columns)
    if "_influence" in fitted:
        fitted["_influence"] = replace(fitted["_influence"], rows=None)
    return settings | {FITTED: pickle.dumps(fitted)}


def unpack_state(state: dict[str, Any]) -> dict[str, Any]:
    """The attributes again, from what `pack_state` or an earlier release gave."""
    state = dict(state)
    if FITTED in state:
        fitted = io.BytesIO(state.pop(FITTED))
        state |= TagUnpickler(fitted).load()
    return state


def copy_with_rows(estimator: Any, memo: dict[int, Any]) -> Any:
    """A deep copy. It stays in memory, so unlike a pickle it keeps everything."""
    copy = object.__new__(type(estimator))
    vars(copy).update(deepcopy(vars(estimator), memo))
    return copy
