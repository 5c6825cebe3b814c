"""A series' forecasts: from standardised labels back to their unit, corrected by the latest errors."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from paris_lightning.basics.storable import storable
from paris_lightning.basics.warp import Warp
from paris_lightning.contracts import Rows
from paris_lightning.distribution import Distribution
from paris_lightning.model.adjustments.slow_movers import SlowMovers
from paris_lightning.model.answer import Answer
from paris_lightning.model.model import Adjustment, Model, Stage
from paris_lightning.tables.series.baseline import Baseline, private_column
from paris_lightning.uncertainty.rescaled import Lowered, Rescaled

ERROR_WINDOW = 40
ERROR_HALF_LIFE = 12.0
PRIOR_ERRORS = 5.0
MAX_ERROR = 6.0
MAX_SIGNED_ERROR = 2.0
NARROWING = 0.5
CHANCE_SIZE = 2.0
CHANCE_BIAS = 0.3
UPPER_LEVEL = 0.95
SHORT_HISTORY, HEADROOM = 3.0, 0.7
"""These are the defaults of the fields below, where each is explained."""
PRIOR_GAIN, PRIOR_UPPER = 0.5, 1.4
"""`Width.gain` and `Width.upper` before any backtest."""
ZERO_LEVEL = 0.05
"""`ForecastUnits.zero_level` in a new fit."""
BREAK_STEPS = (3, 4, 6, 8)
BREAK_SIZE = 12.0
"""`Width.break_steps`, and `Width.break_size` in a new fit."""


class RecentErrors(NamedTuple):
    """For each forecast, how its series' latest ones erred. The unit is the absolute error that they expected."""

    size: np.ndarray
    """The mean absolute error, which is 1 on average if the forecasts are calibrated."""
    bias: np.ndarray
    """The mean error, which is positive if the labels lay above their medians."""
    at_break: np.ndarray
    """If the level has broken, the latest error in the forecast's own standardised unit, and else 0."""
    last_label: np.ndarray
    """Standardised as the forecast's own label is."""

    @classmethod
    def unknown(cls, count: int) -> "RecentErrors":
        return cls(np.ones(count), np.zeros(count), np.zeros(count), np.zeros(count))

    def take(self, rows: np.ndarray) -> "RecentErrors":
        return RecentErrors(*(values[rows] for values in self))


