"""`PARISUnderSampler`: `paris prune` as a sampler in the manner of imbalanced-learn."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator
from sklearn.metrics import pairwise_distances_argmin
from sklearn.utils import _safe_indexing

from paris_lightning.basics.notes import at_level
from paris_lightning.contracts import Context, Dataset
from paris_lightning.errors import SettingError, UserError, warn
from paris_lightning.estimator import PARISRegressor
from paris_lightning.model import keeping
from paris_lightning.runs.experiment import default_chooser
from paris_lightning.tables import frames

MAX_VOTERS_PER_ROW = 10
"""Of more dropped rows than so many for each kept one, a sample decides who inherits their importance."""


@dataclass(frozen=True)
class _Pool:
    """The rows among which the sampler chooses."""

    X: Any
    y: Any
    weights: np.ndarray
    indices: np.ndarray
    """Their positions among all rows that were seen."""
    multiplicities: np.ndarray
    """How many of those rows each stands for."""

    @classmethod
    def of(cls, X: Any, y: Any, sample_weight: Any, first_index: int = 0) -> "_Pool":
        weights = _as_weights(sample_weight, len(X))
        return cls(X, y, weights, indices=first_index + np.arange(len(X)), multiplicities=np.ones(len(X)))


class PARISUnderSampler(BaseEstimator):
    """Keeps the rows of a regression data set from which a new model learns most.

    X is what `PARISRegressor` takes. The sampler works as a step of an imbalanced-learn `Pipeline`.

    Args:
        keep: a share of the rows, or a number of them. `partial_fit` needs a number.
        side: where the rare targets lie: "low", "high", "both", or "auto" to detect it.
        ignore: the columns that the choice does not read. They stay in the result.
        numeric: the columns to read as numbers, even if they look like codes or dates.
        categorical: the columns to read as categories.
        text: the columns that hold prose.
        exposure: a column to which the mean is proportional, such as the years insured.
        random_state: seeds the networks.

    Attributes:
        sample_indices_: the positions of the kept rows among all that were seen, in order of choice. Any prefix is a
            smaller subset. If every row is kept, none was chosen, and their order means nothing.
        X_kept_: those rows of X, in that order.
        y_kept_: their targets.
        n_samples_seen_: how many rows were given in all.

    Examples:
        >>> import numpy as np
        >>> X = np.random.default_rng(0).normal(size=(300, 2))  # simulated
        >>> X_kept, y_kept = PARISUnderSampler(keep=0.1).fit_resample(X, np.exp(X[:, 0]))
        >>> X_kept.shape
        (30, 2)
    """

    def __init__(
        self,
        keep: float = 0.1,
        *,
        side: str = "auto",
        ignore: Sequence[str | int] = (),
        numeric: Sequence[str | int] = (),
        categorical: Sequence[str | int] = (),
        text: Sequence[str | int] = (),
        exposure: str | int | None = None,
        random_state: Any = 0,
    ) -> None:
        self.keep = keep
        self.side = side
        self.ignore = ignore
        self.numeric = numeric
        self.categorical = categorical
        self.text = text
        self.exposure = exposure
        self.random_state = random_state

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Choose among these rows, and forget any earlier ones. A row of weight 0 is treated as absent."""
        pool = _Pool.of(_indexable(X), _indexable(y), sample_weight)
        self._keep_best(pool)
        self.n_samples_seen_ = len(pool.X)
        return self

    def fit_resample(self, X: Any, y: Any, sample_weight: Any = None) -> tuple[Any, Any]:
        """Fit, and return `X_kept_` and `y_kept_`."""
        self.fit(X, y, sample_weight)
        return self.X_kept_, self.y_kept_

    def partial_fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Choose `keep` rows among those that are held and these new ones. Until there are more, all are held.

        A row that is dropped passes its importance on to the nearest that stays, so that the earlier parts of a stream
        count as much as the latest.
        """
        if keeping.check_keep(self.keep) <= 1:
            raise SettingError("keep", "a number of rows for partial_fit, as a stream has no set length", self.keep)
        X = _indexable(X)
        y = _indexable(y)
        frames.check_lengths(X, y)
        seen = getattr(self, "n_samples_seen_", 0)
        pool = _Pool.of(X, y, sample_weight, first_index=seen)
        if seen:
            pool = self._with_held_rows(pool)
        present = np.flatnonzero(pool.weights)
        if len(present) <= self.keep:
            self._hold(pool, present)
        else:
            self._keep_best(pool)
        self.n_samples_seen_ = seen + len(X)
        return self

    def _with_held_rows(self, new: _Pool) -> _Pool:
        """The rows that are held, and then the new ones."""
        return _Pool(
            X=_append(self.X_kept_, new.X),
            y=_append(self.y_kept_, new.y),
            weights=np.concatenate([self._weights, new.weights]),
            indices=np.concatenate([self.sample_indices_, new.indices]),
            multiplicities=np.concatenate([self._multiplicities, new.multiplicities]),
        )

    def _keep_best(self, pool: _Pool) -> None:
        """Choose `keep` of the pool's rows as `paris prune` does, and hold them."""
        keeping.check_keep(self.keep)
        reader = PARISRegressor(**{name: value for name, value in self.get_params().items() if name != "keep"})
        dataset = keeping.with_all_candidates(reader._prepare(pool.X, pool.y, pool.weights)[0])
        warn(at_level(dataset.notes, "warning"), stacklevel=4)
        count = keeping.count_to_keep(self.keep, len(dataset.train))
        dataset = _with_multiplicities(dataset, pool.multiplicities)
        chooser = default_chooser()[0]
        context = Context(reader._seed())
        screened = keeping.screen(chooser, dataset, context)
        choice = keeping.choose(chooser, screened, count, context)
        chosen = choice.numbers_with_wrong_rows(count)
        if self.keep > 1:  # only a number of rows lets `partial_fit` go on
            pool = replace(pool, multiplicities=_pass_on(dataset, pool.multiplicities, chosen))
        self._hold(pool, chosen)

    def _hold(self, pool: _Pool, rows: np.ndarray) -> None:
        self.X_kept_: Any = _safe_indexing(pool.X, rows)
        self.y_kept_: Any = _safe_indexing(pool.y, rows)
        self.sample_indices_: np.ndarray = pool.indices[rows]
        self._weights: np.ndarray = pool.weights[rows]
        self._multiplicities: np.ndarray = pool.multiplicities[rows]

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        tags.target_tags.required = True
        return tags


