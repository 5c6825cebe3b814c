"""What changes for a row that is dated after the training rows: its level moves, and its distribution widens.

Both are learned from backtests. The time ahead, h, is counted in horizons: the mean length of one backtest.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from paris_lightning.basics.notes import Note
from paris_lightning.basics.phrases import counted
from paris_lightning.basics.storable import storable
from paris_lightning.contracts import Rows
from paris_lightning.distribution import MIDDLE, Distribution
from paris_lightning.evaluation.scores import interval_score
from paris_lightning.uncertainty.calibration import DistributionModel
from paris_lightning.uncertainty.forest import Trees
from paris_lightning.warp import Warp

Predict = Callable[[Rows], np.ndarray]

LOOKBACKS = (0.0, 0.25, 0.75, 2.0, 4.0)
"""The model is also asked what a row would have been so many horizons before the last training date."""
RECENT_SHARE, MIN_RECENT_DATES = 0.1, 3
"""The recent errors are those of this share of a horizon, and of at least so many dates."""
PRIOR_MEAN, PRIOR_SD = np.array([0.15, -0.05, 0.0, 0.4, 1.1]), np.array([0.4, 0.3, 0.15, 0.3, 0.5])
"""A normal prior on the weight of each of `Origin.level_corrections`."""
EFFECTIVE_SAMPLES = 5.0
"""The errors within one backtest are correlated, so they count as only so many independent ones."""
INITIAL_VARIANCE, SLOWING, TESTED_HORIZONS = 0.3, 4.0, 3
SAFETY_FACTOR = 1.2
"""The drift's size is raised by this factor, since a few backtests seldom meet the worst."""


@storable
@dataclass(frozen=True)
class Origin:
    """Where a model's training rows end."""

    last: float
    """The latest training time."""
    horizon: float
    place: int
    """The position of the time among the inputs."""
    lookbacks: list[float]
    """That input's value at each of the `LOOKBACKS`."""
    recent_error: float
    """The mean of the recent errors on the warped scale, shrunk towards 0."""

    @classmethod
    def of(cls, rows: Rows, horizon: float, place: int, predict: Predict, warp: Warp) -> "Origin":
        assert rows.dates is not None
        dates, first = np.unique(rows.dates, return_index=True)
        known = ~np.isnan(dates)
        dates, inputs = dates[known], rows.x[first[known], place]
        lookbacks = np.interp(dates[-1] - np.array(LOOKBACKS) * horizon, dates, inputs).tolist()
        start = min(dates[-1] - RECENT_SHARE * horizon, dates[-MIN_RECENT_DATES:][0])
        recent = rows[np.flatnonzero(rows.dates >= start)]
        errors = warp.plain(recent.y) - warp.plain(predict(recent))
        mean = errors.clip(*np.quantile(errors, [0.1, 0.9])).mean()
        shrinkage = mean**2 / (mean**2 + errors.var() / max(len(errors) - 1, 1) + 1e-300)
        return cls(float(dates[-1]), horizon, place, lookbacks, float(mean * shrinkage))

    def ahead(self, rows: Rows) -> np.ndarray:
        """How far each row lies after the training rows, in the time's own unit. It is 0 for any other row."""
        return np.zeros(len(rows)) if rows.dates is None else np.nan_to_num(rows.dates - self.last).clip(0)

    def hold_later_rows(self, rows: Rows) -> Rows:
        """The rows with the time's input held at its last training value wherever they are later."""
        later = self.ahead(rows) > 0
        return replace(rows, x=np.where(later[:, None], self._as_of(rows, 0).x, rows.x)) if later.any() else rows

    def level_corrections(self, rows: Rows, predict: Predict, model: DistributionModel) -> np.ndarray:
        """Five candidate corrections (rows, 5) to the level of later rows, on the warped scale.

        They are: the forest's difference from the predictor, a return to the recent level, a return to the older
        level, the trend from the older to the recent one, and the recent errors.
        """
        warp, held = model.warp, self._as_of(rows, 0)
        predictions = [predict(self._as_of(rows, lookback)) for lookback in range(len(self.lookbacks))]
        now, *past = warp.plain(np.array(predictions))
        recent, older, h = np.mean(past[:2], axis=0), np.mean(past[2:], axis=0), self.ahead(rows) / self.horizon

        def level(knots: np.ndarray) -> np.ndarray:
            return warp.plain(warp.unrounded(knots[:, MIDDLE - 3 : MIDDLE + 4])).mean(1)

        forest = np.zeros(len(rows))
        for trees in (member for member in model.members if isinstance(member, Trees)):
            forest = level(trees.knots(held.x)) - level(model.control.knots(held, predictions[0], warp))
        growth = -np.expm1(-h)
        trend = (recent - older) * growth / 2
        return np.column_stack([forest, recent - now, (older - now) * growth, trend, self.recent_error * np.exp(-h)])

    def _as_of(self, rows: Rows, lookback: int) -> Rows:
        x = rows.x.copy()
        x[:, self.place] = self.lookbacks[lookback]
        return replace(rows, x=x)


