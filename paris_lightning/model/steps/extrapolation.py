"""The step that prepares for inputs past their range, and for unseen categories."""

import numpy as np

from paris_lightning.basics.warp import Warp
from paris_lightning.model.adjustments.extrapolation import CategoryEffect, Extrapolation
from paris_lightning.model.state import State
from paris_lightning.tables import grouping
from paris_lightning.tables.recipe import TableRecipe
from paris_lightning.tables.splits import can_split

MAX_ROWS = 40_000
RATE_ERROR = 0.25
"""A rate is never observed. Where its error on the logarithmic scale is needed, it is taken to be this."""


def add_extrapolation(state: State) -> State:
    model = state.model
    recipe = state.dataset.recipe
    warp = model.head.warp
    if not state.settings.unfamiliar_rows or not isinstance(recipe, TableRecipe) or warp is None:
        return state
    encoder = recipe.encoder
    rows = state.dataset.learned_rows()
    error, linear_error = _held_out_errors(state, warp)
    effects = [
        CategoryEffect.measure(name, encoder.places[name], rows, model.unadjusted, warp, error)
        for name in encoder.categorical
    ]
    inputs = encoder.ordered_inputs
    numbers = rows.x[:, inputs]
    extrapolation = Extrapolation(inputs, numbers.min(axis=0), numbers.max(axis=0), effects, error, linear_error)
    return state.with_model(model.with_adjustments(extrapolation))


def _held_out_errors(state: State, warp: Warp) -> tuple[float, float]:
    """The standard deviations, on the warped scale, of the errors of the model and of a ridge regression."""
    if state.model.head.deviance_power is not None:
        return RATE_ERROR, RATE_ERROR
    rows, distribution = state.calibrated()
    error = _robust_sd(warp.plain(rows.y) - warp.plain(distribution.quantile(0.5)))
    sample = state.dataset.learned_rows().sample(MAX_ROWS)
    if not can_split(sample):
        return error, error
    return error, _robust_sd(grouping.linear_residuals(state.model.working_labels(sample)))


def _robust_sd(errors: np.ndarray) -> float:
    """From the mean absolute error, as if the errors were normal."""
    return float(np.sqrt(np.pi / 2) * np.abs(errors).mean())
