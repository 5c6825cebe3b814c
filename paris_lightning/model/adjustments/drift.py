"""What changes for a row that is dated after the training rows: its level moves, and its distribution widens.

The level is a damped trend with an autoregressive error, and the extra variance is a random walk's. Backtests decide
how much of each there is. The time ahead, h, is counted in horizons: the mean length of one backtest.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from paris_lightning.basics.notes import Note
from paris_lightning.basics.phrases import counted
from paris_lightning.basics.ridge import cross_validated_ridge
from paris_lightning.basics.storable import storable
from paris_lightning.basics.warp import Warp
from paris_lightning.contracts import Rows, Split
from paris_lightning.distribution import Distribution
from paris_lightning.model.answer import Answer
from paris_lightning.model.model import Adjustment, Model
from paris_lightning.uncertainty.scores import interval_score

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
    def of(cls, rows: Rows, horizon: float, place: int, model: Model, splits: Sequence[Split]) -> "Origin":
        """Read it off the model's training `rows`. `splits` choose the penalty of the ridge regression."""
        assert rows.dates is not None
        warp = model.warp
        dates, first_rows = np.unique(rows.dates, return_index=True)
        is_known = ~np.isnan(dates)
        dates = dates[is_known]
        inputs = rows.x[first_rows[is_known], place]
        earlier_inputs = np.interp(dates[-1] - np.array(LOOKBACKS) * horizon, dates, inputs).tolist()

        recent_start = min(dates[-1] - RECENT_SHARE * horizon, dates[-MIN_RECENT_DATES:][0])
        recent = rows[np.flatnonzero(rows.dates >= recent_start)]
        recent_errors = warp.plain(recent.y) - warp.plain(model.unadjusted(recent))

        line = cross_validated_ridge(rows.x, warp.plain(rows.y), rows.row_weights, splits).coefficients
        horizons_back = min(LOOKBACKS[-1], np.ptp(dates) / horizon)
        line_slope = line[place] * (inputs[-1] - earlier_inputs[-1]) / horizons_back
        return cls(
            last=float(dates[-1]),
            horizon=horizon,
            place=place,
            held_input=float(inputs[-1]),
            earlier_inputs=earlier_inputs,
            recent_error=_shrunk_mean(recent_errors),
            line=line.tolist(),
            line_slope=float(line_slope),
        )

    def ahead(self, rows: Rows) -> np.ndarray:
        """How far each row lies after the training rows, in the time's own unit. It is 0 for any other row."""
        if rows.dates is None:
            return np.zeros(len(rows))
        return np.nan_to_num(rows.dates - self.last).clip(0)

    def horizons_ahead(self, rows: Rows) -> np.ndarray:
        """h: `ahead`, in horizons."""
        return self.ahead(rows) / self.horizon

    def clamp(self, rows: Rows) -> Rows:
        """The rows with the time's input at its last training value wherever they are later."""
        is_later = self.ahead(rows) > 0
        if not is_later.any():
            return rows
        x = rows.x.copy()
        x[is_later, self.place] = self.held_input
        return replace(rows, x=x)

    def level_terms(self, rows: Rows, model: Model) -> np.ndarray:
        """Three ways (rows, 3) in which the level of later rows may differ from the model's, on the warped scale.

        They are the model's own trend, damped; its recent errors, which fade; and as they do, a return to the ridge
        regression's line, whose trend a flexible model can mistake for a season.
        """
        h = self.horizons_ahead(rows)
        damped_h = self.damping * -np.expm1(-h / self.damping)
        fading = np.exp(-h)

        earlier_levels = np.array([self.level_at(rows, value, model) for value in self.earlier_inputs])
        half = len(earlier_levels) // 2
        rise = earlier_levels[:half].mean(0) - earlier_levels[half:].mean(0)
        distance = np.mean(self.lookbacks[half:]) - np.mean(self.lookbacks[:half])
        trend = rise / distance * damped_h

        *slopes, intercept = self.line
        line = self.with_input(rows, self.held_input).x @ np.array(slopes) + intercept + self.line_slope * damped_h
        towards_line = line - self.level_at(rows, self.held_input, model)
        return np.c_[trend, self.recent_error * fading, towards_line * (1 - fading)]

    def level_at(self, rows: Rows, value: float, model: Model) -> np.ndarray:
        """The warped predictions, had the time's input this value."""
        return model.warp.plain(model.unadjusted(self.with_input(rows, value)))

    def with_input(self, rows: Rows, value: float) -> Rows:
        """The rows with this value as the time's input."""
        x = rows.x.copy()
        x[:, self.place] = value
        return replace(rows, x=x)


