"""Marginal calibration: taken together, the rows should promise the shares that their labels show."""

import numpy as np

from paris_lightning.basics.warp import Warp
from paris_lightning.contracts import Rows
from paris_lightning.distribution import Distribution
from paris_lightning.uncertainty.gaps import gap_anchors

MATCHED_LEVELS = (0.02, 0.1, 0.25, 0.5, 0.75, 0.9, 0.95, 0.98, 0.993, 0.997)
"""Shares are matched at these quantiles of the labels, and on both sides of each heap of equal labels."""
HEAP_SHARE = 0.02
MAX_HEAPS = 8
"""A heap is the commonest label, or one that this share of the rows have. Only so many of the largest count."""
EXTREME_RANKS = (0, 4)
"""They are also matched at these places from each end, where far more labels may be promised than ever came."""
MIN_ROWS_EACH_SIDE = 15
MIN_EXCESS_SCORE = 2.0
"""A threshold needs so many labels on each side, or else so many standard errors fewer than were promised."""
MIN_SOURCE_STEP = 1e-4
"""The map stretches so short an interval over a gap between the labels."""
FINE_SCORES = np.linspace(-4.2, 4.2, 57)
"""The normal scores at which all rows' quantiles are pooled."""
GOLDEN = 0.618034
"""Each row's scores are offset by a multiple of the golden ratio, since rows that are alike would leave gaps."""


def calibration_map(knots: np.ndarray, rows: Rows, warp: Warp, shapes: tuple[float, float]) -> list[list[float]]:
    """Pairs (from, to) of a monotone map of the warped scale, which brings promised and observed shares together.

    A difference within one standard error is left alone, and a larger one is shrunk as in a James-Stein estimate. So
    about one label is always still expected beyond the most extreme. The map matters most at the edges of a point
    mass, such as that at 0, which the knots blur.
    """
    if not np.ptp(rows.y):
        return []
    weights = rows.row_weights / rows.row_weights.sum()
    distribution = Distribution(knots, warp, shapes)
    pooled, survival = _pooled_survival(distribution, weights)

    last = len(pooled) - 1
    pairs: list[list[float]] = []
    for threshold in _thresholds(rows.y, weights):
        correction = _share_to_add(distribution._probabilities(threshold, 1), rows.y > threshold, weights)
        edge = float(warp.edge(threshold, side=1))
        if correction is None or not np.isfinite(edge):
            continue
        # The value that now has the wanted share above it is moved onto the threshold.
        share_now = survival[np.searchsorted(pooled, edge).clip(max=last)]
        values_with_more_above = int(np.count_nonzero(survival > share_now + correction))
        source = float(pooled[min(values_with_more_above, last)])
        if not pairs or source > pairs[-1][0]:
            pairs.append([source, edge])
    return _with_gaps(pairs, rows.y, weights, warp, pooled, survival)


def _with_gaps(
    pairs: list[list[float]], y: np.ndarray, weights: np.ndarray, warp: Warp, pooled: np.ndarray, survival: np.ndarray
) -> list[list[float]]:
    """Add the pairs that draw the gaps between the labels, and drop the others that contradict them."""
    sources, targets = np.array(pairs or [[0.0, 0.0]]).T

    def promised_above(value: float) -> float:
        source = value + np.interp(value, targets, sources - targets)
        return float(np.interp(source, pooled, survival))

    added: list[list[float]] = []
    for value, share in sorted(gap_anchors(*warp.cell(y), weights, promised_above)):
        source = float(np.interp(-share, -survival, pooled))
        if not added:
            added.append([source, float(value)])
        elif value > added[-1][1]:
            added.append([max(source, added[-1][0] + MIN_SOURCE_STEP), float(value)])
    agreeing = [[old, to] for old, to in pairs if all((old - source) * (to - value) > 0 for source, value in added)]
    return sorted([*agreeing, *added])


def _share_to_add(promised: np.ndarray, observed: np.ndarray, weights: np.ndarray) -> float | None:
    """How much more probability belongs above one threshold, or None if the labels say too little of it.

    Args:
        promised: each row's probability of a label above the threshold.
        observed: whether its label was.
        weights: they add up to 1.
    """
    miss = (observed - promised) @ weights
    variance = (promised * (1 - promised)) @ weights**2
    rare_side_is_above = observed.mean() < 0.5
    overpromised = -miss if rare_side_is_above else miss
    promises_too_many = overpromised > MIN_EXCESS_SCORE * np.sqrt(variance)
    has_enough_labels = min(observed.sum(), (~observed).sum()) >= MIN_ROWS_EACH_SIDE
    if not (promises_too_many or has_enough_labels):
        return None
    shrinkage = max(0, 1 - variance / max(miss**2, 1e-300))
    return float(miss * shrinkage)


def _pooled_survival(distribution: Distribution, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The weighted mixture of all rows' distributions: rising warped values, and the share that lies above each."""
    offsets = np.arange(len(distribution))[:, None] * GOLDEN % 1 - 0.5
    scores = FINE_SCORES + (FINE_SCORES[1] - FINE_SCORES[0]) * offsets
    values = distribution._warped(scores).ravel()
    density = np.exp(-(scores**2) / 2)
    masses = (weights[:, None] * density / density.sum(1, keepdims=True)).ravel()
    order = np.argsort(values)
    return values[order], 1 - np.cumsum(masses[order])


def _thresholds(y: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The labels at which shares are matched: quantiles, each heap and the label below it, and some extremes."""
    values, places, counts = np.unique(y, return_inverse=True, return_counts=True)
    commonest = np.argsort(-counts, kind="stable")[:MAX_HEAPS]
    is_heap = counts[commonest] >= max(HEAP_SHARE * len(y), MIN_ROWS_EACH_SIDE)
    is_heap[0] = True
    heaps = commonest[is_heap]
    below_heaps = heaps[heaps > 0] - 1
    # The quantiles leave out the largest heap, on which most of them might otherwise lie.
    cumulative = np.cumsum(np.bincount(places, weights * (places != heaps[0])))
    quantiles = values[np.searchsorted(cumulative, np.multiply(MATCHED_LEVELS, cumulative[-1]))]
    ranks = np.minimum(EXTREME_RANKS, len(y) - 1)
    ordered = np.sort(y)
    lowest = ordered[ranks]
    highest = ordered[-1 - ranks]
    return np.unique([*quantiles, *values[heaps], *values[below_heaps], *lowest, *highest])
