"""A ring current whose injection and decay are learned from the solar wind. It never reads Dst to forecast."""

from collections.abc import Callable
from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from paris_lightning.basics.compiled import compiled
from paris_lightning.spaceweather import physics
from paris_lightning.spaceweather.series import DRIVERS, held

UNIT = 100.0  # nT
MEMORY = 150  # hours, of the slowest average among the offsets


@compiled
def filled(inflow: np.ndarray, rate: np.ndarray, quickening: np.ndarray) -> np.ndarray:
    """Each hour, level = level / (1 + rate · (1 + quickening · level)) + inflow. Shapes: (hours, reservoirs)."""
    level = inflow.copy()
    for t in range(1, level.shape[0]):
        for r in range(level.shape[1]):
            last = level[t - 1, r]
            level[t, r] += last / (1 + rate[t, r] * (1 + quickening[r] * last))
    return level


class Drivers(NamedTuple):
    """For each hour, all of order 1."""

    state: np.ndarray
    """The wind now, which scales the inflow and the decay."""
    coupling: np.ndarray
    offsets: np.ndarray
    """What moves Dst besides the ring current: pressure, the season, the last week's activity."""

    @classmethod
    def of(cls, series: pd.DataFrame, memory: int = MEMORY) -> "Drivers":
        wind, time = held(series[DRIVERS]), pd.DatetimeIndex(series.index)
        by, bz, bx, density, speed = (wind[name].to_numpy() for name in ("by", "bz", "bx", "density", "speed"))
        b, density = wind["b"].to_numpy().clip(0.5), density.clip(0.1)
        coupling, root = physics.newell(wind), np.sqrt(physics.pressure(wind)) - 1.5
        tilt, seasons, average = physics.dipole_tilt(time) / 20, physics.harmonics(time), physics.decaying_average
        state = [
            *(2 * np.log(speed.clip(100) / 450), np.log(b / 8), np.log1p(physics.vbs(wind)), np.log1p(coupling)),
            *(np.log(density / 5) / 1.5, np.log(average(density, 6, 5.0) / 5) / 1.5),
            *(np.cos(physics.clock_angle(wind)), by / b, bx / b, tilt, tilt**2, seasons[:, [0, 1, 4, 5]]),
        ]
        offsets = [
            *(root, np.r_[root[:1], root[:-1]], *(average(root, hours, 0.0) for hours in (5, 30, memory))),
            *(2 * average(coupling, 100, 0.4) - 1, 4 * average(coupling, memory, 0.4) - 2),
            *(seasons, coupling / 3, tilt, b / 20, bz.clip(0) / 20),
        ]
        return cls(*(np.column_stack(part) for part in (state, [coupling], offsets)))


@dataclass(frozen=True)
class RingCurrent:
    """Dst in the next hour: linear offsets, minus three reservoirs that decay in about 2.5, 10 and 50 hours.

    The Newell coupling fills them, so the forecast keeps growing past the strongest training storm.
    """

    weights: dict[str, Any]

    def __call__(self, drivers: Drivers, arrays: Any = np, reservoirs: Callable = filled) -> Any:
        """In `UNIT`s. `arrays` is NumPy or torch."""
        (state, coupling, offsets), own = drivers, SimpleNamespace(**self.weights)
        units = arrays.tanh(state @ own.hidden + own.hidden_bias)
        gains = arrays.exp(own.log_gains + (units @ own.bent + state @ own.straight).clip(-6, 6))  # 3 inflows, 3 rates
        levels = reservoirs(gains[..., :3] * coupling, gains[..., 3:], arrays.exp(own.log_quickening))
        to_ring, to_pressure, shift = arrays.moveaxis(units @ own.response, -1, 0)  # the wind changes what is seen
        rest = 0.3 * (offsets @ own.offset + own.constant) + 0.05 * (to_pressure * (offsets[..., 0] + 1.5) + shift)
        return rest - levels.sum(-1) * (1 + 0.1 * to_ring)

    def run(self, drivers: Drivers) -> np.ndarray:
        """For every hour of the series, the next hour's Dst in nT."""
        return self(drivers) * UNIT
