"""One output, several, or classes: their scale, and which rows are rare."""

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

    def encoded(self, y: np.ndarray) -> np.ndarray:
        """Classes as one-hot rows; one that training lacks has no 1."""
        return (y[:, None] == np.unique(self.train)).astype(float) if self.classes and y.ndim == 1 else y

    @property
    def scale(self) -> np.ndarray:
        deviations = self.encoded(self.train).std(0)
        return np.where(deviations > 0, deviations, 1.0)

    def standardised(self, y: np.ndarray) -> np.ndarray:
        return (self.encoded(y) - self.encoded(self.train).mean(0)) / self.scale

    def weights(self, y: np.ndarray, tail_weight: float, rarity: float) -> np.ndarray:
        """Each row's weight in the watched error: `tail_weight` in the tail, times a rarity weight if `rarity` is
        set.

        The rarity weight is DenseWeight, or for classes the inverse of the class's share.
        """
        if self.classes:
            tail = self.tail(y)
            rare = 1 / np.maximum(self.encoded(y) @ self.encoded(self.train).mean(0), 1 / len(self.train))
            rare = rare / rare.mean()
        else:
            pairs = list(zip(_columns(self.train), _columns(y), strict=True))
            tail = np.max([tail_membership(train, at, self.side) for train, at in pairs], axis=0)
            rare = np.max([dense_weights(train, at, rarity) for train, at in pairs], axis=0) if rarity else 1
        return (1 + (tail_weight - 1) * tail) * (rare if rarity else 1)

    def tail(self, y: np.ndarray) -> np.ndarray:
        """Mark the rare rows. For classes, those of the rarest class and of as many more as fit in a tenth of
        `train`.
        """
        if not self.classes:
            return np.any([in_tail(column, TAIL, self.side) for column in _columns(y)], axis=0)
        shares = self.encoded(self.train).mean(0)
        edge = np.sort(shares)[max(0, (np.sort(shares).cumsum() <= TAIL / 100).sum() - 1)]
        return self.encoded(y) @ shares <= edge

    def compared(self, predictions: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Put predictions and targets on one scale: a single output's unit, standardised outputs, or probabilities."""
        if not self.classes:
            scale = 1 if y.ndim == 1 else self.scale
            return predictions.reshape(y.shape) / scale, y / scale
        if predictions.shape[1] == 1:
            chances = predictions if ((predictions >= 0) & (predictions <= 1)).all() else expit(predictions)
            predictions = np.hstack([1 - chances, chances])
        elif not (np.allclose(predictions.sum(1), 1, atol=1e-2) and (predictions >= 0).all()):
            predictions = softmax(predictions, axis=1)
        return predictions, y if y.ndim > 1 else (y[:, None] == np.arange(predictions.shape[1])).astype(float)

    def standardised_pair(self, predictions: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Predictions and targets, standardised alike. For classes, they are probabilities and one-hot rows."""
        if self.classes:
            return self.compared(predictions, y)
        return self.standardised(predictions.reshape(y.shape)), self.standardised(y)


def _columns(y: np.ndarray) -> np.ndarray:
    return y.reshape(len(y), -1).T