@storable
@dataclass(frozen=True)
class Width:
    """How a forecast's spread and level follow its horizon, its series' latest errors and the length of its history."""

    by_horizon: list[float]
    gain: float = 0.0
    """The spread is proportional to this power of `RecentErrors.size`."""
    narrowing: float = NARROWING
    """Only this share of the gain applies after small errors, since a calm spell says little of the next peak."""
    chance_size: float = CHANCE_SIZE
    """Whatever the gain, the spread follows a size past this one. Calm backtests cannot show the need for that."""
    chance_bias: float = CHANCE_BIAS
    """A `RecentErrors.bias` of this size may well be chance, and half of it is corrected. Of a larger one, more is."""
    window: int = ERROR_WINDOW
    half_life: float = ERROR_HALF_LIFE
    """The errors of the last `window` steps count, with weights that halve every so many steps."""
    prior_errors: float = PRIOR_ERRORS
    """So many unbiased errors of the expected size are averaged in."""
    max_error: float = MAX_ERROR
    max_signed_error: float = MAX_SIGNED_ERROR
    """In the size and in the bias, one error counts as at most so many typical ones."""
    short_history: float = SHORT_HISTORY
    """A series with n labels is wider by the factor 1 + `short_history` / n."""
    upper: float = 1.0
    upper_level: float = UPPER_LEVEL
    """Above its quantile at this level, a forecast is stretched by the further factor `upper`."""
    upper_decay: float = 0.0
    """That factor falls as this power of the horizon. All horizons share one fitted tail, but an error over several
    steps is a sum of shocks, and has a lighter tail than one shock does."""
    break_steps: Sequence[int] = BREAK_STEPS
    break_size: float | None = None
    """The level has broken if, for any k of the `break_steps`, the last k one-step errors lie on one side, and each is
    over `break_size` / k times the expected one."""

    def factors(self, rows: Rows, recent: RecentErrors) -> np.ndarray:
        """By how much each forecast is stretched."""
        by_horizon = np.take(self.by_horizon, private_column(rows, "horizon") - 1)
        exponents = self.gain * np.where(recent.size < 1, self.narrowing, 1)
        by_errors = np.maximum(recent.size**exponents, recent.size / self.chance_size)
        by_history = 1 + self.short_history / private_column(rows, "count")
        return by_horizon * by_errors * by_history

    def upper_factors(self, rows: Rows) -> np.ndarray:
        """By how much each forecast is stretched further above its quantile at `upper_level`."""
        return self.upper / private_column(rows, "horizon") ** self.upper_decay

    def shifts(self, standard: Distribution, recent: RecentErrors) -> np.ndarray:
        """By how much each forecast of a standardised label is moved.

        After a break that is the latest error, as far as the last label, since the mean error would lag far behind.
        """
        corrected_share = recent.bias**2 / (recent.bias**2 + self.chance_bias**2)
        medians, expected_errors = _median_and_expected_error(standard)
        by_bias = corrected_share * recent.bias * expected_errors
        to_last_label = recent.last_label - medians
        by_break = recent.at_break.clip(np.minimum(to_last_label, 0), np.maximum(to_last_label, 0))
        return np.where(np.abs(by_break) > np.abs(by_bias), by_break, by_bias)

    def recent_errors(self, rows: Rows, earlier: Rows, errors: np.ndarray, expected: np.ndarray) -> RecentErrors:
        """For each of `rows`, sum up the forecasts whose labels were known at its origin.

        Args:
            earlier: those forecasts, of all rows.
            errors: each one's standardised label less its median.
            expected: the absolute error that each one expected.
        """
        units = 1.05 * expected + 0.05  # a forecast may expect no error at all
        sizes = (np.abs(errors) + 0.05) / units
        signed = errors / units
        origins, origin_of_row = np.unique(_origin_keys(rows), return_inverse=True)

        def means_at(horizon: int) -> np.ndarray:
            positions, weights = self._window(origins, earlier, horizon)
            return self._robust_means(sizes[positions], signed[positions], weights)[:, origin_of_row]

        # Near horizons go by the one-step forecasts, and far ones more by those of the longest horizon.
        longest = len(self.by_horizon)
        far_share = (private_column(rows, "horizon") - 1) / max(longest - 1, 1) / 2
        size, bias = (1 - far_share) * means_at(1) + far_share * means_at(longest)

        assert rows.scaling is not None
        _, centre, unit, _ = rows.scaling.T
        at_break = self._errors_at_breaks(origins, earlier, errors, signed)[origin_of_row] / unit
        last_label = (np.arcsinh(private_column(rows, "last") / private_column(rows, "knee")) - centre) / unit
        return RecentErrors(size, bias, at_break, last_label)

    def _errors_at_breaks(
        self, origins: np.ndarray, earlier: Rows, errors: np.ndarray, signed: np.ndarray
    ) -> np.ndarray:
        """For each origin after a break, the latest one-step error on the asinh scale. For any other it is 0."""
        if self.break_size is None:
            return np.zeros(len(origins))
        assert earlier.scaling is not None
        _, _, unit, _ = earlier.scaling.T
        positions, weights = self._window(origins, earlier, horizon=1)
        latest = np.where(weights > 0, signed[positions], 0)
        latest = latest * np.sign(latest[:, :1])
        evidence = [steps * latest[:, :steps].min(axis=1) for steps in self.break_steps]
        has_broken = np.max(evidence, axis=0) > self.break_size
        return has_broken * (errors * unit)[positions[:, 0]]

    def _window(self, origins: np.ndarray, earlier: Rows, horizon: int) -> tuple[np.ndarray, np.ndarray]:
        """Where the forecasts of this horizon whose labels each origin knew lie in `earlier`, and their weights.

        Both have the shape (origins, `window`). A step with no such forecast has the weight 0.
        """
        candidates = np.flatnonzero(private_column(earlier, "horizon") == horizon)
        times = _origin_keys(earlier)[candidates] + horizon
        lags = np.arange(self.window)
        wanted_times = origins[:, None] - lags
        found = np.searchsorted(times, wanted_times)
        # A search may end past the last candidate, so one more is appended that never matches.
        matches = np.append(times, np.inf)[found] == wanted_times
        positions = np.append(candidates, 0)[found]
        return positions, matches * 0.5 ** (lags / self.half_life)

    def _robust_means(self, sizes: np.ndarray, signed: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """The size and the bias (2, origins), as winsorised means whose limits grow with the size, as in Huber's scale.

        One flood then counts for little, and a lasting change of any size is followed.
        """
        total_weight = weights.sum(1) + self.prior_errors
        size = np.ones(len(weights))
        for _ in range(3):
            scale = np.maximum(size, 1)[:, None]
            capped = np.minimum(sizes, self.max_error * scale)
            size = ((weights * capped).sum(1) + self.prior_errors) / total_weight
        limit = self.max_signed_error * scale
        bias = (weights * signed.clip(-limit, limit)).sum(1) / total_weight
        return np.array([size, bias])


@storable
@dataclass(frozen=True)
class ForecastUnits(Adjustment):
    """Stretches and moves the distribution of the standardised labels as `width` says, and restores their unit."""

    width: Width
    labels: Warp
    """The bounds and the lattice of the labels."""
    keeps_zero: bool = False
    """Whether a stretch is about 0, so that a mass there stays, and not about the median."""
    headroom: float = HEADROOM
    """The asinh scale ends this far above the series' record or its forecast. At 0.7, that is a factor of 2."""
    slow_movers: SlowMovers | None = None
    """It answers in place of the standardised model where the labels are counts, and their level is low."""
    zero_level: float | None = None
    """If set, a forecast `keeps_zero` only if its series has had a 0 of late, and its quantile at this level is 0.

    Any other is that of a fast mover among slow ones. A stretch about 0 would raise it after any large error.
    """

    stage = Stage.UNITS
    predicts_mean = True

    def answer(self, rows: Rows, model: Model, with_distribution: bool) -> Answer:
        predictions, _, standard = model.answer(rows)
        if standard is None:
            return Answer(predictions, None, None)
        return self.correct(rows, standard, self.recent_errors(rows, model))

    def correct(self, rows: Rows, standard: Distribution, recent: RecentErrors) -> Answer:
        """The answer from the distribution of the standardised labels, given the latest errors."""
        distribution = self.corrected(rows, standard, recent)
        return Answer(distribution.mean(), None, distribution)

    def corrected(self, rows: Rows, standard: Distribution, recent: RecentErrors) -> Distribution:
        """That answer's distribution, without the cost of its mean."""
        factors = self.width.factors(rows, recent)
        shifts = self.width.shifts(standard, recent)
        return self.in_units(rows, standard, factors, shifts)

    def in_units(
        self, rows: Rows, standard: Distribution, factors: np.ndarray | float = 1.0, shifts: np.ndarray | float = 0.0
    ) -> Distribution:
        """The distribution of the standardised labels, stretched and shifted, in the labels' unit."""
        assert rows.scaling is not None
        knee, centre, unit, record = rows.scaling.T
        median, bends = standard.quantile([0.5, self.width.upper_level]).T
        moves = np.where(self._holds_zero(rows, standard), 0, median * (1 - factors) + shifts)
        moved_centre = centre + unit * moves
        top = np.maximum(record, np.abs(centre + unit * median)) + self.headroom
        scaling = np.c_[knee, moved_centre, unit * factors, top]
        distribution: Distribution = Rescaled(standard, scaling, self.labels, bends, self.width.upper_factors(rows))
        lifts = private_column(rows, "lift")
        if lifts.any():
            distribution = Lowered(distribution, lifts)
        return self.slow_movers.spliced_into(distribution, rows) if self.slow_movers else distribution

    def _holds_zero(self, rows: Rows, standard: Distribution) -> np.ndarray:
        """A mask of the forecasts with a mass at 0, which must not move."""
        if not self.keeps_zero or self.zero_level is None:
            return np.full(len(rows), self.keeps_zero)
        return private_column(rows, "had_zero") & (standard.quantile(self.zero_level) <= 0)

    def recent_errors(self, rows: Rows, model: Model) -> RecentErrors:
        """Repeat the forecasts before each row's origin, by the `model` of the standardised labels."""
        earlier = rows.earlier
        if earlier is None or not len(earlier):
            return RecentErrors.unknown(len(rows))
        standard = model.answer(earlier).distribution
        assert standard is not None
        assert earlier.scaling is not None
        medians, expected = _median_and_expected_error(standard)
        errors = Baseline.standardise(earlier.y, earlier.scaling) - medians
        return self.width.recent_errors(rows, earlier, errors, expected)


def _origin_keys(rows: Rows) -> np.ndarray:
    """One number that sorts by the series and then by the origin's step."""
    return private_column(rows, "series") * 2.0**32 + private_column(rows, "origin")


def _median_and_expected_error(distribution: Distribution) -> tuple[np.ndarray, np.ndarray]:
    """The second is the mean absolute distance from the median, over 15 evenly spaced quantiles."""
    quantiles = distribution.quantile((np.arange(15) + 0.5) / 15)
    medians = quantiles[:, 7]
    return medians, np.abs(quantiles - medians[:, None]).mean(axis=1)
