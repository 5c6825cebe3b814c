"""The evidence on one fitted model: what its page shows, as numbers. `report.model_page` lays it out."""

from dataclasses import dataclass

import pandas as pd

from paris_lightning.contracts import Dataset, Fit
from paris_lightning.report.evidence import comparison, effects, exceedances
from paris_lightning.report.evidence.held_out import HeldOut


@dataclass(frozen=True)
class Evidence:
    held_out: HeldOut
    scores: comparison.Scores
    point_errors: pd.DataFrame
    exceedances: list[exceedances.Exceedance]
    importance: pd.Series
    effects: list[effects.Effect]
    """Of the important inputs, in the order of `importance`."""

    @classmethod
    def gather(cls, dataset: Dataset, fit: Fit) -> "Evidence":
        held_out = HeldOut.of(dataset, fit)
        importance = effects.permutation_importance(dataset, fit)
        return cls(
            held_out,
            comparison.scores(held_out),
            comparison.point_errors(dataset, fit, held_out),
            exceedances.count_beyond_thresholds(held_out.sample, held_out.distribution, dataset.side),
            importance,
            [effects.partial_dependence(dataset, fit, name) for name in effects.important(dataset, importance)],
        )
