"""Usual solar wind, to stand for the time before a series begins.

Every memory of a model (averages over weeks, the ring current) then starts where it usually is, and not empty.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from paris_lightning.spaceweather import physics
from paris_lightning.spaceweather.series import DRIVERS, HOUR

LONGEST_MEMORY = 600  # hours
SAMPLE, REPEATS = 233, 13
"""Together five times the longest memory."""
STRIDE = 89
"""With `SAMPLE`, two Fibonacci numbers: any run of hours then mixes weak and strong driving evenly."""


@dataclass(frozen=True)
class LeadIn:
    hours: list[list[float]]
    """The drivers of a few hundred hours."""

    @classmethod
    def fit(cls, wind: pd.DataFrame) -> "LeadIn":
        """Hours spread evenly over the strengths of the coupling."""
        ordered = np.argsort(physics.newell(wind), kind="stable")
        places = (np.arange(SAMPLE) * STRIDE % SAMPLE + 0.5) / SAMPLE * len(ordered)
        return cls(wind[DRIVERS].to_numpy()[ordered[places.astype(int)]].tolist())

    def before(self, series: pd.DataFrame) -> pd.DataFrame:
        values = np.tile(self.hours, (REPEATS, 1))
        time = pd.date_range(end=series.index[0] - HOUR, periods=len(values), freq="h", unit="s", name="time")
        return pd.concat([pd.DataFrame(values, time, DRIVERS).assign(no_density=0.0, no_wind=0.0), series])
