"""The contracts between an experiment, its data source and its method. A method never sees test rows."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Protocol, runtime_checkable

import numpy as np
import pandas as pd

from paris_lightning.distribution import Distribution
from paris_lightning.errors import SettingError
from paris_lightning.warp import Bounds

Split = tuple[np.ndarray, np.ndarray]
"""The positions of the rows that one member trains on, and of those that it holds out."""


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
    weights: np.ndarray | None = None
    """How much each row counts, if the user has said so. Their mean is about 1."""
    dates: np.ndarray | None = None
    """For a dated table, each row's time in days or in its own unit, or NaN. Unlike `times`, it decides no split."""

    def __len__(self) -> int:
        return len(self.x)

    def __getitem__(self, rows: np.ndarray) -> "Rows":
        def taken(values: Any) -> Any:
            return values.iloc[rows].reset_index(drop=True) if isinstance(values, pd.DataFrame) else values[rows]

        return replace(self, **{name: taken(values) for name, values in self._by_row().items()})

    def _by_row(self) -> dict[str, Any]:
        names = ("x", "y", "info", "raw", "groups", "times", "weights", "dates")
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


@runtime_checkable
class Refittable(Protocol):
    """A recipe that can be fitted again, when other rows train than the source thought."""

    def refitted(self, raw: pd.DataFrame) -> Any: ...

    def transform(self, raw: pd.DataFrame) -> np.ndarray: ...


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
    val_share: float | None = None
    """The share of the rows that each cross-fitted member holds out. None leaves it to the model."""
    bounds: Bounds = (None, None)
    """The range that predictions and intervals keep to."""
    detected: tuple[str, ...] = ()
    """Which of `side` and `bounds` were read off the targets, and must be again if wrong ones are set aside."""
    backtests: int | None = None
    """How many the rows get if they have `dates`. None leaves it to the method."""

    def pooled(self) -> Rows:
        """The training and validation rows, in the order of their numbers."""
        rows = Rows.joined([self.train, self.val])
        return rows[np.argsort(rows.info["row"].to_numpy(), kind="stable")]

    def with_rows(self, train: Rows, val: Rows) -> "Dataset":
        """With these in place of its own, and all inputs scaled by the new training rows."""
        parts, recipe = {"train": train, "val": val, "test": self.test}, self.recipe
        if isinstance(recipe, Refittable) and train.raw is not None:
            recipe = recipe.refitted(train.raw)
            learning: Any = recipe  # one that reads the labels gives the training rows inputs of their own
            recipe, own = (
                learning.learned(train) if hasattr(recipe, "learned") else (recipe, recipe.transform(train.raw))
            )
            x = {
                name: own if name == "train" else recipe.transform(rows.raw)
                for name, rows in parts.items()
                if len(rows)
            }
            parts = {name: replace(rows, x=x.get(name, x["train"][:0])) for name, rows in parts.items()}
            if hasattr(recipe, "dates"):
                parts = {
                    name: replace(rows, dates=recipe.dates((rows if len(rows) else train[np.arange(0)]).raw))
                    for name, rows in parts.items()
                }
        return replace(self, train=parts["train"], val=parts["val"], test=parts["test"], recipe=recipe)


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
    splits: Sequence[Split] | None = None
    """For a method that cross-fits, each member's part of the training rows. There are then no validation rows."""
    recalibrated: bool = False
    """Whether a tail recalibration follows, which pruning then has to beat."""
    trainer: Mapping[str, Any] = field(default_factory=dict)
    """The run's Trainer settings. Networks that only assist the method, such as the audit's, keep to them too."""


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
    trains: np.ndarray | None = None
    """If cross-fitted, a mask (members, kept rows) of those that each member trained on."""


@dataclass(frozen=True)
class Validation:
    """What the validation rows can still tell, where a method has used them for more than stopping."""

    predictions: np.ndarray | None = None
    """Set if the predictor trained on some of them: for each, the prediction of a model that did not."""
    unsteered: np.ndarray | None = None
    """A mask of those that did not steer any pruning; None means all."""
    held: np.ndarray | None = None
    """If it cross-fitted: the positions of the training rows that stand in for them."""
    unpruned: np.ndarray | None = None
    """Like `predictions`, for the model of cycle 0."""
    unrecalibrated: np.ndarray | None = None
    """And before the recalibration."""
    excess: np.ndarray | None = None
    """By how much each of `predictions` varies more than the predictor's own would, as a variance."""
    calibrating: np.ndarray | None = None
    """The positions among them of those that calibrated the distribution."""
    distribution: Distribution | None = None
    """Of those, by models that held them out."""

    def rows(self, dataset: Dataset) -> Rows:
        return dataset.val if self.held is None else dataset.train[self.held]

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
    unrecalibrated: Predictor | None = None
    audit: pd.DataFrame | None = None
    """audit.csv."""
    suspect_labels: bool = False
    """Whether the rows were pruned for seeming wrong, and not to favour the tail."""
    backtests: pd.DataFrame | None = None
    """backtests.csv."""

    def validated(self, dataset: Dataset) -> Validation:
        """`validation`, with the predictions that the method left to be made on the validation rows."""
        if self.validation.predictions is not None:
            return self.validation
        own, unpruned = (each and each.predict(dataset.val)[0] for each in (self.predictor, self.unpruned))
        return replace(self.validation, predictions=np.reshape(own, -1), unpruned=unpruned)  # type: ignore[arg-type]


class Method(Protocol):
    def fit(self, train: Rows, val: Rows, context: Context) -> Fit: ...
