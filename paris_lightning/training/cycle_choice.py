"""Choosing among the cycles, from their predictions on the same rows."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from paris_lightning.basics.tails import SIDES, TAIL, in_tail
from paris_lightning.errors import choice, number
from paris_lightning.uncertainty.recalibration import Curve, expected_rmse, remaining_budgets

SELECTIONS = ("best", "smallest", "last", "tail")
MIN_TAIL_ROWS = 10
"""With fewer rows in the tail, no gain there counts as significant."""


@dataclass(frozen=True)
class CycleChoice:
    """A rule for choosing a cycle. `run_cycles` documents the fields."""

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

    def choose(self, errors: np.ndarray, targets: np.ndarray, tail: np.ndarray | None = None) -> int:
        """Choose a cycle.

        Args:
            errors: predictions minus targets, with shape (cycles, rows) or (cycles, rows, outputs).
            tail: a mask of the rare rows. With one output, it is by default the rarest tenth of the `targets`.
        """
        if callable(self.select):
            return self.select(errors + targets, targets)
        cycles = len(errors)
        if self.select == "last":
            return cycles - 1
        flat_errors = errors.reshape(cycles, -1)
        rmse = np.sqrt((flat_errors**2).mean(1))
        if self.select == "best":
            return int(rmse.argmin())
        if self.select == "smallest":
            within_tolerance = np.flatnonzero(rmse <= rmse.min() * (1 + self.tolerance))
            return int(within_tolerance[-1])

        if tail is None:
            tail = in_tail(targets, TAIL, self.side)
        tail_errors = errors[:, tail].reshape(cycles, -1)
        tail_mse = (tail_errors**2).mean(1)
        expected = expected_rmse(flat_errors)
        within_budget = expected <= expected.min() * (1 + self.tradeoff)
        return int(np.where(within_budget, tail_mse, np.inf).argmin())


def choose_recalibrated_cycle(predictions: np.ndarray, targets: np.ndarray, *, side: str, tradeoff: float) -> int:
    """Choose the cycle with the lowest tail error, once each is recalibrated with what it left of the RMSE budget.

    `predictions` has shape (cycles, rows). The earliest cycle within the budget stands, unless a later one gains
    over two standard errors on it.
    """
    tail = in_tail(targets, TAIL, side)
    squares = {}
    for cycle, budget in enumerate(remaining_budgets(predictions - targets, tradeoff)):
        if budget >= 0:
            curve = Curve.fit(predictions[cycle], targets, side, budget)
            recalibrated = curve(predictions[cycle]) if curve else predictions[cycle]
            squares[cycle] = (recalibrated - targets)[tail] ** 2
    first = min(squares)
    best = min(squares, key=lambda cycle: squares[cycle].mean())
    gains = squares[first] - squares[best]
    if len(gains) < MIN_TAIL_ROWS:
        return first
    standard_error = gains.std() / len(gains) ** 0.5
    return best if gains.mean() > 2 * standard_error else first
