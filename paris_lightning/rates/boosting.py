"""Boosted trees for what a GLM leaves of a log rate. XGBoost grows them, and they predict with NumPy alone."""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from paris_lightning.basics.storable import storable
from paris_lightning.contracts import Split
from paris_lightning.rates.likelihoods import Likelihood

SETTINGS = {"subsample": 0.7, "colsample_bynode": 0.6, "lambda": 5.0, "max_delta_step": 1.0, "max_bin": 128}
MAX_ROUNDS, PATIENCE, LONG_TABLE_ROWS = 1000, 30, 100_000
CHUNK_CELLS = 1 << 19


@storable
@dataclass(frozen=True)
class TreeSum:
    """Complete binary trees of one depth, in heap order: the children of node k are 2k + 1 and 2k + 2."""

    inputs: np.ndarray
    thresholds: np.ndarray
    """Each has the shape (trees, inner nodes). A row goes right if its input is at least the threshold."""
    leaves: np.ndarray

    def __post_init__(self) -> None:
        trees, inner = self.inputs.shape
        fit_together = self.thresholds.shape == (trees, inner) and self.leaves.shape == (trees, inner + 1)
        are_positions = self.inputs.dtype.kind == "i" and self.inputs.min(initial=0) >= 0
        are_numbers = self.thresholds.dtype.kind == self.leaves.dtype.kind == "f"
        if inner & (inner + 1) or not (fit_together and are_positions and are_numbers):
            raise ValueError("the arrays are not those of complete binary trees")

    def __call__(self, x: np.ndarray) -> np.ndarray:
        (trees, inner), total = self.inputs.shape, np.zeros(len(x))
        first, size = np.arange(trees) * inner, CHUNK_CELLS // max(trees, 1) + 1
        inputs, thresholds = self.inputs.ravel(), self.thresholds.ravel()
        for start in range(0, len(x), size):
            chunk = np.ascontiguousarray(x[start : start + size])
            nodes, starts = np.zeros((len(chunk), trees), np.intp), np.arange(len(chunk))[:, None] * x.shape[1]
            for _ in range(inner.bit_length()):
                at = first + nodes
                nodes = 2 * nodes + 1 + (chunk.ravel()[starts + inputs[at]] >= thresholds[at])
            total[start : start + size] = self.leaves[np.arange(trees), nodes - inner].sum(axis=1)
        return total


def fit_trees(
    x: np.ndarray, likelihood: Likelihood, splits: Sequence[Split], offsets: Sequence[np.ndarray], seed: int
) -> tuple[TreeSum, np.ndarray]:
    """Boost from each split's `offsets`, a log rate for every row, until its held-out loss stops falling.

    Return the mean of the splits' trees, and what they add to each row's log rate out of fold.
    """
    import xgboost

    is_long = len(x) > LONG_TABLE_ROWS
    depth, rate = (5, 0.1) if is_long else (3, 0.08)
    trees, added = [], np.zeros(len(x))
    for fold, ((train, held), offset) in enumerate(zip(splits, offsets, strict=True)):
        learned, checked = likelihood[train], likelihood[held]
        data = xgboost.QuantileDMatrix(x[train], base_margin=offset[train], max_bin=SETTINGS["max_bin"])
        checks = xgboost.DMatrix(x[held], base_margin=offset[held])
        leaf = min(10.0, learned.derivatives(offset[train])[1].sum() / 30)
        settings = SETTINGS | {"max_depth": depth, "eta": rate, "min_child_weight": leaf, "seed": (seed + fold) % 2**31}
        booster = xgboost.Booster(settings, [data, checks])
        best_loss, best_rounds = checked.loss(offset[held]), 0
        for rounds in range(1, MAX_ROUNDS + 1):
            gradients, curvatures = learned.derivatives(booster.predict(data, output_margin=True).astype(np.float64))
            booster.boost(data, rounds - 1, grad=gradients, hess=curvatures)
            log_rates = booster.predict(checks, output_margin=True).astype(np.float64)
            if (loss := checked.loss(log_rates)) < best_loss:
                best_loss, best_rounds, added[held] = loss, rounds, log_rates - offset[held]
            elif rounds >= best_rounds + PATIENCE:
                break
        trees += json.loads(booster.save_raw("json"))["learner"]["gradient_booster"]["model"]["trees"][:best_rounds]
    return _as_arrays(trees, depth, 1 / len(splits)), added


def _as_arrays(trees: list[dict[str, Any]], depth: int, factor: float) -> TreeSum:
    """XGBoost's trees, each filled up to the full depth by repeating its leaves."""
    inner = 2**depth - 1
    inputs, values = np.zeros((len(trees), inner), np.int32), np.zeros((len(trees), 2 * inner + 1), np.float32)
    for number, tree in enumerate(trees):
        nodes = [0]
        for place in range(inner):
            node, left = nodes[place], tree["left_children"][nodes[place]]
            nodes += [node, node] if left < 0 else [left, tree["right_children"][node]]
        inputs[number] = np.take(tree["split_indices"], nodes[:inner])
        values[number] = np.take(tree["split_conditions"], nodes)  # for a leaf, this holds its value
    return TreeSum(inputs, values[:, :inner].copy(), factor * values[:, inner:].astype(np.float64))
