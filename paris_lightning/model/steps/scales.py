"""The steps to standardised labels and back, for rows that each have a scale of their own, as forecasts do."""

from dataclasses import replace

import numpy as np
import pandas as pd

from paris_lightning.basics.notes import Note
from paris_lightning.basics.warp import Warp
from paris_lightning.contracts import Dataset, Domain, Fit, Rows, Validation
from paris_lightning.model.adjustments.forecasts import (
    BREAK_SIZE,
    PRIOR_GAIN,
    PRIOR_UPPER,
    ZERO_LEVEL,
    ForecastUnits,
    Width,
)
from paris_lightning.model.answer import Answer
from paris_lightning.model.state import State
from paris_lightning.model.steps.slow_movers import fit_slow_movers
from paris_lightning.tables.recipe import TableRecipe
from paris_lightning.tables.series.baseline import Baseline, private
from paris_lightning.tables.series.recipe import ForecastRecipe

MIN_WEIGHT, MAX_WEIGHT = 0.2, 5
NOTES_ON_STANDARDISED_LABELS = ("total", "rate_model", "recalibration_unchanged")


class _WithLearnedSpread(Domain):
    """Each label recurs at every horizon, so leaving one row out would not show that the control has overfitted."""

    noise_reads_inputs = False


def standardise_labels(state: State) -> State:
    """Turn forecasts into a table. They get no audit: their surprising labels are the floods that are asked for."""
    dataset = state.dataset
    recipe = dataset.recipe
    if not isinstance(recipe, ForecastRecipe):
        return state
    table = replace(
        dataset,
        train=_standardise(dataset.train),
        val=_standardise(dataset.val),
        test=dataset.val.emptied(),
        recipe=TableRecipe(recipe.target, recipe.encoder, {}),
        bounds=(0.0, None) if recipe.lags.is_intermittent else (None, None),
        detected=(),
        domain=_WithLearnedSpread() if state.settings.learners else Domain(),
    )
    return replace(state, in_units=dataset).with_dataset(table).with_settings(audit="none")


def restore_units(state: State) -> State:
    """Let the model answer in the labels' unit, and drop what the fit says only of the standardised ones."""
    dataset = state.in_units
    if dataset is None:
        return state
    recipe = dataset.recipe
    assert isinstance(recipe, ForecastRecipe)
    width = Width(by_horizon=[1.0] * recipe.horizon, gain=PRIOR_GAIN, upper=PRIOR_UPPER, break_size=BREAK_SIZE)
    labels = _lattice_and_bounds(dataset)
    are_counts = recipe.lags.counts and labels.step and tuple(dataset.bounds) == (0, None)
    slow_movers = fit_slow_movers(dataset.learned_rows(), recipe) if are_counts else None
    units = ForecastUnits(
        width, labels, keeps_zero=recipe.lags.is_intermittent, slow_movers=slow_movers, zero_level=ZERO_LEVEL
    )
    state = (
        replace(state, in_units=None, family=None).with_dataset(dataset).with_model(state.model.with_adjustments(units))
    )
    pruning = state.fit.pruning
    fit = Fit(
        state.model,
        cycles=state.fit.cycles,
        pruning=None if pruning is None else pruning.assign(y=dataset.train.y),
        notes=[note for note in state.fit.notes if Note.of(note).code not in NOTES_ON_STANDARDISED_LABELS],
        validation=_held_out_in_units(state, units),
    )
    return replace(state, trained=fit)


def _standardise(rows: Rows) -> Rows:
    """A row weighs by the square root of its unit relative to its series' usual one, so that the floods count."""
    if not len(rows):
        return replace(rows, raw=None, weights=np.ones(0))
    assert rows.raw is not None
    assert rows.scaling is not None
    units = pd.Series(Baseline.worth(rows.scaling))
    usual_units = units.groupby(rows.raw[private("series")].to_numpy()).transform("mean")
    weights = np.sqrt(units / usual_units).clip(MIN_WEIGHT, MAX_WEIGHT) * rows.row_weights
    labels = Baseline.standardise(rows.y, rows.scaling)
    return replace(rows, y=labels, raw=None, weights=weights.to_numpy() / weights.mean())


def _lattice_and_bounds(dataset: Dataset) -> Warp:
    bounds = [bound for bound in dataset.bounds if bound is not None]
    are_whole = not (np.r_[dataset.learned_rows().y, bounds] % 1).any()
    return Warp(step=float(are_whole), bounds=dataset.bounds, guessed_bounds="bounds" in dataset.detected)


def _held_out_in_units(state: State, units: ForecastUnits) -> Validation:
    """The calibrating rows alone, with their predictions and their distribution in the labels' unit."""
    held_out = state.held_out
    rows, standard = state.calibrated()
    if held_out.held is None and len(rows) < len(state.dataset.val):
        answer = state.model.answer(state.dataset.val)
    else:
        distribution = units.in_units(rows, standard)
        answer = Answer(distribution.mean(), None, distribution)
    return Validation(
        answer.prediction,
        held=None if held_out.held is None else held_out.held[held_out.calibrating],
        calibrating=np.arange(len(answer.prediction)),
        distribution=answer.distribution,
    )
