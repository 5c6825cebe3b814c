"""Training the method's point predictor."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from paris_lightning.basics.warp import within
from paris_lightning.contracts import Context, CrossFitting, Dataset, Fit, Method, Predictor, Split
from paris_lightning.model.heads import ContinuousHead
from paris_lightning.model.model import Model
from paris_lightning.tables.splits import cross_splits

MAX_HELD_OUT_SHARE = 0.2
"""Unless `data.val_share` says otherwise, no member holds out more than this."""


def can_cross_fit(method: Method, dataset: Dataset) -> bool:
    """Whether the validation rows can join the training rows. The user's own never do."""
    if dataset.trusted_val or not isinstance(method, CrossFitting) or not method.cross_fits:
        return False
    return method.members(len(dataset.train) + len(dataset.val)) > 1


def train(method: Method, dataset: Dataset, splits: Sequence[Split] | None, context: Context, cross_fit: bool) -> Fit:
    """Fit the method. In the result each predictor is a `Model`, and every prediction keeps to the bounds."""
    if cross_fit and isinstance(method, CrossFitting):
        members = method.members(len(dataset.train))
        held_out_share = dataset.val_share or min(1 / members, MAX_HELD_OUT_SHARE)
        splits = cross_splits(dataset.train, members, held_out_share)
    context = replace(context, side=dataset.side, trusted_val=dataset.trusted_val, splits=splits)
    fit = method.fit(dataset.train, dataset.val, context)

    held_out = fit.validated(dataset)
    bounds = dataset.bounds
    assert held_out.predictions is not None
    last_layer = fit.head
    if last_layer is not None and held_out.held is not None:
        every_row = np.full(len(dataset.train), np.nan)
        every_row[held_out.held] = held_out.predictions if held_out.unpruned is None else held_out.unpruned
        last_layer = replace(last_layer, held_out=every_row)

    def as_model(predictor: Predictor) -> Model:
        return Model(predictor, ContinuousHead(bounds))

    return replace(
        fit,
        head=last_layer,
        predictor=as_model(fit.predictor),
        unpruned=None if fit.unpruned is None else as_model(fit.unpruned),
        alternatives={name: as_model(other) for name, other in fit.alternatives.items()},
        validation=replace(
            held_out,
            excess=None if dataset.train.has_few_groups else held_out.excess,  # too uncertain to narrow anything by
            predictions=within(held_out.predictions, bounds),
            unpruned=None if held_out.unpruned is None else within(held_out.unpruned, bounds),
        ),
    )
