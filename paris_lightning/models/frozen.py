"""Our trained ensembles as plain arrays, which predict with NumPy alone."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from paris_lightning.basics.storable import storable
from paris_lightning.contracts import Rows
from paris_lightning.distribution import MIDDLE, SCORES, joined

CHUNK_ROWS = 1024


@dataclass(frozen=True)
class Layers:
    """`Bins`' `sources` and `ramps`, then ReLU layers (members, in, out), then the scaling of the target."""

    sources: np.ndarray
    ramps: np.ndarray
    weights: list[np.ndarray]
    biases: list[np.ndarray]
    mean: float
    scale: float

    @staticmethod
    def of(state: dict[str, Any]) -> tuple[np.ndarray, np.ndarray, list[np.ndarray], list[np.ndarray]]:
        """The first four fields, from the arrays of a module's `state_dict`. The inputs' scales are multiplied in."""
        depth = sum(name.startswith("weights.") for name in state)
        weights, biases = ([np.asarray(state[f"{kind}.{at}"]) for at in range(depth)] for kind in ("weights", "biases"))
        if "scales" not in state:
            return np.zeros(0, int), np.zeros((4, 0)), weights, biases
        sources, ramps, scales = (np.asarray(state[name]) for name in ("bins.sources", "bins.ramps", "scales"))
        inputs = scales.shape[1] // 2
        weights[0] = weights[0] * scales[:, np.r_[:inputs, inputs + sources], None]
        return sources, ramps, weights, biases

    @property
    def members(self) -> int:
        return len(self.weights[0])

    def outputs(self, x: np.ndarray, members: slice = slice(None)) -> Iterator[np.ndarray]:
        """(members, rows, outputs), some rows at a time. In float64, so that no row's digits depend on the others."""
        slopes, intercepts, lowest, highest = self.ramps
        layers = [(w[members].astype(float), b[members, None]) for w, b in zip(self.weights, self.biases, strict=True)]
        for start in range(0, max(len(x), 1), CHUNK_ROWS):
            part = x[start : start + CHUNK_ROWS].astype(float)
            part = np.hstack([part, (part[:, self.sources] * slopes + intercepts).clip(lowest, highest)])
            for weight, bias in layers[:-1]:
                part = part @ weight
                np.maximum(np.add(part, bias, out=part), 0, out=part)
            yield part @ layers[-1][0] + layers[-1][1]


@dataclass(frozen=True)
class FrozenNetwork(Layers):
    """A `NetworkPredictor` of `model=mlp` or `model=tabular`, built from what its `save` gave."""

    saved: dict[str, Any]

    def predict(self, rows: Rows) -> tuple[np.ndarray, np.ndarray | None]:
        outputs = np.empty((self.members, len(rows)))
        for number, part in enumerate(self.outputs(rows.x)):
            outputs[:, number * CHUNK_ROWS : (number + 1) * CHUNK_ROWS] = part[..., 0]
        return outputs.mean(0) * self.scale + self.mean, outputs.std(0) * self.scale if len(outputs) > 1 else None

    def save(self, folder: Path) -> dict[str, Any]:
        return self.saved

    @classmethod
    def load(cls, saved: dict[str, Any], folder: Path) -> "FrozenNetwork":
        return cls(*cls.of(saved["state_dict"]), saved["target_mean"], saved["target_scale"], saved)


@storable
@dataclass(frozen=True)
class FrozenQuantiles(Layers):
    """The outputs are those of `models.quantiles`. Several targets have their knots side by side."""

    def knots(self, x: np.ndarray, voting: np.ndarray | None = None) -> np.ndarray:
        """The mean over all members, or over those in a mask (rows, members)."""
        if voting is None:
            return self._knots(x, slice(None))
        total = np.zeros((len(x), len(SCORES)))
        for member, votes in enumerate(voting.T):
            total[votes] += self._knots(x[votes], slice(member, member + 1))
        return total / voting.sum(1, keepdims=True)

    def _knots(self, x: np.ndarray, members: slice) -> np.ndarray:
        parts, targets = [], self.biases[-1].shape[1] // (len(SCORES) + 1)
        for outputs in self.outputs(x, members):
            outputs = outputs.reshape(len(outputs), -1, len(SCORES) + 1)
            raw = np.delete(outputs[..., :-1], MIDDLE, -1) + outputs[..., -1:]
            steps = (np.log1p(np.exp(-np.abs(raw))) + np.maximum(raw, 0)).mean(0) * (SCORES[1] - SCORES[0])
            parts.append(self.mean + self.scale * joined(outputs[..., MIDDLE].mean(0), steps))
        return np.concatenate(parts).reshape(len(x), targets * len(SCORES))
