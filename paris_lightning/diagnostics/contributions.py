"""Which training rows a prediction comes from."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from paris_lightning.contracts import GivesGradients, RidgeHead, Rows
from paris_lightning.diagnostics.attribution import GradientRegression, TrainingRows
from paris_lightning.pruning.influence import contributions
from paris_lightning.pruning.ridge import WeightedRows

CHUNK_ROWS = 1024


@dataclass(frozen=True)
class RowContributions:
    """What each training row does to one prediction."""

    table: pd.DataFrame
    """A line for each training row that counts, indexed by its position, in the target's unit.

    `y` is its label, `push` its influence on the prediction, and `contribution` its term in the last layer's sum.
    """
    baseline: float
    """The contributions add up, with this, to the ridge heads' prediction."""


def attribute(predictor: Any, train: Rows, head: RidgeHead, x: np.ndarray) -> RowContributions:
    """Trace the prediction for `x` (1, inputs) to the training rows. With an exposure, its rate is traced."""
    rows = TrainingRows.of(train, head)
    query = Rows(x, y=np.full(1, np.nan), info=pd.DataFrame())
    influence = GradientRegression(predictor, rows).influences(query)[0]
    contribution = np.zeros(len(train))
    contribution[head.kept] = _representer_values(predictor, train[head.kept], head, x)
    table = train.info.assign(y=train.y).iloc[rows.positions]
    table = table.assign(push=influence, contribution=contribution[rows.positions])
    return RowContributions(table, predictor.mean)


def _representer_values(predictor: Any, kept: Rows, head: RidgeHead, x: np.ndarray) -> np.ndarray:
    """The paper's representer values of the last layer, averaged over the members."""
    rates = kept.y / kept.row_exposure
    if isinstance(predictor, GivesGradients):  # it is one layer, and its gradients are that layer's features
        train = WeightedRows.of(predictor.gradients(kept.x), rates - predictor.mean, head.weights)
        return contributions(train, predictor.gradients(x)[0], head.ridge)

    import torch

    from paris_lightning.training.gradients import module_of

    module = module_of(predictor)
    inputs = torch.from_numpy(np.vstack([kept.x, x]))
    targets = (rates - predictor.mean) / predictor.scale
    total = np.zeros(len(kept))
    for member in range(module.ensemble_size):
        with torch.no_grad():
            features = torch.cat([module.features(part, [member])[0] for part in inputs.split(CHUNK_ROWS)])
        phi = torch.nn.functional.pad(features, (0, 1), value=1.0).numpy()  # with a column of ones
        weights = head.weights if head.trains is None else head.weights * head.trains[member]
        train = WeightedRows.of(phi[:-1], targets, weights)
        query = phi[-1].astype(np.float64)
        total += contributions(train, query, head.ridge)
    return total * predictor.scale / module.ensemble_size
