"""Recalibrating the point predictions, with what pruning has left of the error budget."""

from dataclasses import replace

import numpy as np

from paris_lightning.basics.notes import Note
from paris_lightning.contracts import Dataset, Fit, Validation
from paris_lightning.model.adjustments.point import Recalibration
from paris_lightning.model.model import Model
from paris_lightning.uncertainty.recalibration import Curve, remaining_budgets

MIN_BUDGET_SHARE = 0.1
"""The correction for the held-out predictions' excess variance leaves at least this share of the budget."""
UNCHANGED = Note(
    "recalibration_unchanged", "The recalibration changed nothing: the rows or the budget allow no map.", "detail"
)


def recalibrate(fit: Fit, dataset: Dataset, tradeoff: float) -> Fit:
    """Add a `Recalibration`, fitted on the held-out predictions, to the fit's model."""
    held_out = fit.validation
    assert held_out.predictions is not None
    fit = replace(fit, unrecalibrated=fit.predictor, validation=replace(held_out, unrecalibrated=held_out.predictions))
    recalibration = fit_recalibration(held_out, dataset, tradeoff)
    if recalibration is None:
        return replace(fit, notes=[*fit.notes, UNCHANGED])
    model = Model.of(fit.predictor)
    predictions = recalibration.apply(held_out.predictions, model.head.bounds)
    return replace(
        fit,
        predictor=model.with_adjustments(recalibration),
        validation=replace(fit.validation, predictions=predictions),
    )


def fit_recalibration(held_out: Validation, dataset: Dataset, tradeoff: float) -> Recalibration | None:
    """The map that spends what is left of the budget on the tail, if the rows and the budget allow one."""
    rows = held_out.rows(dataset)
    predictions = held_out.predictions
    assert predictions is not None
    unpruned = predictions if held_out.unpruned is None else held_out.unpruned
    root_weights = np.sqrt(rows.row_weights)
    unpruned_errors = (unpruned - rows.y) * root_weights
    errors = (predictions - rows.y) * root_weights
    _, budget = remaining_budgets(np.array([unpruned_errors, errors]), tradeoff).clip(0)
    if held_out.excess is not None and errors.any():  # the budget is a share of the whole ensemble's error
        budget *= max(1 - held_out.excess.mean() / np.mean(errors**2), MIN_BUDGET_SHARE)
    curve = Curve.fit(predictions, rows.y, dataset.side, budget, rows.weights)
    return None if curve is None else Recalibration(curve)
