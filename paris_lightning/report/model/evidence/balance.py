"""Actual against expected in groups of rows, and how well a prediction ranks the rows."""

import numpy as np
import pandas as pd

from paris_lightning.contracts import Rows
from paris_lightning.report.model.evidence.held_out import volumes

GROUPS = 10
MIN_GROUP_ROWS = 5
"""The rows are cut into fewer groups if those would average less than so many rows."""


def equal_groups(values: np.ndarray, volume: np.ndarray, count: int = GROUPS) -> np.ndarray:
    """Return each row's group, of up to `count` with about equal volume. Ties stay together.

    The groups are numbered from 0 by rising value, and none is empty.
    """
    count = int(np.clip(len(values) // MIN_GROUP_ROWS, 1, count))
    ranks = _dense_ranks(values)
    shares = np.bincount(ranks, volume) / volume.sum()
    midpoints = np.cumsum(shares) - shares / 2
    group_of_rank = (midpoints * count).astype(int).clip(max=count - 1)
    return _dense_ranks(group_of_rank)[ranks]


def _dense_ranks(values: np.ndarray) -> np.ndarray:
    """Each value's position among the sorted distinct values."""
    return np.unique(values, return_inverse=True)[1]


def rates_of(means: np.ndarray, rows: Rows) -> np.ndarray:
    """The means per unit of exposure. Single precision keeps rounding errors from ranking rows of one rate."""
    return (means / rows.row_exposure).astype(np.float32) if rows.exposure is not None else means


def actual_and_expected(rows: Rows, means: np.ndarray, groups: np.ndarray, power: float | None = None) -> pd.DataFrame:
    """For each group: its `share` of the volume, its `actual` and `expected` rates, and the standard `error`.

    The error comes from the group's own residuals. A group that happened to have no large claim would get one far
    too small, so for skewed labels it is at least what a Tweedie variance of this `power` gives.
    """
    weights = rows.row_weights
    volume = np.bincount(groups, volumes(rows))
    variances = np.bincount(groups, (weights * (rows.y - means)) ** 2)
    is_skewed = (rows.y == 0).any() or rows.y.std() > rows.y.mean()
    if power is not None and is_skewed:
        rates = means.clip(0) / rows.row_exposure
        unit_variances = np.bincount(groups, weights**2 * rows.row_exposure * rates**power)
        tweedie_variances = unit_variances * variances.sum() / max(unit_variances.sum(), 1e-300)
        variances = np.maximum(variances, tweedie_variances)
    totals = {
        "actual": np.bincount(groups, weights * rows.y),
        "expected": np.bincount(groups, weights * means),
        "error": np.sqrt(variances),
    }
    return pd.DataFrame(totals).div(volume, axis=0).assign(share=volume / volume.sum())


def lorenz_curve(rows: Rows, means: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The cumulative shares of the volume and of the labels, from 0 to 1, in the order of the predicted rates."""
    ranks = _dense_ranks(rates_of(means, rows))
    volume = np.append(0, np.bincount(ranks, volumes(rows)).cumsum())
    labels = np.append(0, np.bincount(ranks, rows.row_weights * rows.y).cumsum())
    volume_shares = volume / volume[-1]
    if labels[-1] == 0:
        return volume_shares, volume_shares
    return volume_shares, labels / labels[-1]


def gini(rows: Rows, means: np.ndarray) -> float:
    """Twice the area between the diagonal and the Lorenz curve. It is 0 for a flat rate, and is not normalised."""
    volume, labels = lorenz_curve(rows, means)
    return float(1 - np.diff(volume) @ (labels[1:] + labels[:-1]))
