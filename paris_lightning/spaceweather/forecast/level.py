"""Dst's quiet level wanders over months, and the solar wind does not tell it. The end of the training data does."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from paris_lightning.contracts import Rows

RECENT, FADING = 30 * 24, 270 * 24  # hours
LASTING = 0.7
"""The share of the recent error that outlasts the weeks in which it was seen."""


@dataclass(frozen=True)
class Level:
    """A shift of the forecasts for hours after the training data, which fades with their distance from it."""

    shift: float = 0.0
    last_hour: float = 0.0
    """Of the training data, counted from 1970."""

    @classmethod
    def fit(cls, train: Rows, forecast: Callable[[Rows], np.ndarray]) -> "Level":
        if train.info["storm"].all():  # storms alone say little about a quiet level
            return cls()
        hours = _hours(train)
        age = hours.max() - hours
        recent = np.flatnonzero(age < 5 * RECENT)
        weights = np.exp(-age[recent] / RECENT) / RECENT  # a missing hour counts as no error
        return cls(float(LASTING * weights @ (train.y[recent] - forecast(train[recent]))), float(hours.max()))

    def at(self, rows: Rows) -> np.ndarray:
        ahead = _hours(rows) - self.last_hour
        return np.where(ahead > 0, self.shift * np.exp(-np.abs(ahead) / FADING), 0.0)


def _hours(rows: Rows) -> np.ndarray:
    return rows.info["time"].to_numpy("datetime64[h]").astype(float)
