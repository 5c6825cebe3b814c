"""The family of continuous labels, which takes any that no other family does."""

from dataclasses import replace

import numpy as np

from paris_lightning.basics.notes import Note
from paris_lightning.contracts import Dataset
from paris_lightning.model.adjustments.point import MeanPrediction, NearDistribution, PointRule
from paris_lightning.model.families import calibration, linear_member, recalibration
from paris_lightning.model.heads import PassThroughHead
from paris_lightning.model.state import State

TOTAL_TOLERANCE = 0.05
"""A note says so if the point predictions miss the labels' total by more than this share."""
LEANING_ADVICE = "For sums and averages, use y_mean."
MEAN_ADVICE = "With so heavy a tail, a few labels decide a total, so go by the interval of paris predict --sum."


class ContinuousFamily:
    """The method learns the labels as they are. Their quantiles are then learned around its predictions."""

    learns_means = False

    def suits(self, state: State) -> bool:
        return True

    def learning_rows(self, dataset: Dataset) -> Dataset:
        return dataset

    def fit(self, state: State) -> State:
        settings = state.settings
        data = state.data
        fit = state.fit
        if settings.linear_member:
            fit = linear_member.add_linear_member(fit, data.winsorised, data.splits)
        if settings.recalibration != "none":
            fit = recalibration.recalibrate(fit, data.winsorised, settings.tradeoff)
        reusable = data.quantile_head if state.cross_fitted else None
        fit = calibration.calibrate(
            fit,
            data.weighted_by_credibility,
            settings.learners,
            context=state.context,
            splits=data.splits,
            reusable=reusable,
            warp=settings.warp,
        )
        state = replace(state, trained=fit)
        if settings.predicts_mean:
            state = _add_point_rule(state, MeanPrediction())
        elif settings.linear_member and settings.learners:
            state = _add_point_rule(state, NearDistribution())
        return _note_total(state)


def _add_point_rule(state: State, rule: PointRule) -> State:
    """Let the rule give the model's point predictions, and score the held-out rows as it then predicts.

    The rule needs each row's distribution. Of cross-fitted rows only those that calibrated have one, so only they stay.
    """
    held_out = state.held_out
    model = state.model.with_adjustments(rule)
    rows, distribution = state.calibrated()
    if held_out.held is None and len(rows) < len(state.dataset.val):
        return state.with_model(model).with_held_out(predictions=model.predict(state.dataset.val)[0])
    held_out = held_out.only_calibrating()
    assert held_out.predictions is not None
    predictions = rule.apply(held_out.predictions, distribution)
    return state.with_fit(predictor=model, validation=replace(held_out, predictions=predictions))


def _note_total(state: State) -> State:
    """Add a note if the held-out predictions do not add up to the labels."""
    rows = state.held_out.rows(state.data.weighted_by_credibility)
    predictions = state.held_out.predictions
    assert predictions is not None
    total = np.average(rows.y, weights=rows.weights)
    size = np.average(np.abs(rows.y), weights=rows.weights)
    labels_cancel = abs(total) <= size / 2
    if labels_cancel or isinstance(state.model.head, PassThroughHead):
        return state
    ratio = float(np.average(predictions, weights=rows.weights) / total)
    if abs(ratio - 1) <= TOTAL_TOLERANCE:
        return state
    advice = MEAN_ADVICE if state.settings.predicts_mean else LEANING_ADVICE
    return state.with_notes(
        Note("total", f"y_pred adds up to {ratio:.2f} times the labels' total. {advice}", ratio=ratio)
    )
