"""The step that adds the dependence which every model has. Backtests and new groups add their own components."""

from dataclasses import replace

import numpy as np

from paris_lightning.model.state import State
from paris_lightning.uncertainty.dependence import fit_components, model_error, normal_scores


def add_model_error(state: State) -> State:
    """Where the rows are episodes of one series, the held-out ones also show how long an error lasts."""
    rows, distribution = state.calibrated()
    training_rows = len(state.dataset.learned_rows())
    if state.dataset.domain.independent_rows:
        bias = float(np.average(distribution.mean() - rows.y, weights=rows.weights))
        components = [model_error(distribution, training_rows, bias)]
    else:
        components = [model_error(distribution, training_rows)]
        if rows.time_axis is not None:
            scores = normal_scores(distribution, rows.y)
            components += fit_components([(rows, scores)], keys=[[]], lasting=False)
    return state.with_model(replace(state.model.with_components(components), training_rows=training_rows))
