"""What a model says of some rows."""

from typing import NamedTuple

import numpy as np

from paris_lightning.basics.warp import Warp
from paris_lightning.distribution import Distribution


class Answer(NamedTuple):
    """What a model says of some rows. Each array has the shape (rows,)."""

    prediction: np.ndarray
    """`y_pred`."""
    spread: np.ndarray | None
    """`y_std`: how far the members of the predictor's ensemble differ, if it is one."""
    distribution: Distribution | None

    def shift_and_widen(self, shifts: np.ndarray, variances: np.ndarray, warp: Warp) -> "Answer":
        """Move each row by its shift, and add its variance to its distribution. Both are on the scale of `warp`."""
        if not shifts.any() and not variances.any():
            return self
        prediction = np.where(shifts != 0, warp.shifted(self.prediction, shifts), self.prediction)
        if self.distribution is None:
            return Answer(prediction, self.spread, None)
        return Answer(prediction, self.spread, self.distribution._widen(shifts, variances))

    def with_mixtures(self, positions: np.ndarray, parts: "Answer") -> "Answer":
        """Replace each row at `positions` by the even mixture of its share of `parts`, whose rows are in that order."""
        prediction = self.prediction.copy()
        prediction[positions] = parts.prediction.reshape(len(positions), -1).mean(axis=1)
        distribution = self.distribution
        if distribution is not None and parts.distribution is not None:
            distribution = distribution._with_mixtures(positions, parts.distribution)
        return Answer(prediction, self.spread, distribution)
