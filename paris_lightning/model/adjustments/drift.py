"""What changes for a row that is dated after the training rows: its level moves, and its distribution widens.

The level is a damped trend with an autoregressive error, and the extra variance is a random walk's. Backtests decide
how much of each there is. The time ahead, h, is counted in horizons: the mean length of one backtest.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from paris_lightning.basics.notes import Note
from paris_lightning.basics.phrases import counted
from paris_lightning.basics.storable import storable
from paris_lightning.basics.warp import Warp
from paris_lightning.contracts import Rows, Split
from paris_lightning.distribution import Distribution
from paris_lightning.uncertainty.calibration import DistributionModel
from paris_lightning.uncertainty.linear import cross_validated_ridge
from paris_lightning.uncertainty.scores import interval_score

Predict = Callable[[Rows], np.ndarray]

LOOKBACKS = (0.25, 0.75, 2.0, 4.0)
"""The trend is read off what the model says a row would have been, so many horizons before the last training date."""
RECENT_SHARE, MIN_RECENT_DATES = 0.1, 3
"""The recent errors are those of this share of a horizon, and of at least so many dates."""
PRIOR_MEAN, PRIOR_SD = np.array([0.4, 1.1, 0.1]), np.array([0.3, 0.5, 0.3])
"""A normal prior on the weight of each of `Origin.level_terms`."""
EFFECTIVE_SAMPLES = 5.0
"""The errors within one backtest are correlated, so they count as only so many independent ones."""
DAMPING = 3.0
INITIAL_VARIANCE = 0.3
SLOWING = 4.0
TESTED_HORIZONS = 3
"""These four are the defaults of the fields of `Origin` and `Drift`, which explain them."""
CANDIDATE_SIZES = np.r_[0, np.geomspace(0.1, 4, 20)]
"""The sizes of the drift that are tried, in standard deviations of the backtests' residuals."""
SAFETY_FACTOR = 1.2
"""The drift's size is raised by this factor, since a few backtests seldom meet the worst."""


