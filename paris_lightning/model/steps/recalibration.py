"""Recalibrating the point predictions, with what pruning has left of the error budget."""

from dataclasses import replace

import numpy as np

from paris_lightning.basics.notes import Note
from paris_lightning.contracts import Dataset, Fit
from paris_lightning.model.model import Model
from paris_lightning.uncertainty.recalibration import Curve, remaining_budgets

MIN_BUDGET_SHARE = 0.1
"""The correction for the held-out predictions' excess variance leaves at least this share of the budget."""
UNCHANGED = Note(
    "recalibration_unchanged", "The recalibration changed nothing: the rows or the budget allow no map.", "detail"
)


def recalibrate(fit: Fit, dataset: Dataset, tradeoff: float) -> Fit:
    """Add a `Curve`, fitted on the held-out predictions, to the fit's model."""
    held_out = fit.validation
    rows = held_out.rows(dataset)
    predictions = held_out.predictions
    assert predictions is not None
    unpruned = predictions if held_out.unpruned is None else held_out.unpruned
    errors = (np.array([unpruned, predictions]) - rows.y) * np.sqrt(rows.row_weights)
    budget = max(0, remaining_budgets(errors, tradeoff)[1])
    if held_out.excess is not None and errors[1].any():  # the budget is a share of the whole ensemble's error
        budget *= max(1 - held_out.excess.mean() / np.mean(errors[1] ** 2), MIN_BUDGET_SHARE)
    curve = Curve.fit(predictions, rows.y, dataset.side, budget, rows.weights)
    model = replace(Model.of(fit.predictor), recalibration=curve)
    return replace(
        fit,
        predictor=model,
        unrecalibrated=fit.predictor,
        validation=replace(held_out, predictions=model.recalibrate(predictions), unrecalibrated=predictions),
        notes=fit.notes if curve else [*fit.notes, UNCHANGED],
    )
