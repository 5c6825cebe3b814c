"""The error of the level that all later rows share, measured on the totals of backtests."""

from collections.abc import Sequence

import numpy as np

from paris_lightning.contracts import Rows
from paris_lightning.distribution import Distribution
from paris_lightning.uncertainty.dependence import MAX_SHARED, Component, Moments
from paris_lightning.uncertainty.joint import JointRows

SAFETY_FACTOR = 2.5
"""What the rows of a total share is raised by this factor, since it is judged by a few totals, to which the drift was
fitted. Their own noise is well known, and gets no margin."""
DRAWS = 200


def lasting_share(periods: Sequence[tuple[Rows, Distribution]], others: Sequence[Component], reverts: bool) -> float:
    """The share of a component of all rows that gives the periods' totals the variance that their errors show.

    Args:
        periods: each backtest's rows, and the distribution that it gave them.
        others: the components that already tie those rows together.
        reverts: whether the series returns to its usual level. No error then lasts, so there is no margin: it would
            turn the passing peaks into high and low years, and lower a year's maximum.
    """
    observed = []
    explained = []
    for rows, distribution in periods:
        moments = Moments.of(distribution)
        weights = rows.row_weights
        error = weights @ (np.minimum(rows.y, moments.highest) - distribution.mean())
        # In units of what a shared score of 1 adds to the total's variance, each is a share.
        unit = max((weights @ moments.slopes) ** 2, 1e-300)
        observed.append((error**2 - weights**2 @ moments.variances) / unit)
        explained.append(_shared_variance(rows, weights * moments.slopes, others) / unit)
    by_others = max(float(np.mean(explained)), 0)
    wanted = (1 if reverts else SAFETY_FACTOR) * max(float(np.mean(observed)), by_others)
    return min(wanted - by_others, MAX_SHARED)


def _shared_variance(rows: Rows, slopes: np.ndarray, components: Sequence[Component]) -> float:
    """What the components add to the variance of a total, in which each row's normal score counts by its slope."""
    if not components:
        return 0.0
    chunks = JointRows(rows, components).scores(DRAWS, np.random.default_rng(0))
    totals = np.concatenate([slopes @ scores for scores in chunks])
    return float(np.mean(totals**2) - slopes @ slopes)
