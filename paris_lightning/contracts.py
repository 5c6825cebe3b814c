"""The contracts between an experiment, its data source and its method. A method never sees test rows."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from pathlib import Path
from types import MappingProxyType
from typing import Any, Protocol, Self, runtime_checkable

import numpy as np
import pandas as pd

from paris_lightning.basics.monitor import Monitor
from paris_lightning.basics.warp import Bounds
from paris_lightning.distribution import Distribution
from paris_lightning.errors import SettingError

Split = tuple[np.ndarray, np.ndarray]
"""The positions of the rows that one member trains on, and of those that it holds out."""
FEW_GROUPS = 200
SHARED = MappingProxyType({"shared": True})
"""The metadata of a field of `Rows` that holds for all its rows alike, and so is not indexed with them."""


@dataclass(frozen=True)
class Rows:
    """Some rows of a dataset. Indexing with an array of positions, or with a mask, takes a part of them."""

    x: np.ndarray
    """Scaled inputs, N×F, float32."""
    y: np.ndarray
    """Targets in their own unit; NaN where a row is only to be predicted."""
    info: pd.DataFrame
    """The user's names for the rows (`row`; for storms `time` and `storm`). Written with predictions."""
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
    exposure: np.ndarray | None = None
    """What each row's mean is proportional to, such as the years for which a policy ran."""
    censoring: np.ndarray | None = None
    """1 where the true value is above the written label, -1 where it is below, and 0 where the label is exact."""
    written: np.ndarray | None = None
    """The labels as written, where `y` holds a draw of the true value for each censored one. Test rows get no draws."""
    missing: np.ndarray | None = None
    """For a table, a mask like `x` of the numbers that were missing. `x` has the training median there."""
    scaling: np.ndarray | None = None
    """For forecasts, four numbers for each row: a knee, a centre, a unit and the series' record.

    The model learns (asinh(y / knee) - centre) / unit. The record is on that asinh scale too.
    """
    earlier: "Rows | None" = field(default=None, metadata=SHARED)
    """For forecasts, earlier ones of the same series whose labels are known. Their errors steer the width."""

    def __len__(self) -> int:
        return len(self.x)

    def __getitem__(self, rows: np.ndarray) -> Self:
        def take(values: Any) -> Any:
            return values.iloc[rows].reset_index(drop=True) if isinstance(values, pd.DataFrame) else values[rows]

        return replace(self, **{name: take(values) for name, values in self._by_row().items()})

    def _by_row(self) -> dict[str, Any]:
        """The fields that are set and hold a value for each row."""
        names = [each.name for each in fields(self) if not each.metadata.get("shared")]
        return {name: getattr(self, name) for name in names if getattr(self, name) is not None}

    def emptied(self) -> Self:
        """No rows, with the fields and the columns of these."""
        return self[np.arange(0)]

    def sample(self, most: int) -> Self:
        """All rows if there are at most so many, and else a seeded sample of them, in their order."""
        if len(self) <= most:
            return self
        chosen = np.random.default_rng(0).permutation(len(self))[:most]
        return self[np.sort(chosen)]

    @property
    def time_axis(self) -> np.ndarray | None:
        """The times along which errors are correlated: the rows' dates, or for forecasts the step that is forecast."""
        if self.dates is not None:
            return self.dates
        if self.scaling is not None:
            return self.times
        return None

    @property
    def row_weights(self) -> np.ndarray:
        """`weights`, or ones."""
        return np.ones(len(self)) if self.weights is None else self.weights

    @property
    def row_exposure(self) -> np.ndarray:
        """`exposure`, or ones."""
        return np.ones(len(self)) if self.exposure is None else self.exposure

    def gaps_in(self, inputs: list[int]) -> np.ndarray:
        """`missing` for the inputs at these positions, or a mask of none if it is not set."""
        return np.zeros((len(self), len(inputs)), bool) if self.missing is None else self.missing[:, inputs]

    @property
    def open_bounds(self) -> np.ndarray:
        """`censoring` where `y` still holds the bounds themselves, and else zeros."""
        if self.censoring is None or self.written is not None:
            return np.zeros(len(self), np.int8)
        return self.censoring

    def nearest_labels(self, values: np.ndarray) -> np.ndarray:
        """The labels; but where one is only a bound that `values` respects, that value. It then has no error."""
        respects_bound = self.open_bounds * (values - self.y) > 0
        return np.where(respects_bound, values, self.y)

    @property
    def has_few_groups(self) -> bool:
        """Whether the rows fall into named groups, and those are too few to learn much of how they differ."""
        return "group" in self.info and self.info["group"].nunique() < FEW_GROUPS

    @property
    def rows_per_group(self) -> float:
        """With few groups, how many rows count as one independent observation. Else 1."""
        return len(self) / self.info["group"].nunique() if self.has_few_groups else 1.0

    @staticmethod
    def joined(parts: Sequence["Rows"]) -> "Rows":
        """The rows of all parts in turn. A field that any part lacks is dropped."""

        def stack(name: str) -> Any:
            values = [getattr(part, name) for part in parts]
            if any(value is None for value in values):
                return None
            if isinstance(values[0], pd.DataFrame):
                return pd.concat(values, ignore_index=True)
            return np.concatenate(values)

        return replace(parts[0], **{name: stack(name) for name in parts[0]._by_row()})