@dataclass(frozen=True)
class Backtest:
    """What a model of the past said of the `rows` that followed, with no regard to their being later."""

    rows: Rows
    h: np.ndarray
    corrections: np.ndarray
    distribution: Distribution
    warp: Warp


@storable
@dataclass(frozen=True)
class Drift:
    origin: Origin
    weights: list[float]
    """Of the level corrections."""
    size: float
    """The drift's variance on the warped scale is size² × (`initial_variance` + h) while h is small."""
    initial_variance: float
    slowing: float
    """Past this many horizons, the variance grows only as a logarithm."""
    tested_horizons: float
    """Rows further ahead than this get a warning."""
    memory: float | None = None
    """If the series returns to its usual level: the time, in horizons, in which it forgets all but 1/e of today's."""

    @classmethod
    def fit(cls, origin: Origin, backtests: Sequence[Backtest]) -> "Drift":
        """The weights are a Bayesian regression of the backtests' errors on their level corrections.

        The size is chosen to minimise their interval score, and then raised as a margin. It is 0 unless the gain
        exceeds one standard error.
        """
        errors = np.concatenate([_central_errors(backtest) for backtest in backtests])
        corrections = np.vstack([backtest.corrections for backtest in backtests])
        residuals = errors - corrections @ PRIOR_MEAN
        residuals = residuals.clip(*np.quantile(residuals, [0.02, 0.98]))
        precision = EFFECTIVE_SAMPLES * len(backtests) / (np.sum(residuals**2) + 1e-300)
        gram = precision * corrections.T @ corrections + np.diag(PRIOR_SD**-2.0)
        weights = PRIOR_MEAN + np.linalg.solve(gram, precision * corrections.T @ residuals)
        drift = cls(origin, weights.tolist(), 0.0, INITIAL_VARIANCE, SLOWING, TESTED_HORIZONS)

        sizes = np.r_[0, np.geomspace(0.1, 4, 30)] * residuals.std()
        scores = np.array([replace(drift, size=size)._interval_scores(backtests) for size in sizes])
        best = scores.mean(1).argmin()
        gains = scores[0] - scores[best]
        is_clear = gains.mean() > gains.std() / len(gains) ** 0.5
        return replace(drift, size=float(SAFETY_FACTOR * sizes[best] * is_clear))

    def apply(
        self,
        rows: Rows,
        predictions: np.ndarray,
        distribution: Distribution | None,
        predict: Predict,
        model: DistributionModel,
    ) -> tuple[np.ndarray, Distribution | None]:
        """The predictions and the distribution, corrected for those of the rows that are later."""
        h = self.origin.ahead(rows) / self.origin.horizon
        if not len(later := np.flatnonzero(h)):
            return predictions, distribution
        corrections, predictions = np.zeros((len(rows), len(self.weights))), predictions.copy()
        corrections[later] = self.origin.level_corrections(rows[later], predict, model)
        predictions[later] = model.warp.shifted(predictions[later], corrections[later] @ self.weights)
        return predictions, None if distribution is None else self.widen(distribution, h, corrections)

    def widen(self, distribution: Distribution, h: np.ndarray, corrections: np.ndarray) -> Distribution:
        """Move the median, and add a normal drift in quadrature to each knot's distance from it, where h > 0."""
        variances = self.size**2 * (self.initial_variance + self.slowing * np.log1p(h / self.slowing))

        return distribution._widened(np.where(h > 0, corrections @ self.weights, 0), np.where(h > 0, variances, 0))

    def reversion(self, rows: Rows) -> np.ndarray:
        """The weight of the long-run model for each row, which grows from 0 to 1 with the time ahead."""
        h = self.origin.ahead(rows) / self.origin.horizon
        return np.zeros(len(rows)) if self.memory is None else -np.expm1(-h / self.memory)

    def warnings(self, rows: Rows) -> list[str]:
        h = self.origin.ahead(rows) / self.origin.horizon
        if not (count := int((h > self.tested_horizons).sum())):
            return []
        text = (
            f"Much further ahead than the backtests looked, up to {h.max():.0f} times as far: "
            f"{counted(count, 'row')}. That far off, the distribution is a guess."
        )
        return [Note("far_ahead", text, "warning", rows=count, horizons=float(h.max()))]

    def _interval_scores(self, backtests: Sequence[Backtest]) -> np.ndarray:
        """Each row's score, on the warped scale so that the largest rows do not decide."""
        parts = []
        for backtest in backtests:
            interval = self.widen(backtest.distribution, backtest.h, backtest.corrections).interval(0.9)
            parts.append(backtest.warp.plain(np.c_[interval, backtest.rows.y]))
        return interval_score(*np.vstack(parts).T)


def _central_errors(backtest: Backtest) -> np.ndarray:
    centres = backtest.warp.plain(backtest.distribution.quantile([0.3, 0.5, 0.7])).mean(1)
    return backtest.warp.plain(backtest.rows.y) - centres
