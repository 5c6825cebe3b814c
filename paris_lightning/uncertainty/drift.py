"""What changes for a row that is dated after the training rows: its level, and how far its distribution opens.

Both are learned from backtests. Time ahead, h, is counted in lengths of a backtest.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from paris_lightning.basics.phrases import counted
from paris_lightning.contracts import Rows
from paris_lightning.distribution import MIDDLE, SCORES, Distribution
from paris_lightning.evaluation.scores import interval_score
from paris_lightning.uncertainty.forest import Trees
from paris_lightning.warp import Warp

ANCHORS = (0.0, 0.25, 0.75, 2.0, 4.0)
"""The model is also asked what a row would have been so many lengths before the last training date."""
LATEST, FEWEST_LATEST = 0.1, 3
"""The latest errors are those of this share of a length, and of at least so many dates."""
HINTS = ("forest", "lately", "long ago", "trend", "latest errors")
USUAL, DOUBT = np.array([0.15, -0.05, 0.0, 0.4, 1.1]), np.array([0.4, 0.3, 0.15, 0.3, 0.5])
"""How far each hint is followed where the backtests say nothing, and how far they may move that."""
WORTH = 5.0
"""Errors within a backtest go together, so that it counts as only so many independent ones."""
AT_ONCE, SLOWING = 0.3, 4.0
"""The drift's variance grows as `AT_ONCE` + h, and past `SLOWING` only as its logarithm."""
UNTESTED = 3
"""Rows more than so many lengths ahead get a warning."""
CLEAR, CAUTION = 1.0, 1.2
"""A drift must lower the interval score by so many standard errors, and is then taken to be so many times as large:
a few backtests seldom meet the worst."""


@dataclass(frozen=True)
class Present:
    """Where a model's training rows end."""

    last: float
    length: float
    place: int
    """Of the time among the inputs."""
    anchors: list[float]
    """That input at each of the `ANCHORS`."""
    error: float = 0.0
    """The latest errors' mean, on the warped scale."""

    @classmethod
    def of(cls, rows: Rows, length: float, place: int, predict: Callable[[Rows], np.ndarray], warp: Warp) -> "Present":
        assert rows.dates is not None
        dates, first = np.unique(rows.dates, return_index=True)
        dates, inputs = dates[known := ~np.isnan(dates)], rows.x[first[known], place]
        anchors = np.interp(dates[-1] - np.array(ANCHORS) * length, dates, inputs).tolist()
        latest = rows[np.flatnonzero(rows.dates >= min(dates[-1] - LATEST * length, dates[-FEWEST_LATEST:][0]))]
        errors = warp.plain(latest.y) - warp.plain(predict(latest))
        error = errors.clip(*np.quantile(errors, [0.1, 0.9])).mean()
        trusted = error**2 / (error**2 + errors.var() / max(len(errors) - 1, 1) + 1e-300)
        return cls(float(dates[-1]), length, place, anchors, float(error * trusted))

    def ahead(self, rows: Rows) -> np.ndarray:
        """In the time's own unit; 0 for a row that is not later, or has no date."""
        return np.zeros(len(rows)) if rows.dates is None else np.nan_to_num(rows.dates - self.last).clip(0)

    def at(self, rows: Rows, anchor: int = 0) -> Rows:
        x = rows.x.copy()
        x[:, self.place] = self.anchors[anchor]
        return replace(rows, x=x)

    def hints(self, rows: Rows, predict: Callable[[Rows], np.ndarray], law: Any) -> tuple[np.ndarray, np.ndarray]:
        """For later rows: the predictions as of the last date, and the moves (rows, `HINTS`) that they might need."""
        predictions = [predict(self.at(rows, anchor)) for anchor in range(len(ANCHORS))]
        now, *past = law.warp.plain(np.array(predictions))
        lately, long_ago, h = np.mean(past[:2], axis=0), np.mean(past[2:], axis=0), self.ahead(rows) / self.length
        forest = now * 0
        for trees in (expert for expert in law.experts if isinstance(expert, Trees)):
            middle = trees.knots(self.at(rows).x)[:, MIDDLE - 3 : MIDDLE + 4]
            control = law.control.knots(self.at(rows), predictions[0], law.warp)[:, MIDDLE - 3 : MIDDLE + 4]
            forest = np.subtract(*(law.warp.plain(law.warp.unrounded(own)).mean(1) for own in (middle, control)))
        grown = -np.expm1(-h)
        moves = [
            forest,
            lately - now,
            (long_ago - now) * grown,
            (lately - long_ago) * grown / 2,
            self.error * np.exp(-h),
        ]
        return predictions[0], np.column_stack(moves)


