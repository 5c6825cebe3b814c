"""Training the ring current by backpropagation through time. The reservoirs' gradient is written out explicitly."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from paris_lightning.basics.compiled import compiled
from paris_lightning.spaceweather.forecast.ring_current import UNIT, Drivers, RingCurrent, reservoir_levels

WARM_UP_HOURS = 100
"""The reservoirs run for at least this long before an episode's first target."""
Episodes = Sequence[tuple[np.ndarray, np.ndarray]]
"""For each storm or ordinary week, the positions of its hours in the series, and their Dst."""


@compiled
def _backpropagate(gradient: np.ndarray, level: np.ndarray, rate: np.ndarray, nonlinearity: np.ndarray) -> tuple:
    """From the loss's gradient with respect to the levels, to those for the three arguments of `reservoir_levels`."""
    d_inflow = gradient.copy()
    d_rate = np.zeros_like(gradient)
    d_nonlinearity = np.zeros_like(nonlinearity)
    for s in range(level.shape[0]):
        for t in range(level.shape[1] - 1, 0, -1):
            for r in range(level.shape[2]):
                last = level[s, t - 1, r]
                kept = 1 / (1 + rate[s, t, r] * (1 + nonlinearity[r] * last))
                d_divisor = -d_inflow[s, t, r] * last * kept * kept
                d_rate[s, t, r] = d_divisor * (1 + nonlinearity[r] * last)
                d_nonlinearity[r] += d_divisor * rate[s, t, r] * last
                d_inflow[s, t - 1, r] += d_inflow[s, t, r] * kept + d_divisor * rate[s, t, r] * nonlinearity[r]
    return d_inflow, d_rate, d_nonlinearity


class Reservoirs(torch.autograd.Function):
    """`reservoir_levels` with a gradient, for a batch of shape (episodes, hours, reservoirs)."""

    @staticmethod
    def forward(context: Any, *inputs: Tensor) -> Tensor:
        inflow, rate, nonlinearity = (tensor.detach().contiguous().numpy() for tensor in inputs)
        level = np.stack([reservoir_levels(*episode, nonlinearity) for episode in zip(inflow, rate, strict=True)])
        context.arrays = level, rate, nonlinearity
        return torch.from_numpy(level)

    @staticmethod
    def backward(context: Any, *gradient: Tensor) -> tuple[Tensor, ...]:
        return tuple(map(torch.from_numpy, _backpropagate(gradient[0].contiguous().numpy(), *context.arrays)))


def _initial_weights(seed: int) -> dict[str, Tensor]:
    """See `RingCurrent.weights`."""
    return {
        "hidden_bias": torch.zeros(16),
        "bent": torch.zeros(16, 6),
        "straight": torch.zeros(15, 6),
        "response": torch.zeros(16, 3),
        "offset": torch.zeros(17),
        "constant": torch.zeros(()),
        "hidden": (torch.rand(15, 16, generator=torch.Generator().manual_seed(seed)) - 0.5) / 2,
        "log_gains": torch.tensor([0.03, 0.025, 0.004, 1 / 2.5, 1 / 10, 1 / 50]).log(),
        "log_quickening": torch.full((3,), 0.3).log(),
    }


def _as_tensors(drivers: Drivers, episodes: Episodes) -> tuple[list[Tensor], Tensor]:
    """The drivers, and the next hour's Dst or NaN, over windows of equal length that end with the episodes."""
    length = WARM_UP_HOURS + max(hours[-1] - hours[0] + 1 for hours, _ in episodes)
    windows = np.array([hours[-1] - length + np.arange(length) for hours, _ in episodes])
    targets = np.full(windows.shape, np.nan, np.float32)
    for target, window, (hours, dst) in zip(targets, windows, episodes, strict=True):
        target[hours - 1 - window[0]] = dst / UNIT
    return [torch.tensor(part).float()[windows.clip(0)] for part in drivers], torch.from_numpy(targets)


def fit_ring_current(drivers: Drivers, storms: Episodes, ordinary: Episodes, steps: int, seed: int) -> RingCurrent:
    """Minimise the Huber loss on batches of whole storms and `ordinary` weeks. Those add 50% to the `steps`."""
    weights = {name: value.requires_grad_() for name, value in _initial_weights(seed).items()}
    inputs, targets = _as_tensors(drivers, [*storms, *ordinary])
    if ordinary:
        steps = steps * 3 // 2
    optimiser = torch.optim.Adam(weights.values(), betas=(0.9, 0.98), fused=True)
    rng = np.random.default_rng(seed)
    for step in range(steps):
        batch = rng.permutation(len(storms))[: 24 if ordinary else 32]
        if ordinary:
            batch = np.r_[batch, len(storms) + rng.permutation(len(ordinary))[:12]]
        outputs = RingCurrent(weights)(Drivers(*(part[batch] for part in inputs)), torch, Reservoirs.apply)
        labelled = ~targets[batch].isnan()
        loss = 2 * nn.functional.huber_loss(outputs[labelled], targets[batch][labelled], delta=0.3)
        penalty = sum(weights[name].square().sum() for name in ("hidden", "bent", "straight"))
        optimiser.param_groups[0]["lr"] = 0.02 * min(1, 2 * (1 - step / steps))
        optimiser.zero_grad()
        (loss + 2e-5 * penalty).backward()
        nn.utils.clip_grad_norm_(weights.values(), 0.1)
        optimiser.step()
    return RingCurrent({name: value.detach().numpy() for name, value in weights.items()})
