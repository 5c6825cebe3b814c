"""Exact deletion, steered by trusted rows; and what dropping rows does for other trusted rows."""

import numpy as np

from paris_lightning.auditing.judges import Judge
from paris_lightning.pruning.greedy import prune
from paris_lightning.pruning.ridge import DEFAULT_RIDGE, RidgeFit, WeightedRows

SEARCHED = 0.25
"""The share of its rows that each member deletes."""


class Heads:
    """The judge's last layers as ridge regressions, on the `usable` rows that each member trained on."""

    def __init__(
        self, judge: Judge, x: np.ndarray, targets: np.ndarray, usable: np.ndarray, trusted: np.ndarray
    ) -> None:
        self.count, self.members = len(x), []
        for member, (rows, _) in enumerate(judge.data.splits):
            rows = rows[usable[rows]]
            own = WeightedRows.of(judge.features(x[rows], member), targets[rows], None)
            self.members.append((rows, own, judge.features(trusted, member)))

    def ranking(self, steering: np.ndarray, targets: np.ndarray) -> np.ndarray:
        """How early the members delete each row, from 1 for first of all to 0 for never, as their mean."""
        total, votes = np.zeros(self.count), np.zeros(self.count)
        for rows, own, trusted in self.members:
            count = int(SEARCHED * len(rows))
            result = prune(own.features, own.targets, trusted[steering], targets[steering], count=count, focus="all")
            total[rows[result.removed]] += 1 - np.arange(len(result.removed)) / max(count, 1)
            votes[rows] += 1
        return total / np.maximum(votes, 1)

    def without(self, scores: np.ndarray, counts: np.ndarray) -> np.ndarray:
        """The mean prediction (counts, trusted rows) once so many rows of the highest `scores` are gone."""
        places, edges, predictions = np.argsort(np.argsort(-scores, kind="stable")), np.unique([0, *counts]), 0.0
        for rows, own, trusted in self.members:
            moments, weights = own.moments(), []
            for start, end in zip([0, *edges], edges, strict=False):
                moments = moments - own[(places[rows] >= start) & (places[rows] < end)].moments()
                weights.append(RidgeFit(moments, DEFAULT_RIDGE).weights)
            predictions = predictions + np.array(weights) @ trusted.T
        return np.array(predictions)[np.searchsorted(edges, counts)] / len(self.members)
