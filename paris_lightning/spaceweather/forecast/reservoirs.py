"""Training the ring current through time. The reservoirs' gradient is written by hand."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from paris_lightning.basics.compiled import compiled
from paris_lightning.spaceweather.forecast.ring_current import UNIT, Drivers, RingCurrent, filled

WARM_UP = 100  # hours of solar wind before a storm's first target
Stretches = Sequence[tuple[np.ndarray, np.ndarray]]
"""For each, the positions of its hours, and their Dst."""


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
    """`filled`, for several series: (series, hours, reservoirs)."""

    @staticmethod
    def forward(context: Any, *inputs: Tensor) -> Tensor:
        inflow, rate, quickening = (tensor.detach().contiguous().numpy() for tensor in inputs)
        level = np.stack([filled(*own, quickening) for own in zip(inflow, rate, strict=True)])
        context.arrays = level, rate, quickening
        return torch.from_numpy(level)

    @staticmethod
    def backward(context: Any, *gradient: Tensor) -> tuple[Tensor, ...]:
        return tuple(map(torch.from_numpy, _run_back(gradient[0].contiguous().numpy(), *context.arrays)))


def _first_weights(seed: int) -> dict[str, Tensor]:
    zeros = {"hidden_bias": (16,), "bent": (16, 6), "straight": (15, 6), "response": (16, 3), "offset": (17,)}
    return {name: torch.zeros(shape) for name, shape in (zeros | {"constant": ()}).items()} | {
        "hidden": (torch.rand(15, 16, generator=torch.Generator().manual_seed(seed)) - 0.5) / 2,
        "log_gains": torch.tensor([0.03, 0.025, 0.004, 1 / 2.5, 1 / 10, 1 / 50]).log(),
        "log_quickening": torch.full((3,), 0.3).log(),
    }


def learned(drivers: Drivers, storms: Stretches, ordinary: Stretches, steps: int, seed: int) -> RingCurrent:
    """Trained on whole storms, and on `ordinary` weeks."""
    weights = {name: value.requires_grad_() for name, value in _first_weights(seed).items()}
    stretches, steps = [*storms, *ordinary], steps * 3 // 2 if ordinary else steps
    length = WARM_UP + max(hours[-1] - hours[0] + 1 for hours, _ in stretches)
    windows = np.array([hours[-1] - length + np.arange(length) for hours, _ in stretches])  # the hours before
    targets = np.full(windows.shape, np.nan, np.float32)
    for target, window, (hours, dst) in zip(targets, windows, stretches, strict=True):
        target[hours - 1 - window[0]] = dst / UNIT
    inputs, truth = [torch.tensor(part).float()[windows.clip(0)] for part in drivers], torch.from_numpy(targets)
    optimiser, rng = torch.optim.Adam(weights.values(), betas=(0.9, 0.98), fused=True), np.random.default_rng(seed)
    for step in range(steps):
        batch: Any = rng.permutation(len(storms))[: 24 if ordinary else 32]
        if ordinary:
            batch = np.r_[batch, len(storms) + rng.permutation(len(ordinary))[:12]]
        own: Any = [part[batch] for part in inputs]
        known, outputs = ~truth[batch].isnan(), RingCurrent(weights)(own, torch, Reservoirs.apply)
        loss = 2 * nn.functional.huber_loss(outputs[known], truth[batch][known], delta=0.3)
        size = sum(weights[name].square().sum() for name in ("hidden", "bent", "straight"))
        optimiser.param_groups[0]["lr"] = 0.02 * min(1, 2 * (1 - step / steps))
        optimiser.zero_grad()
        (loss + 2e-5 * size).backward()
        nn.utils.clip_grad_norm_(weights.values(), 0.1)
        optimiser.step()
    return RingCurrent({name: value.detach().numpy() for name, value in weights.items()})
