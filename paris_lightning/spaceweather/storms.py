"""Finding the storms, and dealing them into folds."""

import numpy as np
from scipy.ndimage import maximum_filter1d, minimum_filter1d

BEFORE, AFTER = 72, 99
"""A storm's targets run from this many hours before its peak to this many after."""
LENGTH = BEFORE + 1 + AFTER
PEAK_RADIUS = 24
"""A peak is the lowest Dst within this many hours on either side."""
SEPARATION = 179  # hours
"""Peaks are at least this far apart, so that storms share no hour, even as an input."""
FIRST_TARGET = SEPARATION - AFTER
"""The hours of a series before this position are neither peaks nor ordinary training hours."""
FOLDS = 20
STRONG_STORMS = FOLDS + 1
"""This many of the strongest storms validate or test. The weaker ones always train."""
MARGIN = 72
"""No hour this close to a validation or test storm joins the training rows."""


def find_peaks(dst: np.ndarray, count: int) -> np.ndarray:
    """Positions of up to `count` storm peaks, strongest first.

    Hours are visited by ascending Dst, earlier first on ties. One is a peak if no hour within PEAK_RADIUS is
    lower and every chosen peak is SEPARATION away. A storm with a gap in Dst, or cut by an end of
    the series, is passed over.
    """
    values = np.where(np.isnan(dst), np.inf, dst)
    is_local_minimum = values == minimum_filter1d(values, 2 * PEAK_RADIUS + 1, mode="nearest")
    incomplete = maximum_filter1d(np.isnan(dst), LENGTH, mode="constant", cval=True, origin=BEFORE - LENGTH // 2)
    incomplete[:FIRST_TARGET] = True
    candidates = np.flatnonzero(is_local_minimum & ~incomplete)
    taken = np.zeros(len(dst), bool)
    peaks = []
    for hour in candidates[np.argsort(values[candidates], kind="stable")]:
        if not taken[hour]:
            peaks.append(hour)
            taken[max(hour - SEPARATION + 1, 0) : hour + SEPARATION] = True
            if len(peaks) == count:
                break
    return np.array(peaks, int)


def fold_storms(fold: int | None, count: int, val_to_train: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Ranks (from 1) for training, validation and test.

    The test storm has rank `fold` (None for no test), and the rest of the strongest 21 validate. `val_to_train` moves
    that share of them, evenly spread over the ranks, into training.
    """
    test = np.array([] if fold is None else [fold], int)
    strong = np.setdiff1d(np.arange(1, STRONG_STORMS + 1), test)
    weak = np.arange(STRONG_STORMS + 1, count + 1)
    to_move = min(round(val_to_train * len(strong)), len(strong) - 1)
    moved_so_far = np.arange(len(strong) + 1) * to_move // len(strong)
    moved = np.diff(moved_so_far) > 0
    train = np.concatenate([strong[moved], weak])
    return train, strong[~moved], test


def ordinary_hours(length: int, trained: np.ndarray, held_out: np.ndarray) -> np.ndarray:
    """A mask of the hours that lie in no storm, and not within `MARGIN` of a held-out one.

    `trained` and `held_out` are the positions of the storms' peaks in a series of `length` hours.
    """
    ordinary = np.ones(length, bool)
    for peaks, margin in ((trained, 0), (held_out, MARGIN)):
        for peak in peaks:
            ordinary[max(peak - BEFORE - margin, 0) : peak + AFTER + margin + 1] = False
    ordinary[:FIRST_TARGET] = False
    return ordinary
