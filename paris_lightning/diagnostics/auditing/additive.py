"""The quantiles that the labels of a rate are judged by. Most of such a label is its exposure, and luck."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from paris_lightning.basics.ridge import cross_validated_ridge
from paris_lightning.basics.warp import Warp
from paris_lightning.contracts import Domain, Rows, Split
from paris_lightning.uncertainty.control import Control
from paris_lightning.uncertainty.splines import SplineDesign


@dataclass(frozen=True)
class AdditiveQuantiles:
    """A ridge regression of the warped labels on splines of the inputs, and the control of its errors."""

    design: SplineDesign
    coefficients: np.ndarray
    control: Control
    warp: Warp

    @classmethod
    def fit(cls, rows: Rows, splits: Sequence[Split], warp: Warp) -> tuple["AdditiveQuantiles", np.ndarray]:
        """Return the model, and the rows' out-of-fold knots."""
        design = SplineDesign.fit(rows.x)
        terms = design(rows.x)[:, :-1]  # the regression adds the intercept
        ridge = cross_validated_ridge(terms, warp.spread_out(rows.y), rows.row_weights, splits)
        control, knots = Control.fit(rows, warp.unrounded(ridge.out_of_fold), warp, Domain())
        return cls(design, ridge.coefficients, control, warp), knots

    def knots(self, x: np.ndarray) -> np.ndarray:
        predictions = self.warp.unrounded(self.design.products(x, self.coefficients))
        rows = Rows(x, np.full(len(x), np.nan), pd.DataFrame())
        return self.control.knots(rows, predictions, self.warp)
