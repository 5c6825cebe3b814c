"""The steps that train the method, and fit the family's head on its held-out predictions."""

from dataclasses import replace

from paris_lightning.model import predictors
from paris_lightning.model.adjustments.point import WithinBounds
from paris_lightning.model.state import State


def choose_family(state: State) -> State:
    family = state.family or next(family for family in state.settings.families if family.suits(state))
    return replace(state, family=family)


def train_predictor(state: State) -> State:
    if state.trained is not None:  # a trial has been good enough
        return state
    settings = state.settings
    family = state.family
    assert family is not None
    context = replace(
        state.context,
        recalibrated=settings.recalibration != "none",
        unbiased=settings.predicts_mean or family.learns_means,
    )
    dataset = family.learning_rows(state.data.winsorised)
    fit = predictors.train(settings.method, dataset, state.data.splits, context, state.cross_fitted)
    return replace(state, trained=state.data.add_findings(fit))


def fit_head(state: State) -> State:
    assert state.family is not None
    state = state.family.fit(state)
    return state.with_model(state.model.with_adjustments(WithinBounds()))
