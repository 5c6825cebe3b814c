"""A correction for Dst's quiet level, which wanders over months.

The solar wind does not reveal that level, but the forecast's errors at the end of the training data do.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from paris_lightning.basics.storable import storable
from paris_lightning.contracts import Rows
from paris_lightning.spaceweather.rows import hours_since_1970

AVERAGING_HOURS = 30 * 24
"""The time constant of the exponential average of the last training errors."""
PERSISTENT_SHARE = 0.7
"""The share of that average which outlasts the weeks in which it was seen."""
DECAY_HOURS = 270 * 24


@storable
@dataclass(frozen=True)
class LevelCorrection:
    """A shift of the forecasts for hours after the training data, which decays with their distance from it."""

    shift: float = 0.0
    """In nT, just after the training data."""
    last_hour: float = 0.0
    """The end of the training data, in hours since 1970."""
    decay_hours: float = DECAY_HOURS
    """The time in which the shift falls by a factor of e."""

    @classmethod
    def fit(cls, train: Rows, forecast: Callable[[Rows], np.ndarray]) -> "LevelCorrection":
        """Average the errors that `forecast` makes on the last training rows."""
        if (train.info["storm"] > 0).all():  # storms alone say little about the quiet level
            return cls()
        hours = hours_since_1970(train)
        age = hours.max() - hours
        recent = np.flatnonzero(age < 5 * AVERAGING_HOURS)
        weights = np.exp(-age[recent] / AVERAGING_HOURS) / AVERAGING_HOURS  # a missing hour counts as an error of 0
        errors = train.y[recent] - forecast(train[recent])
        shift = PERSISTENT_SHARE * weights @ errors
        return cls(shift=float(shift), last_hour=float(hours.max()))

    def at(self, rows: Rows) -> np.ndarray:
        """What to add to each row's forecast."""
        ahead = hours_since_1970(rows) - self.last_hour
        return np.where(ahead > 0, self.shift * np.exp(-np.abs(ahead) / self.decay_hours), 0.0)
