"""What a criterion is."""

from typing import Any

import numpy as np

from paris_lightning.errors import UserError
from paris_lightning.training.criteria.candidates import Candidates
from paris_lightning.training.state import Deletions


class Criterion:
    """Chooses the rows to delete. Override `scores`, or `choose` if the rows are not judged one by one.

    Attributes:
        name: what reports call it.
        needs_losses: whether to record each row's loss after every epoch, which takes a pass over the rows each time.
        needs_gradients: whether it reads the gradient features. A module that has none is then refused before training.
        is_gradual: whether `keep=` takes several cycles to prune with it, and fine-tunes between them.
        avoids_wrong_labels: whether `keep=` first audits a table's labels, and offers it only the credible rows.
    """

    name = "custom"
    needs_losses = False
    needs_gradients = False
    is_gradual = False
    avoids_wrong_labels = False

    def scores(self, rows: Candidates) -> np.ndarray:
        """One number for each row. The rows with the lowest go."""
        raise NotImplementedError

    def choose(self, rows: Candidates, count: int) -> Deletions:
        """The `count` rows to delete."""
        return delete_lowest(rows.positions, self.scores(rows), count)


class OwnScores(Criterion):
    """A user's function of the rows, or their object with a method `scores`."""

    def __init__(self, given: Any) -> None:
        self.given = given
        function = getattr(given, "func", given)  # a `functools.partial` is named after its function
        self.name = getattr(function, "__name__", type(given).__name__)
        self.needs_losses = getattr(given, "needs_losses", False)

    def scores(self, rows: Candidates) -> np.ndarray:
        return getattr(self.given, "scores", self.given)(rows)


def delete_lowest(positions: np.ndarray, scores: Any, count: int) -> Deletions:
    """Delete the `count` of these `positions` that have the lowest `scores`."""
    scores = np.asarray(scores, float)
    if scores.shape != positions.shape or not np.isfinite(scores).all():
        raise UserError(f"scores() must give one finite number for each of the {len(positions):,} training rows")
    order = np.argsort(scores, kind="stable")
    lowest = order[:count]
    others = order[count:]
    return Deletions(positions[lowest], scores[lowest], ranking=positions[others[::-1]])


def delete_all_but(positions: np.ndarray, chosen: np.ndarray) -> Deletions:
    """Delete every row but the `chosen` ones, which are indices of `positions`, the most valuable first."""
    removed = np.delete(positions, chosen)
    return Deletions(removed, np.full(len(removed), np.nan), ranking=positions[chosen])
