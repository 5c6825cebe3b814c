"""`PARISRegressor`: PARIS with its defaults for tables, as a scikit-learn estimator."""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.model_selection import check_cv
from sklearn.utils import _safe_indexing, check_array, check_consistent_length, check_random_state
from sklearn.utils.validation import check_is_fitted, validate_data

from paris_lightning.basics import defaults
from paris_lightning.basics.notes import ColumnNotes
from paris_lightning.basics.own_code import built
from paris_lightning.basics.phrases import listed
from paris_lightning.contracts import Context, Rows, Split
from paris_lightning.distribution import Distribution
from paris_lightning.errors import DataWarning, UserError, choice, share, suggestion
from paris_lightning.tables import calendar, frames
from paris_lightning.tables.checks import checked_backtests, checked_bounds
from paris_lightning.tables.features import Wishes
from paris_lightning.tails import SIDES

DEFAULTS = defaults.for_tables()
AS_BEFORE = {
    "model": "mlp",
    "recalibration": "none",
    "audit": "none",
    "bounds": "none",
    "cv": None,
    "accelerator": "auto",
    "ignore": (),
    "categorical": (),
    "time": None,
    "holidays": None,
    "backtests": "auto",
}
"""For an estimator that was pickled before these arguments existed."""


class PARISRegressor(RegressorMixin, BaseEstimator):
    """A cross-fitted MLP ensemble for a long-tailed target: audited, pruned if that helps, and recalibrated.

    X is an array of numbers, or a pandas, polars or Arrow table that may also hold text, dates and gaps.

    Args:
        tradeoff: the share of overall RMSE that may be traded for a lower RMSE in the rarest tenth.
        side: where the rare targets lie: "low", "high", "both", or "auto" to detect it.
        model: "tabular", or "mlp" for the paper's network on a plain split.
        recalibration: "tail" or "none".
        audit: "labels" first sets aside the rows whose labels are wrong, and "none" does not.
        bounds: the range that predictions keep to: "auto", "none" or (low, high).
        ignore: the names of columns to leave out; for an array, their positions.
        categorical: likewise, those to read as categories.
        time: a column of dates or numbers. Members then hold out stretches of it. Without it, the future lies along
            the date that ends latest.
        holidays: a country such as "US", or one with its region such as "DE-BY".
        backtests: how many a dated table gets; 0 turns them off.
        cv: a scikit-learn splitter or a list of splits, which the members take in turn.
        validation_fraction: without `cv`, the share of the rows that each member holds out.
        fraction: the share of the rows left that each cycle deletes.
        max_pruned: the most that may be deleted in all.
        hidden: the widths of the layers; "auto" leaves them to the model and the number of rows.
        ensemble_size: the number of members, likewise.
        batch_size: likewise.
        max_epochs: for each cycle.
        accelerator: where it trains, as Lightning names it: "auto", "cpu", "gpu". It predicts on the CPU.
        random_state: seeds the weights and batch orders. The splits do not depend on it.

    Attributes:
        audit_: the audit's table, with a line for each row; None without an audit.
        removed_indices_: the positions in X of the wrong rows, the likeliest first.
        sample_indices_: the other positions, ascending.
        pruned_indices_: those of them that were pruned only to tilt this model, in order of deletion.
        cycles_: a DataFrame with a line for each cycle.
        side_: the rare side.
        backtests_: for a dated table, a DataFrame of what the backtests predicted; else None.

    Examples:
        >>> import numpy as np
        >>> rng = np.random.default_rng(0)
        >>> X = rng.normal(size=(500, 2))
        >>> model = PARISRegressor().fit(X, rng.poisson(np.exp(X[:, 0])))  # simulated counts
        >>> law = model.predict_distribution([[-2, 0], [2, 0]])
        >>> law.above(3).round().tolist()
        [0.0, 1.0]
    """

    def __init__(
        self,
        *,
        tradeoff: float = DEFAULTS["cycles"]["tradeoff"],
        side: str = "auto",
        model: str = "tabular",
        recalibration: str = DEFAULTS["recalibration"],
        audit: str = DEFAULTS["audit"],
        bounds: Any = "auto",
        ignore: Sequence[str | int] = (),
        categorical: Sequence[str | int] = (),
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
        self.categorical = categorical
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
        self, X: Any, y: Any, sample_weight: Any = None, *, groups: Any = None, X_val: Any = None, y_val: Any = None
    ) -> Self:
        """Learn from X and y.

        Args:
            X: the inputs.
            y: the targets.
            sample_weight: how much each row counts. One of weight 0 is as if absent.
            groups: a label for each row. Rows that share one are held out together.
            X_val: rows that you trust more. They never train, and stand in for the held-out rows.
            y_val: their targets.
        """
        from paris_lightning.methods.pruned import PrunedNetwork
        from paris_lightning.models.losses import MSE
        from paris_lightning.pipeline import Pipeline

        method = PrunedNetwork(loss=MSE(), **(settings := self._settings()))
        learned = defaults.read("distribution/learned")["experts"]
        learned["head"]["trainer"] = settings["trainer"]
        experts = [built(name, keys) for name, keys in learned.items() if self.model == "tabular"]
        pipeline = Pipeline(method, self.recalibration, self.tradeoff, self.audit, experts)
        if (X_val is None) != (y_val is None):
            raise UserError("give both X_val and y_val, or neither")
        if self.cv is not None and X_val is not None:
            raise UserError("cv and X_val each say which rows validate. Give only one")
        every = frames.rows_of(self._frame(X, reset=True), y, groups)
        rows = _weighted(every, sample_weight)
        splits = None if self.cv is None else self._splits(every, rows, method.members(len(rows)))
        dataset = frames.dataset_of(
            rows,
            trusted=None if X_val is None else frames.rows_of(self._frame(X_val), y_val),
            val_share=None
            if self.validation_fraction == "auto"
            else share("validation_fraction", self.validation_fraction),
            split=splits is None,
            side=choice("side", self.side, ("auto", *SIDES)),
            bounds=checked_bounds(self.bounds),
            wishes=self._wishes(every.raw),
            backtests=checked_backtests(self.backtests),
        )
        is_seed = isinstance(self.random_state, int | np.integer)
        seed = self.random_state if is_seed else check_random_state(self.random_state).randint(2**31)

        dataset, fit = pipeline.fit(dataset, Context(seed), splits)
        assert fit.pruning is not None
        self.encoder_: Any = dataset.recipe
        self.predictor_: Any = fit.predictor
        self.side_, self.cycles_, self.backtests_ = dataset.side, fit.cycles, fit.backtests
        network: Any = getattr(fit.predictor, "inner", fit.predictor)
        network.module.cpu()
        self.audit_ = None if fit.audit is None else fit.audit.drop(columns="part")
        gone = fit.pruning[~fit.pruning["kept"]].sort_values("order")
        wrong = (gone["cycle"] == 0).to_numpy(bool) | (fit.audit is None and fit.suspect_labels)
        self.removed_indices_, self.pruned_indices_ = gone["row"].to_numpy()[wrong], gone["row"].to_numpy()[~wrong]
        self.sample_indices_ = np.delete(np.arange(len(every)), self.removed_indices_)
        return self

    def fit_resample(self, X: Any, y: Any, **fit_options: Any) -> tuple[Any, Any]:
        """Fit, and return the rows of X and y at `sample_indices_`, to train any other model on."""
        kept = self.fit(X, y, **fit_options).sample_indices_
        X, y = (_safe_indexing(np.asarray(part) if isinstance(part, list | tuple) else part, kept) for part in (X, y))
        return X, y

    def predict(self, X: Any) -> np.ndarray:
        """The predictions, in the target's unit. They lean to the rare side, within `tradeoff`."""
        check_is_fitted(self, "predictor_")
        return self.predictor_.predict(self._rows(X))[0]

    def predict_distribution(self, X: Any) -> Distribution:
        """Each row's calibrated distribution, which gives means, quantiles, intervals, chances and samples."""
        check_is_fitted(self, "predictor_")
        if not getattr(self.predictor_, "law", None):
            raise UserError("this estimator is from an earlier release, and has no distribution. Fit it again")
        return self.predictor_.answers(self._rows(X))[2]

    def _rows(self, X: Any) -> Rows:
        rows, future = (
            self.encoder_.rows(self._frame(X), notes := ColumnNotes()),
            getattr(self.predictor_, "future", None),
        )
        for note in [*notes.warnings(), *(future.warnings(rows) if future else ())]:
            warnings.warn(note, DataWarning, stacklevel=3)
        return rows

    def _wishes(self, frame: Any) -> Wishes:
        def named(setting: str, given: Any) -> list[str]:
            names: list[Any] = [] if given is None else [given] if np.isscalar(given) else list(given)
            names = [frame.columns[own] if own in range(frame.shape[1]) else own for own in names]
            if absent := [name for name in names if name not in frame]:
                hint = suggestion(str(absent[0]), frame.columns)
                raise UserError(
                    f"X has no column {absent[0]!r}.{hint} For {setting}, choose among: {listed(frame.columns, 30)}"
                )
            return names

        columns: Any = {name: named(name, getattr(self, name)) for name in ("ignore", "categorical")}
        time = next(iter(named("time", self.time)), None)
        return Wishes(**columns, time=time, holidays=calendar.checked_region(self.holidays))

    def _settings(self) -> dict[str, Any]:
        settings = defaults.for_tables(choice("model", self.model, ("tabular", "mlp")))
        sizes = {"hidden": self.hidden, "ensemble_size": self.ensemble_size, "batch_size": self.batch_size}
        own: dict[str, dict[str, Any]] = {
            "model": {name: size for name, size in sizes.items() if not isinstance(size, str) or size != "auto"},
            "trainer": {"max_epochs": self.max_epochs, "accelerator": self.accelerator},
            "pruning": {"fraction": self.fraction},
            "cycles": {"max_pruned": self.max_pruned, "tradeoff": self.tradeoff},
        }
        return {group: settings[group] | values for group, values in own.items()}

    def _splits(self, every: Rows, rows: Rows, members: int) -> list[Split]:
        """One for each member, as positions in `rows`. A splitter never sees the rows of weight 0."""
        if isinstance(self.cv, int | np.integer) or hasattr(self.cv, "split"):
            splitter = check_cv(self.cv)
            if rows.groups is not None and not hasattr(self.cv, "split"):
                from sklearn.model_selection import GroupKFold

                splitter = GroupKFold(self.cv)
            given = list(splitter.split(rows.raw, rows.y, rows.groups))
        else:
            used = rows.info["row"].to_numpy()
            try:
                given = [
                    tuple(np.flatnonzero(np.isin(used, np.arange(len(every))[part])) for part in split)
                    for split in self.cv
                ]
            except (TypeError, IndexError):
                raise UserError("cv must be a splitter, or a list of (train, test) positions in X") from None
        if not given or any(len(split) != 2 or not all(map(len, split)) or np.isin(*split).any() for split in given):
            raise UserError("each split of cv needs rows to train on, and other rows to hold out")
        if self.ensemble_size == "auto":
            members = len(given) * max(1, members // len(given))
        return [(np.sort(train), np.sort(held)) for train, held in (given[k % len(given)] for k in range(members))]

    def _frame(self, X: Any, reset: bool = False) -> pd.DataFrame:
        if isinstance(X := frames.as_pandas(X), pd.DataFrame):
            names = list(getattr(self, "feature_names_in_", ()))
            if (
                not reset
                and hasattr(self, "encoder_")
                and {*X.columns} < {*names} <= {*X.columns, *self.encoder_.wishes.ignore}
            ):
                X = X.reindex(columns=names)  # what was ignored need not come again
            validate_data(self, X, reset=reset, skip_check_array=True)
        else:
            X = pd.DataFrame(validate_data(self, X, reset=reset, dtype=np.float64, ensure_all_finite="allow-nan"))
        names = list(getattr(self, "feature_names_in_", [f"x{column}" for column in range(X.shape[1])]))
        return X.set_axis(names, axis=1).reset_index(drop=True)

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "removed_indices_" in state:
            state = {"audit_": None, "backtests_": None, "pruned_indices_": state["removed_indices_"][:0]} | state
        super().__setstate__(AS_BEFORE | state)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags


def _weighted(rows: Rows, sample_weight: Any) -> Rows:
    """Without the rows of weight 0. Equal weights are as none."""
    if sample_weight is not None:
        weights = np.full(len(rows), sample_weight, float) if np.isscalar(sample_weight) else sample_weight
        weights = check_array(weights, ensure_2d=False, dtype=np.float64, input_name="sample_weight")
        check_consistent_length(rows.y, weights)
        if weights.ndim != 1 or (weights < 0).any() or not weights.any():
            raise UserError("sample_weight must be one weight for each row, none of them negative and not all zero")
        rows, weights = rows[weights > 0], weights[weights > 0]
        rows = replace(rows, weights=weights / weights.mean() if np.ptp(weights) else None)
    if len(rows) < 2:
        raise UserError("PARISRegressor needs at least 2 rows, but got 1 sample")
    return rows
