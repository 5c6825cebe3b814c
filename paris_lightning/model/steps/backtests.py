"""The steps that backtest rows which lie in time. `drift.py` learns from a dated table, and `width.py` a series."""

from dataclasses import replace

from paris_lightning.model import predictors
from paris_lightning.model.state import State
from paris_lightning.model.steps.drift import DatedRows
from paris_lightning.model.steps.periods import Timeline, backtest
from paris_lightning.model.steps.width import ForecastRows


def run_backtests(state: State) -> State:
    timeline: Timeline | None = ForecastRows.of(state) or DatedRows.of(state)
    if timeline is None:
        return state
    return timeline.learn(backtest(timeline, state))


def shuffle_time_folds(state: State) -> State:
    """Where backtests will measure the drift, `data.time` decides only the test rows, and not the members' folds.

    Members that each missed a whole stretch of time know the latest level less well, and their held-out errors would
    count the drift a second time.
    """
    dataset = state.dataset
    timeline = DatedRows.of(state)
    if timeline is None or not timeline.has_enough_dates:
        return state
    if not predictors.can_cross_fit(state.settings.method, dataset):
        return state
    train = replace(dataset.train, times=None)
    val = replace(dataset.val, times=None)
    return state.with_dataset(replace(dataset, train=train, val=val))
