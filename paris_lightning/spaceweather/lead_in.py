"""Typical solar wind, which stands for the time before a series begins.

Every state of a model, such as an average over weeks or the ring current, then starts at its usual value and not at 0.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from paris_lightning.basics.storable import storable
from paris_lightning.spaceweather import physics
from paris_lightning.spaceweather.series import DRIVERS, HOUR

LONGEST_MEMORY = 600  # hours
SAMPLE_HOURS, REPEATS = 233, 13
"""Their product is five times the longest memory."""
STRIDE = 89
"""This and `SAMPLE_HOURS` are Fibonacci numbers, so that any run of hours mixes weak and strong driving evenly."""


@storable
@dataclass(frozen=True)
class LeadIn:
    hours: list[list[float]]
    """The `DRIVERS` of a few hundred measured hours."""
    repeats: int
    """How many times those hours are put before a series."""

    @classmethod
    def fit(cls, wind: pd.DataFrame) -> "LeadIn":
        """Take the hours at evenly spaced quantiles of the Newell coupling."""
        by_coupling = np.argsort(physics.newell(wind), kind="stable")
        strata = np.arange(SAMPLE_HOURS) * STRIDE % SAMPLE_HOURS
        levels = (strata + 0.5) / SAMPLE_HOURS
        ranks = (levels * len(by_coupling)).astype(int)
        sample = wind[DRIVERS].to_numpy()[by_coupling[ranks]]
        return cls(sample.tolist(), REPEATS)

    def before(self, series: pd.DataFrame) -> pd.DataFrame:
        """The series, preceded by the lead-in."""
        values = np.tile(self.hours, (self.repeats, 1))
        time = pd.date_range(end=series.index[0] - HOUR, periods=len(values), freq="h", unit="s", name="time")
        lead_in = pd.DataFrame(values, index=time, columns=DRIVERS).assign(no_density=0.0, no_wind=0.0)
        return pd.concat([lead_in, series])
