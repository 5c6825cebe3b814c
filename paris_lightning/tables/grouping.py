"""Finding the columns by which rows repeat, such as a customer, a shop or a site."""

import numpy as np

from paris_lightning.basics.notes import Note
from paris_lightning.basics.ridge import cross_validated_ridge
from paris_lightning.basics.warp import Warp
from paris_lightning.contracts import Rows
from paris_lightning.tables.features import Encoder
from paris_lightning.tables.splits import can_split, cross_splits
from paris_lightning.tables.table import Table

MIN_GROUPS = 9
"""A column with fewer repeated values is taken for a fixed list, such as the weekdays."""
MIN_CORRELATION = 0.05
MAX_P_VALUE = 0.001
MAX_INPUTS = 1000


def group_columns(rows: Rows, encoder: Encoder) -> dict[str, np.ndarray]:
    """Each row's group, by each column whose groups differ beyond what a regression on the other inputs explains.

    The column whose groups differ most comes first.
    """
    assert rows.raw is not None
    found = {}
    between_variance = {}
    for name in encoder.categorical:
        groups = encoder.codes(name, rows.raw)
        if not (repeats(groups) and can_split(rows)):
            continue
        residuals = linear_residuals(rows, Warp.smooth(rows.y), without=encoder.places[name])
        correlation = intraclass_correlation(groups, residuals)
        if correlation:
            found[name] = groups
            between_variance[name] = correlation * residuals.var()
    names = sorted(found, key=lambda name: -between_variance[name])
    return {name: found[name] for name in names}


def ignored_group_notes(table: Table, train: Rows) -> list[str]:
    """A warning for each ignored column by which the rows repeat. Other inputs can still give its groups away."""
    if table.groups is not None or not can_split(train):
        return []
    numbers = train.info["row"].to_numpy()
    notes: list[str] = []
    positions = numbers if table.row_numbers is None else np.searchsorted(table.row_numbers, numbers)
    for name, labels in table.ignored.items():
        groups = labels[positions]
        if not repeats(groups):
            continue
        residuals = linear_residuals(train, Warp.smooth(train.y))
        if intraclass_correlation(groups, residuals):
            text = (
                f"Warning: the rows repeat by {name}, which is ignored, so the reported error is for a known {name}. "
                f"For a new one it may be far larger. data.group={name} measures that, and calibrates for it."
            )
            notes.append(Note("ignored_groups", text, "warning", column=name))
    return notes


def repeats(groups: np.ndarray) -> bool:
    """Whether there are enough groups of several rows, and they hold a good part of the rows."""
    sizes = np.unique(groups, return_counts=True)[1]
    repeated = sizes[sizes > 1]
    return bool(len(repeated) >= MIN_GROUPS and repeated.sum() >= len(groups) / 5)


def linear_residuals(rows: Rows, warp: Warp, without: slice = slice(0)) -> np.ndarray:
    """The out-of-fold residuals, on the warped scale, of a ridge regression on all inputs but `without`."""
    labels = warp.plain(rows.y)
    x = np.delete(rows.x, without, axis=1)[:, :MAX_INPUTS]
    ridge = cross_validated_ridge(x, labels, rows.row_weights, cross_splits(rows, 5, 0.2))
    return labels - ridge.out_of_fold


def intraclass_correlation(groups: np.ndarray, values: np.ndarray) -> float:
    """The share of the variance that lies between groups, by one-way ANOVA. It is 0 if small, or if p > 0.001."""
    from scipy.special import fdtrc

    codes = np.unique(groups, return_inverse=True)[1]
    sizes = np.bincount(codes)
    means = np.bincount(codes, values) / sizes
    between_df = len(sizes) - 1
    within_df = len(values) - len(sizes)
    between = sizes @ (means - values.mean()) ** 2 / between_df
    within = max(np.sum((values - means[codes]) ** 2) / within_df, 1e-300)
    typical_size = (len(values) - sizes @ sizes / len(values)) / between_df
    correlation = (between - within) / (between + (typical_size - 1) * within)
    if correlation < MIN_CORRELATION:
        return 0.0
    p_value = fdtrc(between_df, within_df, min(between / within, 1e12))
    return float(correlation) if p_value < MAX_P_VALUE else 0.0