def _with_multiplicities(dataset: Dataset, multiplicities: np.ndarray) -> Dataset:
    info = dataset.train.info
    info = info.assign(multiplicity=multiplicities[info["row"]])
    return replace(dataset, train=replace(dataset.train, info=info))


def _pass_on(dataset: Dataset, multiplicities: np.ndarray, chosen: np.ndarray) -> np.ndarray:
    """How many rows each stands for, once every row has passed its own number on to the nearest `chosen` one."""
    rows = dataset.train
    numbers = rows.info["row"].to_numpy()
    places = np.searchsorted(numbers, chosen)
    dropped = np.delete(np.arange(len(rows)), places)
    stride = max(1, len(dropped) // (MAX_VOTERS_PER_ROW * len(chosen)))
    sample = dropped[::stride]
    result = multiplicities.copy()
    if len(sample):
        nearest = chosen[pairwise_distances_argmin(rows.x[sample], rows.x[places])]
        passed = multiplicities[numbers[sample]]
        dropped_total = multiplicities[numbers[dropped]].sum()  # the sample passes on that of all dropped rows
        np.add.at(result, nearest, passed * dropped_total / passed.sum())
    return result


def _indexable(values: Any) -> Any:
    return values if hasattr(values, "shape") else np.asarray(values)


def _as_weights(sample_weight: Any, rows: int) -> np.ndarray:
    weights = np.asarray(1.0 if sample_weight is None else sample_weight, float)
    if weights.shape not in ((), (rows,)) or not (weights >= 0).all():
        raise UserError(f"sample_weight must be one weight for each of the {rows:,} rows, and none of them negative")
    return np.broadcast_to(weights, rows)


def _append(held: Any, new: Any) -> Any:
    """The held rows and then the new ones: an array if the held ones are, and else of pandas."""
    if not hasattr(held, "columns") and not isinstance(held, pd.Series):
        held = np.asarray(held)
        new = np.asarray(new)
        if held.shape[1:] != new.shape[1:]:
            raise UserError(f"earlier rows had shape {held.shape[1:]}, and these have {new.shape[1:]}. Give the same")
        return np.concatenate([held, new])
    if isinstance(held, pd.Series):
        if not isinstance(new, pd.Series):
            new = pd.Series(np.ravel(new))
        return pd.concat([held, new]).rename(held.name)
    held = frames.as_frame(held)
    new = frames.as_frame(new)
    if set(held.columns) != set(new.columns):
        raise UserError(f"earlier rows had the columns {list(held)}, and these have {list(new)}. Give the same")
    return pd.concat([held, new])
