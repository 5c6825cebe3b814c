"""The step that lets a guessed bound of 0 yield to a trend along any input."""

import numpy as np

from paris_lightning.basics.ridge import solve_ridge
from paris_lightning.contracts import Rows
from paris_lightning.model.adjustments.crossing import ZeroCrossing
from paris_lightning.model.state import State
from paris_lightning.tables.features import Encoder
from paris_lightning.tables.recipe import TableRecipe
from paris_lightning.tables.targets import MIN_TREND_ROWS
from paris_lightning.uncertainty.linear import LinearMember

MAX_ROWS = 5000
MIN_ROWS_PER_INPUT = 10
MAX_PILE_SHARE = 0.01
"""If more of the labels than this share the value nearest 0, they pile up there, and the bound is real."""
PENALTY = 1e-3


def add_zero_crossing(state: State) -> State:
    dataset = state.dataset
    model = state.model
    recipe = dataset.recipe
    is_guessed = "bounds" in dataset.detected and 0 in dataset.bounds
    is_continuous = model.head.warp is not None and model.head.deviance_power is None
    if not state.settings.unfamiliar_rows or not is_guessed or not is_continuous or not isinstance(recipe, TableRecipe):
        return state
    crossing = _fit_crossing(dataset.learned_rows().sample(MAX_ROWS), recipe.encoder)
    return state.with_model(model.with_adjustments(crossing)) if crossing else state


def _fit_crossing(rows: Rows, encoder: Encoder) -> ZeroCrossing | None:
    """It is None unless the labels lie on a plane, with noise that does not shrink towards 0."""
    sizes = np.abs(rows.y)
    is_enough = len(rows) >= max(MIN_TREND_ROWS, MIN_ROWS_PER_INPUT * rows.x.shape[1])
    piles_up = np.sum(sizes == sizes.min()) > 1 + MAX_PILE_SHARE * len(rows)
    if not is_enough or piles_up:
        return None
    centres = rows.x.mean(axis=0, dtype=np.float64)
    slopes = solve_ridge(rows.x - centres, sizes - sizes.mean(), PENALTY)
    plane = LinearMember(slopes, float(sizes.mean() - centres @ slopes))
    fitted = plane(rows.x)
    noise = float(np.std(sizes - fitted))
    is_positive = sizes > 0
    if np.std(fitted) < noise or not _has_additive_noise(sizes[is_positive], rows.x[is_positive], fitted[is_positive]):
        return None

    places = encoder.places
    limits = np.outer([-np.inf, np.inf], np.ones(len(centres)))
    if encoder.time is not None:  # along the time, the drift answers
        time = places[encoder.time].start
        limits[:, time] = rows.x[:, time].min(), rows.x[:, time].max()
    parts = {name: part for name, part in encoder.numeric_parts.items() if name != encoder.time}
    numbers = [places[name].start for name in parts]
    zeros = np.array([part.scale(np.zeros(1))[0] for part in parts.values()], np.float32)
    sign = float(np.sign(rows.y.sum()))
    return ZeroCrossing(plane, sign, noise, float(fitted.min()), limits, numbers, centres[numbers], zeros)


def _has_additive_noise(y: np.ndarray, x: np.ndarray, fitted: np.ndarray) -> bool:
    """Whether positive labels neither level off nor grow less noisy towards 0.

    By Box and Cox's comparison, the plane must fit them better than any plane fits their roots or logarithms.
    """
    geometric_mean = np.exp(np.log(y).mean())
    positive_fitted = fitted.clip(y.min())
    for transform, slope in ((np.sqrt, 0.5 / np.sqrt(geometric_mean)), (np.log, 1 / geometric_mean)):
        table = np.column_stack([x, transform(positive_fitted), transform(y)])
        table = (table - table.mean(axis=0)) / table.std(axis=0).clip(1e-300)
        design = table[:, :-1]
        labels = table[:, -1]
        unexplained = np.std(labels - design @ solve_ridge(design, labels, PENALTY))
        if unexplained * np.std(transform(y)) / slope <= np.std(y - fitted):
            return False
    return True
