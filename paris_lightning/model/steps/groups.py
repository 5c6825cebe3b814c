"""The step that prepares for new groups: customers, shops or sites that training never saw."""

from dataclasses import replace

import numpy as np
import pandas as pd

from paris_lightning.basics.notes import Note
from paris_lightning.basics.phrases import rounded
from paris_lightning.model.adjustments.reduced import NewGroup, ReducedModel
from paris_lightning.model.heads import ContinuousHead
from paris_lightning.model.model import Model
from paris_lightning.model.state import State
from paris_lightning.model.steps import reduced
from paris_lightning.tables import grouping
from paris_lightning.tables.recipe import TableRecipe
from paris_lightning.uncertainty.dependence import Component, normal_scores
from paris_lightning.uncertainty.effects import GroupEffect

MAX_GROUP_COLUMNS = 2


def add_new_groups(state: State) -> State:
    """For each column by which the rows repeat, fit a model that has never seen the group that it predicts."""
    dataset = state.data.winsorised
    model = state.model
    if not state.settings.unfamiliar_rows or not isinstance(dataset.recipe, TableRecipe):
        return state
    if model.head.warp is None or model.head.deviance_power is not None:
        return state
    encoder = dataset.recipe.encoder
    rows = dataset.learned_rows().sample(reduced.MAX_ROWS)
    known_rmse = _held_out_rmse(state)
    adjustments = []
    components = []
    for column, groups in [
        (each.name, each.groups)
        for each in grouping.group_columns(model.working_labels(rows), encoder)
        if each.effect.correlation >= grouping.MIN_CORRELATION
    ][:MAX_GROUP_COLUMNS]:
        state.context.monitor.status(f"holding out whole values of {column}")
        place = encoder.places[column]
        by_group = replace(rows, groups=groups, times=None, info=rows.info.assign(group=groups))
        without = reduced.fit_without(place, by_group, dataset, state.refit, model.warp)
        count = len(pd.unique(groups))
        widened = _widen_for_few_groups(without.model, count)
        adjustments.append(NewGroup(ReducedModel(column, place.start, place.stop, widened)))
        components.append(_group_component(column, place, without))
        new_rmse = _held_out_rmse(without)
        state = state.with_notes(_note(column, count, known_rmse, new_rmse))
        state = state.with_fit(metrics={"new_groups/rmse": new_rmse} | state.fit.metrics)
    # The first column matters most, so it has the last word.
    return state.with_model(model.with_adjustments(*reversed(adjustments)).with_components(components))


def _group_component(column: str, place: slice, without: State) -> Component:
    """The error that the rows of one new group share, from the groups that were held out."""
    rows, distribution = without.calibrated()
    groups = np.asarray(rows.groups)
    share = 0.0
    if grouping.repeats(groups):
        share = GroupEffect.measure(groups, normal_scores(distribution, rows.y)).correlation
    return Component(share, columns=[column], unseen=[place.start, place.stop])


def _held_out_rmse(state: State) -> float:
    rows = state.held_out.rows(state.data.winsorised)
    errors = state.held_out.predictions - rows.y
    return float(np.sqrt(np.average(errors**2, weights=rows.weights)))


def _widen_for_few_groups(model: Model, groups: int) -> Model:
    """The spread between groups is itself estimated from few of them, so widen by a Student t's ratio to the normal."""
    from scipy.special import ndtri, stdtrit

    head = model.head
    assert isinstance(head, ContinuousHead)
    assert head.distribution is not None
    blend = head.distribution.blend.stretched(stdtrit(groups - 1, 0.95) / ndtri(0.95))
    return replace(model, head=replace(head, distribution=replace(head.distribution, blend=blend)))


def _note(column: str, count: int, known_rmse: float, new_rmse: float) -> Note:
    text = (
        f"The rows repeat by {column}. y_pred errs by {rounded(known_rmse)} (RMSE) for one of its {count:,} known "
        f"values, and by {rounded(new_rmse)} for a new {column}, whose intervals allow for that."
    )
    return Note("new_groups", text, column=column, groups=count, known_rmse=known_rmse, new_rmse=new_rmse)
