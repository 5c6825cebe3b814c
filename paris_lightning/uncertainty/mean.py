"""Correcting each row's mean: towards the point prediction where that knows more, and so that the means add up.

The pinball loss, by which the quantiles are learned, cares little for the few large rows that decide a squared error,
and not at all for the far tail that can decide a total. Both corrections move the knots, so the mean still agrees
with every quantile and probability.
"""

from dataclasses import dataclass, replace

import numpy as np

from paris_lightning.basics.storable import storable
from paris_lightning.contracts import Rows
from paris_lightning.distribution import GRID, MIDDLE, SCORES, Distribution, knots_from_steps, mean_of
from paris_lightning.uncertainty.blend import STEP_REMOTENESS, STEP_SIDES

COARSE_GRID = GRID[::3]
"""The normal scores over which these means are summed. The knots are among them."""
SHIFTS = np.linspace(-1.5, 1.5, 13)
"""The shifts of the normal scores at which a row's mean is worked out. None is larger."""
WEIGHT_PRIOR_SD = 1.0
MAX_WEIGHT = 2.0
MIN_ROWS_FOR_WEIGHT = 100
"""Fewer held-out predictions are flattered too much by the linear member, whose weight was chosen on them."""
STRETCH_PRIOR_SD = 0.15
STRETCH_LIMITS = (-1.5, 0.3)
"""A longer tail would promise clearly more large labels than came."""
TOTAL_TOLERANCE = 0.01
"""To miss the total by this share of Σ|y| costs as much as a stretch of `STRETCH_PRIOR_SD`."""
MAX_EVALUATIONS = 4
STRETCHED_ROWS = 400
"""What a stretch adds to the total is estimated from so many rows."""
LONE_RATIO = 5.0
"""The most extreme label counts as at most so many times as far from the median as the next one."""


@storable
@dataclass(frozen=True)
class MeanCorrection:
    """Moves a row's mean m to m + min(weight × share, 1) × (prediction + bias × spread - m), and stretches its tails.

    The move is Wang's transform: the quantile at each normal score s becomes the one at s + c. That shifts a normal
    distribution and scales a lognormal one, and it keeps all bounds and point masses. The spread is dm / dc, which for
    a normal distribution is its standard deviation.

    A predictor that minimises the squared error makes errors of about one size for all rows, so it has little to tell
    a narrow one. Hence share = spread² / (spread² + `usual_spread`²).
    """

    weight: float
    bias: float
    """How far the predictions fall short of the means, in spreads. With it, the moves add nothing to the total."""
    usual_spread: float
    """The root mean square of the held-out rows' spreads."""
    stretches: tuple[float, float] = (0.0, 0.0)
    """Of the lower and the upper tail, as in `Blend.far`."""

    @classmethod
    def fit(
        cls, rows: Rows, predictions: np.ndarray, distribution: Distribution, sampled_share: float = 1.0
    ) -> "MeanCorrection | None":
        """Choose the weight by the squared error, and then the stretches by the total. None if no row has a spread.

        Args:
            rows: the rows that calibrate.
            predictions: their held-out point predictions.
            distribution: their held-out distribution.
            sampled_share: their share of all training rows. The total of a part is matched less closely.
        """
        y = _without_lone_extremes(rows.y)
        weights = rows.row_weights / rows.row_weights.sum()
        curves = _MeanCurves.of(distribution)
        usual_spread = float(np.sqrt(weights @ curves.spreads**2))
        if not usual_spread > 0 or not np.ptp(y):
            return None
        shares = _shares(curves.spreads, usual_spread)
        bias = float((weights * shares) @ (curves.means - predictions) / ((weights * shares) @ curves.spreads))
        moves = shares * (predictions + bias * curves.spreads - curves.means)
        errors = y - curves.means
        weight = _shrunk_slope(moves, errors, weights) if len(y) >= MIN_ROWS_FOR_WEIGHT else 0.0
        correction = cls(weight, bias, usual_spread)

        sampling_variance = (1 - sampled_share) * np.sum((weights * errors) ** 2)
        tolerance = np.sqrt((TOTAL_TOLERANCE * weights @ np.abs(y)) ** 2 + sampling_variance)
        stretches = _fit_stretches(correction(distribution, predictions), weights @ y, weights, tolerance)
        return replace(correction, stretches=stretches)

    def __call__(self, distribution: Distribution, predictions: np.ndarray) -> Distribution:
        curves = _MeanCurves.of(distribution)
        weights = np.minimum(self.weight * _shares(curves.spreads, self.usual_spread), 1)
        shifts = curves.shifts_for(weights * (predictions + self.bias * curves.spreads - curves.means))
        unmapped = Distribution(distribution._knots, distribution._warp, distribution._shapes)
        knots = unmapped._warped(SCORES + shifts[:, None])
        return _with_knots(distribution, _stretch(knots, np.array(self.stretches)))


