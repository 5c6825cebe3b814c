"""A ring current whose injection and decay are learned from the solar wind. It never reads Dst to forecast."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
import torch
from torch import Tensor, nn

from paris_lightning.spaceweather import physics
from paris_lightning.spaceweather.forecast.reservoirs import Reservoirs
from paris_lightning.spaceweather.series import DRIVERS, held

UNIT = 100.0  # nT
WARM_UP = 100  # hours of solar wind before a storm's first target
MEMORY = 150  # hours, of the slowest average among the offsets
Stretches = Sequence[tuple[np.ndarray, np.ndarray]]
"""For each, the positions of its hours, and their Dst."""


class Drivers(NamedTuple):
    """For each hour, all of order 1."""

    state: Tensor
    """The wind now, which scales the inflow and the decay."""
    coupling: Tensor
    offsets: Tensor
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
        return cls(*(torch.tensor(np.column_stack(part)).float() for part in (state, [coupling], offsets)))


class RingCurrent(nn.Module):
    """Dst in the next hour: linear offsets, minus three reservoirs that decay in about 2.5, 10 and 50 hours.

    The Newell coupling fills them, so the forecast keeps growing past the strongest training storm.
    """

    def __init__(self, seed: int = 0) -> None:
        super().__init__()
        generator = torch.Generator().manual_seed(seed)
        self.hidden = nn.Parameter((torch.rand(15, 16, generator=generator) - 0.5) / 2)
        self.hidden_bias = nn.Parameter(torch.zeros(16))
        self.bent, self.straight = nn.Parameter(torch.zeros(16, 6)), nn.Parameter(torch.zeros(15, 6))
        self.log_gains = nn.Parameter(torch.tensor([0.03, 0.025, 0.004, 1 / 2.5, 1 / 10, 1 / 50]).log())
        self.log_quickening = nn.Parameter(torch.full((3,), 0.3).log())
        self.response = nn.Parameter(torch.zeros(16, 3))
        self.offset, self.constant = nn.Parameter(torch.zeros(17)), nn.Parameter(torch.zeros(()))

    def forward(self, state: Tensor, coupling: Tensor, offsets: Tensor) -> Tensor:
        units = torch.tanh(state @ self.hidden + self.hidden_bias)
        gains = (self.log_gains + (units @ self.bent + state @ self.straight).clamp(-6, 6)).exp()  # 3 inflows, 3 rates
        levels = Reservoirs.apply(gains[..., :3] * coupling, gains[..., 3:], self.log_quickening.exp())
        to_ring, to_pressure, shift = (units @ self.response).unbind(-1)  # the wind now changes what the ground sees
        rest = 0.3 * (offsets @ self.offset + self.constant) + 0.05 * (to_pressure * (offsets[..., 0] + 1.5) + shift)
        return rest - levels.sum(-1) * (1 + 0.1 * to_ring)

    @torch.no_grad()
    def run(self, drivers: Drivers) -> np.ndarray:
        """For every hour of the series, the next hour's Dst in nT."""
        return self(*(part[None] for part in drivers))[0].double().numpy() * UNIT

    def learn(self, drivers: Drivers, storms: Stretches, steps: int, seed: int, ordinary: Stretches = ()) -> None:
        """Train through time on whole storms, and on `ordinary` weeks."""
        stretches, steps = [*storms, *ordinary], steps * 3 // 2 if ordinary else steps
        length = WARM_UP + max(hours[-1] - hours[0] + 1 for hours, _ in stretches)
        windows = np.array([hours[-1] - length + np.arange(length) for hours, _ in stretches])  # the hours before
        targets = np.full(windows.shape, np.nan, np.float32)
        for target, window, (hours, dst) in zip(targets, windows, stretches, strict=True):
            target[hours - 1 - window[0]] = dst / UNIT
        inputs, truth = [part[windows.clip(0)] for part in drivers], torch.from_numpy(targets)
        optimiser, rng = torch.optim.Adam(self.parameters(), betas=(0.9, 0.98), fused=True), np.random.default_rng(seed)
        for step in range(steps):
            batch = rng.permutation(len(storms))[: 24 if ordinary else 32]
            if ordinary:
                batch = np.r_[batch, len(storms) + rng.permutation(len(ordinary))[:12]]
            known, outputs = ~truth[batch].isnan(), self(*(part[batch] for part in inputs))
            loss = 2 * nn.functional.huber_loss(outputs[known], truth[batch][known], delta=0.3)
            size = self.hidden.square().sum() + self.bent.square().sum() + self.straight.square().sum()
            optimiser.param_groups[0]["lr"] = 0.02 * min(1, 2 * (1 - step / steps))
            optimiser.zero_grad()
            (loss + 2e-5 * size).backward()
            nn.utils.clip_grad_norm_(self.parameters(), 0.1)
            optimiser.step()
