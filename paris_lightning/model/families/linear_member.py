"""Averaging the method's predictor with a ridge regression, where the held-out rows show that this helps."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from paris_lightning.basics.notes import Note
from paris_lightning.basics.warp import within
from paris_lightning.contracts import Dataset, Fit, Predictor, Rows, Split
from paris_lightning.model.families.calibration import continuous_head
from paris_lightning.model.model import Model
from paris_lightning.tables.recipe import TableRecipe
from paris_lightning.tables.splits import can_split, cross_splits
from paris_lightning.uncertainty.linear import fit_linear

FOLDS = 10
MIN_ROWS = 20
MAX_INPUTS = 2000
"""A table with fewer rows or more inputs than these gets no linear member."""
MIN_WEIGHT = 0.02
"""A regression with less weight than this is dropped."""
WIDE_ROWS_PER_INPUT = 20
"""With at most so many rows for each input, a penalty on the inputs' original scale is tried too."""


def add_linear_member(fit: Fit, dataset: Dataset, splits: Sequence[Split] | None) -> Fit:
    """The regression gets the weight that minimises the held-out squared error. `splits` are the user's own."""
    train = dataset.train
    held_out = fit.validation
    if len(train) < MIN_ROWS or train.x.shape[1] > MAX_INPUTS or not can_split(train):
        return fit
    rows = held_out.rows(dataset)
    predictions = held_out.predictions
    assert predictions is not None
    folds = splits or cross_splits(train, FOLDS, 1 / FOLDS)
    member, out_of_fold = fit_linear(train, folds, _input_units(dataset))
    linear = member(rows.x) if held_out.held is None else out_of_fold[held_out.held]
    linear = within(linear, dataset.bounds)
    weight = _best_weight(predictions, linear, rows, held_out.excess)
    if weight < MIN_WEIGHT:
        return fit
    member = replace(member, weight=float(weight))

    def with_member(predictor: Predictor) -> Model:
        model = Model.of(predictor)
        return replace(model, head=replace(continuous_head(model), linear=member))

    text = f"A ridge regression has {weight:.0%} of the weight in y_pred, by its held-out error."
    return replace(
        fit,
        predictor=with_member(fit.predictor),
        unpruned=None if fit.unpruned is None else with_member(fit.unpruned),
        alternatives={name: with_member(other) for name, other in fit.alternatives.items()},
        validation=replace(
            held_out,
            predictions=member.average(predictions, linear),
            unpruned=None if held_out.unpruned is None else member.average(held_out.unpruned, linear),
            excess=None if held_out.excess is None else held_out.excess * np.square(1 - weight),
        ),
        notes=[*fit.notes, Note("linear_member", text, "detail", weight=float(weight))],
    )


def _best_weight(predictions: np.ndarray, linear: np.ndarray, rows: Rows, excess: np.ndarray | None) -> float:
    """The weight of `linear`, from 0 to 1, in the average with the least squared error.

    Only a few networks held each row out, so its prediction is noisier than the whole ensemble's will be. That `excess`
    variance is subtracted, or it would raise the regression's weight.
    """
    weights = rows.row_weights
    difference = linear - predictions
    total_excess = 0.0 if excess is None else weights @ excess
    gain = weights @ (difference * (rows.y - predictions)) - total_excess
    spread = weights @ difference**2 - total_excess
    if gain <= 0 or spread <= 0:
        return 0.0
    return min(gain / spread, 1.0)


def _input_units(dataset: Dataset) -> np.ndarray | None:
    """For a wide table, each input's standard deviation before scaling, relative to the usual one."""
    rows, inputs = dataset.train.x.shape
    if not isinstance(dataset.recipe, TableRecipe) or rows > WIDE_ROWS_PER_INPUT * inputs:
        return None
    encoder = dataset.recipe.encoder
    units = np.ones(inputs)
    if numbers := encoder.numeric_parts:
        spreads = np.array([part.scale.spread for part in numbers.values()])
        places = encoder.places
        units[[places[name].start for name in numbers]] = (spreads / np.median(spreads)).clip(1e-3, 1e3)
    return units
