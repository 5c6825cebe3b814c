"""The one definition of rare: the side, the tail, rarity weights and relevance."""

from typing import Any

import numpy as np

from paris_lightning.errors import SettingError

SIDES = ("low", "high", "both")
TAIL = 10
"""The tail, where no other is named, is this percentage of the rows: the rarest ones."""
PERCENTS = (1, 2, 5, 10, 20, 50)
"""The tails that results are reported for."""
MASS = 0.15
"""A value that this share of the rows have, as with no claim or no rain, is a point mass."""
SKEW_RATIO = 1.5
"""One tail is the rare side if it reaches this many times as far from the median as the other."""


def detect_side(y: np.ndarray) -> str:
    """Where the rare values lie: "low", "high" or "both", by how far the outer twentieths are from the median."""
    y = np.sort(np.asarray(y, np.float64).ravel())
    y = y[np.isfinite(y)]
    if len(y) == 0:
        return "both"
    count = max(1, len(y) // 20)
    median = np.median(y)
    low = median - y[:count].mean()
    high = y[-count:].mean() - median
    if high > SKEW_RATIO * low:
        return "high"
    if low > SKEW_RATIO * high:
        return "low"
    return "both"


def scaled_density(train: np.ndarray, at: np.ndarray) -> np.ndarray:
    """A Gaussian kernel density of `train`, read at `at`, with the training rows spanning [0, 1].

    The bandwidth is 1.06 σ N^(-1/5). Rows are binned on a grid of 1/32 of it, so the cost is linear.
    """
    from scipy.ndimage import gaussian_filter1d

    train = np.asarray(train, np.float64)
    if train.min() == train.max():
        return np.zeros(len(at))
    cells_per_bandwidth = 32
    kernel_radius = 6  # in bandwidths
    margin = kernel_radius * cells_per_bandwidth
    bandwidth = 1.06 * train.std() * len(train) ** -0.2
    step = bandwidth / cells_per_bandwidth
    start = train.min() - margin * step

    # Linear binning: each row is shared between the two grid points around it.
    positions = (train - start) / step
    cells, fractions = np.divmod(positions, 1)
    cells = cells.astype(int)
    size = int(cells.max()) + margin
    counts = np.bincount(cells, 1 - fractions, size) + np.bincount(cells + 1, fractions, size)
    density = gaussian_filter1d(counts, cells_per_bandwidth, mode="constant", truncate=kernel_radius)

    at_train = np.interp(positions, np.arange(size), density)
    at_points = np.interp((at - start) / step, np.arange(size), density)
    if np.ptp(at_train) < 1e-4 * at_train.max():  # every value is as common as every other
        return np.zeros(len(at))
    return ((at_points - at_train.min()) / np.ptp(at_train)).clip(0, 1)


def dense_weights(train: np.ndarray, at: np.ndarray, alpha: float) -> np.ndarray:
    """DenseWeight (Steininger et al. 2021): max(1 - α·density, 1e-6), divided by its mean."""
    weights = np.maximum(1 - alpha * scaled_density(train, at), 1e-6)
    return weights / weights.mean()


def in_tail(y: np.ndarray, percent: float, side: str) -> np.ndarray:
    """The rows at or beyond the percentile on the rare side; for "both", half of it on each.

    Where the percentile falls on the commonest value, and its rows would swell the tail by over half,
    they are left out, unless that leaves none.
    """
    signs = {"low": [-1], "high": [1], "both": [-1, 1]}[side]
    percent_each = percent / len(signs)
    with_ties = np.zeros(len(y), bool)
    mask = np.zeros(len(y), bool)
    for sign in signs:
        edge = np.percentile(y, percent_each if sign < 0 else 100 - percent_each)
        beyond = sign * y >= sign * edge
        with_ties |= beyond
        is_swollen = beyond.mean() > 1.5 * percent_each / 100
        if is_swollen and _is_commonest(edge, y):
            beyond = beyond & (y != edge)
        mask |= beyond
    return mask if mask.any() else with_ties


def _is_commonest(value: float, y: np.ndarray) -> bool:
    """Whether `value` repeats in `y`, and no other value is more frequent."""
    repeats = (y == value).sum()
    return repeats > 1 and repeats == np.unique(y, return_counts=True)[1].max()


def tail_membership(train: np.ndarray, at: np.ndarray, side: str) -> np.ndarray:
    """1 for values in the tail of `train`, falling to 0 at one and a half times its share."""
    ordered = np.sort(train)
    below = np.searchsorted(ordered, at)
    above = len(train) - np.searchsorted(ordered, at, "right")
    half_of_ties = (len(train) - below - above) / 2
    more_extreme = {
        "low": below + half_of_ties,
        "high": above + half_of_ties,
        "both": 2 * (np.minimum(below, above) + half_of_ties),
    }[side]
    share_more_extreme = more_extreme / len(train)
    ramp_end = 1.5 * TAIL / 100
    ramp_width = 0.5 * TAIL / 100
    return ((ramp_end - share_more_extreme) / ramp_width).clip(0, 1)


def check_control_points(points: Any) -> np.ndarray | None:
    """A user's pairs of a value and its relevance, as an array (points, 2) by ascending value. None stays None."""
    if points is None:
        return None
    error = SettingError("relevance", "two or more pairs of a value and its relevance, as in [[10,0],[25,1]]", points)
    try:
        values, relevances = np.array(sorted(map(tuple, points)), float).T
    except (TypeError, ValueError):
        raise error from None
    is_rising = len(values) > 1 and np.isfinite(values).all() and (np.diff(values) > 0).all()
    are_shares = ((relevances >= 0) & (relevances <= 1)).all()
    if not (is_rising and are_shares and relevances.any()):
        raise error
    return np.column_stack([values, relevances])


def relevance(train: np.ndarray, at: np.ndarray, side: str | None = None, points: Any = None) -> np.ndarray:
    """Relevance (Ribeiro 2011) at `at`: a monotone cubic, 0 at the median of `train` and 1 from each 1.5·IQR whisker.

    The sides that count are those with outliers beyond the whisker, or `side` if it is given. With a user's control
    `points`, it is the cubic through those that is flat at each, and beyond the outer ones.
    """
    points = check_control_points(points)
    if points is not None:
        return _interpolate_relevance(points, at)
    lower, median, upper = np.percentile(train, [25, 50, 75])
    whisker_reach = 1.5 * (upper - lower)
    inside = train[(train >= lower - whisker_reach) & (train <= upper + whisker_reach)]
    result = np.zeros(len(at))
    for name, sign, whisker, extreme in (
        ("low", -1, inside.min(), train.min()),
        ("high", 1, inside.max(), train.max()),
    ):
        is_rare_side = whisker != extreme if side is None else side in (name, "both")
        if is_rare_side:
            distance = sign * (at - median)
            span = sign * (whisker - median)
            fraction = (distance / span).clip(0, 1) if span > 0 else (distance > 0).astype(float)
            result += fraction * fraction * (3 - 2 * fraction)
    return result


def _interpolate_relevance(points: np.ndarray, at: np.ndarray) -> np.ndarray:
    from scipy.interpolate import CubicHermiteSpline

    values, relevances = points.T
    spline = CubicHermiteSpline(values, relevances, dydx=np.zeros(len(values)))
    return spline(at.clip(values[0], values[-1])).clip(0, 1)
