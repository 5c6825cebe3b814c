"""The step that prepares for numbers that are missing for the first time, or that were never seen together."""

import numpy as np

from paris_lightning.contracts import Rows
from paris_lightning.model.adjustments.combinations import NewCombination, ResidualLimits
from paris_lightning.model.adjustments.extrapolation import NOTICEABLE_SHARE, Extrapolation, effect_sds
from paris_lightning.model.adjustments.missing_inputs import MissingInputs
from paris_lightning.model.model import Model
from paris_lightning.model.state import State
from paris_lightning.tables.features import Encoder
from paris_lightning.tables.recipe import TableRecipe
from paris_lightning.tables.splits import can_split, cross_splits
from paris_lightning.uncertainty.input_copula import InputCopula, normal_slices

MAX_ROWS = 10_000
MAX_NUMBERS = 300
"""The copula describes the first so many numeric columns."""
MIN_GAPS = 10
"""From so many training rows that lack a number, the model learns what that means."""
DRAWS = 32
FOLDS = 3
FAMILIAR_SHARE = 0.998
MARGIN = 1.25
"""The limits of the residuals are `MARGIN` times those that hold `FAMILIAR_SHARE` of the held-out rows."""
MIN_LIMIT = 1.6
"""And each is at least so many times the input's 99% quantile, which for normal residuals is 4.1 deviations."""


def add_unusual_inputs(state: State) -> State:
    """Forecasts are left as they are: their lags part at every flood, which their own width allows for."""
    model = state.model
    recipe = state.dataset.recipe
    extrapolation = model.find(Extrapolation)
    if extrapolation is None or state.in_units is not None or not isinstance(recipe, TableRecipe):
        return state
    encoder = recipe.encoder
    places = encoder.places
    names = [name for name in encoder.numeric_parts if name != encoder.time][:MAX_NUMBERS]
    if not names:
        return state
    rows = state.dataset.learned_rows()
    sample = rows.sample(MAX_ROWS)
    copula = InputCopula.fit(sample, [places[name].start for name in names])
    adjustments = [
        _fit_new_combination(copula, sample, model, extrapolation.error),
        _fit_missing_inputs(copula, rows, encoder, names),
    ]
    return state.with_model(model.with_adjustments(*filter(None, adjustments)))


def _fit_missing_inputs(copula: InputCopula, rows: Rows, encoder: Encoder, names: list[str]) -> MissingInputs | None:
    counts = rows.gaps_in(copula.inputs).sum(axis=0)
    places = encoder.places
    seldom_missing = [places[name] for name, count in zip(names, counts, strict=True) if count < MIN_GAPS]
    if not seldom_missing:
        return None
    inputs = [place.start for place in seldom_missing]
    indicators = [position for place in seldom_missing for position in range(place.start + 1, place.stop)]
    return MissingInputs(copula, inputs, indicators, _balanced_normals(len(names)))


def _balanced_normals(columns: int) -> np.ndarray:
    """`DRAWS` lines of normal values, whose columns have exactly the mean 0, the variance 1 and no correlation.

    The first column, which serves a row with one missing value, is stratified. Past `DRAWS` - 1, the columns repeat.
    """
    random_columns = np.random.default_rng(0).standard_normal((DRAWS, DRAWS - 2))
    basis = np.linalg.qr(np.column_stack([np.ones(DRAWS), normal_slices(DRAWS), random_columns]))[0]
    return np.sqrt(DRAWS) * basis[:, 1 + np.arange(columns) % (DRAWS - 1)]


def _fit_new_combination(of_ranks: InputCopula, rows: Rows, model: Model, error: float) -> NewCombination | None:
    """Numbers are compared both by rank and by value. It is None if none is tied closely enough to the others."""
    inputs = of_ranks.inputs
    if len(inputs) < 2 or not can_split(rows):
        return None
    copulas = [of_ranks, InputCopula.fit(rows, inputs, by_rank=False)]
    limits = np.array([_residual_limits(rows, inputs, by_rank) for by_rank in (True, False)])
    half_ranges = np.array([np.ptp(copula.scores, axis=1) / 2 for copula in copulas])
    tied = np.flatnonzero((limits < half_ranges).any(axis=0))
    if not len(tied):
        return None
    places = [slice(inputs[each], inputs[each] + 1) for each in tied]
    *sds, of_all_inputs = effect_sds([*places, slice(None)], rows, model)
    effects = np.zeros(len(inputs))
    effects[tied] = sds
    checks = [ResidualLimits(copula, own_limits, effects) for copula, own_limits in zip(copulas, limits, strict=True)]
    largest_sd = float(np.sqrt(2) * of_all_inputs)  # by which the predictions of two unrelated rows differ
    return NewCombination(checks, largest_sd, NOTICEABLE_SHARE * error)


def _residual_limits(rows: Rows, inputs: list[int], by_rank: bool) -> np.ndarray:
    """For each input, a size of its residual. Hardly any held-out row passes one of them."""
    splits = cross_splits(rows, FOLDS, 1 / FOLDS)
    residuals = [InputCopula.fit(rows[train], inputs, by_rank).residuals(rows[held]) for train, held in splits]
    sizes = np.abs(np.vstack(residuals))
    usual = np.quantile(sizes, 0.99, axis=0).clip(1e-3)
    worst_ratios = (sizes / usual).max(axis=1)
    return usual * max(MARGIN * np.quantile(worst_ratios, FAMILIAR_SHARE), MIN_LIMIT)