@dataclass(frozen=True)
class Backtest:
    """What a model of the past said of the `rows` that followed, with no regard to their being later."""

    rows: Rows
    h: np.ndarray
    predictions: np.ndarray
    hints: np.ndarray
    law: Distribution
    warp: Warp


@dataclass(frozen=True)
class Future:
    present: Present
    weights: list[float]
    """Of the `HINTS`."""
    drift: float
    """Its deviation on the warped scale, where `AT_ONCE` + h is 1."""

    @classmethod
    def fit(cls, present: Present, backtests: Sequence[Backtest]) -> "Future":
        errors = [
            own.warp.plain(own.rows.y) - own.warp.plain(own.law.quantile([0.3, 0.5, 0.7])).mean(1) for own in backtests
        ]
        hints, left = np.vstack([own.hints for own in backtests]), np.concatenate(errors)
        left = left - hints @ USUAL
        left = left.clip(*np.quantile(left, [0.02, 0.98]))
        precision = WORTH * len(backtests) / (np.sum(left**2) + 1e-300)
        moved = np.linalg.solve(precision * hints.T @ hints + np.diag(DOUBT**-2.0), precision * hints.T @ left)
        future = cls(present, (USUAL + moved).tolist(), 0.0)

        def scores(drift: float) -> np.ndarray:
            """On the warped scale, or the largest rows would decide."""
            laws = (replace(future, drift=drift).opened(own.law, own.h, own.hints) for own in backtests)
            ends = (
                own.warp.plain(np.c_[law.interval(0.9), own.rows.y]) for law, own in zip(laws, backtests, strict=True)
            )
            return interval_score(*np.vstack(list(ends)).T)

        drifts = np.r_[0, np.geomspace(0.1, 4, 30)] * left.std()
        table = np.array([scores(drift) for drift in drifts])
        gains = table[0] - table[best := table.mean(1).argmin()]
        clear = gains.mean() > CLEAR * gains.std() / len(gains) ** 0.5
        return replace(future, drift=float(CAUTION * drifts[best] * clear))

    def warnings(self, rows: Rows) -> list[str]:
        ahead, length = self.present.ahead(rows), self.present.length
        if not (far := int((ahead > UNTESTED * length).sum())):
            return []
        return [
            f"Much further ahead than the backtests looked, up to {ahead.max() / length:.0f} times as far: "
            f"{counted(far, 'row')}. That far off, the distribution is a guess."
        ]

    def moved(self, predictions: np.ndarray, hints: np.ndarray, warp: Warp) -> np.ndarray:
        return warp.centre + warp.scale * np.sinh(warp.plain(predictions) + hints @ self.weights)

    def opened(self, law: Distribution, h: np.ndarray, hints: np.ndarray) -> Distribution:
        """Each knot's distance from the median, and a normal drift, add in quadrature. Rows with h = 0 stay."""
        variances = self.drift**2 * (AT_ONCE + SLOWING * np.log1p(h / SLOWING)) * (h > 0)

        def changed(knots: np.ndarray) -> np.ndarray:
            distances = np.sqrt((knots - knots[:, [MIDDLE]]) ** 2 + variances[:, None] * SCORES**2)
            return np.where(
                h[:, None] > 0,
                knots[:, [MIDDLE]] + (hints @ self.weights)[:, None] + np.sign(SCORES.round(6)) * distances,
                knots,
            )

        return law._with_knots(changed)
