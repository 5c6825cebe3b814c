"""The distribution of a count: negative binomial, with extra zeros if the held-out rows show them."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from paris_lightning.basics.storable import storable
from paris_lightning.distribution import Distribution, beyond

MIN_SIZE = 1e-6
MAX_SIZE = 1e7
"""The limits of the negative binomial's size. At the upper one, it is as good as Poisson's distribution."""
PRIOR_EXPONENT = 0.3
PRIOR_PENALTY = 2
"""The fit pulls both exponents of a `Dispersion` towards the first, by the second times their squared distance."""
MAX_LOG_ODDS = 7.0
"""The log odds of an extra zero are kept within this far of 0."""
SLOPE_PENALTY = 0.25
"""The cost of a squared slope of those log odds."""
MIN_GAIN = 4.0
MIN_GAIN_PER_CLAIM = 0.005
"""Extra zeros must raise the log-likelihood by the first, and by the second for each row that is not 0."""
COUNTS_PER_LEVEL = 256
"""Up to so many counts for each level, it is quicker to tabulate their probabilities than to invert."""
MAX_TABLE_CELLS = 1 << 18


class Counts(Distribution):
    """Negative binomial counts of variance mean + mean² / size.

    A row follows that distribution with the probability `at_risk`, and else is 0 (Lambert 1992).
    """

    def __init__(self, means: np.ndarray, sizes: np.ndarray, at_risk: np.ndarray | float = 1.0) -> None:
        """`means` are those of the whole rows, with the extra zeros."""
        self._means = means
        self._sizes = sizes
        self._at_risk = np.broadcast_to(at_risk, len(means))

    def __len__(self) -> int:
        return len(self._means)

    def _take(self, rows: Any) -> "Counts":
        return Counts(self._means[rows], self._sizes[rows], self._at_risk[rows])

    def _mean(self) -> np.ndarray:
        return self._means

    def _quantiles(self, scores: np.ndarray) -> np.ndarray:
        survivals = np.broadcast_to(beyond(scores), (len(self), scores.shape[1]))
        rarest = survivals.min(axis=1, initial=1)
        values = np.zeros(survivals.shape)
        left = np.arange(len(self))
        width = 4
        while len(left) and width <= min(COUNTS_PER_LEVEL * survivals.shape[1], MAX_TABLE_CELLS):
            beyond_table = self._take(left)._survival(np.full(len(left), width - 1))
            fitting = np.flatnonzero(beyond_table <= rarest[left])
            for part in np.array_split(fitting, len(fitting) * width // MAX_TABLE_CELLS + 1):
                rows = left[part]
                table = self._take(rows)._survival_table(width, beyond_table[part])
                values[rows] = _count_above(table, survivals[rows])
            left = np.delete(left, fitting)
            width *= 4
        if len(left):
            values[left] = self._take(left)._invert(survivals[left])
        return values

    def _survival_table(self, width: int, last: np.ndarray) -> np.ndarray:
        """`_survival` (rows, `width`) at the counts from 0 on, given the `last` of them."""
        sizes = self._sizes[:, None]
        means = (self._means / self._at_risk)[:, None]
        counts = np.arange(1, width)
        with np.errstate(divide="ignore"):
            log_ratios = np.log((counts - 1 + sizes) / counts * (means / (sizes + means)))
        masses = self._at_risk[:, None] * np.exp(np.cumsum(log_ratios, axis=1) - sizes * np.log1p(means / sizes))
        return np.cumsum(np.column_stack([masses, last])[:, ::-1], axis=1)[:, ::-1]

    def _invert(self, survivals: np.ndarray) -> np.ndarray:
        """For probabilities (rows, levels), the lowest counts that are passed no more often."""
        from scipy.stats import nbinom

        above_zero = self._survival(np.zeros(len(self)))
        rows, columns = np.nonzero(survivals < above_zero[:, None])
        sizes = self._sizes[rows]
        at_risk = self._at_risk[rows]
        success = sizes / (sizes + self._means[rows] / at_risk)
        values = np.zeros(survivals.shape)
        values[rows, columns] = nbinom.isf(survivals[rows, columns] / at_risk, sizes, success)
        return values

    def _tail_probabilities(self, thresholds: np.ndarray, side: int) -> np.ndarray:
        return self._survival(thresholds) if side > 0 else 1 - self._survival(np.ceil(thresholds) - 1)

    def _layer(self, low: np.ndarray, high: np.ndarray) -> np.ndarray:
        past_high = self._stop_loss(np.nan_to_num(high, posinf=0))
        return self._stop_loss(low) - np.where(np.isfinite(high), past_high, 0)

    def _widen(self, shifts: np.ndarray, variances: np.ndarray) -> "Counts":
        """Multiply the rate by exp(shift), and by a further gamma variable with that variance of its logarithm."""
        dispersions = 1 / self._sizes + np.expm1(variances.clip(max=10))
        return Counts(self._means * np.exp(shifts), 1 / dispersions, self._at_risk)

    def _bound_notes(self, thresholds: Any, side: int) -> list[str]:
        return []

    def _survival(self, thresholds: np.ndarray) -> np.ndarray:
        """The probability of a count above each threshold."""
        return np.where(thresholds < 0, 1.0, self._at_risk * self._survival_at_risk(thresholds))

    def _survival_at_risk(self, thresholds: np.ndarray, extra_size: int = 0) -> np.ndarray:
        """The same for the negative binomial alone, if its size were greater by `extra_size`."""
        from scipy.special import betainc

        failure = self._means / (self._sizes * self._at_risk + self._means)
        next_count = np.floor(thresholds).clip(0, 1e15) + 1
        probabilities = betainc(next_count, self._sizes + extra_size, failure)
        return np.where(thresholds < 0, 1.0, probabilities)

    def _stop_loss(self, thresholds: np.ndarray) -> np.ndarray:
        """E max(count - threshold, 0). A size-biased count, less 1, is negative binomial with a size greater by 1."""
        above = self._means * self._survival_at_risk(thresholds - 1, extra_size=1)
        return above - thresholds * self._survival(thresholds)

    def _log_likelihoods(self, y: np.ndarray) -> np.ndarray:
        """Of each row's count, up to a term that depends on the count alone."""
        from scipy.special import gammaln

        means = self._means / self._at_risk
        sizes = self._sizes
        claimed = y > 0
        values = np.log(self._at_risk) - sizes * np.log1p(means / sizes) - y * np.log1p(sizes / means)
        values[claimed] += gammaln(y[claimed] + sizes[claimed]) - gammaln(sizes[claimed])
        may_be_extra = ~claimed & (self._at_risk < 1)
        values[may_be_extra] = np.logaddexp(values[may_be_extra], np.log1p(-self._at_risk[may_be_extra]))
        return values


