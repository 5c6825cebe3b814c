"""What a criterion may know of the rows that are left."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from paris_lightning.errors import UserError
from paris_lightning.training.features import Head, Reader
from paris_lightning.training.gradients import choose_landmarks
from paris_lightning.training.networks.ensemble import Ensemble
from paris_lightning.training.outputs import Outputs
from paris_lightning.training.stacked import CrossFitDataModule
from paris_lightning.training.state import State

GRADIENT_MEMBERS = 3
"""Of one of our ensembles, so many members give the gradient features."""


@dataclass
class Candidates:
    """Some rows as a trained module sees them. Each array has a line for each row, and is computed on first use.

    Attributes:
        positions: where the rows lie in `train_set`.
        losses: if the criterion `needs_losses`, each row's squared error after each epoch, as (epochs, rows).
        seed: for any random draw. It differs from cycle to cycle.
    """

    reader: Reader
    dataset: Any
    positions: np.ndarray
    state: State
    """The callback's. A criterion may replace it."""
    side: str
    seed: int
    progress: Callable[[int, int], None]
    losses: np.ndarray | None = None
    retrain: Callable[[np.ndarray], Ensemble] | None = None
    """Trains a new module on these positions alone, where the caller knows how to."""
    multiplicities: np.ndarray | None = None
    """For each row of `train_set`, how many rows of a stream it stands for."""

    def __len__(self) -> int:
        return len(self.positions)

    @cached_property
    def outputs(self) -> Outputs:
        """The scale and the rarity of the targets, which stay as they were before any pruning."""
        if self.state.targets is None:
            self.state = replace(self.state, targets=self.raw_targets)
        assert self.state.targets is not None
        return Outputs(self.state.targets, self.reader.classes, self.side)

    @cached_property
    def raw_targets(self) -> np.ndarray:
        """The targets as the batches hold them."""
        return self.reader.targets(self.dataset, self.positions)

    @cached_property
    def _predicted(self) -> tuple[np.ndarray, np.ndarray]:
        return self.outputs.standardise_pair(*self.reader.predictions(self.dataset, self.positions))

    @property
    def predictions(self) -> np.ndarray:
        """The module's predictions, standardised like the targets. For classes, probabilities."""
        return self._predicted[0]

    @property
    def targets(self) -> np.ndarray:
        """The standardised targets. For classes, one-hot rows."""
        return self._predicted[1]

    @property
    def squared_errors(self) -> np.ndarray:
        """Each row's squared error, summed over the outputs."""
        return np.square(self.predictions - self.targets).reshape(len(self), -1).sum(1)

    @property
    def weights(self) -> np.ndarray:
        """The rows' weights in the loss."""
        data = self.reader.data
        if self.dataset is data.train_set and data.weights is not None:
            return data.weights[self.positions]
        return np.ones(len(self))

    @cached_property
    def features(self) -> np.ndarray:
        """The penultimate features, with a last column of ones."""
        if self.reader.head.features is self.reader.module:
            raise UserError("the criterion reads the penultimate features. Name the last nn.Linear with head=")
        features, _ = self.reader.features(self.dataset, self.positions)
        return features

    @cached_property
    def steering(self) -> "Candidates | None":
        """The rows of `steer_set`. Cross-fitted members have none, since all their rows are candidates."""
        data = self.reader.data
        if isinstance(data, CrossFitDataModule):
            return None
        return self._like(self.reader, data.steer_set, np.arange(len(data.steer_set)))

    def subset(self, rows: np.ndarray) -> "Candidates":
        """The rows at these indices."""
        return self._like(self.reader, self.dataset, self.positions[rows])

    def after_retraining(self, rows: np.ndarray) -> "Candidates":
        """All rows as a new module sees them, which trained on those at these indices alone."""
        assert self.retrain is not None
        module = self.retrain(self.positions[rows])
        return self._like(replace(self.reader, module=module), self.dataset, self.positions)

    def gradient_features(self, width: int) -> Callable[["Candidates"], tuple[np.ndarray, np.ndarray]]:
        """A function from any rows to their gradient features (rows, width), and what those leave of each gradient.

        The features span the gradients of `width` of these rows.
        """
        reader = self.reader
        if isinstance(reader.module, Ensemble):
            members = range(min(GRADIENT_MEMBERS, reader.module.ensemble_size))
            reader = replace(reader, head=Head(reader.module, members=members))
        landmarks = self.positions[choose_landmarks(len(self), width)]
        read = reader.gradient_features(landmarks, remainders=True)

        def features_of(rows: "Candidates") -> tuple[np.ndarray, np.ndarray]:
            values, _ = read(rows.dataset, rows.positions)
            return values[:, :-1], values[:, -1]

        return features_of

    def _like(self, reader: Reader, dataset: Any, positions: np.ndarray) -> "Candidates":
        """Other candidates, whose targets have the same scale and rarity as these."""
        state = replace(self.state, targets=self.outputs.train)
        return replace(self, reader=reader, dataset=dataset, positions=positions, state=state, losses=None)
