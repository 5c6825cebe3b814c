"""How many labels the model promised beyond some rare thresholds, and how many there were."""

from dataclasses import dataclass

import numpy as np

from paris_lightning.contracts import Rows
from paris_lightning.distribution import Distribution
from paris_lightning.report.model.evidence.held_out import drawn_sides

TAIL_SHARES = (0.2, 0.1, 0.05, 0.01, 0.001)
CLAIM_SHARES = (0.5, 0.25, 0.1, 0.02, 0.005)
"""The thresholds leave about these shares of the labels beyond them, or where most are 0, of the claims."""
MIN_ROWS_BEYOND = 2
CONFIDENCE = 0.99
"""With about five thresholds, a calibrated model then fails one of them at most one time in 20."""


@dataclass(frozen=True)
class Exceedance:
    """The counts of labels beyond one threshold. Each is a sum of row weights, if the rows have any."""

    side: int
    """1 for the labels above the threshold, and -1 for those below it."""
    threshold: float
    promised: float
    observed: float
    low: float
    high: float
    """For a calibrated model, the observed count lies from `low` to `high` with a probability of `CONFIDENCE`."""
    drawn: float
    """The part of `observed` that rests on a draw, since the written bound does not say which side the label is on."""

    @property
    def disagrees(self) -> bool:
        return not self.low <= self.observed <= self.high


def count_beyond_thresholds(rows: Rows, distribution: Distribution, rare_side: str) -> list[Exceedance]:
    """Count the labels above several high thresholds, and below low ones too if low values are rare."""
    sides = (1,) if rare_side == "high" else (1, -1)
    return [count_beyond(rows, distribution, value, side) for side in sides for value in thresholds(rows.y, side)]


def thresholds(y: np.ndarray, side: int) -> list[float]:
    """Return round numbers ever further out on one side, each with fewer labels beyond it than the last."""
    values = side * y
    is_mostly_zero = y.min() == 0 and np.mean(y == 0) > 0.5 and y.any()
    if not is_mostly_zero:
        wanted = list(np.quantile(values, 1 - np.array(TAIL_SHARES), method="lower"))
    elif side > 0:
        wanted = [0.0, *np.quantile(y[y > 0], 1 - np.array(CLAIM_SHARES), method="lower")]
    else:
        return []
    by_count: dict[int, float] = {}
    for value in wanted:
        # Round to two digits of the distance from 0 or from the median, whichever is nearer.
        distance = min(abs(value), abs(value - np.median(values)))
        if distance:
            decimals = 1 - int(np.floor(np.log10(distance)))
            value = round(float(value), decimals)
        count = int(np.sum(values > value))
        if count >= MIN_ROWS_BEYOND:
            by_count.setdefault(count, side * float(value) + 0.0)  # adding 0.0 turns -0.0 into 0.0
    return list(by_count.values())


def count_beyond(rows: Rows, distribution: Distribution, threshold: float, side: int) -> Exceedance:
    """The promised and the observed count of labels beyond one threshold."""
    probabilities = distribution._probabilities(threshold, side)
    weights = rows.row_weights
    beyond = side * (rows.y - threshold) > 0
    written = rows.y if rows.written is None else rows.written
    undecided = drawn_sides(rows) * (threshold - written) > 0
    low, high = _likely_counts(probabilities, weights)
    promised = float(weights @ probabilities)
    observed = float(weights @ beyond)
    drawn = float(weights @ (beyond & undecided))
    return Exceedance(side, threshold, promised, observed, low, high, drawn)


def _likely_counts(probabilities: np.ndarray, weights: np.ndarray) -> tuple[float, float]:
    """The central range of a weighted sum of independent events.

    The sum is approximated by unit · Binomial(trials, p). With unit = Σw²q / Σwq and p = Σ(wq)² / Σw²q, for weights w
    and probabilities q, the two have the same mean and variance.
    """
    from scipy.stats import binom

    mean = weights @ probabilities
    if mean < 1e-9:
        return 0.0, 0.0
    unit = weights**2 @ probabilities / mean
    weighted = weights * probabilities
    p = max(weighted @ weighted / (unit * mean), 1e-9)
    successes = mean / unit
    trials = np.ceil(successes / p - 1e-9)
    p = min(successes / trials, 1.0)  # keeps the mean, now that the trials are whole
    low, high = binom.interval(CONFIDENCE, trials, p)
    slack = 0.5 if np.ptp(weights) else 0.0  # weighted counts do not keep to the binomial's steps
    return float(unit * max(low - slack, 0)), float(unit * (high + slack))
