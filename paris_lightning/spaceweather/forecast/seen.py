"""What the distribution's model knows at the end of an hour."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from paris_lightning.spaceweather import physics
from paris_lightning.spaceweather.inputs import HORIZONS, Inputs
from paris_lightning.spaceweather.series import DRIVERS, held, window

BASELINE_HOURS = 100
"""The half-life of the average that gives a Dst series its own baseline."""
RING_HOURS = 4
USUAL_STEP, LARGEST_STEP = 2.0, 4.0
"""In nT an hour: how far Dst strays from the ring current, and the most that counts as part of the day's round."""


@dataclass(frozen=True)
class Seen:
    table: np.ndarray
    baseline: np.ndarray
    """All Dst in the table, and the forecast, count from this. So a shift of the series shifts the forecast alike."""
    activity: np.ndarray
    """Positive numbers that the errors grow with."""

    def __getitem__(self, rows: Any) -> "Seen":
        return Seen(self.table[rows], self.baseline[rows], self.activity[rows])

    @classmethod
    def of_wind(cls, series: pd.DataFrame, inputs: Inputs, at: np.ndarray) -> "Seen":
        """At those positions: the physical inputs, the changes that Dst answers at once, and the density's gaps."""
        wind, gap = held(series[DRIVERS]), series["no_density"].to_numpy()
        coupling, root = physics.newell(wind), np.sqrt(physics.pressure(wind))
        quick = np.column_stack([root, wind[["b", "bz", "speed"]]])[window(at, 3)]
        table = [
            Inputs(inputs.history, physical=True, memory=inputs.memory).table(series, at),
            np.diff(quick, axis=1).reshape(len(at), -1),
            np.column_stack([gap, physics.decaying_average(gap, 12, 0.0)])[at],
        ]
        activity = np.column_stack([np.ones(len(wind)), coupling, wind["b"], root, gap * coupling])[at]
        return cls(np.hstack(table, dtype=np.float32), np.zeros(len(at)), activity)

    def with_ring(self, ring: np.ndarray, series: pd.DataFrame, inputs: Inputs, at: np.ndarray) -> "Seen":
        """Also the ring current's forecasts, and with `inputs.past_dst` how the measured Dst has differed from them."""
        recent = ring[window(at, RING_HOURS)]
        columns, baseline, depth = [self.table, recent[:, 0], np.diff(recent)], self.baseline, recent[:, 0]
        if inputs.past_dst:
            dst = series["dst"]
            miss, last = dst - np.r_[0, ring[:-1]], dst.ffill().bfill().to_numpy()[inputs.window(at)]
            baseline, steps = _average(miss, BASELINE_HOURS)[at], miss.diff()
            depth = last[:, 0] - baseline
            columns += [depth, np.diff(last), _daily(steps, 1.5)[at], _daily(steps, 6)[at]]
            columns += [_average(own, hours)[at] - baseline for own in (miss, dst) for hours in (2, 8, 30)]
            columns += [_average(steps.abs(), hours, USUAL_STEP)[at] for hours in (3, 24)]
        table = np.column_stack([own.astype(np.float32) for own in columns])
        return Seen(table, baseline, np.column_stack([self.activity, (-depth).clip(0)]))


def _average(values: pd.Series, half_life: float, before: float = 0.0) -> np.ndarray:
    return values.ewm(halflife=half_life).mean().fillna(before).to_numpy()


def _daily(steps: pd.Series, half_life: float) -> np.ndarray:
    """Dst keeps a trace of the day's round. How it moved on earlier days, in the last two hours and the next six."""
    padded = np.r_[np.zeros(24), steps.clip(-LARGEST_STEP, LARGEST_STEP).fillna(0), np.zeros(-len(steps) % 24)]
    usual = pd.DataFrame(padded.reshape(-1, 24)).ewm(halflife=half_life, adjust=False).mean().to_numpy().ravel()
    return usual[(np.arange(len(steps))[:, None] + [-1, 0, *HORIZONS]).clip(0)]
