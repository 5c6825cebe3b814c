"""The audit's first step: predict three quantiles of each label, out of fold, with the quantile head."""

from dataclasses import dataclass, replace

import numpy as np

from paris_lightning.basics import defaults
from paris_lightning.basics.own_code import build_target
from paris_lightning.basics.warp import Warp
from paris_lightning.contracts import Context, Rows
from paris_lightning.diagnostics.auditing.additive import AdditiveQuantiles
from paris_lightning.distribution import MIDDLE
from paris_lightning.tables.splits import cross_splits
from paris_lightning.training.trainer import auxiliary_settings
from paris_lightning.uncertainty.members import CrossFitted, QuantileModel, out_of_fold

INNER_KNOTS = [MIDDLE - 3, MIDDLE, MIDDLE + 3]
"""The 18th, 50th and 82nd percentiles. Outer quantiles would be widened by the very labels that they should expose."""
TRIM_SHARE = 0.04
"""This share of the labels at each end is clipped before the target's transform is fitted."""
FOLDS = 5


@dataclass(frozen=True)
class Expectation:
    """A fitted quantile head, and the transform of the target on whose scale it predicts."""

    head: QuantileModel | AdditiveQuantiles
    warp: Warp
    cross_fitted: CrossFitted | None = None
    """Set if it learned from every row, so that a distribution may use it too."""

    @classmethod
    def fit(cls, rows: Rows, use: np.ndarray, context: Context) -> tuple["Expectation", np.ndarray]:
        """Fit on the rows in the mask `use`. Return the model, and every row's out-of-fold quantiles (rows, 3)."""
        low, high = np.quantile(rows.y[use], [TRIM_SHARE, 1 - TRIM_SHARE], method="nearest")
        smooth = Warp.smooth(rows.y[use].clip(low, high))
        warp = Warp.fit(rows.y[use], close_ends=False, smooth=smooth)
        ends = warp(np.array([low, high]))
        width = np.ptp(ends) or 1
        fences = warp.unrounded(ends + np.array([-width, width]))  # too wide to move an inner quantile
        clipped = replace(rows, y=rows.y.clip(*fences))[np.flatnonzero(use)]

        if rows.exposure is None:
            fitted = _fit_head(clipped, warp, context)
            knots = fitted.knots
            expectation = cls(fitted.model, warp, fitted if use.all() else None)
        else:
            additive, knots = AdditiveQuantiles.fit(clipped, cross_splits(clipped, FOLDS, 1 / FOLDS), warp)
            expectation = cls(additive, warp)

        quantiles = np.empty((len(rows), len(INNER_KNOTS)))
        quantiles[use] = warp.unrounded(knots[:, INNER_KNOTS])
        quantiles[~use] = expectation(rows.x[~use])
        return expectation, quantiles

    def __call__(self, x: np.ndarray) -> np.ndarray:
        """The three quantiles (rows, 3) of new rows, in the target's unit."""
        return self.warp.unrounded(self.head.knots(x)[:, INNER_KNOTS])


def _fit_head(rows: Rows, warp: Warp, context: Context) -> CrossFitted:
    settings = defaults.read("distribution/learned")["experts"]["head"]
    learner = build_target("the audit", settings | {"trainer": auxiliary_settings(context.trainer)})
    splits = cross_splits(rows, learner.members, learner.share)
    head = learner.fit(rows, splits, warp, context)
    return CrossFitted(learner, warp, head, out_of_fold(head, splits, rows.x, np.arange(len(rows))))
