"""Boosted trees for what a GLM leaves of a log rate."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from paris_lightning.basics.storable import storable
from paris_lightning.contracts import Split
from paris_lightning.model.rates.likelihoods import Likelihood

DEPTH = 5
TREES_PER_ROUND = 4
"""So many trees share a sample of the rows, and one quadratic approximation of the loss."""
ROW_SHARE = 0.7
INPUT_SHARE = 0.6
"""Each node may split on this share of the inputs."""
LEAF_CURVATURE = 7.0
"""A leaf's sampled rows need this sum of second derivatives, which is about their expected number of claims."""
MAX_LEAVES_IN_SMALL_TABLE = 20
"""In a small table, it is enough that they have the sample's sum divided by this."""


class Schedule(NamedTuple):
    learning_rate: float = 0.1
    max_rounds: int = 250
    patience: int = 3
    """Boosting stops after so many rounds in which the held-out loss has not fallen."""


THOROUGH = Schedule()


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
        from paris_lightning.model.rates.growing import sum_leaves

        if self.inputs.max(initial=-1) >= x.shape[1]:  # compiled code checks no index
            raise IndexError("a tree reads an input that the rows do not have")
        return sum_leaves(np.ascontiguousarray(x.T), self.inputs, self.thresholds, self.leaves)


class TreeFitter:
    """Boosts trees on the inputs `x`, which are cut into bins once."""

    def __init__(self, x: np.ndarray, seed: int, schedule: Schedule = THOROUGH) -> None:
        from paris_lightning.model.rates.growing import Bins

        self.x = x
        self.schedule = schedule
        self.bins = Bins.of(x)
        self.random = np.random.default_rng(seed)

    def fit(
        self, likelihood: Likelihood, splits: Sequence[Split], offsets: Sequence[np.ndarray]
    ) -> tuple[TreeSum, np.ndarray]:
        """Boost from each split's `offsets`, a log rate for every row, until the held-out loss of all stops falling.

        Return the mean of the splits' trees, and what they added to each row's log rate out of fold at the best round.
        The rounds after that one stay, since a mean of several sums overfits later than each does.
        """
        by_split = np.array(offsets)
        held_rows = np.concatenate([held for _, held in splits])
        held_cells = np.concatenate([split * len(self.x) + held for split, (_, held) in enumerate(splits)])
        held_likelihood = likelihood[held_rows]
        start = best = by_split.take(held_cells)
        best_loss = held_likelihood.loss(best)
        failures = 0
        grown = []
        for _ in range(self.schedule.max_rounds):
            for log_rates, (train, _) in zip(by_split, splits, strict=True):
                grown.append(self._grow(likelihood, train, log_rates))
                log_rates += grown[-1](self.x)
            held_out = by_split.take(held_cells)
            loss = held_likelihood.loss(held_out)
            failures += 1
            if loss < best_loss:
                best = held_out
                best_loss = loss
                failures = 0
            elif failures == self.schedule.patience:
                break
        added = np.zeros(len(self.x))
        added[held_rows] = best - start
        inputs = np.vstack([trees.inputs for trees in grown])
        thresholds = np.vstack([trees.thresholds for trees in grown])
        leaves = np.vstack([trees.leaves for trees in grown])
        return TreeSum(inputs, thresholds, leaves / len(splits)), added

    def _grow(self, likelihood: Likelihood, train: np.ndarray, log_rates: np.ndarray) -> TreeSum:
        """One round's trees, from a sample of the rows at `train`."""
        from paris_lightning.model.rates.growing import grow_trees

        rows = train.compress(self.random.random(len(train), np.float32) < ROW_SHARE)
        gradients, curvatures = likelihood[rows].derivatives(log_rates[rows])
        derivatives = np.column_stack([gradients, curvatures])
        min_curvature = min(LEAF_CURVATURE, curvatures.sum() / MAX_LEAVES_IN_SMALL_TABLE)
        inputs = self.x.shape[1]
        orders = self.random.random((TREES_PER_ROUND, 2**DEPTH - 1, inputs)).argsort()
        candidates = orders[..., : math.ceil(INPUT_SHARE * inputs)].copy()
        rate = self.schedule.learning_rate
        return TreeSum(*grow_trees(self.bins, rows.astype(np.uint32), derivatives, candidates, rate, min_curvature))
