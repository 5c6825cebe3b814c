"""The family of continuous labels, which takes any that no other family does."""

from dataclasses import replace

from paris_lightning.basics.notes import Note
from paris_lightning.contracts import Dataset
from paris_lightning.model.adjustments.point import MeanPrediction, NearDistribution, PointRule
from paris_lightning.model.families import calibration, linear_member, recalibration
from paris_lightning.model.state import State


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
            return _note_total_of_means(_add_point_rule(state, MeanPrediction()))
        if settings.linear_member and settings.learners:
            return _add_point_rule(state, NearDistribution())
        return state


def _add_point_rule(state: State, rule: PointRule) -> State:
    """Let the rule give the model's point predictions, and score the held-out rows as it then predicts."""
    _, distribution = state.calibrated()
    assert state.held_out.predictions is not None
    predictions = state.held_out.predictions.copy()
    calibrating = state.held_out.calibrating
    predictions[calibrating] = rule.apply(predictions[calibrating], distribution)
    return state.with_model(state.model.with_adjustments(rule)).with_held_out(predictions=predictions)


def _note_total_of_means(state: State) -> State:
    """Replace the note on the total of the method's own predictions."""
    assert state.held_out.predictions is not None
    rows = state.held_out.calibrating_rows(state.data.weighted_by_credibility)
    means = state.held_out.predictions[state.held_out.calibrating]
    others = [note for note in state.fit.notes if Note.of(note).code != "total"]
    notes = calibration.total_notes(means, rows, calibration.MEAN_ADVICE)
    return state.with_fit(notes=[*others, *notes])
