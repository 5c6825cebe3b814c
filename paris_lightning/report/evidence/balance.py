"""Actual against expected in groups of rows, and how well a prediction ranks the rows."""

import numpy as np
import pandas as pd

from paris_lightning.contracts import Rows
from paris_lightning.report.evidence.held_out import volumes

GROUPS, MIN_GROUP_ROWS = 10, 5
"""The rows are cut into so many groups, or into fewer if those would average less than so many rows."""


def equal_groups(values: np.ndarray, volume: np.ndarray, count: int = GROUPS) -> np.ndarray:
    """NumberCell the rows from 0 by rising value, in up to `count` groups of about equal volume. Ties stay together."""
    count = int(np.clip(len(values) // MIN_GROUP_ROWS, 1, count))
    ties = np.unique(values, return_inverse=True)[1]
    shares = np.bincount(ties, volume) / volume.sum()
    groups = ((np.cumsum(shares) - shares / 2) * count).astype(int).clip(max=count - 1)
    return np.unique(groups, return_inverse=True)[1][ties]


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
    if power is not None and (not rows.y.all() or rows.y.std() > rows.y.mean()):
        shapes = np.bincount(groups, weights**2 * rows.row_exposure * (means.clip(0) / rows.row_exposure) ** power)
        variances = np.maximum(variances, shapes * variances.sum() / max(shapes.sum(), 1e-300))
    totals = {
        "actual": np.bincount(groups, weights * rows.y),
        "expected": np.bincount(groups, weights * means),
        "error": np.sqrt(variances),
    }
    return pd.DataFrame(totals).div(volume, axis=0).assign(share=volume / volume.sum())


def lorenz_curve(rows: Rows, means: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The cumulative shares of the volume and of the labels, from 0 to 1, in the order of the predicted rates."""
    ties = np.unique(rates_of(means, rows), return_inverse=True)[1]
    volume, labels = (np.r_[0, np.bincount(ties, each).cumsum()] for each in (volumes(rows), rows.row_weights * rows.y))
    return volume / volume[-1], labels / labels[-1] if labels[-1] else volume / volume[-1]


def gini(rows: Rows, means: np.ndarray) -> float:
    """Twice the area between the diagonal and the Lorenz curve. It is 0 for a flat rate, and is not normalised."""
    volume, labels = lorenz_curve(rows, means)
    return float(1 - np.diff(volume) @ (labels[1:] + labels[:-1]))
