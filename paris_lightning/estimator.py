"""`PARISRegressor`: PARIS with its defaults for tables, as a scikit-learn estimator."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd
from omegaconf import DictConfig, OmegaConf
from sklearn.base import BaseEstimator, RegressorMixin, clone
from sklearn.metrics import r2_score
from sklearn.utils import _safe_indexing, check_random_state
from sklearn.utils.validation import check_is_fitted, validate_data

from paris_lightning.basics import defaults
from paris_lightning.basics.notes import ColumnNotes, at_level
from paris_lightning.basics.tails import SIDES
from paris_lightning.contracts import Context, CrossFitting, Dataset, Fit, Method, Rows, Split
from paris_lightning.diagnostics.attribution import InfluenceSource
from paris_lightning.distribution import Distribution
from paris_lightning.errors import UserError, choice, share, warn
from paris_lightning.model import Model
from paris_lightning.runs.answers import in_blocks
from paris_lightning.runs.pickling import copy_with_rows, pack_state, unpack_state
from paris_lightning.runs.upgrades import pickles
from paris_lightning.tables import arguments, calendar, frames
from paris_lightning.tables.checks import parse_backtests, parse_bounds
from paris_lightning.tables.files.settings import words
from paris_lightning.tables.options import Options
from paris_lightning.tables.prepare import prepare, read_labelled_frame
from paris_lightning.tables.recipe import TableRecipe
from paris_lightning.tables.table import Roles
from paris_lightning.training.methods.stored import StoredNetwork

if TYPE_CHECKING:
    from paris_lightning.model.pipeline import Pipeline

DEFAULTS = defaults.for_fit()
pickles.register_pickled_names()


class PARISRegressor(RegressorMixin, BaseEstimator):
    """A cross-fitted MLP ensemble for a long-tailed target, with an audit of its labels and calibrated probabilities.

    It fits the same model as `paris fit`, and prepares a table in the same way. X is an array of numbers, or a pandas,
    polars or Arrow table that may also hold text, dates and missing values. Bad input raises a `ValueError`.

    Where an argument names a column, a whole number is the column's position, counted from 0. If any column of X has
    a whole number for its name, the number is taken as a name instead. Most arguments stand for the setting of the
    same name under `data`, `model`, `pruning`, `cycles` or `trainer`.

    Args:
        tradeoff: at 0, `predict` gives the mean. Above 0, pruning and recalibration lean it to the rare side, and
            may give up this share of the overall RMSE for a lower RMSE in the rarest tenth.
        side: where the rare targets lie: "low", "high", "both", or "auto" to detect it.
        model: "tabular", or "mlp" for the paper's network on a plain split.
        recalibration: "tail" or "none". "auto" is "tail" if `tradeoff` is above 0.
        audit: "labels" first sets aside the rows whose labels are wrong, and "none" does not.
        bounds: the range that predictions keep to: "auto", "none", or (low, high) with None for an open end.
        ignore: the columns to leave out.
        numeric: the columns to read as numbers, even if they look like codes, dates, row counters or leaks.
        categorical: the columns to read as categories.
        text: the columns that hold prose. Most such columns are found without it.
        encoders: the import paths of your own column encoders, such as `["mycolumns.Steps"]`.
        exposure: a column to which the mean is proportional, such as the years insured. It is not an input.
        time: the column of dates or numbers along which the future lies. Without it, a column of dates is chosen.
            Members hold out stretches of it only if there are no backtests.
        holidays: add the public holidays of a country such as "US", or of a region such as "DE-BY".
        backtests: the number of backtests of a dated table. 0 turns them off.
        cv: a scikit-learn splitter or a list of splits, which the members take in turn.
        validation_fraction: without `cv`, the share of the rows that each member holds out. It is `data.val_share`.
        fraction: the share of the remaining rows that each cycle of pruning deletes.
        max_pruned: the largest share of the rows that is deleted over all cycles.
        hidden: the widths of the hidden layers. "auto" follows the model and the number of rows, as in the next two.
        ensemble_size: the number of members.
        batch_size: the rows in each batch.
        max_epochs: the most epochs of each cycle.
        accelerator: where to train, as Lightning names it: "auto", "cpu" or "gpu". Prediction runs on the CPU.
        random_state: the seed of the weights and the order of batches. The splits do not depend on it.

    Attributes:
        notes_: the `Note`s on how the table was read and fitted, as `paris fit` prints them. The warnings among them
            are also issued as a `DataWarning`. If the rows repeat by a column, the note "new_groups" has the values
            `known_rmse` and `new_rmse`.
        audit_: the audit's table, with a verdict for each row, or None without an audit. A pickle keeps only its
            columns `row`, `score` and `verdict`.
        removed_indices_: the positions in X of the wrong rows, with the most likely error first.
        sample_indices_: the positions of all other rows, in ascending order.
        pruned_indices_: those among them that a `tradeoff` above 0 pruned to improve this model's tail, in order of
            deletion. `fit_resample` keeps them.
        side_: the rare side.
        cycles_: the table that a run writes as cycles.csv. It is None with an exposure, where no network trains.
        backtests_: the table that a run writes as backtests.csv, or None if there were no backtests. A pickle keeps
            only its predictions.

    Examples:
        >>> import numpy as np
        >>> rng = np.random.default_rng(0)
        >>> X = rng.normal(size=(500, 2))
        >>> model = PARISRegressor().fit(X, rng.poisson(np.exp(X[:, 0])))  # simulated counts
        >>> distribution = model.predict_distribution([[-2, 0], [2, 0]])
        >>> distribution.above(3).round().tolist()
        [0.0, 1.0]
    """

    def __init__(
        self,
        *,
        tradeoff: float = DEFAULTS["cycles"]["tradeoff"],
        side: str = "auto",
        model: str = "tabular",
        recalibration: str = "auto",
        audit: str = DEFAULTS["audit"],
        bounds: Any = "auto",
        ignore: Sequence[str | int] = (),
        numeric: Sequence[str | int] = (),
        categorical: Sequence[str | int] = (),
        text: Sequence[str | int] = (),
        encoders: Sequence[str] = (),
        exposure: str | int | None = None,
        time: str | int | None = None,
        holidays: str | None = None,
        backtests: int | str = "auto",
        cv: Any = None,
        validation_fraction: float | str = "auto",
        fraction: float = DEFAULTS["pruning"]["fraction"],
        max_pruned: float = DEFAULTS["cycles"]["max_pruned"],
        hidden: Sequence[int] | str = "auto",
        ensemble_size: int | str = "auto",
        batch_size: int | str = "auto",
        max_epochs: int = DEFAULTS["trainer"]["max_epochs"],
        accelerator: str = DEFAULTS["trainer"]["accelerator"],
        random_state: Any = 0,
    ) -> None:
        self.tradeoff = tradeoff
        self.side = side
        self.model = model
        self.recalibration = recalibration
        self.audit = audit
        self.bounds = bounds
        self.ignore = ignore
        self.numeric = numeric
        self.categorical = categorical
        self.text = text
        self.encoders = encoders
        self.exposure = exposure
        self.time = time
        self.holidays = holidays
        self.backtests = backtests
        self.cv = cv
        self.validation_fraction = validation_fraction
        self.fraction = fraction
        self.max_pruned = max_pruned
        self.hidden = hidden
        self.ensemble_size = ensemble_size
        self.batch_size = batch_size
        self.max_epochs = max_epochs
        self.accelerator = accelerator
        self.random_state = random_state

    def fit(
        self,
        X: Any,
        y: Any,
        sample_weight: Any = None,
        *,
        groups: Any = None,
        X_val: Any = None,
        y_val: Any = None,
        censored: Any = None,
    ) -> Self:
        """Learn from X and y. Ctrl-C and SIGTERM reach your program unchanged.

        Args:
            X: the inputs.
            y: the targets. Text such as "<0.5" or ">1000" is a censored label, here and in `y_val`.
            sample_weight: how much each row counts in the loss, the pruning, early stopping and the calibration. A row
                of weight 0 is treated as absent. The audit and the choice of a cycle count all other rows equally.
            groups: a label for each row. Rows that share one are held out together, so that the whole model is
                calibrated for new groups.
            X_val: rows that you trust. They are never trained on, replace the held-out rows, and guide the audit.
            y_val: their targets.
            censored: a mask of the rows whose true value is higher than their label.
        """
        if (X_val is None) != (y_val is None):
            raise UserError("give both X_val and y_val, or neither")
        if self.cv is not None and X_val is not None:
            raise UserError("cv and X_val each say which rows validate. Give only one")
        pipeline = self._pipeline()
        dataset, frame = self._prepare(X, y, sample_weight, groups, X_val, y_val, censored)
        warn(at_level(dataset.notes, "warning"))

        splits = None if self.cv is None else self._splits(dataset.train, frame, pipeline.method)
        dataset, fit = pipeline.fit(dataset, Context(self._seed()), splits)
        warn(at_level(fit.notes, "warning"))
        self._set_fitted(dataset, fit, len(frame))
        return self

    def _prepare(
        self,
        X: Any,
        y: Any,
        sample_weight: Any = None,
        groups: Any = None,
        X_val: Any = None,
        y_val: Any = None,
        censored: Any = None,
    ) -> tuple[Dataset, pd.DataFrame]:
        """The arguments of `fit` as a dataset, and X as a DataFrame."""
        given = frames.as_pandas(X)
        plain, signs = frames.without_signs(y)
        frame = self._frame(given, reset=True)
        labels = frames.as_labels_array(plain)
        roles = self._roles(given, frame, frames.name_of(y))
        table = arguments.weighted_table(frame, labels, roles, sample_weight, frames.as_groups(groups), signs, censored)
        others = {}
        if X_val is not None:
            plain, signs = frames.without_signs(y_val)
            val_labels = frames.as_labels_array(plain)
            others["val"] = partial(read_labelled_frame, self._frame(X_val), val_labels, "X_val", censoring=signs)
        dataset = prepare(table, roles, self._options(), validate=self.cv is None, others=others)
        return dataset, frame

    def fit_resample(self, X: Any, y: Any, **fit_options: Any) -> tuple[Any, Any]:
        """Fit, and return X and y without their wrong rows, to train any other model on."""
        kept = self.fit(X, y, **fit_options).sample_indices_
        return _take_rows(X, kept), _take_rows(y, kept)

    def predict(self, X: Any) -> np.ndarray:
        """Each row's mean, in the target's unit. With a `tradeoff` above 0, it leans to the rare side."""
        check_is_fitted(self, "predictor_")
        return np.concatenate([self.predictor_.predict(block)[0] for block in in_blocks(self._rows(X))])

    def predict_distribution(self, X: Any) -> Distribution:
        """Each row's calibrated distribution, which gives means, quantiles, intervals, probabilities and samples."""
        check_is_fitted(self, "predictor_")
        if not self.predictor_.has_distribution:
            raise UserError("this estimator is from an earlier release, and has no distribution. Fit it again")
        distribution = self.predictor_.distribution(self._rows(X))
        if distribution is None:
            raise UserError("a prediction is not a number. Look for huge values in the inputs")
        distribution._reach = self.predictor_.reach
        return distribution

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """R² of the predictions. One that respects a censored label, such as "<0.5", has no error."""
        plain, signs = frames.without_signs(y)
        labels = frames.as_labels_array(plain)
        predictions = self.predict(X)
        if signs is not None:
            labels = np.where(signs * (predictions - labels) > 0, predictions, labels)
        return float(r2_score(labels, predictions, sample_weight=sample_weight))

    def influence(self, X: Any, X_train: Any = None, y_train: Any = None, **fit_options: Any) -> np.ndarray:
        """How much higher the prediction for each row of X is with each training row than without it.

        A pickle holds no training row, so after unpickling give `X_train`, `y_train` and any `fit_options` as they
        were given to `fit`.

        Returns:
            An array in the target's unit, with a line for each row of X, and a column for each row that was given to
            `fit`, in order. A row that was left out has 0.
        """
        check_is_fitted(self, "predictor_")
        if not hasattr(self, "_influence"):
            raise UserError("this estimator is from an earlier release, and has not kept its rows. Fit it again")
        source = self._influence
        if X_train is not None:
            dataset, _ = clone(self)._prepare(X_train, y_train, **fit_options)
            source = source.with_rows_of(replace(dataset, recipe=self.recipe_))
        return source.influence(self.predictor_.predictor, self._rows(X))

    def _rows(self, X: Any) -> Rows:
        notes = ColumnNotes()
        table = self.recipe_.read_frame(self._frame(X), notes)
        rows, _ = self.recipe_.encode_new(table, notes)
        all_notes = [*notes.warnings(), *self.predictor_.warnings(rows)]
        warn(at_level(all_notes, "warning"), stacklevel=4)
        return rows

    def _set_fitted(self, dataset: Dataset, fit: Fit, rows: int) -> None:
        """Set the fitted attributes. X had so many `rows`."""
        from paris_lightning.training.methods.network import NetworkPredictor

        assert fit.pruning is not None
        assert fit.head is not None
        assert isinstance(dataset.recipe, TableRecipe)
        self._influence = InfluenceSource.of(dataset.train, fit.head, rows)
        self.recipe_ = dataset.recipe
        self.predictor_ = Model.of(fit.predictor)
        network = self.predictor_.predictor
        if isinstance(network, NetworkPredictor):
            network.module.cpu()
            self.predictor_ = replace(self.predictor_, predictor=StoredNetwork.of_trained(network))
        self.side_ = dataset.side
        self.cycles_ = fit.cycles
        self.backtests_ = fit.backtests
        self.notes_ = [*dataset.notes, *fit.notes]
        self.audit_ = None if fit.audit is None else fit.audit.drop(columns="part")
        deleted = fit.pruning[~fit.pruning["kept"]].sort_values("order")
        numbers = deleted["row"].to_numpy()
        by_audit = (deleted["cycle"] == 0).to_numpy(bool)
        pruned_as_wrong = fit.audit is None and fit.suspect_labels
        is_wrong = by_audit | pruned_as_wrong
        self.removed_indices_ = numbers[is_wrong]
        self.pruned_indices_ = numbers[~is_wrong]
        self.sample_indices_ = np.delete(np.arange(rows), self.removed_indices_)

    def _seed(self) -> int:
        if isinstance(self.random_state, int | np.integer):
            return int(self.random_state)
        return check_random_state(self.random_state).randint(2**31)

    def _pipeline(self) -> "Pipeline":
        from hydra.errors import InstantiationException

        from paris_lightning.runs.experiment import pipeline_of

        try:
            return pipeline_of(self._settings())
        except InstantiationException as error:  # Hydra wraps the refusal of a setting
            raise error.__cause__ or error from None

    def _options(self) -> Options:
        fraction = self.validation_fraction
        return Options(
            side=choice("side", self.side, ("auto", *SIDES)),
            bounds=parse_bounds(self.bounds),
            val_share=None if fraction == "auto" else share("validation_fraction", fraction),
            backtests=parse_backtests(self.backtests),
            holidays=calendar.parse_region(self.holidays),
            encoders=words("encoders", self.encoders),
        )

    def _roles(self, given: Any, frame: pd.DataFrame, target: str) -> Roles:
        """`given` is X as the user's settings know it, and `frame` the same table with the names that we use."""
        names = arguments.ColumnNames(given, frame, target)
        return Roles(
            target,
            categorical=names.find_all("categorical", self.categorical),
            numeric=names.find_all("numeric", self.numeric) + names.unnamed_numeric(),
            time=names.find_one("time", self.time),
            exposure=names.find_one("exposure", self.exposure),
            ignore=names.find_all("ignore", self.ignore),
            text=names.find_all("text", self.text),
        )

    def _settings(self) -> DictConfig:
        """The config that `paris fit` would compose, with these arguments as its overrides."""
        config = defaults.for_fit(choice("model", self.model, ("tabular", "mlp")))
        changes = {
            "audit": self.audit,
            "recalibration": self.recalibration,
            "trainer.max_epochs": self.max_epochs,
            "trainer.accelerator": self.accelerator,
            "pruning.fraction": self.fraction,
            "cycles.max_pruned": self.max_pruned,
            "cycles.tradeoff": self.tradeoff,
        }
        for name in ("hidden", "ensemble_size", "batch_size"):
            size = getattr(self, name)
            if not isinstance(size, str) or size != "auto":
                changes[f"model.{name}"] = size
        for key, value in changes.items():
            OmegaConf.update(config, key, np.asarray(value).tolist(), merge=False)  # a config holds no NumPy number
        return config

    def _splits(self, rows: Rows, frame: pd.DataFrame, method: Method) -> list[Split]:
        """One split for each member, as positions in `rows`. A splitter never sees the rows of weight 0."""
        assert isinstance(method, CrossFitting)
        members = method.members(len(rows))
        splits = arguments.cv_splits(self.cv, rows, frame)
        if self.ensemble_size == "auto":  # every split then has equally many members
            members = len(splits) * max(1, members // len(splits))
        return [splits[member % len(splits)] for member in range(members)]

    def _frame(self, X: Any, reset: bool = False) -> pd.DataFrame:
        """X with the names that we use, after scikit-learn's checks. With `reset`, its columns are recorded."""
        X = frames.as_pandas(X)
        if isinstance(X, pd.DataFrame):
            if not reset and self._has_training_columns(X):
                return X
            if not reset:
                X = self._with_unused_columns(X)
            validate_data(self, X, reset=reset, skip_check_array=True)
        else:
            X = pd.DataFrame(validate_data(self, X, reset=reset, dtype=np.float64, ensure_all_finite="allow-nan"))
        default_names = [f"x{column}" for column in range(X.shape[1])]
        names = list(getattr(self, "feature_names_in_", default_names))
        return X.set_axis(names, axis=1).reset_index(drop=True)

    def _has_training_columns(self, X: pd.DataFrame) -> bool:
        """Whether X has just the training columns' names, in their order, so that there is nothing to check."""
        return hasattr(self, "feature_names_in_") and X.columns.tolist() == self.feature_names_in_.tolist()

    def _with_unused_columns(self, X: pd.DataFrame) -> pd.DataFrame:
        """If X lacks only training columns that the model does not use, add them empty."""
        names = list(getattr(self, "feature_names_in_", ()))
        needed = self.recipe_.needed if hasattr(self, "recipe_") else names
        if set(needed) <= set(X.columns) < set(names):
            return X.reindex(columns=names)
        return X

    def __getstate__(self) -> dict[str, Any]:
        return pack_state(super().__getstate__())

    __deepcopy__ = copy_with_rows

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(pickles.upgrade(unpack_state(state)))

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags


def _take_rows(values: Any, positions: np.ndarray) -> Any:
    if isinstance(values, list | tuple):
        values = np.asarray(values)
    return _safe_indexing(values, positions)
