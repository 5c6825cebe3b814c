"""Finding the columns of whole numbers that name groups, such as shops, and measure nothing."""

from dataclasses import replace

import numpy as np
import pandas as pd

from paris_lightning.basics.ridge import cross_validated_ridge
from paris_lightning.basics.warp import Warp
from paris_lightning.contracts import Rows
from paris_lightning.tables import grouping, limits
from paris_lightning.tables.encoders import Category, Column, Date, Number
from paris_lightning.tables.features import ColumnOptions, Encoder
from paris_lightning.tables.parsing import identifiers
from paris_lightning.tables.parsing.dtypes import as_numbers
from paris_lightning.tables.splits import can_split, cross_splits
from paris_lightning.uncertainty.effects import GroupEffect

MAX_ROWS = 40_000
MIN_GROUP_ROWS = 3
"""The median value must occur so often."""
YEARS = (1800, 2100)
MAX_COMMONEST_SHARE = 0.3
"""A column with a commoner value than this is a count, or has a default."""
MAX_SCORE = 2.58
"""Neighbours are alike if their correlation exceeds so many standard errors, which chance does 0.5% of the time."""
MIN_CORRELATION = 0.3
"""With hundreds of values, a correlation that is clear may still be too small to help."""
MAX_TREND = 0.6
"""A column whose values have a greater rank correlation with the labels, or with another number, measures something."""


def find_group_codes(train: Rows, options: ColumnOptions) -> list[str]:
    """The columns of repeated whole numbers whose rows differ by value, though neighbouring values are not alike."""
    assert train.raw is not None
    columns = [Column.of(train.raw, name) for name in train.raw if name not in options.protected]
    names = [column.name for column in columns if column.kind == "number" and _may_be_codes(column)]
    rows = train.sample(MAX_ROWS)
    if not names or not can_split(rows):
        return []
    encoder = Encoder.fit(rows.raw, options)
    plain = [name for name, part in encoder.parts.items() if isinstance(part, Number | Date | Category)]
    encoder, rows = Encoder({name: encoder.parts[name] for name in plain}).learn(rows)
    if encoder.width > grouping.MAX_INPUTS:
        return []
    rates = rows.y / rows.row_exposure
    labels = Warp.smooth(rates).plain(rates)
    ridge = cross_validated_ridge(rows.x, labels, rows.row_weights, cross_splits(replace(rows, times=None), 5, 0.2))
    places = {name: encoder.places[name].start for name in encoder.numeric_parts}
    residuals = labels - ridge.out_of_fold

    def names_groups(name: str) -> bool:
        place = places[name]
        effects = residuals + ridge.coefficients[place] * rows.x[:, place]
        other_numbers = rows.x[:, [other for other in places.values() if other != place]]
        return _names_groups(rows, place, np.column_stack([residuals, effects, other_numbers]))

    return [name for name in names if name in places and names_groups(name)]


def _may_be_codes(column: Column) -> bool:
    """Going by the column alone: whole numbers that repeat, and are no counts, years or named measurements."""
    values = as_numbers(column.name, column.values)
    values = values[np.isfinite(values)]
    if not len(values) or (values % 1).any() or values.min() < 0 or identifiers.is_named_as_measure(column.name):
        return False
    sizes = np.unique(values, return_counts=True)[1]
    are_years = YEARS[0] <= values.min() and values.max() <= YEARS[1]
    if are_years or len(sizes) > limits.CATEGORIES or sizes.max() > MAX_COMMONEST_SHARE * len(values):
        return False
    return bool(grouping.repeats(values) and np.median(sizes) >= MIN_GROUP_ROWS and not _neighbours_are_alike(sizes))


def _names_groups(rows: Rows, place: int, columns: np.ndarray) -> bool:
    """`columns` are a regression's residuals, the same with this input's slope put back, and the other numbers."""
    table = pd.DataFrame(columns, index=rows.x[:, place].astype(np.float64))
    if rows.groups is not None:  # the rows of a known group are one observation, and its attributes name no group
        table = table.groupby([table.index, rows.groups]).mean().droplevel(1)
    values = table.index.to_numpy()
    if not grouping.repeats(values):
        return False
    effect = GroupEffect.measure(values, table[0].to_numpy())
    if not effect.is_significant or effect.correlation < grouping.MIN_CORRELATION:
        return False
    means = table.groupby(level=0).mean().to_numpy()[:, 1:]
    return not _neighbours_are_alike(means[:, 0]) and not any(map(_has_trend, means.T))


def _neighbours_are_alike(means: np.ndarray) -> bool:
    """Of the means or of their ranks: the first show a step, and the second are not swayed by an outlier."""
    if not np.ptp(means):
        return False
    correlation = max(_neighbour_correlation(means), _neighbour_correlation(_centred_ranks(means)))
    standard_error = np.sqrt((len(means) - 2) / (len(means) ** 2 - 1))
    return bool(correlation > max(MAX_SCORE * standard_error, MIN_CORRELATION))


def _neighbour_correlation(values: np.ndarray) -> float:
    """From von Neumann's ratio: the sum of the squared steps between neighbours, over the sum of squares."""
    return float(1 - np.sum(np.diff(values) ** 2) / (2 * len(values) * values.var()))


def _has_trend(means: np.ndarray) -> bool:
    ranks = _centred_ranks(means)
    order = _centred_ranks(np.arange(len(means)))
    correlation = abs(ranks @ order) / np.sqrt(ranks @ ranks * (order @ order) + 1e-300)
    return bool(correlation > max(MAX_SCORE / np.sqrt(len(means) - 1), MAX_TREND))


def _centred_ranks(values: np.ndarray) -> np.ndarray:
    return pd.Series(values).rank().to_numpy() - (len(values) + 1) / 2
