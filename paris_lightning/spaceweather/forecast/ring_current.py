"""A ring current whose injection and decay are learned from the solar wind. It never reads Dst to forecast.

`UNIT`, and the formulas of `Drivers` and `RingCurrent` with the numbers in them, are part of the model format.
"""

from collections.abc import Callable
from dataclasses import dataclass
from types import ModuleType
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from paris_lightning.basics.compiled import compiled
from paris_lightning.basics.storable import storable
from paris_lightning.spaceweather import physics
from paris_lightning.spaceweather.series import DRIVERS, forward_fill, lag_one_hour

UNIT = 100.0
"""The model computes Dst in multiples of this many nT."""
MEMORY = 150  # hours
TYPICAL_ROOT_PRESSURE = 1.5
"""The first of the offsets is the square root of the pressure, less this."""

Array: TypeAlias = Any
"""A NumPy array in prediction, and a torch tensor in training."""


@compiled
def reservoir_levels(inflow: np.ndarray, rate: np.ndarray, nonlinearity: np.ndarray) -> np.ndarray:
    """Each hour, level = level / (1 + rate · (1 + nonlinearity · level)) + inflow. A full reservoir decays faster.

    `nonlinearity` has a value for each reservoir. The other arrays are (hours, reservoirs).
    """
    level = inflow.copy()
    for t in range(1, level.shape[0]):
        for r in range(level.shape[1]):
            last = level[t - 1, r]
            level[t, r] += last / (1 + rate[t, r] * (1 + nonlinearity[r] * last))
    return level


class Drivers(NamedTuple):
    """The ring current's inputs. Each has a row for each hour, and is scaled to be of order 1."""

    state: Array
    """The present solar wind, which modulates the injection and the decay."""
    coupling: Array
    """The Newell coupling function, to which the injection is proportional."""
    offsets: Array
    """What moves Dst besides the ring current: the pressure, the season and the last week's activity."""

    @classmethod
    def of(cls, series: pd.DataFrame, memory: int = MEMORY) -> "Drivers":
        """`memory` is the time constant, in hours, of the slowest averages among the offsets."""
        wind = forward_fill(series[DRIVERS])
        time = pd.DatetimeIndex(series.index)
        bx, by, bz = wind[["bx", "by", "bz"]].to_numpy().T
        b = wind["b"].to_numpy().clip(0.5)
        density = wind["density"].to_numpy().clip(0.1)
        speed = wind["speed"].to_numpy().clip(100)
        coupling = physics.newell(wind)
        root_pressure = np.sqrt(physics.pressure(wind)) - TYPICAL_ROOT_PRESSURE
        tilt = physics.dipole_tilt(time) / 20
        harmonics = physics.harmonics(time)
        average = physics.decaying_average
        state = [
            2 * np.log(speed / 450),
            np.log(b / 8),
            np.log1p(physics.vbs(wind)),
            np.log1p(coupling),
            np.log(density / 5) / 1.5,
            np.log(average(density, 6, 5.0) / 5) / 1.5,
            np.cos(physics.clock_angle(wind)),
            by / b,
            bx / b,
            tilt,
            tilt**2,
            harmonics[:, [0, 1, 4, 5]],  # those of the year and the day
        ]
        offsets = [
            root_pressure,
            lag_one_hour(root_pressure, first=root_pressure[0]),
            *(average(root_pressure, hours, 0.0) for hours in (5, 30, memory)),
            2 * average(coupling, 100, 0.4) - 1,
            4 * average(coupling, memory, 0.4) - 2,
            harmonics,
            coupling / 3,
            tilt,
            b / 20,
            bz.clip(0) / 20,
        ]
        return cls(np.column_stack(state), np.column_stack([coupling]), np.column_stack(offsets))


@storable
@dataclass(frozen=True)
class RingCurrent:
    """Dst in the next hour: linear offsets, minus three reservoirs that decay in about 2.5, 10 and 50 hours.

    The injection is proportional to the Newell coupling, so the forecast keeps growing past the strongest training
    storm. A network with one hidden layer reads the solar wind's state, and modulates the injection and the decay.
    """

    weights: dict[str, Array]
    """By name:

    hidden, hidden_bias: the hidden layer.
    log_gains: the logarithms of the three injection gains and the three decay rates, before any modulation.
    bent, straight: what the hidden layer adds to those, and what the state adds directly.
    log_quickening: the logarithm of the `nonlinearity` of `reservoir_levels`.
    response: how the hidden layer changes Dst's response to the reservoirs and to the pressure, and shifts it.
    offset, constant: the coefficients of the offsets, and their intercept.
    """

    def __call__(self, drivers: Drivers, library: ModuleType = np, reservoirs: Callable = reservoir_levels) -> Array:
        """The forecasts in `UNIT`s. `library` is NumPy or torch, and `reservoirs` must suit its arrays."""
        state, coupling, offsets = drivers
        weights = self.weights
        hidden = library.tanh(state @ weights["hidden"] + weights["hidden_bias"])
        modulation = (hidden @ weights["bent"] + state @ weights["straight"]).clip(-6, 6)
        gains = library.exp(weights["log_gains"] + modulation)
        inflow = gains[..., :3] * coupling
        decay_rate = gains[..., 3:]
        levels = reservoirs(inflow, decay_rate, library.exp(weights["log_quickening"]))
        ring_response, pressure_response, shift = library.moveaxis(hidden @ weights["response"], -1, 0)
        linear = 0.3 * (offsets @ weights["offset"] + weights["constant"])
        root_pressure = offsets[..., 0] + TYPICAL_ROOT_PRESSURE
        background = linear + 0.05 * (pressure_response * root_pressure + shift)
        return background - levels.sum(-1) * (1 + 0.1 * ring_response)

    def run(self, drivers: Drivers) -> np.ndarray:
        """For every hour of the series, the next hour's Dst in nT."""
        return self(drivers) * UNIT
