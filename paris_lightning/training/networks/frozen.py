"""Our trained ensembles as plain arrays, which predict with NumPy alone."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from paris_lightning.basics.storable import storable
from paris_lightning.contracts import Rows
from paris_lightning.distribution import MIDDLE, SCORES, joined

CHUNK_ROWS = 192
"""So many rows' activations stay in the processor's cache."""
MANY_ROWS = 20_000
"""A new model's `float32_from`. In float32, a row's seventh digit depends on its place among the rows."""


@dataclass(frozen=True)
class Layers:
    """`Bins`' `sources` and `ramps`, then ReLU layers (members, in, out), then the scaling of the target."""

    sources: np.ndarray
    ramps: np.ndarray
    weights: list[np.ndarray]
    biases: list[np.ndarray]
    mean: float
    scale: float
    float32_from: int | None = field(default=None, kw_only=True)
    """So many rows or more are predicted in float32, which is twice as quick. Earlier releases' models have None."""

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

    def outputs(self, x: np.ndarray, members: slice = slice(None), dtype: type | None = None) -> Iterator[np.ndarray]:
        """(members, rows, outputs), some rows at a time."""
        dtype = dtype or (np.float32 if self.float32_from and len(x) >= self.float32_from else np.float64)
        slopes, intercepts, lowest, highest = self.ramps.astype(dtype)
        weights: list[np.ndarray] = [weight[members].astype(dtype) for weight in self.weights]
        biases: list[np.ndarray] = [bias[members, None].astype(dtype) for bias in self.biases]
        # All members share the first layer's input, which ends in a 1 for the bias, so that layer is one product.
        first = np.hstack(list(np.concatenate([weights[0], biases[0]], axis=1)))
        for start in range(0, max(len(x), 1), CHUNK_ROWS):
            inputs: np.ndarray = x[start : start + CHUNK_ROWS].astype(dtype)
            ramps = np.minimum(np.maximum(inputs.take(self.sources, 1) * slopes + intercepts, lowest), highest)
            part = np.hstack([inputs, ramps, np.ones((len(inputs), 1), dtype)]) @ first
            part = part.clip(0, np.inf, out=part).reshape(len(inputs), *weights[1].shape[:2]).transpose(1, 0, 2)
            for weight, bias in zip(weights[1:-1], biases[1:-1], strict=True):
                part = part @ weight
                np.add(part, bias, out=part).clip(0, np.inf, out=part)
            yield part @ weights[-1] + biases[-1]

    def member_outputs(self, x: np.ndarray, dtype: type | None = None) -> np.ndarray:
        """Each member's first output, with shape (members, rows), before the scaling of the target."""
        return np.concatenate([part[..., 0] for part in self.outputs(x, dtype=dtype)], axis=1, dtype=np.float64)


@dataclass(frozen=True)
class FrozenNetwork(Layers):
    """A `NetworkPredictor` of `model=mlp` or `model=tabular`, built from what its `save` gave."""

    saved: dict[str, Any]

    def predict(self, rows: Rows) -> tuple[np.ndarray, np.ndarray | None]:
        outputs = self.member_outputs(rows.x)
        return outputs.mean(0) * self.scale + self.mean, outputs.std(0) * self.scale if len(outputs) > 1 else None

    def save(self, folder: Path) -> dict[str, Any]:
        return self.saved

    @classmethod
    def load(cls, saved: dict[str, Any], folder: Path) -> "FrozenNetwork":
        layers = *cls.of(saved["state_dict"]), saved["target_mean"], saved["target_scale"]
        return cls(*layers, saved, float32_from=saved.get("float32_from"))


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
        parts = []
        targets = self.biases[-1].shape[1] // (len(SCORES) + 1)
        for outputs in self.outputs(x, members):
            outputs = outputs.reshape(len(outputs), -1, len(SCORES) + 1)
            raw = np.delete(outputs[..., :-1], MIDDLE, -1) + outputs[..., -1:]
            steps = (np.log1p(np.exp(-np.abs(raw))) + np.maximum(raw, 0)).mean(0) * (SCORES[1] - SCORES[0])
            parts.append(self.mean + self.scale * joined(outputs[..., MIDDLE].mean(0), steps.astype(float)))
        return np.concatenate(parts).reshape(len(x), targets * len(SCORES))
