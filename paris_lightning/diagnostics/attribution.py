"""What a fitted network's training rows do to its predictions, by a ridge regression on its gradient features."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from paris_lightning.contracts import Dataset, RidgeHead, Rows
from paris_lightning.errors import UserError
from paris_lightning.pruning.influence import GRADIENT_RIDGE, landmark_count, many_pushes
from paris_lightning.pruning.ridge import WeightedRows

if TYPE_CHECKING:
    from paris_lightning.training.gradients import Factors

CHUNK_ROWS = 512
MANY_ROWS, FEW_MEMBERS = 20_000, 4
"""Past so many training rows, so few members give the features."""
INPUT_TOLERANCE, LABEL_TOLERANCE = 1e-2, 1e-10
"""How far a checksum may be off: in standard deviations for an input, and as a share for the labels."""


@dataclass(frozen=True)
class RowRecord:
    """What is kept of some rows in place of the rows themselves: enough to find them again, and to see a change."""

    numbers: np.ndarray
    checksum: np.ndarray
    """Weighted sums of each encoded input, the weights and the labels. Unlike a hash, they allow for rounding."""

    @classmethod
    def of(cls, rows: Rows) -> "RowRecord":
        multipliers = 2 + np.cos(np.arange(len(rows)))
        labels = np.nan_to_num(rows.y if rows.written is None else rows.written) / rows.row_exposure
        weights = rows.row_weights * rows.row_exposure
        weights = weights * len(rows) / (weights.sum() or 1)
        inputs = np.einsum("r,ri->i", multipliers, rows.x, dtype=np.float64)
        return cls(rows.info["row"].to_numpy(), np.r_[inputs, multipliers @ weights, multipliers @ labels])

    def find(self, rows: Rows) -> Rows | None:
        """The recorded rows among these, in the recorded order, or None if one is missing."""
        positions = pd.Index(rows.info["row"]).get_indexer(pd.Index(self.numbers))
        return None if (positions < 0).any() else rows[positions]

    def matches(self, rows: Rows) -> bool:
        checksum = RowRecord.of(rows).checksum
        if checksum.shape != self.checksum.shape:
            return False
        same_inputs = np.allclose(checksum[:-1], self.checksum[:-1], rtol=0, atol=INPUT_TOLERANCE)
        return bool(same_inputs and np.isclose(checksum[-1], self.checksum[-1], rtol=LABEL_TOLERANCE, atol=0))


@dataclass(frozen=True)
class TrainingRows:
    """The rows that a network learned from. With an exposure, labels and errors are rates."""

    x: np.ndarray
    y: np.ndarray
    weights: np.ndarray
    errors: np.ndarray | None
    """Each label less its prediction by the members that held it out, or NaN where none did."""
    positions: np.ndarray
    """Where they lie among the dataset's training rows."""

    @classmethod
    def of(cls, train: Rows, head: RidgeHead) -> "TrainingRows":
        """Cross-fitted members are only fine-tuned after a pruning, so the pruned rows still count for them."""
        rates = train.y / train.row_exposure
        weights = train.row_weights * train.row_exposure
        if head.held_out is None:
            return cls(train.x[head.kept], rates[head.kept], head.weights, None, head.kept)
        return cls(train.x, rates, weights / weights.mean(), rates - head.held_out, np.arange(len(train)))


class Attribution:
    """The ridge regression on a network's gradient features. `predictor` holds the ensemble as its `module`."""

    def __init__(self, predictor: Any, rows: TrainingRows) -> None:
        from paris_lightning.training.gradients import GradientFeatures, spread_over

        self.module = predictor.module
        self.rows = rows
        count = len(rows.x)
        self.members = range(self.module.ensemble_size)[: FEW_MEMBERS if count > MANY_ROWS else None]
        landmarks = rows.x[spread_over(count, landmark_count(count))]
        self._coordinates = GradientFeatures(self._factors(landmarks))
        self.centre = float(np.average(rows.y, weights=rows.weights))
        self.train = WeightedRows.of(self.features(rows.x), rows.y - self.centre, rows.weights)

    def features(self, x: np.ndarray) -> np.ndarray:
        """The gradient features of any inputs, with shape (rows, landmarks)."""
        result = np.empty((len(x), len(self._coordinates.whitening)), np.float32)
        for number, factors in enumerate(self._factors(x)):
            result[number * CHUNK_ROWS : (number + 1) * CHUNK_ROWS] = self._coordinates(factors).numpy()
        return result

    def pushes(self, queries: Rows) -> np.ndarray:
        """How much higher each query's prediction is for each training row, with shape (queries, training rows)."""
        pushes = many_pushes(self.train, self.features(queries.x), GRADIENT_RIDGE, self.rows.errors)
        return pushes if queries.exposure is None else pushes * queries.exposure[:, None]

    def _factors(self, x: np.ndarray) -> Iterator["Factors"]:
        """The gradients of these rows, a chunk at a time."""
        import torch

        from paris_lightning.training.gradients import of_ensemble

        for start in range(0, len(x), CHUNK_ROWS):
            yield of_ensemble(self.module, torch.tensor(x[start : start + CHUNK_ROWS]), self.members)


@dataclass(frozen=True)
class InfluenceSource:
    """What an estimator needs for `influence`. A pickle gets it without the `rows`."""

    rows: Rows | None
    record: RowRecord
    head: RidgeHead
    count: int
    """The number of rows that were given to `fit`."""

    @classmethod
    def of(cls, train: Rows, head: RidgeHead, count: int) -> "InfluenceSource":
        return cls(replace(train, raw=None), RowRecord.of(train), head, count)

    def with_rows_of(self, dataset: Dataset) -> "InfluenceSource":
        """With the training rows found again in `dataset`."""
        rows = self.record.find(dataset.learned_rows())
        if rows is not None:
            rows = dataset.with_rows(rows, rows[np.arange(0)]).train
        if rows is None or not self.record.matches(rows):
            raise UserError(
                "these are not the rows that trained this estimator. Give every argument of fit, such as sample_weight"
            )
        return replace(self, rows=rows)

    def influence(self, predictor: Any, queries: Rows) -> np.ndarray:
        if self.rows is None:
            raise UserError("a pickled estimator holds no training rows. Give them: influence(X, X_train, y_train)")
        training = TrainingRows.of(self.rows, self.head)
        result = np.zeros((len(queries), self.count))
        result[:, self.record.numbers[training.positions]] = Attribution(predictor, training).pushes(queries)
        return result
