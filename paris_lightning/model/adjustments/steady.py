"""A trend so plain that no random walk of the level explains it, and which is therefore carried on in full."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from paris_lightning.basics.storable import storable
from paris_lightning.uncertainty.effects import stretches_of

STRETCHES = 20
MIN_STRETCHES = 5
"""With fewer, a line cannot be told from a random walk."""
WALK_VARIANCES = (0.0, 0.1, 0.3, 1.0, 3.0, 10.0)
"""The variances of a random walk's step that are tried, as multiples of that of a stretch's own noise."""
WALK_PRIORS = (0.5, 0.1, 0.1, 0.1, 0.1, 0.1)
SLOPE_THRESHOLD = 2.0
"""A slope within so many standard errors of 0 counts for nothing, and a steeper one for ever more."""


@storable
@dataclass(frozen=True)
class SteadyTrend:
    """Times are in horizons after the last training date, and levels are differences from the model's level there."""

    weight: float = 0.0
    """How sure it is that there is such a trend, from 0 to 1."""
    intercept: float = 0.0
    slope: float = 0.0
    span: float = 1.0
    """The length of the record. The line is followed for at most as long again."""

    @classmethod
    def fit(cls, h: np.ndarray, levels: np.ndarray, weights: np.ndarray) -> "SteadyTrend":
        """Average the lines that fit the stretches' levels under each random walk. Arrays have the shape (rows,)."""
        stretch = stretches_of(h, STRETCHES)
        sizes = np.bincount(stretch, weights)
        if len(sizes) < MIN_STRETCHES:
            return cls()
        times = np.bincount(stretch, weights * h) / sizes
        means = np.bincount(stretch, weights * levels) / sizes
        lines = np.array([_fit_line(times, means, variance) for variance in WALK_VARIANCES])
        log_likelihoods, certainties, intercepts, slopes = lines.T
        posterior = WALK_PRIORS * np.exp(log_likelihoods - log_likelihoods.max())
        shares = certainties * posterior / posterior.sum()
        if not shares.any():
            return cls()
        intercept, slope = np.average([intercepts, slopes], axis=1, weights=shares).tolist()
        return cls(float(shares.sum()), intercept, slope, span=float(-h.min()))

    def shifts(self, h: np.ndarray) -> np.ndarray:
        return self.intercept + self.slope * self.span * np.tanh(h / self.span)


class _Line(NamedTuple):
    log_likelihood: float
    """The restricted one, up to a constant."""
    certainty: float
    """The non-negative garrote's factor for the slope."""
    intercept: float
    """With the walk's last step."""
    slope: float


def _fit_line(times: np.ndarray, means: np.ndarray, walk_variance: float) -> _Line:
    """Generalised least squares of a line, to which are added a random walk and noise."""
    steps = np.arange(len(means))
    walk = walk_variance * np.minimum.outer(steps, steps)
    precision = np.linalg.inv(np.eye(len(means)) + walk)
    design = np.c_[np.ones(len(times)), times]
    gram = design.T @ precision @ design
    intercept, slope = np.linalg.solve(gram, design.T @ precision @ means)
    residuals = means - intercept - slope * times

    freedom = len(means) - 2
    noise = max(residuals @ precision @ residuals / freedom, 1e-300)
    log_determinant = np.linalg.slogdet(gram)[1] - np.linalg.slogdet(precision)[1]
    slope_variance = noise * np.linalg.inv(gram)[1, 1]
    return _Line(
        log_likelihood=-(log_determinant + freedom * np.log(noise)) / 2,
        certainty=max(1 - SLOPE_THRESHOLD**2 * slope_variance / (slope**2 + 1e-300), 0),
        intercept=intercept + walk[-1] @ precision @ residuals,
        slope=slope,
    )
