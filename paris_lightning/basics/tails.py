"""The one definition of rare: the side, the tail, rarity weights and relevance."""

from typing import Any

import numpy as np

from paris_lightning.errors import SettingError

SIDES = ("low", "high", "both")
TAIL = 10
"""The tail, where no other is named, is the rarest so many percent of the rows."""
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
    return "high" if high > SKEW_RATIO * low else "low" if low > SKEW_RATIO * high else "both"


def scaled_density(train: np.ndarray, at: np.ndarray) -> np.ndarray:
    """A Gaussian kernel density of `train`, read at `at`, with the training rows spanning [0, 1].

    The bandwidth is 1.06 σ N^(-1/5). Rows are binned on a grid of 1/32 of it, so the cost is linear.
    """
    from scipy.ndimage import gaussian_filter1d

    train = np.asarray(train, np.float64)
    if train.min() == train.max():
        return np.zeros(len(at))
    step = 1.06 * train.std() * len(train) ** -0.2 / 32
    start = train.min() - 6 * 32 * step
    cell, rest = np.divmod((train - start) / step, 1)
    cell, size = cell.astype(int), int(cell.max()) + 6 * 32
    grid = gaussian_filter1d(
        np.bincount(cell, 1 - rest, size) + np.bincount(cell + 1, rest, size), 32, mode="constant", truncate=6
    )
    at_train, at_points = (np.interp((values - start) / step, np.arange(size), grid) for values in (train, at))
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
    sides = {"low": [-1], "high": [1], "both": [-1, 1]}[side]
    with_edge = np.zeros(len(y), bool)
    mask = np.zeros(len(y), bool)
    each = percent / len(sides)
    for sign in sides:
        edge = np.percentile(y, each if sign < 0 else 100 - each)
        beyond = sign * y >= sign * edge
        ties = y == edge
        swollen = beyond.mean() > 1.5 * each / 100 and 1 < ties.sum() == np.unique(y, return_counts=True)[1].max()
        with_edge = with_edge | beyond
        mask = mask | (beyond & ~(ties & swollen))
    return mask if mask.any() else with_edge


def tail_membership(train: np.ndarray, at: np.ndarray, side: str) -> np.ndarray:
    """1 for values in the tail of `train`, falling to 0 at one and a half times its share."""
    ordered = np.sort(train)
    below = np.searchsorted(ordered, at)
    above = len(train) - np.searchsorted(ordered, at, "right")
    ties = (len(train) - below - above) / 2
    beyond = {"low": below + ties, "high": above + ties, "both": 2 * (np.minimum(below, above) + ties)}[side]
    return ((1.5 * TAIL / 100 - beyond / len(train)) / (TAIL / 200)).clip(0, 1)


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
    if not (is_rising and ((relevances >= 0) & (relevances <= 1)).all() and relevances.any()):
        raise error
    return np.column_stack([values, relevances])


def relevance(train: np.ndarray, at: np.ndarray, side: str | None = None, points: Any = None) -> np.ndarray:
    """Relevance (Ribeiro 2011) at `at`: a monotone cubic, 0 at the median of `train` and 1 from each 1.5·IQR whisker.

    The sides that count are those with outliers beyond the whisker, or `side` if it is given. With a user's control
    `points`, it is the cubic through those that is flat at each, and beyond the outer ones.
    """
    if (points := check_control_points(points)) is not None:
        from scipy.interpolate import CubicHermiteSpline

        values, relevances = points.T
        return CubicHermiteSpline(values, relevances, np.zeros(len(values)))(at.clip(values[0], values[-1])).clip(0, 1)
    lower, median, upper = np.percentile(train, [25, 50, 75])
    inside = train[(train >= lower - 1.5 * (upper - lower)) & (train <= upper + 1.5 * (upper - lower))]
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
