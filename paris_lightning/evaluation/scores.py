"""Proper scores of a predicted distribution. Each is a mean over every row, and lower is better."""

from typing import Any

import numpy as np

from paris_lightning.contracts import Dataset
from paris_lightning.distribution import Distribution
from paris_lightning.tails import TAIL

LEVELS = (np.arange(100) + 0.5) / 100
"""The levels of the quantiles from which CRPS is taken."""
PROMISES = (0.001, 0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.2, 0.3, 0.4, 0.5)
"""The chances, on each side, that are compared with what happened."""
EXAMPLES, AT_ONCE = (0.1, 0.5, 0.9, 0.99), 10_000
"""The rows whose distributions are drawn, as quantiles of the rows' means."""


def pinball(quantiles: np.ndarray, y: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """(y - q)·τ for a label above its quantile, and (q - y)·(1 - τ) below it, with shape (rows, levels)."""
    errors = y[:, None] - quantiles
    return errors * (levels - (errors < 0))


def crps(quantiles: np.ndarray, y: np.ndarray) -> np.ndarray:
    """For each row, twice the mean pinball loss of its quantiles at `LEVELS`."""
    return 2 * pinball(quantiles, y, LEVELS).mean(1)


def tail_crps(quantiles: np.ndarray, y: np.ndarray, train: np.ndarray, side: str) -> np.ndarray:
    """CRPS of what lies beyond the edge of the rarest tenth of `train`: all else counts as that edge."""
    each, total = TAIL / (2 if side == "both" else 1), np.zeros(len(y))
    for name, percent, held in (("low", each, np.minimum), ("high", 100 - each, np.maximum)):
        if side in (name, "both"):
            edge = np.percentile(train, percent)
            total += crps(held(quantiles, edge), held(y, edge))
    return total


def interval_score(low: np.ndarray, high: np.ndarray, y: np.ndarray, level: float = 0.9) -> np.ndarray:
    """For each row, the central interval's width, and 2 / (1 - level) times the miss."""
    return high - low + 2 / (1 - level) * ((low - y).clip(0) + (y - high).clip(0))


def scored(law: Distribution, y: np.ndarray, dataset: Dataset, level: float) -> dict[str, float]:
    """Each score's mean over the rows, and the coverage of the interval."""
    (low, high), totals = law.interval(level).T, np.zeros(2)
    for start in range(0, len(y), AT_ONCE):
        quantiles, own = law[start : start + AT_ONCE].quantile(LEVELS), y[start : start + AT_ONCE]
        totals += crps(quantiles, own).sum(), tail_crps(quantiles, own, dataset.train.y, dataset.side).sum()
    values = [*totals / len(y), interval_score(low, high, y, level).mean(), np.mean((low <= y) & (y <= high))]
    return dict(zip(("crps", "tail_crps", "interval_score", "coverage"), map(float, values), strict=True))


def reliability(law: Distribution, y: np.ndarray) -> dict[str, Any]:
    """How many labels lay in each tail of the `PROMISES`, and a few rows' distributions, as plain values.

    A label on a mass counts by the share of that mass which lies in the tail.
    """
    above, below, promises = law.above(y)[:, None], law.below(y)[:, None], np.array(PROMISES)
    mass = np.maximum(1 - above - below, 1e-12)
    low, high = (((promises - beyond) / mass).clip(0, 1).sum(0).tolist() for beyond in (below, above))
    shown = np.argsort(law.quantile([0.1, 0.5, 0.9, 0.99]).mean(1), kind="stable")[
        (np.array(EXAMPLES) * len(y)).astype(int)
    ]
    examples = [{"y": y[row].item(), "quantiles": law[row].quantile(LEVELS)[0].tolist()} for row in shown]
    return {"rows": len(y), "promised": list(PROMISES), "low": low, "high": high, "examples": examples}
