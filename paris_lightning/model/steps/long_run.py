"""A series that returns to its usual level: the model of that level, and how soon later rows revert to it.

The long-run model does not see the trend of the time, and is calibrated on whole stretches of time that it did not
train on. Its distribution therefore holds the wet and the dry spells alike, and is the same in every later year.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from paris_lightning.basics.notes import Note
from paris_lightning.basics.phrases import rounded
from paris_lightning.basics.warp import Warp
from paris_lightning.contracts import Dataset, Rows
from paris_lightning.model.adjustments.drift import Drift
from paris_lightning.model.adjustments.reduced import LongRun, ReducedModel
from paris_lightning.model.model import Model
from paris_lightning.model.state import Refit
from paris_lightning.model.steps import reduced
from paris_lightning.model.steps.periods import Period
from paris_lightning.tables import grouping
from paris_lightning.tables.recipe import TableRecipe
from paris_lightning.uncertainty import scores
from paris_lightning.uncertainty.effects import stretches_of

STRETCHES = 20
MIN_VON_NEUMANN_RATIO = 0.8
"""The levels of so many stretches of time need this ratio to pass `may_revert`."""
MEMORIES = (0.01, 0.03, 0.1, 0.25, 0.5)
"""In horizons. A longer memory cannot be told from a random walk's by backtests of one horizon."""
TOLERANCE = 0.02
"""A series is taken to revert unless that raises the backtests' loss by more than this share. A longer memory must
gain as much."""
MIN_PERSISTENT_GAIN = 0.06
"""Merely averaging two quick models gains a few percent. Where the longest memory is best, it must gain this much."""
MAX_BACKTEST_ROWS = 1500
"""The long-run model of a backtest learns from a sample of so many rows."""
SCORED_LEVELS = np.linspace(0.05, 0.95, 10)


def may_revert(model: Model, dataset: Dataset) -> bool:
    """A quick test, which spares most trends and random walks the fits of a long-run model.

    It takes von Neumann's ratio of the level in successive stretches of time: the mean square of its steps over its
    variance. That is about 2 for independent levels, and near 0 for a trend or a random walk.
    """
    rows = model.working_labels(_by_time(dataset))
    residuals = grouping.linear_residuals(rows, without=trend_place(dataset))
    stretch = stretches_of(np.asarray(rows.dates), STRETCHES)
    levels = np.bincount(stretch, rows.row_weights * residuals) / np.bincount(stretch, rows.row_weights)
    return bool(np.mean(np.diff(levels) ** 2) >= MIN_VON_NEUMANN_RATIO * levels.var(ddof=1))


def add_to_model(model: Model, dataset: Dataset, refit: Refit, most: int = reduced.MAX_ROWS) -> Model:
    """The model of `dataset`, with a `LongRun` that has learned from at most so many rows."""
    assert isinstance(dataset.recipe, TableRecipe)
    place = trend_place(dataset)
    without_trend = reduced.fit_without(place, _by_time(dataset).sample(most), dataset, refit, model.warp).model
    column = str(dataset.recipe.encoder.time)
    return model.with_adjustments(LongRun(ReducedModel(column, place.start, place.stop, without_trend)))


def add_to_period(period: Period, refit: Refit) -> Period:
    return replace(period, model=add_to_model(period.model, period.past, refit, MAX_BACKTEST_ROWS))


def choose_memory(periods: Sequence[Period]) -> float | None:
    """The shortest of `MEMORIES` whose pinball loss is near the least, or None if the series does not revert."""
    scale = Warp.smooth(np.concatenate([period.rows.y for period in periods]))
    losses = np.zeros(len(MEMORIES) + 1)
    for period in periods:
        model = period.model
        rows = period.rows
        drift = model.find(Drift)
        long_run = model.find(LongRun)
        assert drift is not None
        assert long_run is not None
        persistent = model.answer(rows)
        usual = long_run.usual_answer(rows)
        for place, memory in enumerate([*MEMORIES, None]):
            weights = replace(drift, memory=memory).reversion(rows)
            mixed = model.head.mix(persistent, np.arange(len(rows)), usual, weights).distribution
            assert mixed is not None
            quantiles = scale.plain(mixed.quantile(SCORED_LEVELS))
            losses[place] += scores.pinball(quantiles, scale.plain(rows.y), SCORED_LEVELS).sum()
    return _best_memory(losses)


def _best_memory(losses: np.ndarray) -> float | None:
    """`losses` are those of the `MEMORIES`, and last that with no reversion."""
    reverting = losses[:-1]
    never_reverting = losses[-1]
    # If the loss falls all the way to the longest memory, the series is nearly a random walk. Reverting must then gain.
    is_persistent = reverting.argmin() == len(MEMORIES) - 1
    allowance = -MIN_PERSISTENT_GAIN if is_persistent else TOLERANCE
    if reverting.min() > (1 + allowance) * never_reverting:
        return None
    is_near_least = reverting <= (1 + TOLERANCE) * reverting.min()
    return MEMORIES[int(is_near_least.argmax())]


def notes(drift: Drift, unit: str) -> list[str]:
    if drift.memory is None:
        return []
    time = 3 * drift.memory * drift.origin.horizon
    span = f"{rounded(time)} {unit}".rstrip()
    text = f"The series returns to its usual level: from about {span} ahead, the forecast is that of any such date."
    return [Note("reverts", text, time=time, unit=unit)]


def _by_time(dataset: Dataset) -> Rows:
    """The rows that have a time, marked so that every split holds out a stretch of it."""
    rows = dataset.learned_rows()
    rows = rows[~np.isnan(np.asarray(rows.dates))].sample(reduced.MAX_ROWS)
    return replace(rows, times=rows.dates, groups=None)


def trend_place(dataset: Dataset) -> slice:
    """Where the trend of the time lies among the inputs."""
    assert isinstance(dataset.recipe, TableRecipe)
    start = dataset.recipe.encoder.places[str(dataset.recipe.encoder.time)].start
    return slice(start, start + 1)
