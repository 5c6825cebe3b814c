"""The contracts between an experiment, its data source and its method. A method never sees test rows."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Protocol

import numpy as np
import pandas as pd

from paris_lightning.errors import SettingError


@dataclass(frozen=True)
class Rows:
    x: np.ndarray
    """Scaled inputs, N×F, float32."""
    y: np.ndarray
    """Targets in their own unit; NaN where a row is only to be predicted."""
    info: pd.DataFrame
    """The user's names for the rows (`row`; for storms `time` and `storm`). Written with predictions."""
    series: pd.DataFrame | None = None
    """For storms, the hourly measurements that the rows were cut from."""
    horizon: int = 1
    """For storms, how many hours each row's `time` lies after its last input."""
    raw: pd.DataFrame | None = None
    """The columns before any scaling, if the source has them."""
    groups: np.ndarray | None = None
    """Rows with the same label must stay on one side of any split."""
    times: np.ndarray | None = None
    """If set, any part that is split off must be a stretch of these."""

    def __len__(self) -> int:
        return len(self.x)

    def __getitem__(self, rows: np.ndarray) -> "Rows":
        def taken(values: Any) -> Any:
            return values.iloc[rows].reset_index(drop=True) if isinstance(values, pd.DataFrame) else values[rows]

        return replace(self, **{name: taken(values) for name, values in self._by_row().items()})

    def _by_row(self) -> dict[str, Any]:
        names = ("x", "y", "info", "raw", "groups", "times")
        return {name: values for name in names if (values := getattr(self, name)) is not None}

    @staticmethod
    def joined(parts: Sequence["Rows"]) -> "Rows":
        def stacked(name: str) -> Any:
            values = [getattr(part, name) for part in parts]
            if any(own is None for own in values):
                return None
            return (
                pd.concat(values, ignore_index=True) if isinstance(values[0], pd.DataFrame) else np.concatenate(values)
            )

        return replace(parts[0], **{name: stacked(name) for name in parts[0]._by_row()})


class Recipe(Protocol):
    """How a user's file becomes model inputs. Fitted on training rows, and saved with the model."""

    def save(self, folder: Path) -> dict[str, Any]:
        """Plain values, from which the class's `load(saved, folder)` rebuilds it."""

    def read(self, path: Path) -> tuple[Rows, list[str]]:
        """The rows of a file that can be predicted, and notes for the user."""


@dataclass(frozen=True)
class Dataset:
    train: Rows
    val: Rows
    test: Rows
    recipe: Recipe
    name: str
    target: str
    unit: str
    side: str
    """Where the rare values lie: low, high or both."""
    folds: int
    fingerprint: str
    """Of the content and of what decides the test rows; the same for every fold and method."""
    thresholds: tuple[float, ...] = ()
    """Target values beyond which errors are also reported."""
    simulated: bool = False
    past_target: bool = False
    """Whether earlier values of the target are among the inputs."""
    notes: list[str] = field(default_factory=list)
    trusted_val: bool = False
    """Whether the validation rows are the user's own: they are then trusted, and never trained on."""


def fold_number(fold: Any, folds: int) -> int | None:
    """The test fold, or None for "all": no rows are set aside for testing."""
    if fold == "all":
        return None
    if isinstance(fold, bool) or not isinstance(fold, int | np.integer) or not 1 <= fold <= folds:
        raise SettingError("fold", f"a whole number from 1 to {folds}", fold)
    return int(fold)


class Monitor:
    """Hears how a fit is going. This one ignores it."""

    def status(self, text: str) -> None:
        """What is being done now."""

    def waiting(self, text: str) -> None:
        """As `status`, for a wait that needs explaining even where no status is shown."""
        self.status(text)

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

    def waiting(self, text: str) -> None:
        for monitor in self.monitors:
            monitor.waiting(text)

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
    folder: Path | None = None
    """The run's folder, for files that a user's settings ask for."""
    trusted_val: bool = False
    """See `Dataset`."""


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
