"""Ranking rows by how much their deletion helps the trusted rows, and predicting those rows after deletions."""

from typing import NamedTuple

import numpy as np

from paris_lightning.diagnostics.auditing.judges import Judge
from paris_lightning.pruning.greedy import prune
from paris_lightning.pruning.ridge import DEFAULT_RIDGE, RidgeFit, WeightedRows

SEARCH_SHARE = 0.25
"""The share of its rows that each member deletes."""


class _Member(NamedTuple):
    rows: np.ndarray
    """The positions of its training rows among the audited ones."""
    train: WeightedRows
    trusted_features: np.ndarray


class RidgeHeads:
    """The judge's last layers as ridge regressions, from which rows can be deleted exactly and without training.

    Each member uses the `usable` rows of `x` that it trained on. `trusted` holds the trusted rows' inputs.
    """

    def __init__(
        self, judge: Judge, x: np.ndarray, targets: np.ndarray, usable: np.ndarray, trusted: np.ndarray
    ) -> None:
        self.count = len(x)
        self.members = []
        for member, (rows, _) in enumerate(judge.data.splits):
            rows = rows[usable[rows]]
            train = WeightedRows.of(judge.features(x[rows], member), targets[rows], None)
            self.members.append(_Member(rows, train, judge.features(trusted, member)))

    def rank_rows(self, steering: np.ndarray, targets: np.ndarray) -> np.ndarray:
        """Score each row by how early `prune` deletes it: 1 for first and 0 for never, averaged over the members.

        `targets` are those of all trusted rows, and the mask `steering` picks the ones whose error is minimised.
        """
        total = np.zeros(self.count)
        votes = np.zeros(self.count)
        for rows, train, trusted in self.members:
            count = int(SEARCH_SHARE * len(rows))
            result = prune(
                train.features, train.targets, trusted[steering], targets[steering], count=count, focus="all"
            )
            earliness = 1 - np.arange(len(result.removed)) / max(count, 1)
            total[rows[result.removed]] += earliness
            votes[rows] += 1
        return total / np.maximum(votes, 1)

    def predict_without(self, scores: np.ndarray, counts: np.ndarray) -> np.ndarray:
        """The members' mean prediction (counts, trusted rows) after deleting each count of the top-scoring rows."""
        ranks = np.argsort(np.argsort(-scores, kind="stable"))
        edges = np.unique([0, *counts])
        predictions = 0.0
        for rows, train, trusted in self.members:
            moments = train.moments()
            weights = []
            for start, end in zip([0, *edges], edges, strict=False):
                deleted_next = (ranks[rows] >= start) & (ranks[rows] < end)
                moments = moments - train[deleted_next].moments()
                weights.append(RidgeFit(moments, DEFAULT_RIDGE).weights)
            predictions = predictions + np.array(weights) @ trusted.T
        by_edge = np.array(predictions) / len(self.members)
        return by_edge[np.searchsorted(edges, counts)]
