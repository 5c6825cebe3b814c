"""Our trained ensembles as plain arrays, which predict with NumPy alone."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from paris_lightning.basics.storable import storable
from paris_lightning.contracts import Rows
from paris_lightning.distribution import MIDDLE, SCORES, knots_from_steps

CHUNK_ROWS = 192
"""So many rows' activations stay in the processor's cache."""
MANY_ROWS = 20_000
"""A new model's `float32_from`. In float32, a row's seventh digit depends on its place among the rows."""


def mean_and_spread(outputs: np.ndarray, mean: float, scale: float) -> tuple[np.ndarray, np.ndarray | None]:
    """Return the members' mean, and their standard deviation if there are several, in the target's unit.

    `outputs` (members, rows) predict a target that was standardised by `mean` and `scale`.
    """
    spread = outputs.std(0) * scale if len(outputs) > 1 else None
    return outputs.mean(0) * scale + mean, spread


def _relu_in_place(values: np.ndarray) -> np.ndarray:
    return values.clip(0, np.inf, out=values)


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
        weights = [np.asarray(state[f"weights.{layer}"]) for layer in range(depth)]
        biases = [np.asarray(state[f"biases.{layer}"]) for layer in range(depth)]
        if "scales" not in state:  # `model=mlp` has no bins
            return np.zeros(0, int), np.zeros((4, 0)), weights, biases
        weights[0] = weights[0] * Layers.input_scales(state)[..., None]
        return np.asarray(state["bins.sources"]), np.asarray(state["bins.ramps"]), weights, biases

    @staticmethod
    def input_scales(state: dict[str, Any]) -> np.ndarray:
        """What each member multiplies the inputs and their ramps by, with the shape (members, both)."""
        if "scales" not in state:
            return np.ones(state["weights.0"].shape[:2], np.float32)
        scales = np.asarray(state["scales"])  # one for each input, and then one for each input's ramps
        n_inputs = scales.shape[1] // 2
        return scales[:, np.concatenate([np.arange(n_inputs), n_inputs + np.asarray(state["bins.sources"])])]

    @property
    def members(self) -> int:
        return len(self.weights[0])

    def outputs(self, x: np.ndarray, members: slice = slice(None), dtype: type | None = None) -> Iterator[np.ndarray]:
        """Yield the outputs for `x` (rows, inputs), a few rows at a time, with shape (members, rows, outputs)."""
        if dtype is None:
            has_many_rows = self.float32_from and len(x) >= self.float32_from
            dtype = np.float32 if has_many_rows else np.float64
        first_layer, weights, biases = self._prepared(members, dtype)
        n_members, first_width = weights[1].shape[:2]
        for start in range(0, max(len(x), 1), CHUNK_ROWS):
            inputs = self.first_inputs(x[start : start + CHUNK_ROWS], dtype)
            hidden = _relu_in_place(inputs @ first_layer)
            hidden = hidden.reshape(len(inputs), n_members, first_width).transpose(1, 0, 2)
            for weight, bias in zip(weights[1:-1], biases[1:-1], strict=True):
                hidden = hidden @ weight
                hidden += bias
                _relu_in_place(hidden)
            yield hidden @ weights[-1] + biases[-1]

    def first_inputs(self, x: np.ndarray, dtype: type) -> np.ndarray:
        """Each row's inputs, then their ramps, and last a 1."""
        slopes, intercepts, lowest, highest = self.ramps.astype(dtype)
        inputs: np.ndarray = x.astype(dtype)
        ramps = inputs.take(self.sources, 1)
        ramps *= slopes
        ramps += intercepts
        np.minimum(np.maximum(ramps, lowest, out=ramps), highest, out=ramps)
        return np.concatenate([inputs, ramps, np.ones((len(x), 1), dtype)], axis=1)

    def _prepared(self, members: slice, dtype: type) -> tuple[np.ndarray, list, list]:
        """These members' joint first layer, weights and biases. They take longer than one row does, and so are kept."""
        key = members.start, members.stop, dtype
        if key not in self._prepared_so_far:
            weights: list[np.ndarray] = [weight[members].astype(dtype) for weight in self.weights]
            biases: list[np.ndarray] = [bias[members, None].astype(dtype) for bias in self.biases]
            # All members share the first layer's input, which ends in a 1 for the bias, so that layer is one product.
            first_layer = np.hstack(list(np.concatenate([weights[0], biases[0]], axis=1)))
            self._prepared_so_far[key] = first_layer, weights, biases
        return self._prepared_so_far[key]

    @cached_property
    def _prepared_so_far(self) -> dict[tuple, tuple[np.ndarray, list, list]]:
        return {}

    def member_outputs(self, x: np.ndarray, dtype: type | None = None) -> np.ndarray:
        """Each member's first output, with shape (members, rows), before the scaling of the target."""
        return np.concatenate([part[..., 0] for part in self.outputs(x, dtype=dtype)], axis=1, dtype=np.float64)


@dataclass(frozen=True)
class FrozenNetwork(Layers):
    """A `NetworkPredictor` of `model=mlp` or `model=tabular`, built from what its `save` gave."""

    saved: dict[str, Any]

    def predict(self, rows: Rows) -> tuple[np.ndarray, np.ndarray | None]:
        return mean_and_spread(self.member_outputs(rows.x), self.mean, self.scale)

    def save(self, folder: Path) -> dict[str, Any]:
        return self.saved

    @classmethod
    def load(cls, saved: dict[str, Any], folder: Path) -> "FrozenNetwork":
        return cls(
            *cls.of(saved["state_dict"]),
            mean=saved["target_mean"],
            scale=saved["target_scale"],
            saved=saved,
            float32_from=saved.get("float32_from"),
        )


@storable
@dataclass(frozen=True)
class FrozenQuantiles(Layers):
    """A trained `QuantileEnsemble`. Several targets have their knots side by side."""

    def knots(self, x: np.ndarray, voting: np.ndarray | None = None) -> np.ndarray:
        """Predict each row's knots, as the mean over all members, or over those in `voting` (rows, members)."""
        if voting is None:
            return self._knots(x, slice(None))
        total = np.zeros((len(x), len(SCORES)))
        for member, votes in enumerate(voting.T):
            total[votes] += self._knots(x[votes], slice(member, member + 1))
        return total / voting.sum(1, keepdims=True)

    def _knots(self, x: np.ndarray, members: slice) -> np.ndarray:
        """Do what `quantiles.knots_of` does, for the mean of these members."""
        outputs_per_target = len(SCORES) + 1
        n_targets = self.biases[-1].shape[1] // outputs_per_target
        parts = []
        for outputs in self.outputs(x, members):
            outputs = outputs.reshape(len(outputs), -1, outputs_per_target)
            medians = outputs[..., MIDDLE].mean(0)
            spread = outputs[..., -1:]
            raw_steps = np.delete(outputs[..., :-1], MIDDLE, -1) + spread
            softplus = np.log1p(np.exp(-np.abs(raw_steps))) + np.maximum(raw_steps, 0)
            steps = softplus.mean(0) * (SCORES[1] - SCORES[0])
            parts.append(self.mean + self.scale * knots_from_steps(medians, steps.astype(float)))
        return np.concatenate(parts).reshape(len(x), n_targets * len(SCORES))
