"""Leaky reservoirs, run through time with a hand-written gradient.

Each hour, level = level / (1 + rate · (1 + quickening · level)) + inflow. Arrays have shape
(series, hours, reservoirs), and `quickening` one value for each reservoir.
"""

from typing import Any

import numpy as np
import torch
from torch import Tensor

from paris_lightning.compiled import compiled


@compiled
def _run(inflow: np.ndarray, rate: np.ndarray, quickening: np.ndarray) -> np.ndarray:
    level = inflow.copy()
    for s in range(level.shape[0]):
        for t in range(1, level.shape[1]):
            for r in range(level.shape[2]):
                last = level[s, t - 1, r]
                level[s, t, r] += last / (1 + rate[s, t, r] * (1 + quickening[r] * last))
    return level


@compiled
def _run_back(gradient: np.ndarray, level: np.ndarray, rate: np.ndarray, quickening: np.ndarray) -> tuple:
    by_inflow, by_rate, by_quickening = gradient.copy(), np.zeros_like(gradient), np.zeros_like(quickening)
    for s in range(level.shape[0]):
        for t in range(level.shape[1] - 1, 0, -1):
            for r in range(level.shape[2]):
                last = level[s, t - 1, r]
                kept = 1 / (1 + rate[s, t, r] * (1 + quickening[r] * last))
                by_divisor = -by_inflow[s, t, r] * last * kept * kept
                by_rate[s, t, r] = by_divisor * (1 + quickening[r] * last)
                by_quickening[r] += by_divisor * rate[s, t, r] * last
                by_inflow[s, t - 1, r] += by_inflow[s, t, r] * kept + by_divisor * rate[s, t, r] * quickening[r]
    return by_inflow, by_rate, by_quickening


class Reservoirs(torch.autograd.Function):
    @staticmethod
    def forward(context: Any, *inputs: Tensor) -> Tensor:
        inflow, rate, quickening = (tensor.detach().contiguous().numpy() for tensor in inputs)
        level = _run(inflow, rate, quickening)
        context.arrays = level, rate, quickening
        return torch.from_numpy(level)

    @staticmethod
    def backward(context: Any, *gradient: Tensor) -> tuple[Tensor, ...]:
        return tuple(map(torch.from_numpy, _run_back(gradient[0].contiguous().numpy(), *context.arrays)))