@storable
@dataclass(frozen=True)
class Origin:
    """Where a model's training rows end, and what they show of the level there."""

    last: float
    """The latest training time."""
    horizon: float
    place: int
    """The position of the time among the inputs."""
    held_input: float
    """That input's value at `last`. The model sees no later one."""
    earlier_inputs: Sequence[float]
    """Its value at each of the `lookbacks`."""
    recent_error: float
    """The mean of the recent errors on the warped scale, shrunk towards 0."""
    line: Sequence[float] = ()
    """A ridge regression of the warped labels on all inputs: its coefficients, with the intercept last."""
    line_slope: float = 0.0
    """Its change over one horizon."""
    lookbacks: Sequence[float] = LOOKBACKS
    damping: float = DAMPING
    """A trend goes on for at most this many horizons in all."""

    @classmethod
    def of(
        cls, rows: Rows, horizon: float, place: int, predict: Predict, warp: Warp, splits: Sequence[Split]
    ) -> "Origin":
        """`splits` choose the penalty of the ridge regression."""
        assert rows.dates is not None
        dates, first = np.unique(rows.dates, return_index=True)
        known = ~np.isnan(dates)
        dates = dates[known]
        inputs = rows.x[first[known], place]
        earlier = np.interp(dates[-1] - np.array(LOOKBACKS) * horizon, dates, inputs).tolist()
        recent_start = min(dates[-1] - RECENT_SHARE * horizon, dates[-MIN_RECENT_DATES:][0])
        recent = rows[np.flatnonzero(rows.dates >= recent_start)]
        recent_error = _shrunk_mean(warp.plain(recent.y) - warp.plain(predict(recent)))
        ((line, _),) = cross_validated_ridge(rows.x, warp.plain(rows.y)[:, None], rows.row_weights, splits)
        slope = line[place] * (inputs[-1] - earlier[-1]) / min(LOOKBACKS[-1], np.ptp(dates) / horizon)
        return cls(
            last=float(dates[-1]),
            horizon=horizon,
            place=place,
            held_input=float(inputs[-1]),
            earlier_inputs=earlier,
            recent_error=recent_error,
            line=line.tolist(),
            line_slope=float(slope),
        )

    def ahead(self, rows: Rows) -> np.ndarray:
        """How far each row lies after the training rows, in the time's own unit. It is 0 for any other row."""
        return np.zeros(len(rows)) if rows.dates is None else np.nan_to_num(rows.dates - self.last).clip(0)

    def hold_later_rows(self, rows: Rows) -> Rows:
        """The rows with the time's input held at its last training value wherever they are later."""
        later = self.ahead(rows) > 0
        if not later.any():
            return rows
        return replace(rows, x=np.where(later[:, None], self.with_input(rows, self.held_input).x, rows.x))

    def level_terms(self, rows: Rows, predict: Predict, model: DistributionModel) -> np.ndarray:
        """Three ways (rows, 3) in which the level of later rows may differ from the model's, on the warped scale.

        They are the model's own trend, damped; its recent errors, which fade; and as they do, a return to the ridge
        regression's line, whose trend a flexible model can mistake for a season.
        """
        h = self.ahead(rows) / self.horizon
        held = self.with_input(rows, self.held_input)
        damped = self.damping * -np.expm1(-h / self.damping)
        earlier = np.array([model.warp.plain(predict(self.with_input(rows, value))) for value in self.earlier_inputs])
        half = len(earlier) // 2
        distance = np.mean(self.lookbacks[half:]) - np.mean(self.lookbacks[:half])
        slope = (earlier[:half].mean(0) - earlier[half:].mean(0)) / distance
        line = held.x @ np.array(self.line[:-1]) + self.line[-1] + self.line_slope * damped
        fading = np.exp(-h)
        towards_line = line - model.warp.plain(predict(held))
        return np.c_[slope * damped, self.recent_error * fading, towards_line * (1 - fading)]

    def with_input(self, rows: Rows, value: float) -> Rows:
        """The rows with this value as the time's input."""
        x = rows.x.copy()
        x[:, self.place] = value
        return replace(rows, x=x)


@dataclass(frozen=True)
class Backtest:
    """What a model of the past said of the `rows` that followed, with no regard to their being later."""

    rows: Rows
    h: np.ndarray
    """How far ahead each row lay, in horizons."""
    terms: np.ndarray
    """The rows' `Origin.level_terms`."""
    distribution: Distribution
    warp: Warp


