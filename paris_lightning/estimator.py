"""`PARISRegressor`: PARIS with its defaults for tables, as a scikit-learn estimator."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Self, cast

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.utils import check_array, check_consistent_length, check_random_state, column_or_1d
from sklearn.utils.validation import check_is_fitted, validate_data

from paris_lightning import defaults
from paris_lightning.contracts import Context, Rows
from paris_lightning.errors import UserError, choice, share
from paris_lightning.tables.features import Encoder
from paris_lightning.tables.splits import stratified_share
from paris_lightning.tails import SIDES, detect_side

if TYPE_CHECKING:
    from paris_lightning.methods.network import NetworkPredictor

DEFAULTS = defaults.for_tables()


class PARISRegressor(RegressorMixin, BaseEstimator):
    """An MLP ensemble that deletes the training rows that harm its rare values, if that helps.

    X is an array of numbers, or a DataFrame that may also hold text, dates and gaps.

    Args:
        tradeoff: the share of overall RMSE that may be traded for a lower RMSE in the rarest tenth.
        side: where the rare targets lie: "low", "high", "both", or "auto" to detect it.
        validation_fraction: the share of the rows that steer the pruning and choose the cycle,
            unless `fit` is given validation rows.
        fraction: the share of the rows left that each cycle deletes.
        max_pruned: the most that may be deleted in all.
        hidden: the widths of the layers.
        ensemble_size: the number of members; "auto" follows the number of rows.
        batch_size: likewise.
        max_epochs: for each cycle.
        random_state: seeds the weights and batch orders. The validation split does not depend on it.

    Attributes:
        sample_indices_: the positions in X that were not deleted, ascending. Validation rows never are.
        removed_indices_: the others, in order of deletion.
        cycles_: a DataFrame with a line for each cycle.
        side_: the rare side.
    """

    def __init__(
        self,
        *,
        tradeoff: float = DEFAULTS["cycles"]["tradeoff"],
        side: str = "auto",
        validation_fraction: float = DEFAULTS["data"]["val_share"],
        fraction: float = DEFAULTS["pruning"]["fraction"],
        max_pruned: float = DEFAULTS["cycles"]["max_pruned"],
        hidden: Sequence[int] = tuple(DEFAULTS["model"]["hidden"]),
        ensemble_size: int | str = "auto",
        batch_size: int | str = "auto",
        max_epochs: int = DEFAULTS["trainer"]["max_epochs"],
        random_state: Any = 0,
    ) -> None:
        self.tradeoff = tradeoff
        self.side = side
        self.validation_fraction = validation_fraction
        self.fraction = fraction
        self.max_pruned = max_pruned
        self.hidden = hidden
        self.ensemble_size = ensemble_size
        self.batch_size = batch_size
        self.max_epochs = max_epochs
        self.random_state = random_state

    def fit(self, X: Any, y: Any, *, X_val: Any = None, y_val: Any = None) -> Self:
        """Give `X_val` and `y_val` if you have rows that you trust more; every row of X then trains."""
        from paris_lightning.methods.pruned import PrunedNetwork
        from paris_lightning.models.losses import MSE

        method = PrunedNetwork(loss=MSE(), **self._settings())
        frame, y = self._frame(X, reset=True), _targets(X, y)
        if (X_val is None) != (y_val is None):
            raise UserError("give both X_val and y_val, or neither")
        if len(y) < 2:
            raise UserError("PARISRegressor needs at least 2 rows, but got 1 sample")
        if X_val is None:
            validates = stratified_share(y, share("validation_fraction", self.validation_fraction))
            train, val_frame, val_y = np.flatnonzero(~validates), frame[validates], y[validates]
        else:
            train, val_frame, val_y = np.arange(len(y)), self._frame(X_val), _targets(X_val, y_val)
        self.side_ = detect_side(y[train]) if choice("side", self.side, ("auto", *SIDES)) == "auto" else self.side
        self.encoder_ = Encoder.fit(frame.iloc[train])
        is_seed = isinstance(self.random_state, int | np.integer)
        seed = self.random_state if is_seed else check_random_state(self.random_state).randint(2**31)

        fit = method.fit(
            self._rows(frame.iloc[train], y[train]), self._rows(val_frame, val_y), Context(seed, self.side_)
        )
        assert fit.pruning is not None
        self.predictor_ = cast("NetworkPredictor", fit.predictor)
        self.predictor_.module.double()  # a row's prediction then does not depend on the rows beside it
        self.cycles_ = fit.cycles
        self.removed_indices_ = train[fit.pruning[~fit.pruning["kept"]].sort_values("order")["row"].to_numpy()]
        self.sample_indices_ = np.delete(np.arange(len(y)), self.removed_indices_)
        return self

    def fit_resample(self, X: Any, y: Any, **fit_options: Any) -> tuple[Any, Any]:
        """Fit, and return the rows of X and y at `sample_indices_`, to train any other model on."""
        kept = self.fit(X, y, **fit_options).sample_indices_
        X, y = (part.iloc[kept] if hasattr(part, "iloc") else np.asarray(part)[kept] for part in (X, y))
        return X, y

    def predict(self, X: Any) -> np.ndarray:
        check_is_fitted(self, "predictor_")
        frame = self._frame(X)
        return self.predictor_.predict(self._rows(frame, np.full(len(frame), np.nan)))[0]

    def _settings(self) -> dict[str, Any]:
        own: dict[str, dict[str, Any]] = {
            "model": {"hidden": self.hidden, "ensemble_size": self.ensemble_size, "batch_size": self.batch_size},
            "trainer": {"max_epochs": self.max_epochs},
            "pruning": {"fraction": self.fraction},
            "cycles": {"max_pruned": self.max_pruned, "tradeoff": self.tradeoff},
        }
        return {group: DEFAULTS[group] | settings for group, settings in own.items()}

    def _frame(self, X: Any, reset: bool = False) -> pd.DataFrame:
        if isinstance(X, pd.DataFrame):
            validate_data(self, X, reset=reset, skip_check_array=True)
        else:
            X = pd.DataFrame(validate_data(self, X, reset=reset, dtype=np.float64, ensure_all_finite="allow-nan"))
        names = getattr(self, "feature_names_in_", [f"x{column}" for column in range(X.shape[1])])
        return X.set_axis(list(names), axis=1).reset_index(drop=True)

    def _rows(self, frame: pd.DataFrame, y: np.ndarray) -> Rows:
        return Rows(self.encoder_.transform(frame), y, pd.DataFrame({"row": np.arange(len(y))}))

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags


def _targets(X: Any, y: Any) -> np.ndarray:
    if y is None:
        raise UserError("PARISRegressor requires y to be passed, but the target y is None")
    y = column_or_1d(check_array(y, ensure_2d=False, dtype=np.float64, input_name="y"), warn=True)
    check_consistent_length(X, y)
    return y
