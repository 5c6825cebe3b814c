"""Proper scores of a predicted distribution. Each is a weighted mean over every row, and lower is better."""

from typing import Any

import numpy as np

from paris_lightning.basics.tails import TAIL
from paris_lightning.contracts import Dataset
from paris_lightning.distribution import Distribution

LEVELS = (np.arange(100) + 0.5) / 100
"""The levels of the quantiles from which CRPS is taken."""
NOMINAL_PROBABILITIES = (0.001, 0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.2, 0.3, 0.4, 0.5)
"""The tail probabilities, on each side, that are compared with the observed frequencies."""
CHUNK_ROWS = 10_000
EXAMPLES = (0.1, 0.5, 0.9, 0.99)
"""The rows whose distributions are drawn, as quantiles of the rows' means."""


def pinball(quantiles: np.ndarray, y: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """(y - q)·τ for a label above its quantile, and (q - y)·(1 - τ) below it, with shape (rows, levels)."""
    errors = y[:, None] - quantiles
    return errors * (levels - (errors < 0))


def crps(quantiles: np.ndarray, y: np.ndarray) -> np.ndarray:
    """For each row, twice the mean pinball loss of its quantiles at `LEVELS`."""
    return 2 * pinball(quantiles, y, LEVELS).mean(1)


def tail_crps(quantiles: np.ndarray, y: np.ndarray, train: np.ndarray, side: str) -> np.ndarray:
    """Threshold-weighted CRPS of the rarest tenth of `train`: values short of that tail are moved to its edge."""
    each = TAIL / (2 if side == "both" else 1)
    total = np.zeros(len(y))
    for name, percent, clamp in (("low", each, np.minimum), ("high", 100 - each, np.maximum)):
        if side in (name, "both"):
            edge = np.percentile(train, percent)
            total += crps(clamp(quantiles, edge), clamp(y, edge))
    return total


def interval_score(low: np.ndarray, high: np.ndarray, y: np.ndarray, level: float = 0.9) -> np.ndarray:
    """For each row, the central interval's width, and 2 / (1 - level) times the miss."""
    return high - low + 2 / (1 - level) * ((low - y).clip(0) + (y - high).clip(0))


def scored(
    distribution: Distribution,
    y: np.ndarray,
    dataset: Dataset,
    level: float,
    censoring: np.ndarray | None = None,
    weights: np.ndarray | None = None,
) -> dict[str, float]:
    """Each score's mean over the rows, and the coverage of the interval.

    Where `censoring` marks a label as a bound, only the side that is known is scored (Avati et al. 2019), and the
    row counts as covered by the probability that its true value lies in the interval.
    """
    sides = np.zeros(len(y)) if censoring is None else censoring
    row_crps = np.empty(len(y))
    row_tail_crps = np.empty(len(y))
    for start in range(0, len(y), CHUNK_ROWS):
        chunk = slice(start, start + CHUNK_ROWS)
        quantiles = distribution._take(chunk).quantile(LEVELS)
        labels = y[chunk]
        is_past_bound = sides[chunk, None] * (quantiles - labels[:, None]) > 0
        quantiles = np.where(is_past_bound, labels[:, None], quantiles)
        row_crps[chunk] = crps(quantiles, labels)
        row_tail_crps[chunk] = tail_crps(quantiles, labels, dataset.reference_labels, dataset.side)
    low, high = distribution.interval(level).T
    covered = ((low <= y) & (y <= high)).astype(float)
    if sides.any():
        below, above = _probabilities_around(distribution, y, sides)
        each_tail = (1 - level) / 2
        overlap = 1 - np.maximum(below, each_tail) - np.maximum(above, each_tail)
        allowed = np.maximum(1 - below - above, 1e-12)
        covered = np.where(sides != 0, overlap.clip(0) / allowed, covered)
    nearest = np.select([sides > 0, sides < 0], [np.maximum(y, low), np.minimum(y, high)], y)
    by_row = {
        "crps": row_crps,
        "tail_crps": row_tail_crps,
        "interval_score": interval_score(low, high, nearest, level),
        "coverage": covered,
    }
    return {name: float(np.average(values, weights=weights)) for name, values in by_row.items()}


def deviance(
    means: np.ndarray, y: np.ndarray, exposure: np.ndarray, power: float, weights: np.ndarray | float = 1.0
) -> float:
    """The mean Tweedie deviance of the rate, weighted by exposure times weight. A `power` of 1 gives Poisson's."""
    rates = y / exposure
    predicted = np.maximum(means / exposure, 1e-300)
    if power == 1:
        halves = rates * np.log(np.where(rates > 0, rates / predicted, 1)) - rates + predicted
    else:
        one = 1 - power
        two = 2 - power
        halves = rates**two / (one * two) - rates * predicted**one / one + predicted**two / two
    return float(2 * np.average(halves, weights=weights * exposure))


def _probabilities_around(
    distribution: Distribution, y: np.ndarray, sides: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The probabilities of a value below and of one above all that each label allows."""
    below = distribution._probabilities(y, -1)
    above = distribution._probabilities(y, 1)
    is_bound = [sides > 0, sides < 0]
    all_below = np.select(is_bound, [1 - above, 0], below)
    all_above = np.select(is_bound, [0, 1 - below], above)
    return all_below, all_above


def reliability(
    distribution: Distribution, y: np.ndarray, censoring: np.ndarray | None = None, weights: np.ndarray | None = None
) -> dict[str, Any]:
    """How many labels lay in each tail of the `NOMINAL_PROBABILITIES`, and a few rows' distributions, ready for JSON.

    A label on a mass counts by the share of that mass which lies in the tail, and so does one that is a bound. Each
    counts by its weight, scaled to a mean of 1. The shares are then as precise as those of `effective_rows` equal rows.
    """
    weights = np.ones(len(y)) if weights is None else weights / weights.mean()
    sides = np.zeros(len(y)) if censoring is None else censoring
    below, above = _probabilities_around(distribution, y, sides)
    nominal = np.array(NOMINAL_PROBABILITIES)
    mass = np.maximum(1 - above - below, 1e-12)

    def count_in_tails(beyond: np.ndarray) -> list[float]:
        shares_in_tails = ((nominal - beyond[:, None]) / mass[:, None]).clip(0, 1)
        return (weights @ shares_in_tails).tolist()

    return {
        "rows": len(y),
        "effective_rows": float(len(y) ** 2 / (weights @ weights)),
        "promised": list(NOMINAL_PROBABILITIES),
        "low": count_in_tails(below),
        "high": count_in_tails(above),
        "examples": _example_rows(distribution, y),
    }


def _example_rows(distribution: Distribution, y: np.ndarray) -> list[dict[str, Any]]:
    """The label and the quantiles of each row in `EXAMPLES`."""
    rough_means = distribution.quantile([0.1, 0.5, 0.9, 0.99]).mean(1)
    ranks = (np.array(EXAMPLES) * len(y)).astype(int)
    shown = np.argsort(rough_means, kind="stable")[ranks]
    return [{"y": y[row].item(), "quantiles": distribution[row].quantile(LEVELS)[0].tolist()} for row in shown]
