"""What the model's mean does with its inputs: which of them matter, and each one's effect."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from paris_lightning.contracts import Dataset, Fit, Rows
from paris_lightning.model import Model
from paris_lightning.report.model.evidence.comparison import weighted_quantiles
from paris_lightning.report.model.evidence.held_out import volumes
from paris_lightning.report.model.evidence.levels import MAX_LEVELS, InputColumn
from paris_lightning.tables.encoders import Text
from paris_lightning.tables.features import Encoder
from paris_lightning.tables.recipe import TableRecipe

PERMUTATION_BUDGET = 3000
"""Permutation importance predicts about this many rows over all columns, within the next two limits for each."""
MIN_SHUFFLED_ROWS = 30
MAX_SHUFFLED_ROWS = 500
BACKGROUND_ROWS = 40
"""An effect is averaged over so many training rows."""
MAX_IMPORTANT = 8
MIN_RELATIVE_IMPORTANCE = 0.05
"""A column's effect is drawn only if it has more than this share of the largest importance."""
CURVE_LEVELS = np.array([0, 0.01, 0.05, 0.15, 0.3, 0.5, 0.7, 0.85, 0.95, 0.99, 1])
"""A number's effect is measured at these quantiles."""


@dataclass(frozen=True)
class Effect:
    """The partial dependence of the mean on one input."""

    name: str
    column: InputColumn
    """The input's values in the training rows."""
    values: np.ndarray
    """Some of the column's values, rising. If it has missing values, the last is NaN."""
    rates: np.ndarray
    """For each value, the average mean per unit of exposure if every row had that value."""
    base: int
    """The position in `values` of the commonest category, or of the median."""

    @property
    def relativities(self) -> np.ndarray:
        """Each rate as a multiple of that at the `base`."""
        return self.rates / self.rates[self.base]


def encoder_of(dataset: Dataset) -> Encoder:
    assert isinstance(dataset.recipe, TableRecipe)
    return dataset.recipe.encoder


def permutation_importance(dataset: Dataset, fit: Fit) -> pd.Series:
    """For each column, the RMS change in the mean per unit of exposure when it is shuffled. The largest is first."""
    places = encoder_of(dataset).places
    count = np.clip(PERMUTATION_BUDGET // max(len(places), 1), MIN_SHUFFLED_ROWS, MAX_SHUFFLED_ROWS)
    rows = _background(dataset, int(count))
    shuffled = np.roll(rows.x, 1, axis=0)
    no_change = slice(0), shuffled[:, :0]
    shuffles = [(place, shuffled[:, place]) for place in places.values()]
    rates = _rates_with(fit, rows, [no_change, *shuffles])
    original_rates, shuffled_rates = rates[0], rates[1:]
    changes = np.sqrt(np.mean((shuffled_rates - original_rates) ** 2, axis=1))
    return pd.Series(changes, list(places), float).sort_values(ascending=False, kind="stable")


def important_columns(dataset: Dataset, importance: pd.Series) -> list[str]:
    """The columns whose effects are drawn. Prose has no levels to draw."""
    names = importance.index[importance > MIN_RELATIVE_IMPORTANCE * importance.max()]
    parts = encoder_of(dataset).parts
    return [name for name in names if not isinstance(parts[name], Text)][:MAX_IMPORTANT]


def partial_dependence(dataset: Dataset, fit: Fit, name: str) -> Effect:
    """Set one column of a sample of rows to each of some values in turn, and average the model's means.

    Each value is a training row's cell, encoded as a new row's would be.
    """
    train = dataset.train
    encoder = encoder_of(dataset)
    assert train.raw is not None
    column = InputColumn.read(encoder, name, train.raw)
    values, base = _values_to_try(column, volumes(train))
    holders = np.array([_first_row_with(column, value) for value in values])
    place = encoder.places[name]
    cells = encoder.encode(train[holders]).x[:, place]
    rates = _rates_with(fit, _background(dataset, BACKGROUND_ROWS), [(place, inputs) for inputs in cells])
    return Effect(name, column, values, rates.mean(axis=1), base=int(np.argmax(values == base)))


def _values_to_try(column: InputColumn, volume: np.ndarray) -> tuple[np.ndarray, float]:
    """The rising values at which an effect is measured, and the base level: the commonest category, or the median."""
    if column.categories is not None:
        commonest = column.commonest(volume)
        return np.sort(commonest), commonest[0]
    known = ~np.isnan(column.values)
    quantiles = weighted_quantiles(column.values[known], volume[known], CURVE_LEVELS)
    median = quantiles[len(quantiles) // 2]
    distinct = np.unique(column.values)
    if len(distinct) <= MAX_LEVELS:
        return distinct, median
    return np.unique([*quantiles, distinct[-1]]), median  # the last is NaN if a value is missing


def _first_row_with(column: InputColumn, value: float) -> int:
    has_value = np.isnan(column.values) if np.isnan(value) else column.values == value
    return int(np.argmax(has_value))


def _background(dataset: Dataset, count: int) -> Rows:
    """Training rows drawn in proportion to their volume, as new rows with no date and one unit of exposure."""
    random = np.random.default_rng(0)
    count = min(count, len(dataset.train))
    order = np.lexsort((random.random(len(dataset.train)), dataset.train.y / dataset.train.row_exposure))
    # Systematic sampling: take the rows at evenly spaced points of the cumulative volume.
    # In the order of the labels, a few rows already have the whole table's average.
    cumulative = np.cumsum(volumes(dataset.train)[order])
    points = (np.arange(count) + 0.5) / count * cumulative[-1]
    drawn = random.permutation(order[np.searchsorted(cumulative, points)])
    rows = encoder_of(dataset).encode(dataset.train[drawn])
    return Rows(rows.x, rows.y, rows.info)


def _rates_with(fit: Fit, rows: Rows, changes: list[tuple[slice, np.ndarray]]) -> np.ndarray:
    """Predict the rows once for each change, and return the means with shape (changes, rows).

    A change is a slice of the encoded inputs, and the values that replace it.
    """
    copies = rows[np.tile(np.arange(len(rows)), len(changes))]
    x = copies.x.reshape(len(changes), len(rows), -1)
    for copy, (place, inputs) in zip(x, changes, strict=True):
        copy[:, place] = inputs
    return Model.of(fit.predictor).means(replace(copies, x=x.reshape(copies.x.shape))).reshape(len(changes), -1)
