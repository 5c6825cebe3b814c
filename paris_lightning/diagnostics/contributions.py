"""Which training rows a prediction comes from."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from paris_lightning.contracts import RidgeHead, Rows
from paris_lightning.diagnostics import attribution
from paris_lightning.pruning.influence import contributions
from paris_lightning.pruning.ridge import WeightedRows


@dataclass(frozen=True)
class Attribution:
    table: pd.DataFrame
    """A line for each training row that counts, by its position, with `y`, `push` and `contribution` in their unit."""
    baseline: float
    """The contributions add up, with this, to the ridge heads' prediction."""


def attribute(predictor: Any, train: Rows, head: RidgeHead, x: np.ndarray) -> Attribution:
    """For the inputs `x` of one row. With an exposure, the pushes are on its rate."""
    rows = attribution.TrainingRows.of(train, head)
    push = attribution.Attribution(predictor, rows).pushes(Rows(x, np.full(1, np.nan), pd.DataFrame()))[0]
    contribution = np.zeros(len(train))
    contribution[head.kept] = _contributions(predictor, train[head.kept], head, x)
    table = train.info.assign(y=train.y).iloc[rows.positions]
    return Attribution(table.assign(push=push, contribution=contribution[rows.positions]), predictor.mean)


def _contributions(predictor: Any, kept: Rows, head: RidgeHead, x: np.ndarray) -> np.ndarray:
    """The paper's representer values of the last layer, averaged over the members."""
    import torch

    module = predictor.module
    inputs = torch.from_numpy(np.vstack([kept.x, x]))
    targets = (kept.y / kept.row_exposure - predictor.mean) / predictor.scale
    total = np.zeros(len(kept))
    for member in range(module.ensemble_size):
        with torch.no_grad():
            features = torch.cat([module.features(part, [member])[0] for part in inputs.split(8192)])
        phi = torch.nn.functional.pad(features, (0, 1), value=1.0).numpy()
        weights = head.weights if head.trains is None else head.weights * head.trains[member]
        total += contributions(WeightedRows.of(phi[:-1], targets, weights), phi[-1].astype(np.float64), head.ridge)
    return total * predictor.scale / module.ensemble_size