@runtime_checkable
class Recipe(Protocol):
    """How a user's file becomes model inputs. It is fitted on training rows, and stored with the model.

    To be stored, it is a dataclass marked `@storable`, or it has the methods of `SavesItself`.
    """

    def read(self, path: Path) -> tuple[Rows, list[str]]:
        """The rows of a file that can be predicted, and notes for the user."""


@runtime_checkable
class SavesItself(Protocol):
    """A recipe, a predictor or an ensemble member that decides for itself what is stored."""

    def save(self, folder: Path) -> dict[str, Any]:
        """Plain values, arrays and tensors. It may also write files into the run's folder."""

    @classmethod
    def load(cls, saved: dict[str, Any], folder: Path) -> Any:
        """The object again, from what `save` gave."""


@runtime_checkable
class Refittable(Protocol):
    """A recipe that can be fitted again on the `raw` columns, when other rows train than the source thought."""

    def refit(self, train: Rows) -> tuple[Any, Rows]:
        """The recipe for these training rows, and those rows with their new inputs."""

    def encode(self, rows: Rows) -> Rows:
        """Any other rows with their new inputs."""


@runtime_checkable
class AdaptsToPredictor(Protocol):
    """A recipe that reads new files differently, depending on what the predictor needs of them."""

    def serving(self, predictor: Any) -> Recipe: ...


@runtime_checkable
class HasOrigins(Protocol):
    """A recipe whose rows may be forecasts of several horizons, which are combined only within one origin."""

    def origins(self, rows: Rows) -> pd.Series | None: ...


class Domain:
    """What a kind of data changes in a run. This one stands for a sample of independent rows, and changes nothing."""

    independent_rows = True
    """False where the rows are a few selected episodes of one series.

    Their labels then do not show how often each value occurs, nor which inputs make an error large, so the
    distribution learns neither from them.
    """
    noise_reads_inputs = True
    """Whether the size of the control's errors is regressed on the inputs, and not on the prediction alone."""
    noisy_flags: Mapping[str, float] = MappingProxyType({})
    """Columns of `Rows.info` that mark rows with larger errors, and by what factor those are larger."""

    def check(self, method: "Method", audit: str) -> None:
        """Raise a `UserError` if these settings cannot be used on such data."""

    def description(self, dataset: "Dataset") -> dict[str, Any]:
        """What every output says about the data, besides what the dataset's own fields say."""
        return {"horizon": 1}

    def subsets(self, rows: Rows) -> dict[str, np.ndarray]:
        """By name, the positions of those parts of the test rows that are also scored apart."""
        return {}


