"""Fitting a quick model that does not see one column."""

from dataclasses import replace

from paris_lightning.basics.warp import Warp
from paris_lightning.contracts import Dataset, Rows
from paris_lightning.model.adjustments.reduced import with_zero_inputs
from paris_lightning.model.state import Refit, State
from paris_lightning.tables import prepare

MAX_ROWS = 40_000
"""Such a model learns from a sample of at most so many rows."""
HELD_OUT_SHARE = 1 / 3
"""Each of its three members holds out this share, so that every group, or every year's floods, calibrates."""


def fit_without(place: slice, rows: Rows, dataset: Dataset, refit: Refit, warp: Warp) -> State:
    """Fit on `rows` with the inputs at `place` set to 0, and all other inputs encoded as they are."""
    reduced_rows = replace(with_zero_inputs(rows, place), raw=None)
    reduced_data = prepare.subset(
        replace(dataset, detected=(), val_share=HELD_OUT_SHARE), reduced_rows, test=rows.emptied()
    )
    return refit(reduced_data, warp)
