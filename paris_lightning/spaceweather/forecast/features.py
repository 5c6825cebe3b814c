"""The features from which the distribution of Dst is forecast. All of them are known at the end of the issue hour.

The columns, their order and the time scales that are written into the formulas are part of the model format.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from paris_lightning.basics.storable import storable
from paris_lightning.spaceweather import physics
from paris_lightning.spaceweather.inputs import HORIZONS, Inputs
from paris_lightning.spaceweather.series import DRIVERS, forward_fill, lag_one_hour, window

BASELINE_HALF_LIFE = 100  # hours
RING_HOURS = 4
TYPICAL_STEP, MAX_DIURNAL_STEP = 2.0, 4.0  # nT an hour


@dataclass(frozen=True)
class Features:
    """Each array has one row for each issue hour."""

    table: np.ndarray
    baseline: np.ndarray
    """The level from which all Dst in the table, and the forecast, are measured.

    Adding a constant to the Dst series therefore adds the same constant to the forecast.
    """
    activity: np.ndarray
    """Measures of activity, none of them negative, with which the forecast's errors grow."""

    def __getitem__(self, rows: np.ndarray) -> "Features":
        return Features(self.table[rows], self.baseline[rows], self.activity[rows])


@storable
@dataclass(frozen=True)
class FeatureBuilder:
    """Builds `Features` in two stages, because the rotations share the solar wind but not their ring currents.

    Below, the residual is the measured Dst minus the ring current's forecast, and a step is its change in one hour.
    """

    inputs: Inputs
    ring_hours: int
    """How many of the ring current's latest forecasts are features."""
    baseline_half_life: float
    """In hours, of the moving average of the residual that is the series' baseline. Dst is measured from it, so a
    constant offset in quick-look values only shifts the forecast."""
    typical_step: float
    """The mean absolute step, in nT, that is assumed until one has been measured."""
    max_diurnal_step: float
    """Steps are clipped to this size, in nT, before the diurnal variation is estimated from them."""

    @classmethod
    def for_inputs(cls, inputs: Inputs) -> "FeatureBuilder":
        return cls(inputs, RING_HOURS, BASELINE_HALF_LIFE, TYPICAL_STEP, MAX_DIURNAL_STEP)

    def of_wind(self, series: pd.DataFrame, issued: np.ndarray) -> Features:
        """The solar wind's features at the positions `issued`.

        They are the physical inputs, the latest changes of the quantities to which Dst responds at once, and whether
        the density is missing.
        """
        wind = forward_fill(series[DRIVERS])
        no_density = series["no_density"].to_numpy()
        coupling = physics.newell(wind)
        root_pressure = np.sqrt(physics.pressure(wind))
        prompt_drivers = np.column_stack([root_pressure, wind[["b", "bz", "speed"]]])[window(issued, 3)]
        table = [
            Inputs(self.inputs.history, physical=True, memory=self.inputs.memory).table(series, issued),
            np.diff(prompt_drivers, axis=1).reshape(len(issued), -1),
            np.column_stack([no_density, physics.decaying_average(no_density, 12, 0.0)])[issued],
        ]
        activity = np.column_stack([np.ones(len(wind)), coupling, wind["b"], root_pressure, no_density * coupling])
        return Features(np.hstack(table, dtype=np.float32), baseline=np.zeros(len(issued)), activity=activity[issued])

    def with_ring(self, wind: Features, ring_dst: np.ndarray, series: pd.DataFrame, issued: np.ndarray) -> Features:
        """Add the ring current's forecasts `ring_dst` and, with `inputs.past_dst`, the measured Dst and residual."""
        recent = ring_dst[window(issued, self.ring_hours)]
        columns = [wind.table, recent[:, 0], np.diff(recent)]
        baseline = wind.baseline
        disturbance = recent[:, 0]
        if self.inputs.past_dst:
            dst = series["dst"]
            residual = dst - lag_one_hour(ring_dst)
            recent_dst = dst.ffill().bfill().to_numpy()[self.inputs.window(issued)]
            steps = residual.diff()
            baseline = _moving_average(residual, self.baseline_half_life)[issued]
            disturbance = recent_dst[:, 0] - baseline
            columns += [disturbance, np.diff(recent_dst)]
            columns += [self._diurnal_steps(steps, days)[issued] for days in (1.5, 6)]
            for values in (residual, dst):
                columns += [_moving_average(values, hours)[issued] - baseline for hours in (2, 8, 30)]
            columns += [_moving_average(steps.abs(), hours, self.typical_step)[issued] for hours in (3, 24)]
        table = np.column_stack([column.astype(np.float32) for column in columns])
        storm_depth = (-disturbance).clip(0)
        return Features(table, baseline, activity=np.column_stack([wind.activity, storm_depth]))

    def _diurnal_steps(self, steps: pd.Series, half_life_days: float) -> np.ndarray:
        """For each hour, the mean step on earlier days at the times of day of its last two hours and its next six.

        These are features because Dst keeps a trace of the diurnal variation.
        """
        clipped = steps.clip(-self.max_diurnal_step, self.max_diurnal_step).fillna(0)
        hours_to_whole_day = -len(steps) % 24
        delayed_by_a_day = np.pad(clipped.to_numpy(), (24, hours_to_whole_day))
        by_day = pd.DataFrame(delayed_by_a_day.reshape(-1, 24))
        means = by_day.ewm(halflife=half_life_days, adjust=False).mean().to_numpy().ravel()
        nearby_hours = np.arange(len(steps))[:, None] + [-1, 0, *HORIZONS]
        return means[nearby_hours.clip(0)]


def _moving_average(values: pd.Series, half_life: float, initial: float = 0.0) -> np.ndarray:
    """An exponentially weighted mean, which is `initial` before the first value."""
    return values.ewm(halflife=half_life).mean().fillna(initial).to_numpy()
