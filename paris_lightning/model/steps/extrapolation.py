"""The step that prepares for inputs past their range, and for unseen categories."""

from dataclasses import replace

import numpy as np

from paris_lightning.basics.warp import Warp
from paris_lightning.contracts import Rows
from paris_lightning.model.adjustments.extrapolation import (
    NOTICEABLE_SHARE,
    CategoryEffect,
    EdgeTests,
    Extrapolation,
    Trend,
    effect_sds,
)
from paris_lightning.model.model import Model
from paris_lightning.model.state import State
from paris_lightning.tables import grouping
from paris_lightning.tables.recipe import TableRecipe
from paris_lightning.tables.splits import can_split

MAX_ROWS = 40_000
EDGE_SHARE = 0.15
EDGE_ROWS = 32
"""An input's trend is tested on this share of the rows at each of its ends, thinned to so many."""
MAX_TESTED_INPUTS = 30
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
    error = _held_out_error(state, warp)
    places = [encoder.places[name] for name in encoder.categorical]
    effects = [
        CategoryEffect(name, place.start, place.stop, sd, matters=sd > NOTICEABLE_SHARE * error)
        for name, place, sd in zip(encoder.categorical, places, effect_sds(places, rows, model), strict=True)
    ]
    inputs = encoder.ordered_inputs
    numbers = rows.x[:, inputs]
    extrapolation = Extrapolation(inputs, numbers.min(axis=0), numbers.max(axis=0), effects, error, error)
    sample = rows.sample(MAX_ROWS)
    if state.in_units is None:
        extrapolation = replace(extrapolation, edge_tests=_test_edges(extrapolation, sample, model))
    elif model.head.deviance_power is None and can_split(sample):
        linear_residuals = grouping.linear_residuals(model.working_labels(sample))
        extrapolation = replace(extrapolation, linear_error=_robust_sd(linear_residuals))
    return state.with_model(model.with_adjustments(extrapolation))


def _test_edges(extrapolation: Extrapolation, rows: Rows, model: Model) -> EdgeTests:
    """Hold the outer rows at each end of each input out of the trend, and see how well it foretells them.

    It is judged against the model's predictions for those rows, which are free of the labels' noise. So nothing is
    fitted again, and any kind of label will do.
    """
    inputs = extrapolation.inputs
    movements = np.zeros((2, len(inputs)))
    misses = np.zeros((2, len(inputs)))
    ends = [(side, each) for each in _most_telling(rows, inputs) for side in (0, 1)]
    if not ends:
        return EdgeTests(movements, misses)
    outer = [_outer_rows(rows.x[:, inputs[each]], is_upper=bool(side)) for side, each in ends]
    test_of_row = np.repeat(np.arange(len(ends)), [len(positions) for positions, _ in outer])
    edge = rows[np.concatenate([positions for positions, _ in outer])]
    x = edge.x.copy()
    for test, ((_, each), (_, inner_edge)) in enumerate(zip(ends, outer, strict=True)):
        edge.x[test_of_row == test, inputs[each]] = inner_edge
    trend = Trend.measure(x, edge, model, extrapolation.probes, extrapolation.clamp)

    squared_steps = np.bincount(test_of_row, np.sum((x - edge.x) ** 2, axis=1))
    for table, values in ((movements, trend.movements), (misses, trend.disagreements)):
        table[tuple(zip(*ends, strict=True))] = np.sqrt(np.bincount(test_of_row, values**2) / squared_steps)
    return EdgeTests(movements, misses)


def _most_telling(rows: Rows, inputs: list[int]) -> list[int]:
    """The places, among `inputs`, of those that vary. If they are too many, those that go most with the labels."""
    numbers = rows.x[:, inputs]
    covariances = np.abs((rows.y - rows.y.mean()) @ numbers)
    varies = np.ptp(numbers, axis=0) > 0
    return [each for each in np.argsort(-covariances, kind="stable").tolist() if varies[each]][:MAX_TESTED_INPUTS]


def _outer_rows(values: np.ndarray, is_upper: bool) -> tuple[np.ndarray, float]:
    """The positions of some rows at one end of the `values`, evenly spread by rank, and the edge that they pass."""
    sign = 1 if is_upper else -1
    outwards = sign * values
    before_last = outwards[outwards < outwards.max()].max()
    edge = min(np.quantile(outwards, 1 - EDGE_SHARE, method="lower"), before_last)
    beyond = np.flatnonzero(outwards > edge)
    beyond = beyond[np.argsort(outwards[beyond], kind="stable")]
    count = min(len(beyond), EDGE_ROWS)
    return beyond[((np.arange(count) + 0.5) * len(beyond) / count).astype(int)], float(sign * edge)


def _held_out_error(state: State, warp: Warp) -> float:
    """The standard deviation of the model's errors, on the warped scale."""
    if state.model.head.deviance_power is not None:
        return RATE_ERROR
    rows, distribution = state.calibrated()
    return _robust_sd(warp.plain(rows.y) - warp.plain(distribution.quantile(0.5)))


def _robust_sd(errors: np.ndarray) -> float:
    """From the mean absolute error, as if the errors were normal."""
    return float(np.sqrt(np.pi / 2) * np.abs(errors).mean())
