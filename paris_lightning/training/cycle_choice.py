"""Choosing among the cycles, from their predictions on the same rows."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from paris_lightning.basics.tails import SIDES, TAIL, in_tail
from paris_lightning.errors import choice, number
from paris_lightning.uncertainty.recalibration import Curve, expected_rmse, remaining_budgets

SELECTIONS = ("best", "smallest", "last", "tail")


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
        """Choose a cycle from the prediction `errors` (cycles, rows). With several outputs, `tail` marks the rare
        rows.
        """
        if callable(self.select):
            return self.select(errors + targets, targets)
        in_the_tail = errors[:, in_tail(targets, TAIL, self.side) if tail is None else tail].reshape(len(errors), -1)
        errors = errors.reshape(len(errors), -1)
        rmse = np.sqrt((errors**2).mean(1))
        if self.select == "best":
            return int(rmse.argmin())
        if self.select == "smallest":
            return int(np.flatnonzero(rmse <= rmse.min() * (1 + self.tolerance))[-1])
        if self.select == "last":
            return len(rmse) - 1
        expected = expected_rmse(errors)
        return int(
            np.where(expected <= expected.min() * (1 + self.tradeoff), (in_the_tail**2).mean(1), np.inf).argmin()
        )


def beats_recalibration(predictions: np.ndarray, targets: np.ndarray, *, side: str, tradeoff: float) -> int:
    """Choose the cycle with the lowest tail error, once each is recalibrated with what it left of the RMSE budget.

    `predictions` has shape (cycles, rows). The earliest cycle within the budget stands, unless a later one gains
    over two standard errors on it.
    """
    tail = in_tail(targets, TAIL, side)
    squares = {}
    for cycle, room in enumerate(remaining_budgets(predictions - targets, tradeoff)):
        if room >= 0:
            curve = Curve.fit(predictions[cycle], targets, side, room)
            squares[cycle] = ((curve(predictions[cycle]) if curve else predictions[cycle]) - targets)[tail] ** 2
    first = min(squares)
    best = min(squares, key=lambda cycle: squares[cycle].mean())
    gains = squares[first] - squares[best]
    return best if len(gains) >= 10 and gains.mean() > 2 * gains.std() / len(gains) ** 0.5 else first
