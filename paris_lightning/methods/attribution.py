"""What a fitted network's training rows do to its predictions, by a ridge regression on its gradient features."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from paris_lightning.contracts import RidgeHead, Rows
from paris_lightning.pruning.influence import GRADIENT_RIDGE, landmark_count, many_pushes
from paris_lightning.pruning.ridge import WeightedRows

if TYPE_CHECKING:
    from paris_lightning.training.gradients import Factors

CHUNK_ROWS = 512
MANY_ROWS, FEW_MEMBERS = 20_000, 4
"""Past so many training rows, so few members give the features."""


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
        rates, weights = train.y / train.row_exposure, train.row_weights * train.row_exposure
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