@storable
@dataclass(frozen=True)
class Drift:
    """How far the level of later rows is moved, and how much their variance grows."""

    origin: Origin
    weights: list[float]
    """Of the level's terms."""
    size: float
    """The drift's variance on the warped scale is size² × (`initial_variance` + h) while h is small."""
    initial_variance: float = INITIAL_VARIANCE
    slowing: float = SLOWING
    """Past this many horizons, the variance grows only as a logarithm."""
    tested_horizons: float = TESTED_HORIZONS
    """Rows further ahead than this get a warning."""
    memory: float | None = None
    """If the series returns to its usual level: the time, in horizons, in which it forgets all but 1/e of today's."""

    @classmethod
    def fit(cls, origin: Origin, backtests: Sequence[Backtest]) -> "Drift":
        """The weights are a Bayesian regression of the backtests' errors on their level terms.

        The size is chosen to minimise their interval score, and then raised as a margin. It is 0 unless the gain
        exceeds one standard error.
        """
        weights, residual_sd = _level_weights(backtests)
        drift = cls(origin, weights, 0.0)
        sizes = CANDIDATE_SIZES * residual_sd
        scores = np.array([replace(drift, size=size)._interval_scores(backtests) for size in sizes])
        best = scores.mean(1).argmin()
        gains = scores[0] - scores[best]
        is_clear = gains.mean() > gains.std() / len(gains) ** 0.5
        return replace(drift, size=float(SAFETY_FACTOR * sizes[best] * is_clear))

    def changes(self, rows: Rows, predict: Predict, model: DistributionModel) -> tuple[np.ndarray, np.ndarray]:
        """Each row's shift and added variance on the warped scale. Both are 0 unless the row is later."""
        h = self.origin.ahead(rows) / self.origin.horizon
        shifts = np.zeros(len(rows))
        if len(later := np.flatnonzero(h)):
            shifts[later] = self.origin.level_terms(rows[later], predict, model) @ self.weights
        return shifts, self.variances(h)

    def variances(self, h: np.ndarray) -> np.ndarray:
        return np.where(h > 0, self.size**2 * (self.initial_variance + self.slowing * np.log1p(h / self.slowing)), 0)

    def reversion(self, rows: Rows) -> np.ndarray:
        """The weight of the long-run model for each row, which grows from 0 to 1 with the time ahead."""
        h = self.origin.ahead(rows) / self.origin.horizon
        return np.zeros(len(rows)) if self.memory is None else -np.expm1(-h / self.memory)

    def warnings(self, rows: Rows) -> list[str]:
        h = self.origin.ahead(rows) / self.origin.horizon
        if not (count := int((h > self.tested_horizons).sum())):
            return []
        outlook = "the distribution is a guess" if self.memory is None else "the past is assumed to repeat itself"
        text = (
            f"Much further ahead than the backtests looked, up to {h.max():.0f} times as far: "
            f"{counted(count, 'row')}. That far off, {outlook}."
        )
        return [Note("far_ahead", text, "warning", rows=count, horizons=float(h.max()))]

    def _interval_scores(self, backtests: Sequence[Backtest]) -> np.ndarray:
        """Each row's score, on the warped scale so that the largest rows do not decide."""
        parts = []
        for backtest in backtests:
            distribution = backtest.distribution._widened(backtest.terms @ self.weights, self.variances(backtest.h))
            parts.append(backtest.warp.plain(np.c_[distribution.interval(0.9), backtest.rows.y]))
        return interval_score(*np.vstack(parts).T)


def _shrunk_mean(errors: np.ndarray) -> float:
    """The winsorised mean, shrunk towards 0 the more, the larger its standard error is beside it."""
    mean = errors.clip(*np.quantile(errors, [0.1, 0.9])).mean()
    shrinkage = mean**2 / (mean**2 + errors.var() / max(len(errors) - 1, 1) + 1e-300)
    return float(mean * shrinkage)


def _level_weights(backtests: Sequence[Backtest]) -> tuple[list[float], float]:
    """The posterior mean of the level terms' weights, and the standard deviation of the errors that they leave."""
    terms = np.vstack([backtest.terms for backtest in backtests])
    errors = np.concatenate([_central_errors(backtest) for backtest in backtests]) - terms @ PRIOR_MEAN
    errors = errors.clip(*np.quantile(errors, [0.02, 0.98]))
    change = np.zeros(len(PRIOR_MEAN))
    for _ in range(4):  # the noise variance is that of the residuals, which depend on the weights
        residuals = errors - terms @ change
        precision = EFFECTIVE_SAMPLES * len(backtests) / (np.sum(residuals**2) + 1e-12 * len(errors))
        gram = precision * terms.T @ terms + np.diag(PRIOR_SD**-2.0)
        change = np.linalg.solve(gram, precision * terms.T @ errors)
    return (PRIOR_MEAN + change).tolist(), residuals.std()


def _central_errors(backtest: Backtest) -> np.ndarray:
    """On the warped scale, each label less the mean of three central quantiles of its distribution."""
    centres = backtest.warp.plain(backtest.distribution.quantile([0.3, 0.5, 0.7])).mean(1)
    return backtest.warp.plain(backtest.rows.y) - centres
