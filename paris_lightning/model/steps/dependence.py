"""The dependence between rows that every model has. Backtests and new groups add their own components."""

from dataclasses import replace

import numpy as np

from paris_lightning.contracts import Dataset, Fit
from paris_lightning.model.model import Model
from paris_lightning.uncertainty.dependence import fit_components, model_error, normal_scores, times_of


def add_model_error(fit: Fit, dataset: Dataset) -> Fit:
    """Where the rows are episodes of one series, the held-out ones also show how long an error lasts."""
    model = Model.of(fit.predictor)
    held_out = fit.validation
    if held_out.distribution is None:
        return fit
    count = len(dataset.learned_rows())
    rows = held_out.rows(dataset)
    rows = rows if held_out.calibrating is None else rows[held_out.calibrating]
    bias = 0.0
    if dataset.domain.independent_rows:
        bias = float(np.average(held_out.distribution.mean() - rows.y, weights=rows.weights))
    components = [*(model.dependence or ()), model_error(held_out.distribution, count, bias)]
    if not dataset.domain.independent_rows and times_of(rows) is not None:
        scores = normal_scores(held_out.distribution, rows.y)
        components += fit_components([(rows, scores)], [[]], lasting=False)
    return replace(fit, predictor=replace(model, dependence=components, training_rows=count))