@dataclass(frozen=True)
class Dataset:
    """What a source gives for one fold."""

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
    """The number of backtests, if the rows have `dates`. None leaves it to the method."""
    domain: Domain = field(default_factory=Domain)
    unpruned_labels: np.ndarray | None = None
    """If only a share of the training rows was kept, the labels of all."""

    @property
    def reference_labels(self) -> np.ndarray:
        """The training labels by which a score judges how rare a value is."""
        return self.train.y if self.unpruned_labels is None else self.unpruned_labels

    def pooled(self) -> Rows:
        """The training and validation rows, in the order of their numbers."""
        rows = Rows.joined([self.train, self.val])
        return rows[np.argsort(rows.info["row"].to_numpy(), kind="stable")]

    def pool(self) -> "Dataset":
        """The dataset with its validation rows among the training rows."""
        if not len(self.val):
            return self
        rows = self.pooled()
        return self.with_rows(rows, rows.emptied())

    def learned_rows(self) -> Rows:
        """The rows that a model may learn from: all but the test rows and the user's own validation rows."""
        if self.trusted_val or not len(self.val):
            return self.train
        return Rows.joined([self.train, self.val])

    def with_rows(self, train: Rows, val: Rows) -> "Dataset":
        """With these rows in place of its own, and all inputs encoded by a recipe fitted on the new training rows."""
        if not isinstance(self.recipe, Refittable) or train.raw is None:
            return replace(self, train=train, val=val)
        recipe, train = self.recipe.refit(train)

        def encode(rows: Rows) -> Rows:
            if len(rows):
                return recipe.encode(rows)
            no_rows = train.emptied()
            return replace(rows, x=no_rows.x, dates=no_rows.dates, missing=no_rows.missing)

        return replace(self, train=train, val=encode(val), test=encode(self.test), recipe=recipe)


def fold_number(fold: Any, folds: int) -> int | None:
    """The test fold, or None for "all": no rows are set aside for testing."""
    if fold == "all":
        return None
    is_whole = isinstance(fold, int | np.integer) and not isinstance(fold, bool)
    if not is_whole or not 1 <= fold <= folds:
        raise SettingError("fold", f"a whole number from 1 to {folds}", fold)
    return int(fold)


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
    unbiased: bool = False
    """Whether the predictions must be means, as for a rate, so that nothing is to be pruned in the tail's favour."""
    trainer: Mapping[str, Any] = field(default_factory=dict)
    """The run's Trainer settings. Networks that only assist the method, such as the audit's, keep to them too."""


@runtime_checkable
class Predictor(Protocol):
    """To be stored, it is a dataclass marked `@storable`, or it has the methods of `SavesItself`."""

    def predict(self, rows: Rows) -> tuple[np.ndarray, np.ndarray | None]:
        """The predictions in the target's unit, and the ensemble's spread if there is one."""


@runtime_checkable
class GivesGradients(Protocol):
    """A predictor that is no network, and has features through which training rows can be traced."""

    @property
    def mean(self) -> float:
        """The average label."""

    def gradients(self, x: np.ndarray) -> np.ndarray:
        """With shape (rows, features)."""


class GivesDistribution(Protocol):
    """A predictor with a distribution of its own. Its method says so by setting `Validation.distribution`."""

    def distribution(self, rows: Rows) -> Distribution: ...


@dataclass(frozen=True)
class RidgeHead:
    """How to see a network's last layer as ridge regression on its training rows."""

    kept: np.ndarray
    weights: np.ndarray
    """One for each kept row."""
    ridge: float
    trains: np.ndarray | None = None
    """If cross-fitted, a mask (members, kept rows) of those that each member trained on."""
    held_out: np.ndarray | None = None
    """If cross-fitted, every training row's prediction by the members that held it out, or NaN where none did."""


