"""What a fitted network's training rows do to its predictions, by a ridge regression on its gradient features."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from paris_lightning.contracts import Dataset, GivesGradients, RidgeHead, Rows
from paris_lightning.errors import UserError
from paris_lightning.pruning.influence import GRADIENT_RIDGE, influence_matrix, landmark_count
from paris_lightning.pruning.ridge import WeightedRows

if TYPE_CHECKING:
    from paris_lightning.training.gradients import Factors

CHUNK_ROWS = 512
MANY_ROWS = 20_000
FEW_MEMBERS = 4
"""With more than `MANY_ROWS` training rows, only this many members of the ensemble give the features."""
INPUT_TOLERANCE = 1e-2
"""How far the checksum of an input may be off, in standard deviations."""
LABEL_TOLERANCE = 1e-10
"""How far the checksum of the labels may be off, relative to its size."""


@dataclass(frozen=True)
class RowRecord:
    """What is kept of some rows in place of the rows themselves: enough to find them again, and to see a change."""

    numbers: np.ndarray
    """Each row's number in its file."""
    checksum: np.ndarray
    """Weighted sums of each encoded input, the weights and the labels. Unlike a hash, they allow for rounding."""

    @classmethod
    def of(cls, rows: Rows) -> "RowRecord":
        multipliers = 2 + np.cos(np.arange(len(rows)))
        labels = rows.y if rows.written is None else rows.written
        rates = np.nan_to_num(labels) / rows.row_exposure
        weights = rows.row_weights * rows.row_exposure
        weights = weights * len(rows) / (weights.sum() or 1)
        input_sums = np.einsum("r,ri->i", multipliers, rows.x, dtype=np.float64)
        checksum = np.append(input_sums, [multipliers @ weights, multipliers @ rates])
        return cls(rows.info["row"].to_numpy(), checksum)

    def find(self, rows: Rows) -> Rows | None:
        """The recorded rows among these, in the recorded order, or None if one is missing."""
        positions = pd.Index(rows.info["row"]).get_indexer(pd.Index(self.numbers))
        return None if (positions < 0).any() else rows[positions]

    def matches(self, rows: Rows) -> bool:
        """Whether `rows` have the recorded inputs, weights and labels, up to rounding."""
        checksum = RowRecord.of(rows).checksum
        if checksum.shape != self.checksum.shape:
            return False
        same_inputs = np.allclose(checksum[:-1], self.checksum[:-1], rtol=0, atol=INPUT_TOLERANCE)
        same_labels = np.isclose(checksum[-1], self.checksum[-1], rtol=LABEL_TOLERANCE, atol=0)
        return bool(same_inputs and same_labels)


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
        """Take the rows that pruning kept, or every row if the members were cross-fitted.

        Cross-fitted members are only fine-tuned after a pruning, so the pruned rows still count for them.
        """
        rates = train.y / train.row_exposure
        if head.held_out is None:
            return cls(train.x[head.kept], rates[head.kept], head.weights, errors=None, positions=head.kept)
        weights = train.row_weights * train.row_exposure
        errors = rates - head.held_out
        return cls(train.x, rates, weights / weights.mean(), errors, positions=np.arange(len(train)))


class NetworkGradients:
    """An ensemble's gradient features, in the coordinates of some landmarks among its training inputs `x`."""

    def __init__(self, predictor: Any, x: np.ndarray, width: int | None) -> None:
        from paris_lightning.training.gradients import GradientFeatures, choose_landmarks, module_of

        self.module = module_of(predictor)
        self.members = range(self.module.ensemble_size)
        if len(x) > MANY_ROWS:
            self.members = self.members[:FEW_MEMBERS]
        landmarks = x[choose_landmarks(len(x), width or landmark_count(len(x)))]
        self._coordinates = GradientFeatures(self._factors(landmarks))

    def gradients(self, x: np.ndarray) -> np.ndarray:
        """With shape (rows, landmarks)."""
        result = np.empty((len(x), len(self._coordinates.whitening)), np.float32)
        for number, factors in enumerate(self._factors(x)):
            start = number * CHUNK_ROWS
            result[start : start + CHUNK_ROWS] = self._coordinates(factors).numpy()
        return result

    def _factors(self, x: np.ndarray) -> Iterator["Factors"]:
        """The gradients of these rows, a chunk at a time."""
        import torch

        from paris_lightning.training.gradients import of_ensemble

        for start in range(0, len(x), CHUNK_ROWS):
            chunk = torch.tensor(x[start : start + CHUNK_ROWS])
            yield of_ensemble(self.module, chunk, self.members)


class GradientRegression:
    """A ridge regression on a model's gradient features, which estimates what retraining without some rows would do.

    Args:
        predictor: gives its own gradients, or holds an ensemble.
        width: the most features of an ensemble. By default it follows the number of rows.

    Attributes:
        features: gives the gradient features of any inputs.
        centre: the weighted mean label, which is the regression's intercept.
        train: the training rows' features, with their labels less `centre`.
    """

    def __init__(self, predictor: Any, rows: TrainingRows, width: int | None = None) -> None:
        if not isinstance(predictor, GivesGradients):
            predictor = NetworkGradients(predictor, rows.x, width)
        self.features = predictor.gradients
        self.rows = rows
        self.centre = float(np.average(rows.y, weights=rows.weights))
        self.train = WeightedRows.of(self.features(rows.x), rows.y - self.centre, rows.weights)

    def influences(self, queries: Rows) -> np.ndarray:
        """How much each training row raises each query's prediction, with shape (queries, training rows)."""
        on_rates = influence_matrix(self.train, self.features(queries.x), GRADIENT_RIDGE, self.rows.errors)
        return on_rates if queries.exposure is None else on_rates * queries.exposure[:, None]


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
        """Return a copy that holds the training rows, which are found again in `dataset`."""
        rows = self.record.find(dataset.learned_rows())
        if rows is not None:
            no_validation = rows[np.arange(0)]
            rows = dataset.with_rows(rows, no_validation).train
        if rows is None or not self.record.matches(rows):
            raise UserError(
                "these are not the rows that trained this estimator. Give every argument of fit, such as sample_weight"
            )
        return replace(self, rows=rows)

    def influence(self, predictor: Any, queries: Rows) -> np.ndarray:
        """The influences, with shape (queries, rows given to `fit`). A row that did not train has 0."""
        if self.rows is None:
            raise UserError("a pickled estimator holds no training rows. Give them: influence(X, X_train, y_train)")
        training = TrainingRows.of(self.rows, self.head)
        result = np.zeros((len(queries), self.count))
        numbers = self.record.numbers[training.positions]
        result[:, numbers] = GradientRegression(predictor, training).influences(queries)
        return result
