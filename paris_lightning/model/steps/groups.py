"""The step that learns what the rows of one customer, shop or site share.

For each such column it gives the interval of a group that training never saw, and the dependence within any group.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from paris_lightning.basics.notes import Note
from paris_lightning.basics.phrases import rounded
from paris_lightning.contracts import Rows
from paris_lightning.model.adjustments.profiles import ByKnownGroup
from paris_lightning.model.adjustments.reduced import NewGroup, ReducedModel, Widening
from paris_lightning.model.state import State
from paris_lightning.model.steps import reduced
from paris_lightning.tables import grouping
from paris_lightning.tables.encoders import Category
from paris_lightning.tables.features import Encoder
from paris_lightning.tables.grouping import GroupColumn
from paris_lightning.tables.recipe import TableRecipe
from paris_lightning.uncertainty.dependence import Component, latent_correlation


def learn_groups(state: State) -> State:
    dataset = state.data.winsorised
    if not state.settings.unfamiliar_rows or not isinstance(dataset.recipe, TableRecipe):
        return state
    if state.model.head.warp is None:
        return state
    encoder = dataset.recipe.encoder
    rows = dataset.learned_rows().sample(reduced.MAX_ROWS)
    columns = grouping.group_columns(state.model.working_labels(rows), encoder)
    components = []
    new_groups = []
    for column in columns:
        new_share = column.effect.correlation
        if column.effect.correlation >= grouping.MIN_CORRELATION:
            without = _fit_without(column, rows, encoder, state)
            new_groups.append(_new_group(column, without, encoder))
            new_share = _held_out_share(without)
            state = _report_errors(state, column, without)
        components += _column_components(column, new_share, encoder, state)
    if "group" in rows.info and not any(_is_own_grouping(column, rows) for column in columns):
        components += _own_groups_components(state)
    # The first column matters most, so it has the last word.
    return state.with_model(state.model.with_adjustments(*reversed(new_groups)).with_components(components))


def _fit_without(column: GroupColumn, rows: Rows, encoder: Encoder, state: State) -> State:
    """A quick model that does not see the column, and is calibrated on whole groups that it did not train on."""
    state.context.monitor.status(f"holding out whole values of {column.name}")
    by_group = replace(rows, groups=column.groups, times=None, info=rows.info.assign(group=column.groups))
    by_group = replace(by_group, weights=_credibility_weights(column, rows))
    place = encoder.places[column.name]
    return reduced.fit_without(place, by_group, state.data.winsorised, state.refit, state.model.warp)


def _credibility_weights(column: GroupColumn, rows: Rows) -> np.ndarray | None:
    """Weights under which each group counts by how well its level is known, and a large one does not rule.

    The average is then Bühlmann and Straub's estimate of a new group's level.
    """
    volumes = rows.row_weights * rows.row_exposure
    sizes = pd.Series(volumes / volumes.mean()).groupby(column.groups).transform("sum").to_numpy()
    if not np.ptp(sizes):
        return rows.weights
    weights = rows.row_weights / (column.effect.within + sizes * column.effect.between)
    return weights / weights.mean()


def _excess_variance(groups: int) -> float:
    """By what share a new group's level is less sure than the groups' own variance says, given so few of them.

    That variance is itself an estimate, so its 90% prediction interval is that of Student's t.
    """
    from scipy.special import ndtri, stdtrit

    ratio = stdtrit(max(groups - 1, 2), 0.95) / ndtri(0.95)
    return float(ratio**2 * (1 + 1 / groups) - 1)


def _new_group(column: GroupColumn, without: State, encoder: Encoder) -> NewGroup:
    widening = Widening(_excess_variance(column.count) * column.effect.between)
    place = encoder.places[column.name]
    return NewGroup(ReducedModel(column.name, place.start, place.stop, without.model.with_adjustments(widening)))


def _held_out_share(state: State) -> float:
    """The share of their error that the rows of a group have in common, from a fit that held out whole groups."""
    rows, distribution = state.calibrated()
    groups, names = pd.factorize(rows.info["group"])
    share = latent_correlation(groups, distribution, rows)
    excess = _excess_variance(len(names)) * share
    return (share + excess) / (1 + excess)


def _column_components(column: GroupColumn, new_share: float, encoder: Encoder, state: State) -> list[Component]:
    """A new group's rows share `new_share` of their error. Those of a known one share what is left of its level.

    After n rows, that is 1 / (1 / between + n / within) in variance. To it is added what the held-out rows of a group
    still have in common, since a model may learn less of the level than they show. All new groups also share the
    error of the average level, which was learned from as few values as there are groups.
    """
    category = encoder.parts[column.name]
    assert isinstance(category, Category)
    learned = state.dataset.learned_rows()
    rows, distribution = state.calibrated()
    assert learned.raw is not None
    assert rows.raw is not None
    codes = encoder.codes(column.name, learned.raw)
    sizes = np.bincount(codes[codes >= 0], minlength=len(category.one_hot) + len(category.pooled))
    own_to_shared = (1 - new_share) / max(new_share, 1e-12)
    unlearned = latent_correlation(encoder.codes(column.name, rows.raw), distribution, rows)
    by_code = 1 / (1 + own_to_shared + sizes) + unlearned
    profile = ByKnownGroup(column.name, replace(category, means=None), by_code.clip(max=new_share))
    new_groups_only = replace(profile, by_code=np.zeros(len(by_code)))
    return [
        Component(new_share, columns=[column.name], profile=profile),
        Component(new_share / column.count, profile=new_groups_only),
    ]


def _is_own_grouping(column: GroupColumn, rows: Rows) -> bool:
    """Whether the column tells the same groups apart as those that the user named."""
    own = pd.factorize(rows.info["group"])[0]
    return np.array_equal(own, pd.factorize(column.groups)[0])


def _own_groups_components(state: State) -> list[Component]:
    """With `data.group`, the main fit has held out whole groups, and every later row is of a new one."""
    sizes = state.dataset.learned_rows().info["group"].value_counts().to_numpy()
    typical_size = float(sizes @ sizes / sizes.sum())
    share = _held_out_share(state)
    return [Component(share, group_sizes=[typical_size, float(sizes.max())]), Component(share / len(sizes))]


def _report_errors(state: State, column: GroupColumn, without: State) -> State:
    """Say how much more the model errs for a new group. metrics.json has that error for the first column."""
    name = column.name
    count = column.count
    known_rmse = _held_out_rmse(state)
    new_rmse = _held_out_rmse(without)
    text = (
        f"The rows repeat by {name}. y_pred has an RMSE of {rounded(known_rmse)} for one of its {count:,} known "
        f"values, and {rounded(new_rmse)} for a new {name}, whose intervals allow for that."
    )
    note = Note("new_groups", text, column=name, groups=count, known_rmse=known_rmse, new_rmse=new_rmse)
    return state.with_notes(note).with_fit(metrics={"new_groups/rmse": new_rmse} | state.fit.metrics)


def _held_out_rmse(state: State) -> float:
    rows = state.held_out.rows(state.data.winsorised)
    errors = state.held_out.predictions - rows.y
    return float(np.sqrt(np.average(errors**2, weights=rows.weights)))
