"""Giving a fit its distribution: choosing the rows that calibrate, and fitting the models that are blended."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from paris_lightning.basics.notes import Note
from paris_lightning.basics.warp import Warp
from paris_lightning.contracts import Context, Dataset, Fit, Rows, Split, Validation
from paris_lightning.model.heads import ContinuousHead, PassThroughHead
from paris_lightning.model.model import Model
from paris_lightning.tables.splits import can_split, cross_splits
from paris_lightning.uncertainty.calibration import DistributionModel
from paris_lightning.uncertainty.mean import MeanCorrection
from paris_lightning.uncertainty.members import CrossFitted, Learner, QuantileModel, out_of_fold

MAX_CALIBRATION_ROWS = 20_000
MAX_CALIBRATION_FORECASTS = 8000
"""A sample of at most so many held-out rows calibrates a table, or a series."""
MIN_UNSTEERED_ROWS = 100
"""Rows that steered the pruning calibrate too if fewer than so many others are left."""


def calibrate(
    fit: Fit,
    dataset: Dataset,
    learners: Sequence[Learner] = (),
    *,
    context: Context | None = None,
    splits: Sequence[Split] | None = None,
    reusable: CrossFitted | None = None,
    warp: Warp | None = None,
) -> Fit:
    """Add a `DistributionModel` to the fit's model, and the held-out rows' distribution to its `validation`.

    Args:
        splits: the user's own, which the learners then keep to.
        reusable: a quantile model that has already been cross-fitted on these very rows.
        warp: the scale of the distribution, if it must be another model's.
    """
    held_out = fit.validated(dataset)
    assert held_out.predictions is not None
    model = Model.of(fit.predictor)
    head = continuous_head(model)
    if held_out.distribution is not None:  # the method brings its own
        own = PassThroughHead(head.bounds, head.linear)
        return replace(fit, predictor=replace(model, head=own), validation=held_out)

    context = context or Context()
    rows = held_out.rows(dataset)
    used = calibrating_rows(held_out, rows)
    warp = warp or _fit_warp(dataset)
    reused = reusable if reusable and _can_reuse(reusable, learners, held_out, warp) else None
    if reused:  # all quantile models must share one scale
        warp = replace(reused.warp, bounds=warp.bounds, guessed_bounds=warp.guessed_bounds)

    def fit_member(learner: Learner) -> tuple[QuantileModel, np.ndarray]:
        """The learner's model, and its knots for the calibrating rows, which it has not trained on."""
        if reused and learner == reused.learner and held_out.held is not None:
            return reused.model, reused.knots[held_out.held[used]]
        context.monitor.status("learning each row's distribution")
        folds = splits or cross_splits(dataset.train, learner.members, learner.share)
        fitted = learner.fit(dataset.train, folds, warp, context)
        if held_out.held is None:
            return fitted, fitted.knots(rows.x[used])
        return fitted, out_of_fold(fitted, folds, dataset.train.x, held_out.held[used])

    members = [fit_member(learner) for learner in learners] if can_split(dataset.train) else []
    predictions = held_out.predictions if held_out.unrecalibrated is None else held_out.unrecalibrated
    excess = None if held_out.excess is None else held_out.excess[used]
    fitted, distribution = DistributionModel.fit(rows[used], predictions[used], warp, members, excess, dataset.domain)
    if members and _has_plain_sample(dataset):
        sampled_share = len(rows) / (len(dataset.train) + len(dataset.val))
        if correction := MeanCorrection.fit(rows[used], predictions[used], distribution, sampled_share):
            fitted = replace(fitted, mean_correction=correction)
            distribution = correction(distribution, predictions[used])
    return replace(
        fit,
        predictor=replace(model, head=replace(head, distribution=fitted, bounds=warp.bounds)),
        validation=replace(held_out, calibrating=used, distribution=distribution),
        notes=[*fit.notes, *_bound_notes(warp, dataset, rows)],
    )


def continuous_head(model: Model) -> ContinuousHead:
    """The head that training leaves every model with, and that this family adds to."""
    assert isinstance(model.head, ContinuousHead)
    return model.head


def _has_plain_sample(dataset: Dataset) -> bool:
    """Whether the labels' total is one to match: they are no selected episodes, and are in their own unit."""
    return dataset.domain.independent_rows and dataset.train.scaling is None


def _can_reuse(reusable: CrossFitted, learners: Sequence[Learner], held_out: Validation, warp: Warp) -> bool:
    """Whether the model is one that would be fitted, and is on the same kind of scale: logarithmic, or centred."""
    same_kind_of_scale = reusable.warp.is_logarithmic == warp.is_logarithmic
    return same_kind_of_scale and reusable.learner in learners and held_out.held is not None


def calibrating_rows(held_out: Validation, rows: Rows) -> np.ndarray:
    """The positions, among the held-out rows, of those that calibrate.

    Rows that steered a pruning flatter the model a little, so they are left out. They are used all the same if too
    few would be left, and where the model is cross-fitted, since half of a heavy tail can have quite another total.
    """
    used = np.flatnonzero(held_out.unsteered_mask(len(rows)))
    if len(used) < MIN_UNSTEERED_ROWS or held_out.held is not None:
        used = np.arange(len(rows))
    most = MAX_CALIBRATION_ROWS if rows.scaling is None else MAX_CALIBRATION_FORECASTS
    if len(used) > most:  # a systematic sample along the labels, which keeps their mean
        ranks = ((np.arange(most) + 0.5) * len(used) / most).astype(int)
        used = used[np.argsort(rows.y[used], kind="stable")[ranks]]
    return used


def _fit_warp(dataset: Dataset) -> Warp:
    labels = np.r_[dataset.train.y, dataset.val.y]
    if not dataset.domain.independent_rows:
        return Warp.smooth(labels, dataset.bounds)
    guessed = "bounds" in dataset.detected
    smooth = Warp.smooth(labels, may_cross_zero=guessed and dataset.bounds == (None, None))
    warp = Warp.fit(labels, dataset.bounds, close_ends=guessed, smooth=smooth)
    return replace(warp, guessed_bounds=guessed)


def _bound_notes(warp: Warp, dataset: Dataset, rows: Rows) -> list[str]:
    """On what the labels' upper end was taken to be. A bound at 0 was noted when the table was read."""
    high = warp.bounds[1]
    already_noted = high is not None and high == dataset.bounds[1]
    if not warp.guessed_bounds or already_noted:
        return []
    if high is not None:
        text = f"The labels pile up at {high:g}, so no prediction lies above it (data.bounds sets that)."
        return [Note("upper_bound", text, bound=high)]
    return open_above_one_notes(dataset, rows)


def open_above_one_notes(dataset: Dataset, rows: Rows) -> list[str]:
    if rows.y.min() >= 0 and rows.y.max() <= 1:
        text = f"{dataset.target} stays within 0 and 1, but more is allowed. data.bounds=[0,1] forbids it."
        return [Note("open_above_one", text)]
    return []
