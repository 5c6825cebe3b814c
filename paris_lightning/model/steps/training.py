"""The steps that train the method, and fit the family's head on its held-out predictions."""

from dataclasses import replace

from paris_lightning.model import predictors
from paris_lightning.model.adjustments.point import WithinBounds
from paris_lightning.model.state import Family, State


def train_predictor(state: State) -> State:
    settings = state.settings
    family = _choose_family(state)
    context = replace(
        state.context,
        recalibrated=settings.recalibration != "none",
        unbiased=settings.predicts_mean or family.learns_means,
    )
    dataset = family.learning_rows(state.data.winsorised)
    fit = predictors.train(settings.method, dataset, state.data.splits, context, state.cross_fitted)
    return replace(state, trained=state.data.add_findings(fit))


def fit_head(state: State) -> State:
    state = _choose_family(state).fit(state)
    return state.with_model(state.model.with_adjustments(WithinBounds()))


def _choose_family(state: State) -> Family:
    return next(family for family in state.settings.families if family.suits(state))
