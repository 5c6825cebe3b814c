"""The contracts between an experiment, its data source and its method. A method never sees test rows."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Protocol

import numpy as np
import pandas as pd

from paris_lightning.data.dataset import Dataset, Rows


class Monitor:
    """Hears how a fit is going. This one ignores it."""

    def status(self, text: str) -> None:
        """What is being done now."""

    def epoch(self, values: dict[str, float]) -> None:
        """An epoch has ended."""

    def cycle(self, values: dict[str, Any]) -> None:
        """A cycle has ended; `values` is its line of cycles.csv."""


class Monitors(Monitor):
    """Tells several monitors."""

    def __init__(self, *monitors: Monitor) -> None:
        self.monitors = monitors

    def status(self, text: str) -> None:
        for monitor in self.monitors:
            monitor.status(text)

    def epoch(self, values: dict[str, float]) -> None:
        for monitor in self.monitors:
            monitor.epoch(values)

    def cycle(self, values: dict[str, Any]) -> None:
        for monitor in self.monitors:
            monitor.cycle(values)


class Source(Protocol):
    def load(self, fold: int | str, monitor: Monitor) -> Dataset: ...


@dataclass(frozen=True)
class Context:
    seed: int = 0
    side: str = "low"
    monitor: Monitor = field(default_factory=Monitor)


class Predictor(Protocol):
    def predict(self, rows: Rows) -> tuple[np.ndarray, np.ndarray | None]:
        """The predictions in the target's unit, and the ensemble's spread if there is one."""

    def save(self, folder: Path) -> dict[str, Any]:
        """Plain values and tensors, from which the class's `load(saved, folder)` rebuilds it."""


@dataclass(frozen=True)
class RidgeHead:
    """How to see a network's last layer as ridge regression on its training rows."""

    kept: np.ndarray
    weights: np.ndarray
    """One for each kept row."""
    ridge: float


@dataclass(frozen=True)
class Validation:
    """What the validation rows can still tell, where a method has used them for more than stopping."""

    predictions: np.ndarray | None = None
    """Set if the predictor trained on some of them: for each, the prediction of a model that did not."""
    unsteered: np.ndarray | None = None
    """A mask of those that did not steer any pruning; None means all."""

    def calibrates(self, rows: int) -> np.ndarray:
        return np.ones(rows, bool) if self.unsteered is None else self.unsteered


@dataclass(frozen=True)
class Fit:
    predictor: Predictor
    unpruned: Predictor | None = None
    """The model of cycle 0."""
    cycles: pd.DataFrame | None = None
    """cycles.csv."""
    pruning: pd.DataFrame | None = None
    """pruning.csv."""
    alternatives: dict[str, Predictor] = field(default_factory=dict)
    """Further models whose test predictions are written as `y_pred_NAME`."""
    notes: list[str] = field(default_factory=list)
    head: RidgeHead | None = None
    """Set where predictions can be explained by training rows."""
    validation: Validation = Validation()


class Method(Protocol):
    def fit(self, train: Rows, val: Rows, context: Context) -> Fit: ...
