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
from paris_lightning.contracts import Rows, Split
from paris_lightning.model.adjustments.profiles import time_ahead
from paris_lightning.model.adjustments.steady import SteadyTrend
from paris_lightning.model.answer import Answer
from paris_lightning.model.heads import Head
from paris_lightning.model.model import Adjustment, Model
from paris_lightning.uncertainty.effects import GroupEffect

LOOKBACKS = (0.25, 0.75, 2.0, 4.0)
"""The trend is read off what the model says a row would have been, so many horizons before the last training date."""
RECENT_SHARE, MIN_RECENT_DATES = 0.1, 3
"""The recent errors are those of this share of a horizon, and of at least so many dates."""
DAMPING = 3.0
INITIAL_VARIANCE = 0.3
SLOWING = 4.0
TESTED_HORIZONS = 3
"""These four are the defaults of the fields of `Origin` and `Drift`, which explain them."""
NO_TREND = SteadyTrend()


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
    steady: SteadyTrend = NO_TREND
    """By its weight, it takes the place of the two trends among the `level_terms`."""

    @classmethod
    def of(cls, rows: Rows, horizon: float, place: int, model: Model, splits: Sequence[Split]) -> "Origin":
        """Read it off the model's training `rows`. `splits` choose the penalty of the ridge regression."""
        assert rows.dates is not None
        working = model.working_labels(rows)
        line = cross_validated_ridge(rows.x, working.y, working.row_weights, splits).coefficients

        working = working[np.flatnonzero(~np.isnan(rows.dates))]
        dates, first_rows = np.unique(np.asarray(working.dates), return_index=True)
        inputs = working.x[first_rows, place]
        lookbacks = np.array(LOOKBACKS) * min(1, np.ptp(dates) / horizon / LOOKBACKS[-1])
        earlier_inputs = np.interp(dates[-1] - lookbacks * horizon, dates, inputs).tolist()
        origin = cls(
            last=float(dates[-1]),
            horizon=horizon,
            place=place,
            held_input=float(inputs[-1]),
            earlier_inputs=earlier_inputs,
            recent_error=0.0,
            line=line.tolist(),
            line_slope=float(line[place] * (inputs[-1] - earlier_inputs[-1]) / lookbacks[-1]),
            lookbacks=lookbacks.tolist(),
        )
        recent_span = max(RECENT_SHARE, (dates[-1] - dates[-MIN_RECENT_DATES:][0]) / horizon)
        return origin._with_levels(working, model, recent_span)

    def _with_levels(self, working: Rows, model: Model, recent_span: float) -> "Origin":
        """Add the steady trend, and the errors of the rows within `recent_span` horizons of the end."""
        h = (np.asarray(working.dates) - self.last) / self.horizon
        weights = working.row_weights
        # On a logarithmic scale, labels lie below their mean on average. That is no error of the level.
        errors = working.y - model.levels(working)
        usual_error = np.average(errors, weights=weights)
        levels = working.y - usual_error - self.level_at(working, self.held_input, model)
        steady = SteadyTrend.fit(h, levels, weights)

        # The latest errors count as far as spans of their length differ by more than their rows' noise.
        is_recent = h >= -recent_span
        spans = np.where(is_recent, 0, np.floor(h / recent_span))
        effect = GroupEffect.measure(spans, levels - steady.slope * h, weights)
        reliability = effect.reliability(weights[is_recent].sum() / weights.mean())
        recent_errors = errors[is_recent] - usual_error - steady.weight * steady.intercept
        recent_error = _shrunk_mean(recent_errors, weights[is_recent], model.head)
        return replace(self, steady=steady, recent_error=reliability * recent_error)

    def ahead(self, rows: Rows) -> np.ndarray:
        """How far each row lies after the training rows, in the time's own unit. It is 0 for any other row."""
        return time_ahead(rows, self.last)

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
        unsteady = 1 - self.steady.weight
        return np.c_[unsteady * trend, self.recent_error * fading, unsteady * towards_line * (1 - fading)]

    def steady_shifts(self, h: np.ndarray) -> np.ndarray:
        """The part of the level's change that follows the steady trend."""
        return self.steady.weight * self.steady.shifts(h)

    def level_at(self, rows: Rows, value: float, model: Model) -> np.ndarray:
        """The warped predictions, had the time's input this value."""
        return model.levels(self.with_input(rows, value))

    def with_input(self, rows: Rows, value: float) -> Rows:
        """The rows with this value as the time's input."""
        x = rows.x.copy()
        x[:, self.place] = value
        return replace(rows, x=x)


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

    def answer(self, rows: Rows, model: Model, with_distribution: bool) -> Answer:
        rows = self.clamp(rows)
        answer = model.answer(rows, with_distribution)
        h = self.origin.horizons_ahead(rows)
        later = np.flatnonzero(h)
        shifts = np.zeros(len(rows))
        if len(later):
            terms = self.origin.level_terms(model.clamp(rows[later]), model)
            shifts[later] = self.origin.steady_shifts(h[later]) + terms @ self.weights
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


def _shrunk_mean(errors: np.ndarray, weights: np.ndarray, head: Head) -> float:
    """The winsorised mean, shrunk towards 0 the more, the larger its standard error is beside it."""
    mean = np.average(head.winsorise(errors, 0.1), weights=weights)
    shares = weights / weights.sum()
    squared_error = shares**2 @ (errors - shares @ errors) ** 2 * len(errors) / max(len(errors) - 1, 1)
    return float(mean * mean**2 / (mean**2 + squared_error + 1e-300))