@dataclass(frozen=True)
class LaterErrors:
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
class Drift(Adjustment):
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
    def fit(cls, origin: Origin, backtests: Sequence[LaterErrors]) -> "Drift":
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

    def answer(self, rows: Rows, model: Model, with_distribution: bool) -> Answer:
        rows = self.clamp(rows)
        answer = model.answer(rows, with_distribution)
        h = self.origin.horizons_ahead(rows)
        later = np.flatnonzero(h)
        shifts = np.zeros(len(rows))
        if len(later):
            shifts[later] = self.origin.level_terms(model.clamp(rows[later]), model) @ self.weights
        return answer.shift_and_widen(shifts, self.variances(h), model.warp)

    def clamp(self, rows: Rows) -> Rows:
        return self.origin.clamp(rows)

    def variances(self, h: np.ndarray) -> np.ndarray:
        """The variance that is added on the warped scale, so many horizons ahead."""
        slowed_h = self.slowing * np.log1p(h / self.slowing)
        return np.where(h > 0, self.size**2 * (self.initial_variance + slowed_h), 0)

    def reversion(self, rows: Rows) -> np.ndarray:
        """The weight of the long-run model for each row, which grows from 0 to 1 with the time ahead."""
        h = self.origin.horizons_ahead(rows)
        if self.memory is None:
            return np.zeros(len(rows))
        return -np.expm1(-h / self.memory)

    def warnings(self, rows: Rows) -> list[str]:
        h = self.origin.horizons_ahead(rows)
        count = int((h > self.tested_horizons).sum())
        if not count:
            return []
        outlook = "the distribution is a guess" if self.memory is None else "the past is assumed to repeat itself"
        text = (
            f"Much further ahead than the backtests looked, up to {h.max():.0f} times as far: "
            f"{counted(count, 'row')}. That far off, {outlook}."
        )
        return [Note("far_ahead", text, "warning", rows=count, horizons=float(h.max()))]

    def _interval_scores(self, backtests: Sequence[LaterErrors]) -> np.ndarray:
        """Each row's score, on the warped scale so that the largest rows do not decide."""
        parts = []
        for backtest in backtests:
            distribution = backtest.distribution._widen(backtest.terms @ self.weights, self.variances(backtest.h))
            parts.append(backtest.warp.plain(np.c_[distribution.interval(0.9), backtest.rows.y]))
        return interval_score(*np.vstack(parts).T)


def _shrunk_mean(errors: np.ndarray) -> float:
    """The winsorised mean, shrunk towards 0 the more, the larger its standard error is beside it."""
    mean = errors.clip(*np.quantile(errors, [0.1, 0.9])).mean()
    shrinkage = mean**2 / (mean**2 + errors.var() / max(len(errors) - 1, 1) + 1e-300)
    return float(mean * shrinkage)


def _level_weights(backtests: Sequence[LaterErrors]) -> tuple[list[float], float]:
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


def _central_errors(backtest: LaterErrors) -> np.ndarray:
    """On the warped scale, each label less the mean of three central quantiles of its distribution."""
    centres = backtest.warp.plain(backtest.distribution.quantile([0.3, 0.5, 0.7])).mean(1)
    return backtest.warp.plain(backtest.rows.y) - centres
