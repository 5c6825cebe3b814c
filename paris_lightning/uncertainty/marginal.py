"""Marginal calibration: taken together, the rows should promise the shares that their labels show."""

import numpy as np

from paris_lightning.contracts import Rows
from paris_lightning.distribution import SCORES, Distribution
from paris_lightning.uncertainty.splines import linear_basis
from paris_lightning.warp import Warp

MATCHED_LEVELS = (0.02, 0.1, 0.25, 0.5, 0.75, 0.9, 0.95, 0.98, 0.993, 0.997)
"""Shares are matched at these quantiles of the labels, and on both sides of the commonest label."""
MIN_ROWS_EACH_SIDE = 15
FINE_SCORES = np.linspace(-3.3, 3.3, 45)
"""The normal scores at which all rows' quantiles are pooled."""


def calibration_map(knots: np.ndarray, rows: Rows, warp: Warp) -> list[list[float]]:
    """Pairs (from, to) of a monotone map of the warped scale, which brings promised and observed shares together.

    A difference within one standard error is left alone, and a larger one is shrunk as in a James-Stein estimate.
    The map matters most at the edge of a point mass, such as that at 0, which the knots blur.
    """
    values, counts = np.unique(rows.y, return_counts=True)
    if len(values) < 2:
        return []
    commonest = values[counts.argmax()]
    quantiles = np.quantile(rows.y[rows.y != commonest], MATCHED_LEVELS, method="nearest")
    thresholds = np.unique([*quantiles, commonest, *values[values < commonest][-1:]])

    weights = rows.row_weights / rows.row_weights.sum()
    pooled = (knots @ linear_basis(FINE_SCORES, SCORES).T).ravel()
    order, density = np.argsort(pooled), np.exp(-(FINE_SCORES**2) / 2)
    pooled, survival = pooled[order], 1 - np.cumsum(np.outer(weights, density / density.sum()).ravel()[order])

    distribution, last = Distribution(knots, warp), len(pooled) - 1
    pairs: list[list[float]] = []
    for threshold in thresholds:
        promised, observed, edge = (
            distribution._chances(threshold, 1),
            rows.y > threshold,
            float(warp.edge(threshold, 1)),
        )
        if min(observed.sum(), (~observed).sum()) < MIN_ROWS_EACH_SIDE or not np.isfinite(edge):
            continue
        miss, variance = (observed - promised) @ weights, (promised * (1 - promised)) @ weights**2
        share_now = survival[np.searchsorted(pooled, edge).clip(max=last)]
        share_wanted = share_now + miss * max(0, 1 - variance / max(miss**2, 1e-300))
        source = float(pooled[np.searchsorted(-survival, -share_wanted).clip(max=last)])
        if not pairs or source > pairs[-1][0]:
            pairs.append([source, edge])
    return pairs
