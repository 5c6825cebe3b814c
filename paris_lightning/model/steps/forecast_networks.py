"""The step that chooses how large a series' networks are, and how long they train."""

from dataclasses import replace
from typing import TypeVar

import numpy as np

from paris_lightning.basics.ridge import cross_validated_ridge
from paris_lightning.contracts import HasForecastForm
from paris_lightning.model.state import State
from paris_lightning.model.steps.training import train_predictor
from paris_lightning.tables.series.prepare import SeriesDomain
from paris_lightning.tables.splits import cross_splits
from paris_lightning.uncertainty.forest import Forest

Part = TypeVar("Part")

MIN_GAIN = 0.05
"""Thorough training pays if a brief one has spared this share of a ridge regression's held-out squared error."""
FOLDS = 5


def size_networks(state: State) -> State:
    """Train briefly. If that finds a pattern which is not linear, leave it to the next step to train thoroughly.

    Backtests follow the choice of the main fit.
    """
    dataset = state.in_units
    if dataset is None or not isinstance(dataset.domain, SeriesDomain):
        return state
    if dataset.domain.is_nonlinear is not None:
        return _sized(state, thorough=dataset.domain.is_nonlinear)
    if not state.cross_fitted:
        return _sized(state, thorough=True)
    brief = train_predictor(_sized(state, thorough=False))
    is_nonlinear = _beats_ridge(brief)
    chosen = _sized(state, thorough=True) if is_nonlinear else brief
    return replace(chosen, in_units=replace(dataset, domain=replace(dataset.domain, is_nonlinear=is_nonlinear)))


def _sized(state: State, thorough: bool) -> State:
    """The forest is left out, since it adds nothing to a forecast's other quantiles."""

    def sized(part: Part) -> Part:
        return part.for_forecasts(thorough) if isinstance(part, HasForecastForm) else part

    learners = [sized(learner) for learner in state.settings.learners if not isinstance(learner, Forest)]
    return state.with_settings(method=sized(state.settings.method), learners=learners)


def _beats_ridge(state: State) -> bool:
    train = state.dataset.train
    held_out = state.held_out
    ridge = cross_validated_ridge(train.x, train.y, train.row_weights, cross_splits(train, FOLDS, 1 / FOLDS))
    errors = np.array([held_out.predictions, ridge.out_of_fold[held_out.held]]) - train.y[held_out.held]
    network_loss, ridge_loss = errors**2 @ train.row_weights[held_out.held]
    return bool(network_loss < (1 - MIN_GAIN) * ridge_loss)