@dataclass(frozen=True)
class Validation:
    """The held-out rows of a fit, and what was predicted for them.

    They are `dataset.train[held]`, or `dataset.val` if `held` is None. The predictions, `unsteered` and `excess` have a
    value for each. The calibrating rows are a part of them, chosen by `calibrating`, and `distribution` is for those.
    """

    predictions: np.ndarray | None = None
    """Each row's prediction by a model that did not train on it. None leaves that to the fit's predictor."""
    unsteered: np.ndarray | None = None
    """A mask of the rows that did not steer any pruning. None means all of them."""
    held: np.ndarray | None = None
    """For a cross-fitted method, the held-out rows are training rows, and these are their positions."""
    unpruned: np.ndarray | None = None
    """Like `predictions`, by the model of cycle 0."""
    unrecalibrated: np.ndarray | None = None
    """Like `predictions`, before the recalibration."""
    excess: np.ndarray | None = None
    """The variance that `predictions` have beyond the whole ensemble's, since only some members held each row out."""
    calibrating: np.ndarray | None = None
    """The positions, among the held-out rows, of those that calibrated the distribution."""
    distribution: Distribution | None = None
    """The distribution of the calibrating rows, by models that held them out."""

    FOR_EACH_ROW = ("predictions", "unsteered", "held", "unpruned", "unrecalibrated", "excess")

    def rows(self, dataset: Dataset) -> Rows:
        """The held-out rows."""
        return dataset.val if self.held is None else dataset.train[self.held]

    def calibrating_rows(self, dataset: Dataset) -> Rows:
        """The held-out rows that `distribution` is for."""
        rows = self.rows(dataset)
        return rows if self.calibrating is None else rows[self.calibrating]

    def only_calibrating(self) -> "Validation":
        """As if no other rows had been held out. Of a validation set, all rows must have calibrated."""
        if self.calibrating is None:
            return self
        values = {name: getattr(self, name) for name in self.FOR_EACH_ROW}
        taken = {name: value[self.calibrating] for name, value in values.items() if value is not None}
        return replace(self, **taken, calibrating=np.arange(len(self.calibrating)))

    def unsteered_mask(self, rows: int) -> np.ndarray:
        """`unsteered` as a mask of so many rows."""
        return np.ones(rows, bool) if self.unsteered is None else self.unsteered


@dataclass(frozen=True)
class Fit:
    """What a method gives. Each later step of the pipeline adds to it."""

    predictor: Predictor
    """What the method fitted. The pipeline puts it inside a `Model`, which then takes its place here."""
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
    """The network's last layer, by which training rows explain a prediction. It is not the `Model`'s head."""
    validation: Validation = Validation()
    unrecalibrated: Predictor | None = None
    audit: pd.DataFrame | None = None
    """audit.csv."""
    suspect_labels: bool = False
    """Whether the rows were pruned for seeming wrong, and not to favour the tail."""
    backtests: pd.DataFrame | None = None
    """backtests.csv."""
    metrics: dict[str, float] = field(default_factory=dict)
    """Further entries for metrics.json."""
    criterion: str | None = None
    """The name of what chose the rows in `pruning`."""

    def validated(self, dataset: Dataset) -> Validation:
        """`validation`, with the predictions that the method left to be made on the validation rows."""
        if self.validation.predictions is not None:
            return self.validation
        predictions = np.reshape(self.predictor.predict(dataset.val)[0], -1)
        unpruned = None if self.unpruned is None else self.unpruned.predict(dataset.val)[0]
        return replace(self.validation, predictions=predictions, unpruned=unpruned)


class Method(Protocol):
    def fit(self, train: Rows, val: Rows, context: Context) -> Fit: ...


class Chooser(Protocol):
    """Chooses the rows that `keep=` keeps."""

    criterion_name: str
    avoids_wrong_labels: bool

    def choose(self, train: Rows, val: Rows, count: int, context: Context) -> np.ndarray:
        """The positions of `count` rows of `train`, the most valuable first."""


@runtime_checkable
class CrossFitting(Protocol):
    """A method whose members can each hold out another part of the rows, so that every row trains."""

    cross_fits: bool

    def members(self, rows: int) -> int:
        """The size of its ensemble for so many rows."""


@runtime_checkable
class HasForecastForm(Protocol):
    def for_forecasts(self, thorough: bool) -> Self:
        """A like method or learner, sized for a brief or a thorough training on the rows of a series."""


@runtime_checkable
class HasCheaperForm(Protocol):
    def cheaper(self) -> Method:
        """A like method that fits quickly, for backtests."""
