"""Preparing for rows unlike the training rows: inputs past their range, unseen categories, and new groups."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd

from paris_lightning.basics.notes import Note
from paris_lightning.basics.warp import Warp
from paris_lightning.contracts import Context, Dataset, Fit, Rows
from paris_lightning.diagnostics.auditing.reasons import rounded
from paris_lightning.model.adjustments.extrapolation import CategoryEffect, Extrapolation
from paris_lightning.model.model import Model, ReducedModel
from paris_lightning.tables import grouping, prepare
from paris_lightning.tables.recipe import TableRecipe
from paris_lightning.tables.splits import can_split
from paris_lightning.uncertainty.dependence import Component, normal_scores

Refit = Callable[[Dataset, Context, Warp | None], tuple[Dataset, Fit]]
"""Fits a quick model like the run's. With a `Warp`, its distribution is on that scale."""

MAX_GROUP_COLUMNS = 2
MAX_ROWS = 40_000
RATE_ERROR = 0.25
"""A rate is never observed. Where its error on the logarithmic scale is needed, it is taken to be this."""


def add_extrapolation(fit: Fit, dataset: Dataset) -> Fit:
    model = Model.of(fit.predictor)
    rows = dataset.learned_rows()
    if not isinstance(dataset.recipe, TableRecipe) or (warp := model.warp) is None:
        return fit
    encoder = dataset.recipe.encoder
    held_out = fit.validation
    inputs = encoder.ordered_inputs
    places = encoder.places
    assert held_out.distribution is not None
    assert held_out.calibrating is not None
    error = linear_error = RATE_ERROR
    if model.distribution is not None:
        labels = held_out.rows(dataset).y[held_out.calibrating]
        error = linear_error = _robust_sd(warp.plain(labels) - warp.plain(held_out.distribution.quantile(0.5)))
        if can_split(some := sample(rows)):
            linear_error = _robust_sd(grouping.linear_residuals(some, warp))
    effects = [
        CategoryEffect.measure(name, places[name], rows, model.unadjusted, warp, error) for name in encoder.categorical
    ]
    numbers = rows.x[:, inputs]
    extrapolation = Extrapolation(inputs, numbers.min(axis=0), numbers.max(axis=0), effects, error, linear_error)
    return replace(fit, predictor=replace(model, extrapolation=extrapolation))


def add_new_groups(fit: Fit, dataset: Dataset, refit: Refit, context: Context) -> Fit:
    """For each column by which the rows repeat, fit a model that has never seen the group that it predicts."""
    model = Model.of(fit.predictor)
    rows = sample(dataset.learned_rows())
    if not isinstance(dataset.recipe, TableRecipe) or model.distribution is None:
        return fit
    reduced = []
    notes = []
    components = []
    metrics: dict[str, float] = {}
    known = _rmse(fit, dataset)
    for column, groups in list(grouping.group_columns(rows, dataset.recipe.encoder).items())[:MAX_GROUP_COLUMNS]:
        context.monitor.status(f"holding out whole values of {column}")
        place = dataset.recipe.encoder.places[column]
        by_group = replace(rows, groups=groups, times=None, info=rows.info.assign(group=groups))
        reduced_data, reduced_fit = fit_without(place, by_group, dataset, refit, context, model.distribution.warp)
        count = len(pd.unique(groups))
        new = _rmse(reduced_fit, reduced_data)
        reduced.append(
            ReducedModel(
                column, place.start, place.stop, _widened_for_few_groups(Model.of(reduced_fit.predictor), count)
            )
        )
        text = (
            f"The rows repeat by {column}. y_pred errs by {rounded(known)} (RMSE) for one of its {count:,} known "
            f"values, and by {rounded(new)} for a new {column}, whose intervals allow for that."
        )
        notes.append(Note("new_groups", text, column=column, groups=count, known_rmse=known, new_rmse=new))
        components.append(_group_component(column, place, reduced_fit, reduced_data))
        metrics.setdefault("new_groups/rmse", new)
    return replace(
        fit,
        predictor=replace(model, new_groups=reduced).with_components(components),
        notes=[*fit.notes, *notes],
        metrics=fit.metrics | metrics,
    )


def fit_without(
    place: slice, rows: Rows, dataset: Dataset, refit: Refit, context: Context, warp: Warp
) -> tuple[Dataset, Fit]:
    """Fit on `rows` with the inputs at `place` set to 0, and all other inputs encoded as they are."""
    x = rows.x.copy()
    x[:, place] = 0
    reduced_data = prepare.subset(replace(dataset, detected=()), replace(rows, x=x, raw=None), rows[np.arange(0)])
    return refit(reduced_data, Context(context.seed), warp)


def sample(rows: Rows, most: int = MAX_ROWS) -> Rows:
    return rows if len(rows) <= most else rows[np.sort(np.random.default_rng(0).permutation(len(rows))[:most])]


def _group_component(column: str, place: slice, fit: Fit, dataset: Dataset) -> Component:
    """The error that the rows of one new group share, from the groups that `fit` held out."""
    held_out = fit.validation
    assert held_out.distribution is not None
    assert held_out.calibrating is not None
    rows = held_out.rows(dataset)[held_out.calibrating]
    groups = np.asarray(rows.groups)
    scores = normal_scores(held_out.distribution, rows.y)
    share = grouping.intraclass_correlation(groups, scores) if grouping.repeats(groups) else 0.0
    return Component(share, None, [column], [place.start, place.stop])


def _robust_sd(errors: np.ndarray) -> float:
    """From the mean absolute error, as if the errors were normal."""
    return float(np.sqrt(np.pi / 2) * np.abs(errors).mean())


def _rmse(fit: Fit, dataset: Dataset) -> float:
    rows = fit.validation.rows(dataset)
    return float(np.sqrt(np.average((fit.validation.predictions - rows.y) ** 2, weights=rows.weights)))


def _widened_for_few_groups(model: Model, groups: int) -> Model:
    """The spread between groups is itself estimated from few of them, so widen by a Student t's ratio to the normal."""
    from scipy.special import ndtri, stdtrit

    assert model.distribution is not None
    blend = model.distribution.blend.stretched(stdtrit(groups - 1, 0.95) / ndtri(0.95))
    return replace(model, distribution=replace(model.distribution, blend=blend))
