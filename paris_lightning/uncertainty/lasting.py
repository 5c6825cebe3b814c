"""The error of the level that all later rows share, measured on the totals of backtests."""

from collections.abc import Sequence

import numpy as np

from paris_lightning.contracts import Rows
from paris_lightning.distribution import Distribution
from paris_lightning.uncertainty.dependence import MAX_SHARED, Component, Moments
from paris_lightning.uncertainty.joint import JointRows

SAFETY_FACTOR = 2.0
"""A total's variance is raised by this factor, since it is judged by a few totals, to which the drift was fitted."""
DRAWS = 200


def lasting_share(periods: Sequence[tuple[Rows, Distribution]], others: Sequence[Component]) -> float:
    """The share of a component of all rows that gives the periods' totals the variance that their errors show.

    Args:
        periods: each backtest's rows, and the distribution that it gave them.
        others: the components that already tie those rows together.
    """
    squared_errors = []
    variances = []
    for rows, distribution in periods:
        moments = Moments.of(distribution)
        # Both are in units of what a shared score of 1 adds to the total, and so they are shares.
        unit = max(rows.row_weights @ moments.slopes, 1e-150)
        error = rows.row_weights @ (np.minimum(rows.y, moments.highest) - distribution.mean())
        squared_errors.append((error / unit) ** 2)
        variances.append(_variance_of_total(rows, moments, others) / unit**2)
    explained = np.mean(variances)
    wanted = SAFETY_FACTOR * max(np.mean(squared_errors), explained)
    return float(min(wanted - explained, MAX_SHARED))


def _variance_of_total(rows: Rows, moments: Moments, components: Sequence[Component]) -> float:
    """Rows are tied through the part of each value that is linear in its normal score. The rest is independent."""
    chunks = JointRows(rows, components).scores(DRAWS, np.random.default_rng(0))
    weights = rows.row_weights
    totals = np.concatenate([(weights * moments.slopes) @ scores for scores in chunks])
    return float(np.mean(totals**2) + weights**2 @ (moments.variances - moments.slopes**2))