def _count_above(table: np.ndarray, limits: np.ndarray) -> np.ndarray:
    """By bisection, how many entries in each falling line of `table` are above each of that line's `limits`.

    The table's width is a power of 2, and its last entries are above no limit.
    """
    entries = table.ravel()
    starts = table.shape[1] * np.arange(len(table))[:, None]
    step = table.shape[1] // 2
    places = starts + step * (table[:, step - 1, None] > limits)
    while step := step // 2:
        places += step * (entries[step - 1 :].take(places) > limits)
    return places - starts


@storable
@dataclass(frozen=True)
class Dispersion:
    """size = exp(`level`) × rate^`by_rate` × exposure^`by_exposure`.

    With `by_exposure` 0, a row's risk differs from its rate by one lasting factor. With 1, each unit of exposure is
    an independent draw.
    """

    level: float
    by_rate: float
    by_exposure: float
    min_size: float = MIN_SIZE
    max_size: float = MAX_SIZE
    zero_weights: np.ndarray | None = None
    """The log odds of an extra zero are a row's features times these, plus the last. With None, there are none."""
    max_log_odds: float = MAX_LOG_ODDS

    @classmethod
    def fit(
        cls,
        y: np.ndarray,
        rates: np.ndarray,
        exposure: np.ndarray,
        weights: np.ndarray,
        features: np.ndarray | None = None,
    ) -> "Dispersion":
        """By maximum likelihood, given held-out `rates`. With `features` (rows, features), it has extra zeros."""
        from scipy.optimize import minimize

        claims = np.count_nonzero(y)
        shares = weights * rates * exposure
        centres = np.average(np.log([rates, exposure]), axis=1, weights=shares)
        start = [1.0, PRIOR_EXPONENT, PRIOR_EXPONENT]
        bounds = [(-8.0, 10.0), (0.0, 1.0), (0.0, 1.0)]
        feature_centres = None
        if features is not None:
            feature_centres = np.average(features, axis=0, weights=weights)
            start += [0.0] * features.shape[1] + [-1.0]
            bounds += [(-MAX_LOG_ODDS, MAX_LOG_ODDS)] * (features.shape[1] + 1)

        def candidate(values: np.ndarray) -> "Dispersion":
            """`values` holds the log size at the `centres`, and the two exponents. The zeros' weights may follow."""
            level, by_rate, by_exposure = values[:3].tolist()
            dispersion = cls(float(level - values[1:3] @ centres), by_rate, by_exposure)
            if feature_centres is None:
                return dispersion
            slopes = values[3:-1]
            return replace(dispersion, zero_weights=np.r_[slopes, values[-1] - slopes @ feature_centres])

        def loss(values: np.ndarray) -> float:
            counts = candidate(values)(rates, exposure, features)
            penalty = PRIOR_PENALTY * np.sum((values[1:3] - PRIOR_EXPONENT) ** 2)
            penalty += SLOPE_PENALTY * np.sum(values[3:-1] ** 2)
            return (penalty - weights @ counts._log_likelihoods(y)) / claims

        return candidate(minimize(loss, start, bounds=bounds, method="SLSQP").x)

    def __call__(self, rates: np.ndarray, exposure: np.ndarray, features: np.ndarray | None = None) -> Counts:
        at_risk: np.ndarray | float = 1.0
        if self.zero_weights is not None:
            assert features is not None
            log_odds = features @ self.zero_weights[:-1] + self.zero_weights[-1]
            at_risk = 1 / (1 + np.exp(log_odds.clip(-self.max_log_odds, self.max_log_odds)))
        return Counts(rates * exposure, self.sizes(rates, exposure), at_risk)

    def sizes(self, rates: np.ndarray, exposure: np.ndarray) -> np.ndarray:
        sizes = np.exp(self.level) * rates**self.by_rate * exposure**self.by_exposure
        return sizes.clip(self.min_size, self.max_size)


def has_extra_zeros(y: np.ndarray, rates: np.ndarray, exposure: np.ndarray, weights: np.ndarray) -> bool:
    """Whether, given held-out `rates`, extra zeros whose share follows the rate fit plainly better than none."""
    if y.all():
        return False

    def log_likelihood(features: np.ndarray | None) -> float:
        dispersion = Dispersion.fit(y, rates, exposure, weights, features)
        return weights @ dispersion(rates, exposure, features)._log_likelihoods(y)

    gain = log_likelihood(np.log(rates)[:, None]) - log_likelihood(None)
    return bool(gain > max(MIN_GAIN, MIN_GAIN_PER_CLAIM * (weights @ (y > 0))))
