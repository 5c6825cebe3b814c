"""Applying a sampler to each member's training rows. It never sees a row that the member holds out."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from paris_lightning.contracts import Context, Rows
from paris_lightning.training.samplers.base import Sampler
from paris_lightning.training.stacked import Draw

SAMPLING_STREAM = 3
"""The last part of the seed, which keeps the samplers' random numbers apart from a member's others."""


@dataclass(frozen=True)
class Resampling:
    """The rows after resampling, and which of them each member trains on."""

    rows: Rows
    """The real rows, and then all invented ones."""
    origins: np.ndarray
    """For each of those, the position of the real row that it is, or that it was made from."""
    draws: list[Draw]
    """One for each member."""


def resample(sampler: Sampler, train: Rows, members: int, context: Context) -> Resampling:
    """Cross-fitted members each get a draw from their own training rows. Others share one draw."""
    every_row = np.arange(len(train))
    parts = [positions for positions, _ in context.splits] if context.splits else [every_row]
    x = [train.x]
    y = [train.y]
    origins = [every_row]
    n_rows = len(train)
    draws = []
    for member, positions in enumerate(parts):
        generator = np.random.default_rng([context.seed, member, SAMPLING_STREAM])
        result = sampler.resample(train.x[positions], train.y[positions], generator)
        copies = positions[result.copies]
        invented = n_rows + np.arange(len(result.invented))
        invented_origins = positions[result.origins]
        draws.append(Draw(np.concatenate([copies, invented]), np.concatenate([copies, invented_origins])))

        x.append(result.invented[:, :-1].astype(train.x.dtype))
        y.append(result.invented[:, -1])
        origins.append(invented_origins)
        n_rows += len(invented)

    all_origins = np.concatenate(origins)
    weights = None if train.weights is None else train.weights[all_origins]
    no_info = pd.DataFrame(index=range(len(all_origins)))
    rows = Rows(np.concatenate(x), np.concatenate(y), no_info, weights=weights)
    return Resampling(rows, all_origins, draws if context.splits else draws * members)