@dataclass(frozen=True)
class _MeanCurves:
    """Each row's mean, and how it changes with each of `SHIFTS`."""

    means: np.ndarray
    changes: np.ndarray
    """With the shape (rows, shifts)."""

    @classmethod
    def of(cls, distribution: Distribution) -> "_MeanCurves":
        """A shift only gives the same quantiles other probabilities, so they are worked out once."""
        values = _coarse_quantiles(distribution)
        masses = np.exp(-((COARSE_GRID[:, None] - SHIFTS) ** 2) / 2)
        masses /= masses.sum(0)
        from_median = values - values[:, [len(COARSE_GRID) // 2]]
        changes = from_median @ (masses - masses[:, [len(SHIFTS) // 2]])
        return cls(mean_of(values, COARSE_GRID, distribution._warp), changes)

    @property
    def spreads(self) -> np.ndarray:
        none = len(SHIFTS) // 2
        return (self.changes[:, none + 1] - self.changes[:, none - 1]) / (SHIFTS[none + 1] - SHIFTS[none - 1])

    def shifts_for(self, wanted: np.ndarray) -> np.ndarray:
        """The smallest shifts that change the means by `wanted`, or by as much of it as they can."""
        none = len(SHIFTS) // 2
        outwards = np.abs(np.where(wanted[:, None] > 0, self.changes[:, none:], self.changes[:, none::-1]))
        lengths = np.maximum(np.diff(outwards), 1e-300)
        passed = (np.abs(wanted)[:, None] - outwards[:, :-1]).clip(0, lengths) / lengths
        return np.sign(wanted) * (passed @ np.diff(SHIFTS[none:]))


def _coarse_quantiles(distribution: Distribution) -> np.ndarray:
    return distribution._warp.unrounded(distribution._warped(COARSE_GRID[None]))


def _coarse_means(distribution: Distribution) -> np.ndarray:
    return mean_of(_coarse_quantiles(distribution), COARSE_GRID, distribution._warp)


def _with_knots(distribution: Distribution, knots: np.ndarray) -> Distribution:
    return Distribution(knots, distribution._warp, distribution._shapes, distribution._calibration_map)


def _shares(spreads: np.ndarray, usual_spread: float) -> np.ndarray:
    squares = (spreads / usual_spread) ** 2
    return squares / (squares + 1)


def _stretch(knots: np.ndarray, stretches: np.ndarray) -> np.ndarray:
    factors = np.exp(stretches[STEP_SIDES] * STEP_REMOTENESS)
    return knots_from_steps(knots[:, MIDDLE], np.diff(knots) * factors)


def _without_lone_extremes(y: np.ndarray) -> np.ndarray:
    """The labels, with the highest and the lowest each drawn in if it lies far past all the others."""
    median = np.median(y)
    ordered = np.sort(y)
    reach = LONE_RATIO * max(ordered[-2] - median, median - ordered[1])
    return y.clip(median - reach, median + reach) if reach else y


def _shrunk_slope(moves: np.ndarray, errors: np.ndarray, weights: np.ndarray) -> float:
    """The least-squares slope of the errors on the moves, shrunk towards 0 by its robust standard error.

    The row that speaks most for it is left out, so that no single label decides.
    """
    products = weights * moves * errors
    others = np.arange(len(moves)) != products.argmax()
    squares = weights[others] @ moves[others] ** 2
    if not squares:
        return 0.0
    terms = products[others] / squares
    prior_variance = WEIGHT_PRIOR_SD**2
    return float(np.clip(terms.sum() * prior_variance / (prior_variance + terms @ terms), 0, MAX_WEIGHT))


def _fit_stretches(
    distribution: Distribution, average: float, weights: np.ndarray, tolerance: float
) -> tuple[float, float]:
    """Minimise (the means' miss of the labels' `average` / tolerance)² + Σ (stretch / `STRETCH_PRIOR_SD`)².

    A heavy tail holds so much of the total that a small stretch closes the gap. A light one is left nearly as it is.
    """
    from scipy.optimize import least_squares

    means = _coarse_means(distribution)
    miss = weights @ means - average
    positions, sample_weights = _sample_by_width(distribution, weights)
    sample = distribution[positions]

    def residuals(stretches: np.ndarray) -> np.ndarray:
        changes = _coarse_means(_with_knots(sample, _stretch(sample._knots, stretches))) - means[positions]
        return np.append(stretches / STRETCH_PRIOR_SD, (miss + sample_weights @ changes) / tolerance)

    lower, upper = least_squares(residuals, np.zeros(2), bounds=STRETCH_LIMITS, max_nfev=MAX_EVALUATIONS).x
    return float(lower), float(upper)


def _sample_by_width(distribution: Distribution, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Positions of rows that stand for all, and their weights. A stretch moves wide rows most, so more are drawn."""
    widths = np.ptp(distribution._warp.unrounded(distribution._knots[:, [0, -1]]), axis=1)
    if len(widths) <= STRETCHED_ROWS or not weights @ widths > 0:
        return np.arange(len(widths)), weights
    order = np.argsort(widths)
    cumulative = np.cumsum((weights * widths)[order])
    spacing = cumulative[-1] / STRETCHED_ROWS
    sample = order[np.searchsorted(cumulative, spacing * (np.arange(STRETCHED_ROWS) + 0.5))]
    return sample, spacing / widths[sample]
