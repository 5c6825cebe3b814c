"""The distribution of a count: negative binomial, with a dispersion that follows the rate and the exposure."""

from dataclasses import dataclass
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


class Counts(Distribution):
    """Negative binomial counts of variance mean + mean² / size."""

    def __init__(self, means: np.ndarray, sizes: np.ndarray) -> None:
        self._means = means
        self._sizes = sizes

    def __len__(self) -> int:
        return len(self._means)

    def _take(self, rows: Any) -> "Counts":
        return Counts(self._means[rows], self._sizes[rows])

    def _mean(self) -> np.ndarray:
        return self._means

    def _quantiles(self, scores: np.ndarray) -> np.ndarray:
        from scipy.stats import nbinom

        survivals = np.broadcast_to(beyond(scores), (len(self), scores.shape[1]))
        above_zero = self._survival(np.zeros(len(self)))
        rows, columns = np.nonzero(survivals < above_zero[:, None])
        sizes = self._sizes[rows]
        success = sizes / (sizes + self._means[rows])
        values = np.zeros(survivals.shape)
        values[rows, columns] = nbinom.isf(survivals[rows, columns], sizes, success)
        return values

    def _tail_probabilities(self, thresholds: np.ndarray, side: int) -> np.ndarray:
        return self._survival(thresholds) if side > 0 else 1 - self._survival(np.ceil(thresholds) - 1)

    def _layer(self, low: np.ndarray, high: np.ndarray) -> np.ndarray:
        past_high = self._stop_loss(np.nan_to_num(high, posinf=0))
        return self._stop_loss(low) - np.where(np.isfinite(high), past_high, 0)

    def _widen(self, shifts: np.ndarray, variances: np.ndarray) -> "Counts":
        """Multiply the rate by exp(shift), and by a further gamma variable with that variance of its logarithm."""
        dispersions = 1 / self._sizes + np.expm1(variances.clip(max=10))
        return Counts(self._means * np.exp(shifts), sizes=1 / dispersions)

    def _bound_notes(self, thresholds: Any, side: int) -> list[str]:
        return []

    def _survival(self, thresholds: np.ndarray, extra_size: int = 0) -> np.ndarray:
        """The probability of a count above each threshold, if the size were greater by `extra_size`."""
        from scipy.special import betainc

        failure = self._means / (self._sizes + self._means)
        next_count = np.floor(thresholds).clip(0, 1e15) + 1
        probabilities = betainc(next_count, self._sizes + extra_size, failure)
        return np.where(thresholds < 0, 1.0, probabilities)

    def _stop_loss(self, thresholds: np.ndarray) -> np.ndarray:
        """E max(count - threshold, 0). A size-biased count, less 1, is negative binomial with a size greater by 1."""
        return self._means * self._survival(thresholds - 1, extra_size=1) - thresholds * self._survival(thresholds)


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

    @classmethod
    def fit(cls, y: np.ndarray, rates: np.ndarray, exposure: np.ndarray, weights: np.ndarray) -> "Dispersion":
        """By maximum likelihood, given held-out `rates`."""
        from scipy.optimize import minimize
        from scipy.special import gammaln

        means = rates * exposure
        claimed = y > 0
        centres = np.array([np.average(np.log(values), weights=weights * means) for values in (rates, exposure)])

        def candidate(values: np.ndarray) -> "Dispersion":
            """`values` holds the log size at the `centres` of the rate and the exposure, and the two exponents."""
            level = values[0] - values[1:] @ centres
            return cls(float(level), by_rate=float(values[1]), by_exposure=float(values[2]))

        def loss(values: np.ndarray) -> float:
            sizes = candidate(values).sizes(rates, exposure)
            log_likelihoods = -sizes * np.log1p(means / sizes) - y * np.log1p(sizes / means)
            log_likelihoods[claimed] += gammaln(y[claimed] + sizes[claimed]) - gammaln(sizes[claimed])
            penalty = np.sum((values[1:] - PRIOR_EXPONENT) ** 2) * PRIOR_PENALTY
            return (penalty - weights @ log_likelihoods) / claimed.sum()

        start = [1.0, PRIOR_EXPONENT, PRIOR_EXPONENT]
        result = minimize(loss, start, bounds=[(-8, 10), (0, 1), (0, 1)], method="SLSQP")
        return candidate(result.x)

    def sizes(self, rates: np.ndarray, exposure: np.ndarray) -> np.ndarray:
        sizes = np.exp(self.level) * rates**self.by_rate * exposure**self.by_exposure
        return sizes.clip(self.min_size, self.max_size)
