"""The evidence on one fitted model: what its page shows, as numbers. `report.model.page` lays it out."""

from dataclasses import dataclass

import pandas as pd

from paris_lightning.contracts import Dataset, Fit
from paris_lightning.report.model.evidence import comparison, effects, exceedances
from paris_lightning.report.model.evidence.held_out import HeldOut
from paris_lightning.report.model.evidence.tested import Tested


@dataclass(frozen=True)
class Evidence:
    tested: Tested | None
    """The evidence of the test rows, if there are any. All the rest is of the training rows."""
    held_out: HeldOut
    scores: comparison.Scores
    point_errors: pd.DataFrame
    exceedances: list[exceedances.Exceedance]
    importance: pd.Series
    effects: list[effects.Effect]
    """The effects of the important inputs, in the order of `importance`."""

    @classmethod
    def gather(cls, dataset: Dataset, fit: Fit, level: float) -> "Evidence":
        """`level` is that of the run's intervals."""
        held_out = HeldOut.of(dataset, fit)
        importance = effects.permutation_importance(dataset, fit)
        important = effects.important_columns(dataset, importance)
        return cls(
            tested=Tested.of(dataset, fit, level) if len(dataset.test) else None,
            held_out=held_out,
            scores=comparison.scores(held_out),
            point_errors=comparison.point_errors(dataset, fit, held_out),
            exceedances=exceedances.count_beyond_thresholds(held_out.sample, held_out.distribution, dataset.side),
            importance=importance,
            effects=[effects.partial_dependence(dataset, fit, name) for name in important],
        )
