"""Labels that fall into two kinds with a gap between, such as usual and bulk orders, or losses at a far limit.

A row's knots are too few to draw a gap: they fill it, and give the far kind too little. Marginal calibration mends
that by matching the shares at both ends of the gap, and within the far kind.
"""

from collections.abc import Callable

import numpy as np

MIN_WIDTH = 0.5
MIN_FAR_ROWS = 5
MIN_EVIDENCE = 5.0
"""A gap is so wide on the warped scale, and has so many rows on its rarer side. The product of the two must reach the
third number, which a spacing in a Pareto tail with a mean seldom does."""
TOLERANCE = 0.1
"""A gap is left alone if the far kind's promised share is this near to its own, as where the inputs tell the kinds."""
TAIL_DEPTH = 3.0
"""Past its last label the far kind thins exponentially, until e to this power times fewer labels are expected."""


def gap_anchors(
    starts: np.ndarray, ends: np.ndarray, weights: np.ndarray, promised_above: Callable[[float], float]
) -> list[tuple[float, float]]:
    """Pairs of a warped value and the share of the labels that belongs above it.

    Args:
        starts: where each label's cell begins on the warped scale.
        ends: where it ends.
        weights: they add up to 1.
        promised_above: the share that the distributions promise above a warped value.
    """
    upper = _upper_anchors(starts, ends, weights, promised_above)
    mirrored = _upper_anchors(-ends, -starts, weights, lambda value: 1 - promised_above(-value))
    return [*upper, *((-value, 1 - share) for value, share in mirrored)]


def _upper_anchors(
    starts: np.ndarray, ends: np.ndarray, weights: np.ndarray, promised_above: Callable[[float], float]
) -> list[tuple[float, float]]:
    """The anchors of the gaps whose rarer side is above them."""
    highest_first = np.argsort(-starts)
    starts = starts[highest_first]
    ends = ends[highest_first]
    shares = np.cumsum(weights[highest_first])
    counts = np.arange(1, len(starts) // 2 + 1)
    widths = starts[counts - 1] - ends[counts]
    is_gap = (widths > MIN_WIDTH) & (counts >= MIN_FAR_ROWS) & (widths * counts > MIN_EVIDENCE)
    anchors = []
    for count in counts[is_gap]:
        share = shares[count - 1]
        far_edge = starts[count - 1]
        if abs(promised_above(far_edge) - share) <= TOLERANCE * share:
            continue
        anchors += [(ends[count], share), (far_edge, share)]
        half = count // 2
        if starts[half] < starts[0]:
            one_label = share / (count + 1)
            scale = (ends[0] - ends[half]) / np.log(half + 1)
            anchors += [(ends[half], shares[half - 1]), (ends[0], one_label)]
            anchors.append((ends[0] + TAIL_DEPTH * scale, one_label * np.exp(-TAIL_DEPTH)))
    return anchors
