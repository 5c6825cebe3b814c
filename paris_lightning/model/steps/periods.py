"""The one backtest: fit on the rows before a cut, and predict those that follow it."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, Protocol

import numpy as np
import pandas as pd

from paris_lightning.contracts import Dataset, Rows
from paris_lightning.distribution import Distribution
from paris_lightning.model.model import Model
from paris_lightning.model.state import State
from paris_lightning.uncertainty import scores
from paris_lightning.uncertainty.dependence import normal_scores


@dataclass(frozen=True)
class Period:
    """One backtest."""

    past: Dataset
    """The rows before the cut. Its test rows are those after it."""
    model: Model
    """A quick model of the past."""

    @property
    def rows(self) -> Rows:
        return self.past.test


class Timeline(Protocol):
    """How rows lie in time: where backtests cut them, and what a model learns from those."""

    def cuts(self) -> Sequence[float]:
        """The time at which each period starts, and then the end of the last. It is empty if there is none."""

    def split(self, start: float, end: float) -> Dataset | None:
        """A dataset that learns from before `start`, and is tested from there to `end`. None if rows are too few."""

    def learn(self, periods: Sequence[Period]) -> State:
        """The state with what the periods' errors show, and with backtests.csv."""


def backtest(timeline: Timeline, state: State) -> list[Period]:
    cuts = timeline.cuts()
    periods = []
    for number, (start, end) in enumerate(pairwise(cuts), 1):
        state.context.monitor.status(f"backtest {number} of {len(cuts) - 1}")
        if past := timeline.split(start, end):
            refitted = state.refit(past)
            periods.append(Period(refitted.dataset, refitted.model))
    return periods


@dataclass(frozen=True)
class Outcome:
    """What the finished model of a period said of its rows."""

    rows: Rows
    predictions: np.ndarray
    distribution: Distribution

    @classmethod
    def of(cls, rows: Rows, answer: tuple[np.ndarray, Any, Distribution | None]) -> "Outcome":
        predictions, _, distribution = answer
        assert distribution is not None
        return cls(rows, predictions, distribution)

    def scored_rows(self) -> tuple[Rows, np.ndarray]:
        """The rows, and the normal score of each label."""
        return self.rows, normal_scores(self.distribution, self.rows.y)

    def lines(self, number: int, times: Any) -> pd.DataFrame:
        """Its lines of backtests.csv."""
        low, median, high = self.distribution.quantile([0.05, 0.5, 0.95]).T
        crps = scores.crps(self.distribution.quantile(scores.LEVELS), self.rows.y)
        lines = label_lines(number, self.rows, times)
        return lines.assign(y_pred=self.predictions, y_low=low, y_high=high, y_median=median, crps=crps)


def label_lines(number: int, rows: Rows, times: Any) -> pd.DataFrame:
    """The first columns of backtests.csv."""
    lines = pd.DataFrame({"backtest": number, "row": rows.info["row"], "time": times, "y_true": rows.y})
    return lines if rows.weights is None else lines.assign(weight=rows.weights)
