"""Relevance (Ribeiro 2011): 0 for a common target, rising to 1 for an outlier. SMOGN and SERA use it."""

import numpy as np


def relevance(train: np.ndarray, at: np.ndarray, side: str | None = None) -> np.ndarray:
    """A monotone cubic, 0 at the median of `train` and 1 from each 1.5·IQR whisker on, read at `at`.

    The sides that count are those with outliers beyond the whisker, or `side` if it is given.
    """
    lower, median, upper = np.percentile(train, [25, 50, 75])
    inside = train[(train >= lower - 1.5 * (upper - lower)) & (train <= upper + 1.5 * (upper - lower))]
    result = np.zeros(len(at))
    for name, sign, whisker, extreme in (
        ("low", -1, inside.min(), train.min()),
        ("high", 1, inside.max(), train.max()),
    ):
        counts = whisker != extreme if side is None else side in (name, "both")
        if counts:
            distance, span = sign * (at - median), sign * (whisker - median)
            way = (distance / span).clip(0, 1) if span > 0 else (distance > 0).astype(float)
            result += way * way * (3 - 2 * way)
    return result
