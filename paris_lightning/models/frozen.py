"""A trained tabular ensemble as plain arrays, which predicts with NumPy alone."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from paris_lightning.distribution import MIDDLE, SCORES, joined

AT_ONCE = 1024


@dataclass(frozen=True)
class FrozenQuantiles:
    """`Bins`' `sources` and `ramps`, then ReLU layers (members, in, out), then the knots of `models.quantiles`."""

    sources: np.ndarray
    ramps: np.ndarray
    weights: list[np.ndarray]
    biases: list[np.ndarray]
    mean: float
    scale: float

    @property
    def members(self) -> int:
        return len(self.weights[0])

    def knots(self, x: np.ndarray, voting: np.ndarray | None = None) -> np.ndarray:
        """The mean over all members, or over those in a mask (rows, members)."""
        if voting is None:
            return self._knots(x, slice(None))
        total = np.zeros((len(x), len(SCORES)))
        for member, own in enumerate(voting.T):
            total[own] += self._knots(x[own], slice(member, member + 1))
        return total / voting.sum(1, keepdims=True)

    def _knots(self, x: np.ndarray, members: slice) -> np.ndarray:
        """In float64, so that a row's digits do not depend on the rows beside it."""
        (slopes, intercepts, lowest, highest), result = self.ramps, np.empty((len(x), len(SCORES)))
        layers = [(w[members].astype(float), b[members, None]) for w, b in zip(self.weights, self.biases, strict=True)]
        for start in range(0, len(x), AT_ONCE):
            part = x[start : start + AT_ONCE].astype(float)
            part = np.hstack([part, (part[:, self.sources] * slopes + intercepts).clip(lowest, highest)])
            for weight, bias in layers[:-1]:
                part = np.maximum(part @ weight + bias, 0)
            outputs = part @ layers[-1][0] + layers[-1][1]
            steps = np.logaddexp(0, np.delete(outputs[..., :-1], MIDDLE, -1) + outputs[..., -1:]).mean(0)
            result[start : start + AT_ONCE] = joined(outputs[..., MIDDLE].mean(0), steps * (SCORES[1] - SCORES[0]))
        return self.mean + self.scale * result

    def save(self, folder: Path) -> dict[str, Any]:
        return dict(vars(self))

    @classmethod
    def load(cls, saved: dict[str, Any], folder: Path) -> "FrozenQuantiles":
        return cls(*(saved[name] for name in cls.__dataclass_fields__))
