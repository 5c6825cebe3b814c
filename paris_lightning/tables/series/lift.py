"""A series that goes below 0, although the training labels never did, is forecast as if it lay higher.

The model has learned positive labels, and keeps to a bound of 0 that was only guessed. So it is shown the labels plus a
lift, which is then taken off its answer.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from paris_lightning.basics.storable import storable

RECENT_LABELS = 7
MIN_NEGATIVE = 2
DEPTHS = 1.25
ROUNDING = 1 / 16


@storable
@dataclass(frozen=True)
class Lift:
    level: float
    """The recent labels are lifted to this, the mean of the training labels."""
    ceiling: float
    """The largest training label."""
    recent_labels: int = RECENT_LABELS
    min_negative: int = MIN_NEGATIVE
    """The bound yields if so many of the recent labels are negative, or all are. One return among sales is no sign."""
    depths: float = DEPTHS
    """The lift is at least so many times the depth of the lowest label."""
    rounding: float = ROUNDING
    """It is rounded to about this share of itself, so that it seldom changes."""

    def at(self, y: np.ndarray, origins: np.ndarray) -> np.ndarray:
        """For one series, the lift at each of the `origins`, or 0. It reads no later label."""
        places = np.flatnonzero(np.isfinite(y))
        labels = y[places]
        if not (labels < 0).any():
            return np.zeros(len(origins))
        recent = pd.Series(labels).rolling(self.recent_labels, min_periods=1)
        negatives = np.convolve(labels < 0, np.ones(self.recent_labels))[: len(labels)]
        yields = negatives >= np.minimum(self.min_negative, np.arange(1, len(labels) + 1))
        lifts = np.maximum(self.level - recent.mean().to_numpy(), -self.depths * np.minimum.accumulate(labels))
        units = 2 ** np.floor(np.log2(self.rounding * np.where(yields, lifts, 1)))
        units = np.where(np.logical_and.accumulate(labels % 1 == 0), units.clip(1), units)
        lifts = yields * units * np.ceil(lifts / units)
        return np.r_[0, lifts][np.searchsorted(places, origins, side="right")]

    def applied(self, y: np.ndarray, lift: float, origins: np.ndarray) -> np.ndarray:
        """The lifted labels, less the stretches that then lie above the `ceiling`, unless one of the `origins` does.

        A series has slid down from there, and a model that knows no such level would draw it back.
        """
        lifted = y + lift
        is_above = pd.Series(lifted).rolling(self.recent_labels, min_periods=1).mean().to_numpy() > self.ceiling
        return lifted if is_above[origins].any() else np.where(is_above, np.nan, lifted)
