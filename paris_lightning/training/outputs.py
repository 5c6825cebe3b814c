"""One output, several, or classes: their scale, and which rows are rare."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.special import expit, softmax

from paris_lightning.basics.tails import TAIL, dense_weights, in_tail, tail_membership


@dataclass(frozen=True)
class Outputs:
    """Standardises targets and weights them by rarity, relative to `train`, the targets before any pruning.

    With several outputs, a row is as rare as its rarest output.
    """

    train: np.ndarray
    classes: bool
    side: str

    def encode(self, y: np.ndarray) -> np.ndarray:
        """Turn class labels into one-hot rows, and leave other targets alone. A class that `train` lacks is all 0."""
        if self.classes and y.ndim == 1:
            return _one_hot(y, np.unique(self.train))
        return y

    @property
    def mean(self) -> np.ndarray:
        """Each output's mean. For classes, each class's share of the rows."""
        return self.encode(self.train).mean(0)

    @property
    def scale(self) -> np.ndarray:
        deviations = self.encode(self.train).std(0)
        return np.where(deviations > 0, deviations, 1.0)

    def standardise(self, y: np.ndarray) -> np.ndarray:
        return (self.encode(y) - self.mean) / self.scale

    def weights(self, y: np.ndarray, tail_weight: float, rarity: float) -> np.ndarray:
        """Each row's weight in the watched error: `tail_weight` in the tail, times a rarity weight unless that is 0."""
        if self.classes:
            tail = self.tail(y)
        else:
            tail = np.max([tail_membership(train, column, self.side) for train, column in self._by_output(y)], axis=0)
        weights = 1 + (tail_weight - 1) * tail
        return weights * self._rarity_weights(y, rarity) if rarity else weights

    def _rarity_weights(self, y: np.ndarray, rarity: float) -> np.ndarray:
        """DenseWeight with α = `rarity`. For classes, the inverse of the class's share, scaled to a mean of 1."""
        if not self.classes:
            return np.max([dense_weights(train, column, rarity) for train, column in self._by_output(y)], axis=0)
        shares = self.encode(y) @ self.mean
        inverse_shares = 1 / np.maximum(shares, 1 / len(self.train))
        return inverse_shares / inverse_shares.mean()

    def _by_output(self, y: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Each output's column of `train`, with its column of `y`."""
        return zip(_columns(self.train), _columns(y), strict=True)

    def tail(self, y: np.ndarray) -> np.ndarray:
        """Mark the rare rows. The rare classes are the rarest, and as many more as fit in a tenth of `train`."""
        if not self.classes:
            return np.any([in_tail(column, TAIL, self.side) for column in _columns(y)], axis=0)
        ascending_shares = np.sort(self.mean)
        rare_classes = max(1, (ascending_shares.cumsum() <= TAIL / 100).sum())
        shares = self.encode(y) @ self.mean
        return shares <= ascending_shares[rare_classes - 1]

    def to_common_scale(self, predictions: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Put predictions and targets on one scale: a single output's unit, standardised outputs, or probabilities."""
        if not self.classes:
            scale = 1 if y.ndim == 1 else self.scale
            return predictions.reshape(y.shape) / scale, y / scale
        probabilities = _to_probabilities(predictions)
        if y.ndim == 1:
            y = _one_hot(y, np.arange(probabilities.shape[1]))
        return probabilities, y

    def standardise_pair(self, predictions: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Standardise predictions and targets alike. For classes, they become probabilities and one-hot rows."""
        if self.classes:
            return self.to_common_scale(predictions, y)
        return self.standardise(predictions.reshape(y.shape)), self.standardise(y)


def _to_probabilities(predictions: np.ndarray) -> np.ndarray:
    """Turn logits or probabilities (rows, outputs) into probabilities. A single output stands for two classes."""
    if predictions.shape[1] == 1:
        are_probabilities = ((predictions >= 0) & (predictions <= 1)).all()
        positive = predictions if are_probabilities else expit(predictions)
        return np.hstack([1 - positive, positive])
    if (predictions >= 0).all() and np.allclose(predictions.sum(1), 1, atol=1e-2):
        return predictions
    return softmax(predictions, axis=1)


def _one_hot(labels: np.ndarray, classes: np.ndarray) -> np.ndarray:
    return (labels[:, None] == classes).astype(float)


def _columns(y: np.ndarray) -> np.ndarray:
    return y.reshape(len(y), -1).T
