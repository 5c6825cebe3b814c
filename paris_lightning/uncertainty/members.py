"""The members of the blend: models that each give a row's quantiles. `distribution.experts` lists their learners."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from paris_lightning.basics.warp import Warp
from paris_lightning.contracts import Context, Rows, Split
from paris_lightning.distribution import LEVELS

CHUNK_ROWS = 1 << 16


class QuantileModel(Protocol):
    """A fitted model of each row's knots: its quantiles at the 19 `LEVELS`, on the warped scale.

    It is cross-fitted: a small ensemble, each of whose `members` held out other rows.
    To be stored, it is a dataclass marked `@storable`, or it has the methods of `SavesItself`.
    """

    @property
    def members(self) -> int: ...

    def knots(self, x: np.ndarray, voting: np.ndarray | None = None) -> np.ndarray:
        """An array (rows, 19), from all members, or from those in the mask `voting` of shape (rows, members)."""


class Learner(Protocol):
    """Fits a `QuantileModel`. It asks for `members` splits, each of which holds out `share` of the rows.

    Backtests leave it out, to save time. `PARISRegressor` always uses the default learners.
    """

    members: int
    share: float

    def fit(self, rows: Rows, splits: Sequence[Split], warp: Warp, context: Context) -> QuantileModel:
        """Member k learns from the first part of split k. The splits repeat if there are more members than splits."""


@dataclass(frozen=True)
class CrossFitted:
    """A learner's model, with the scale on which it was fitted and the out-of-fold knots of all its rows."""

    learner: Learner
    warp: Warp
    model: QuantileModel
    knots: np.ndarray


def out_of_fold(model: QuantileModel, splits: Sequence[Split], x: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """The knots of `x[rows]`, each by the members that held that row out. They are NaN where none did."""
    held_out = np.column_stack([np.isin(rows, held, kind="table") for _, held in splits])
    voting = held_out[:, np.arange(model.members) % len(splits)]
    knots = np.full((len(rows), len(LEVELS)), np.nan)
    has_votes = np.flatnonzero(voting.any(1))
    for part in np.array_split(has_votes, len(has_votes) // CHUNK_ROWS + 1):
        knots[part] = model.knots(x[rows[part]], voting[part])
    return knots
