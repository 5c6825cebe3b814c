"""Choosing among the cycles, from their predictions on the same rows."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from paris_lightning.errors import choice, number
from paris_lightning.tails import SIDES, TAIL, in_tail

SELECTIONS = ("best", "smallest", "last", "tail")


@dataclass(frozen=True)
class Selection:
    """`run_cycles` documents the fields."""

    select: str | Callable[[np.ndarray, np.ndarray], int]
    tolerance: float
    tradeoff: float
    side: str

    def __post_init__(self) -> None:
        if not callable(self.select):
            choice("select", self.select, SELECTIONS)
        number("tolerance", self.tolerance, zero=True)
        number("tradeoff", self.tradeoff, zero=True)
        choice("side", self.side, SIDES)

    def choose(self, errors: np.ndarray, targets: np.ndarray) -> int:
        """`errors` has a row of prediction errors for each cycle."""
        if callable(self.select):
            return self.select(errors + targets, targets)
        rmse = np.sqrt((errors**2).mean(1))
        if self.select == "best":
            return int(rmse.argmin())
        if self.select == "smallest":
            return int(np.flatnonzero(rmse <= rmse.min() * (1 + self.tolerance))[-1])
        if self.select == "last":
            return len(rmse) - 1
        expected = expected_rmse(errors)
        tail = (errors[:, in_tail(targets, TAIL, self.side)] ** 2).mean(1)
        return int(np.where(expected <= expected.min() * (1 + self.tradeoff), tail, np.inf).argmin())


def expected_rmse(errors: np.ndarray) -> np.ndarray:
    """Each cycle's RMSE, with the luck of a small sample taken out of its difference from cycle 0.

    Moving predictions by d changes the squared error by d² + 2·d·e. The first term is a sure cost and
    is measured well. The second averages 0 if cycle 0 has learned all that it could, and is noisy, so it
    is shrunk: to nothing within 1.5 standard errors of 0, and hardly at all when it is clear.
    """
    first, moves = errors[0], errors - errors[0]
    cross = 2 * moves * first
    mean, variance = cross.mean(1), cross.var(1) / max(len(first) - 1, 1)
    trusted = mean * (1 - 1.5**2 * variance / np.maximum(mean**2, 1e-300)).clip(0)
    return np.sqrt(((first**2).mean() + (moves**2).mean(1) + trusted).clip(0))
