"""The audit's first step: what each label should be, by the quantile head, out of fold."""

from dataclasses import dataclass, replace

import numpy as np

from paris_lightning.basics import defaults
from paris_lightning.basics.own_code import built
from paris_lightning.contracts import Context, Rows
from paris_lightning.distribution import MIDDLE
from paris_lightning.tables.splits import cross_splits
from paris_lightning.uncertainty.calibration import Expert, Learned, out_of_fold
from paris_lightning.warp import Warp

INNER = [MIDDLE - 3, MIDDLE, MIDDLE + 3]
"""The 18th, 50th and 82nd percentiles. Wrong labels would widen the outer ones, by which they are then judged."""
STRAYS = 0.04
"""So many of the labels at each end have no say in the scale."""


@dataclass(frozen=True)
class Expectation:
    head: Expert
    warp: Warp
    learned: Learned | None = None
    """Set if it learned from every row, so that a distribution may use it too."""

    @classmethod
    def fit(cls, rows: Rows, use: np.ndarray, context: Context) -> tuple["Expectation", np.ndarray]:
        """Only the rows in the mask `use` are learned from. Also every row's `INNER` quantiles, out of fold."""
        low, high = np.quantile(rows.y[use], [STRAYS, 1 - STRAYS], method="nearest")
        warp = Warp.fit(rows.y[use], close_ends=False, smooth=Warp.smooth(rows.y[use].clip(low, high)))
        ends = warp(np.array([low, high]))
        fences = warp.unrounded(ends + np.array([-1, 1]) * (np.ptp(ends) or 1))  # no inner quantile moves by this
        learner = built("the audit", defaults.read("distribution/learned")["experts"]["head"] | {"trainer": None})
        own = replace(rows, y=rows.y.clip(*fences))[np.flatnonzero(use)]
        splits = cross_splits(own, learner.members, learner.share)
        head, quantiles = learner.fit(own, splits, warp, context), np.empty((len(rows), len(INNER)))
        knots = out_of_fold(head, splits, own.x, np.arange(len(own)))
        expectation = cls(head, warp, Learned(learner, warp, head, knots) if use.all() else None)
        quantiles[use] = warp.unrounded(knots[:, INNER])
        quantiles[~use] = expectation(rows.x[~use])
        return expectation, quantiles

    def __call__(self, x: np.ndarray) -> np.ndarray:
        return self.warp.unrounded(self.head.knots(x)[:, INNER])
