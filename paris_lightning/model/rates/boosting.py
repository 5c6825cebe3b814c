"""Boosted trees for what a GLM leaves of a log rate. XGBoost grows them, and they predict with NumPy alone."""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from paris_lightning.basics.storable import storable
from paris_lightning.contracts import Split
from paris_lightning.model.rates.likelihoods import Likelihood
from paris_lightning.uncertainty.trees import Nodes, descend, link_nodes

SETTINGS = {"subsample": 0.7, "colsample_bynode": 0.6, "lambda": 5.0, "max_delta_step": 1.0, "max_bin": 128}
MAX_ROUNDS = 1000
PATIENCE = 30
"""Boosting stops after so many rounds in which the held-out loss has not fallen."""
LONG_TABLE_ROWS = 100_000
"""A table with more rows gets deeper trees and a higher learning rate."""
LEAF_CURVATURE = 10.0
"""A leaf's rows need this sum of second derivatives, which is about their expected number of claims."""
MAX_LEAVES_IN_SMALL_TABLE = 30
"""In a small table, it is enough that they have the table's sum divided by this."""
CHUNK_CELLS = 1 << 16
"""So many pairs of a row and a tree descend at once."""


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
        is_complete = (inner + 1).bit_count() == 1  # the number of leaves is a power of 2
        if not (is_complete and fit_together and are_positions and are_numbers):
            raise ValueError("the arrays are not those of complete binary trees")

    def __call__(self, x: np.ndarray) -> np.ndarray:
        """For each row, the sum of its leaves."""
        trees, inner = self.inputs.shape
        roots = np.arange(trees) * (2 * inner + 1)
        inner_so_far = np.arange(1, trees + 1) * inner  # a leaf's node, less this, is its place among all leaves
        size = CHUNK_CELLS // max(trees, 1) + 1
        total = np.zeros(len(x))
        for start in range(0, len(x), size):
            chunk = slice(start, start + size)
            ends = descend(x[chunk], self._nodes, roots, np.greater_equal, levels=inner.bit_length())
            total[chunk] = self.leaves.take(ends - inner_so_far).sum(axis=1)
        return total

    @cached_property
    def _nodes(self) -> Nodes:
        """Each tree's inner nodes and then its leaves, one tree after another."""
        trees, inner = self.inputs.shape
        size = 2 * inner + 1
        for_leaves = ((0, 0), (0, inner + 1))
        inputs = np.pad(self.inputs, for_leaves, constant_values=-1)
        thresholds = np.pad(self.thresholds, for_leaves)
        left_children = size * np.arange(trees)[:, None] + 2 * np.arange(size) + 1
        return link_nodes(inputs.ravel(), thresholds.ravel(), left_children.ravel())


def fit_trees(
    x: np.ndarray, likelihood: Likelihood, splits: Sequence[Split], offsets: Sequence[np.ndarray], seed: int
) -> tuple[TreeSum, np.ndarray]:
    """Boost from each split's `offsets`, a log rate for every row, until its held-out loss stops falling.

    Return the mean of the splits' trees, and what they add to each row's log rate out of fold.
    """
    depth, learning_rate = (5, 0.1) if len(x) > LONG_TABLE_ROWS else (3, 0.08)
    trees = []
    added = np.zeros(len(x))
    for fold, ((train, held), offset) in enumerate(zip(splits, offsets, strict=True)):
        _, curvatures = likelihood[train].derivatives(offset[train])
        settings = SETTINGS | {
            "max_depth": depth,
            "eta": learning_rate,
            "min_child_weight": min(LEAF_CURVATURE, curvatures.sum() / MAX_LEAVES_IN_SMALL_TABLE),
            "seed": (seed + fold) % 2**31,
        }
        fold_trees, held_log_rates = _boost(x, likelihood, (train, held), offset, settings)
        trees += fold_trees
        if held_log_rates is not None:
            added[held] = held_log_rates - offset[held]
    return _as_arrays(trees, depth, factor=1 / len(splits)), added


def _boost(
    x: np.ndarray, likelihood: Likelihood, split: Split, offset: np.ndarray, settings: dict[str, Any]
) -> tuple[list[dict[str, Any]], np.ndarray | None]:
    """One split's trees up to its best round, and its held-out log rates then. Those are None if no tree helps."""
    import xgboost

    train, held = split
    train_likelihood = likelihood[train]
    held_likelihood = likelihood[held]
    train_data = xgboost.QuantileDMatrix(x[train], base_margin=offset[train], max_bin=SETTINGS["max_bin"])
    held_data = xgboost.DMatrix(x[held], base_margin=offset[held])
    booster = xgboost.Booster(settings, [train_data, held_data])
    best_loss = held_likelihood.loss(offset[held])
    best_rounds = 0
    best_log_rates = None
    for rounds in range(1, MAX_ROUNDS + 1):
        train_log_rates = booster.predict(train_data, output_margin=True).astype(np.float64)
        gradients, curvatures = train_likelihood.derivatives(train_log_rates)
        booster.boost(train_data, rounds - 1, grad=gradients, hess=curvatures)
        held_log_rates = booster.predict(held_data, output_margin=True).astype(np.float64)
        loss = held_likelihood.loss(held_log_rates)
        if loss < best_loss:
            best_loss = loss
            best_rounds = rounds
            best_log_rates = held_log_rates
        elif rounds >= best_rounds + PATIENCE:
            break
    trees = json.loads(booster.save_raw("json"))["learner"]["gradient_booster"]["model"]["trees"]
    return trees[:best_rounds], best_log_rates


def _as_arrays(trees: list[dict[str, Any]], depth: int, factor: float) -> TreeSum:
    """XGBoost's trees, each filled up to the full depth by repeating its leaves, which `factor` multiplies."""
    inner = 2**depth - 1
    inputs = np.zeros((len(trees), inner), np.int32)
    values = np.zeros((len(trees), 2 * inner + 1), np.float32)
    for number, tree in enumerate(trees):
        nodes = [0]
        for place in range(inner):
            node = nodes[place]
            left = tree["left_children"][node]
            nodes += [node, node] if left < 0 else [left, tree["right_children"][node]]
        inputs[number] = np.take(tree["split_indices"], nodes[:inner])
        values[number] = np.take(tree["split_conditions"], nodes)  # for a leaf, this holds its value
    thresholds = values[:, :inner].copy()
    leaves = factor * values[:, inner:].astype(np.float64)
    return TreeSum(inputs, thresholds, leaves)
