"""A series that goes below 0, although the training labels never did, is forecast as if it lay higher.

The model has learned positive labels, and keeps to a bound of 0 that was only guessed. So it is shown the labels plus a
lift, which is then taken off its answer.
"""

from dataclasses import dataclass

import numpy as np

from paris_lightning.basics.storable import storable

RECENT_LABELS = 7
MIN_NEGATIVE = 2
DEPTHS = 2.0


@storable
@dataclass(frozen=True)
class Lift:
    recent_labels: int = RECENT_LABELS
    min_negative: int = MIN_NEGATIVE
    """The bound yields if so many of the recent labels are negative, or all are. One return among sales is no sign."""
    depths: float = DEPTHS
    """The lift is at least so many times the depth of the lowest label. As a power of 2, it seldom changes."""

    def at(self, y: np.ndarray, origins: np.ndarray) -> np.ndarray:
        """For one series, the lift at each of the `origins`, or 0. It reads no later label."""
        places = np.flatnonzero(np.isfinite(y))
        labels = y[places]
        if not (labels < 0).any():
            return np.zeros(len(origins))
        negatives = np.convolve(labels < 0, np.ones(self.recent_labels))[: len(labels)]
        yields = negatives >= np.minimum(self.min_negative, np.arange(1, len(labels) + 1))
        depths = np.where(yields, -np.minimum.accumulate(labels), 1)
        lifts = yields * 2 ** np.ceil(np.log2(self.depths * depths))
        return np.r_[0, lifts][np.searchsorted(places, origins, side="right")]
