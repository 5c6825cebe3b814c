"""Applying a sampler to each member's training rows. It never sees a row that the member holds out."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from paris_lightning.contracts import Context, Rows
from paris_lightning.training.samplers.base import Sampler
from paris_lightning.training.stacked import Draw


@dataclass(frozen=True)
class Resampling:
    rows: Rows
    """The real rows, and then all invented ones."""
    origins: np.ndarray
    """For each of those, the position of the real row that it is, or that it was made from."""
    draws: list[Draw]
    """One for each member."""


def resample(sampler: Sampler, train: Rows, members: int, context: Context) -> Resampling:
    """Cross-fitted members each get a draw from their own training rows. Others share one draw."""
    parts = [positions for positions, _ in context.splits] if context.splits else [np.arange(len(train))]
    x = [train.x]
    y = [train.y]
    origins = [np.arange(len(train))]
    draws = []
    for member, positions in enumerate(parts):
        generator = np.random.default_rng([context.seed, member, 3])
        result = sampler.resample(train.x[positions], train.y[positions], generator)
        copies = positions[result.copies]
        invented = sum(map(len, y)) + np.arange(len(result.invented))
        x.append(result.invented[:, :-1].astype(train.x.dtype))
        y.append(result.invented[:, -1])
        origins.append(positions[result.origins])
        draws.append(Draw(np.r_[copies, invented], np.r_[copies, origins[-1]]))
    every_origin = np.concatenate(origins)
    weights = None if train.weights is None else train.weights[every_origin]
    rows = Rows(np.concatenate(x), np.concatenate(y), pd.DataFrame(index=range(len(every_origin))), weights=weights)
    return Resampling(rows, every_origin, draws if context.splits else draws * members)
