"""Fitting a `Drift` to the errors of backtests: first how far the level moves, and then how unsure that is."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from paris_lightning.basics.warp import Warp
from paris_lightning.contracts import Rows
from paris_lightning.distribution import Distribution
from paris_lightning.model.adjustments.drift import Drift, Origin
from paris_lightning.model.steps.periods import Period
from paris_lightning.uncertainty.scores import interval_score

PRIOR_MEAN = np.array([0.4, 1.1, 0.1])
PRIOR_SD = np.array([0.3, 0.5, 0.3])
"""A normal prior on the weight of each of `Origin.level_terms`."""
EFFECTIVE_SAMPLES = 5.0
"""The errors within one backtest are correlated, so they count as only so many independent ones."""
WINSORISED_SHARE = 0.02
CANDIDATE_SIZES = np.r_[0, np.geomspace(0.1, 4, 20)]
"""The sizes of the drift that are tried, in standard deviations of the backtests' residuals."""
SAFETY_FACTOR = 1.2
"""The drift's size is raised by this factor, since a few backtests seldom meet the worst."""
MAX_SCORED_ROWS = 4000


@dataclass(frozen=True)
class LaterErrors:
    """What a model of the past said of the `rows` that followed, with only its steady trend carried on."""

    rows: Rows
    h: np.ndarray
    """How far ahead each row lay, in horizons."""
    terms: np.ndarray
    """The rows' `Origin.level_terms`."""
    distribution: Distribution
    residuals: Rows
    """See `Head.residuals`."""

    @classmethod
    def of(cls, period: Period, origin: Origin) -> "LaterErrors":
        model = period.model
        rows = origin.clamp(period.rows)
        distribution = model.answer(rows).distribution
        assert distribution is not None
        h = origin.horizons_ahead(rows)
        distribution = distribution._widen(origin.steady_shifts(h), np.zeros(len(rows)))
        terms = origin.level_terms(model.clamp(rows), model)
        residuals = model.head.residuals(rows, distribution)
        expected = terms @ PRIOR_MEAN
        errors = expected + model.head.winsorise(residuals.y - expected, WINSORISED_SHARE)
        return cls(rows, h, terms, distribution, replace(residuals, y=errors))


def fit_drift(origin: Origin, backtests: Sequence[LaterErrors]) -> Drift:
    """The weights are a Bayesian regression of the backtests' errors on their level terms.

    The size is chosen to minimise their interval score, and then raised as a margin. It is 0 unless the gain exceeds
    one standard error.
    """
    weights, residual_sd = _level_weights(backtests)
    drift = Drift(origin, weights, size=0.0)
    sizes = CANDIDATE_SIZES * residual_sd
    scores = _interval_scores([replace(drift, size=size) for size in sizes], backtests)
    best = scores.mean(axis=1).argmin()
    gains = scores[0] - scores[best]
    is_clear = gains.mean() > gains.std() / len(gains) ** 0.5
    return replace(drift, size=float(SAFETY_FACTOR * sizes[best] * is_clear))


def _level_weights(backtests: Sequence[LaterErrors]) -> tuple[list[float], float]:
    """The posterior mean of the level terms' weights, and the standard deviation of the errors that they leave."""
    terms = np.vstack([backtest.terms for backtest in backtests])
    errors = np.concatenate([backtest.residuals.y for backtest in backtests]) - terms @ PRIOR_MEAN
    shares = np.concatenate([backtest.residuals.row_weights for backtest in backtests])
    shares = shares / shares.sum()
    weighted_terms = terms.T * shares
    change = np.zeros(len(PRIOR_MEAN))
    for _ in range(4):  # the noise variance is that of the residuals, which depend on the weights
        variance = shares @ (errors - terms @ change) ** 2
        precision = EFFECTIVE_SAMPLES * len(backtests) / (variance + 1e-12)
        gram = precision * weighted_terms @ terms + np.diag(PRIOR_SD**-2.0)
        change = np.linalg.solve(gram, precision * weighted_terms @ errors)
    return (PRIOR_MEAN + change).tolist(), float(np.sqrt(variance))


def _interval_scores(drifts: Sequence[Drift], backtests: Sequence[LaterErrors]) -> np.ndarray:
    """The weighted scores (drifts, sampled rows), on a nearly logarithmic scale so that the largest do not decide."""
    scale = Warp.smooth(np.concatenate([backtest.rows.y for backtest in backtests]))
    by_backtest = []
    for backtest in backtests:
        sample = slice(None, None, (len(backtest.rows) - 1) // MAX_SCORED_ROWS + 1)
        distribution = backtest.distribution._take(sample)
        labels = scale.plain(backtest.rows.y[sample])
        weights = backtest.rows.row_weights[sample]
        scores = []
        for drift in drifts:
            widened = distribution._widen(backtest.terms[sample] @ drift.weights, drift.variances(backtest.h[sample]))
            low, high = scale.plain(widened.interval(0.9)).T
            scores.append(weights * interval_score(low, high, labels))
        by_backtest.append(scores)
    return np.hstack(by_backtest)
