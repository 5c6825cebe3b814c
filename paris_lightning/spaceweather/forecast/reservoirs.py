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
STORMS_PER_BATCH = 32
STORMS_PER_MIXED_BATCH, ORDINARY_PER_MIXED_BATCH = 24, 12
LEARNING_RATE = 0.02
"""It is constant for the first half of the steps, and then falls linearly to 0."""
HUBER_DELTA = 0.3  # in `UNIT`s
WEIGHT_PENALTY = 2e-5
MAX_GRADIENT_NORM = 0.1
Episodes = Sequence[tuple[np.ndarray, np.ndarray]]
"""For each storm or ordinary week, the positions of its hours in the series, and their Dst."""


@compiled
def _backpropagate(gradient: np.ndarray, level: np.ndarray, rate: np.ndarray, nonlinearity: np.ndarray) -> tuple:
    """From the loss's gradient with respect to the levels, to those for the three arguments of `reservoir_levels`.

    The indices s, t and r count the episodes, the hours and the reservoirs.
    """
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
        inflow, rate, nonlinearity = [tensor.detach().contiguous().numpy() for tensor in inputs]
        level = np.stack([reservoir_levels(*episode, nonlinearity) for episode in zip(inflow, rate, strict=True)])
        context.arrays = level, rate, nonlinearity
        return torch.from_numpy(level)

    @staticmethod
    def backward(context: Any, *gradient: Tensor) -> tuple[Tensor, ...]:
        d_level = gradient[0].contiguous().numpy()
        d_inputs = _backpropagate(d_level, *context.arrays)
        return tuple(torch.from_numpy(d_input) for d_input in d_inputs)


def _initial_weights(seed: int) -> dict[str, Tensor]:
    """See `RingCurrent.weights`. There are 15 columns of state, 16 hidden units, 17 offsets and 3 reservoirs."""
    generator = torch.Generator().manual_seed(seed)
    injection_gains = [0.03, 0.025, 0.004]
    decay_rates = [1 / 2.5, 1 / 10, 1 / 50]
    return {
        "hidden_bias": torch.zeros(16),
        "bent": torch.zeros(16, 6),
        "straight": torch.zeros(15, 6),
        "response": torch.zeros(16, 3),
        "offset": torch.zeros(17),
        "constant": torch.zeros(()),
        "hidden": (torch.rand(15, 16, generator=generator) - 0.5) / 2,
        "log_gains": torch.tensor(injection_gains + decay_rates).log(),
        "log_quickening": torch.full((3,), 0.3).log(),
    }


def _as_tensors(drivers: Drivers, episodes: Episodes) -> tuple[list[Tensor], Tensor]:
    """The drivers, and the next hour's Dst or NaN, over windows of equal length that end with the episodes."""
    length = WARM_UP_HOURS + max(hours[-1] - hours[0] + 1 for hours, _ in episodes)
    windows = np.array([hours[-1] - length + np.arange(length) for hours, _ in episodes])
    targets = np.full(windows.shape, np.nan, np.float32)
    for target, window, (hours, dst) in zip(targets, windows, episodes, strict=True):
        target[hours - 1 - window[0]] = dst / UNIT
    inputs = [torch.tensor(part).float()[windows.clip(0)] for part in drivers]
    return inputs, torch.from_numpy(targets)


def _draw_batch(storms: int, ordinary: int, rng: np.random.Generator) -> np.ndarray:
    """The positions of one batch among so many episodes of each kind. The storms are numbered first."""
    shuffled_storms = rng.permutation(storms)
    if not ordinary:
        return shuffled_storms[:STORMS_PER_BATCH]
    shuffled_ordinary = storms + rng.permutation(ordinary)
    return np.concatenate([shuffled_storms[:STORMS_PER_MIXED_BATCH], shuffled_ordinary[:ORDINARY_PER_MIXED_BATCH]])


def fit_ring_current(drivers: Drivers, storms: Episodes, ordinary: Episodes, steps: int, seed: int) -> RingCurrent:
    """Minimise the Huber loss on batches of whole storms and `ordinary` weeks. Those add 50% to the `steps`."""
    weights = {name: value.requires_grad_() for name, value in _initial_weights(seed).items()}
    inputs, targets = _as_tensors(drivers, [*storms, *ordinary])
    if ordinary:
        steps = steps * 3 // 2
    optimiser = torch.optim.Adam(weights.values(), betas=(0.9, 0.98), fused=True)
    rng = np.random.default_rng(seed)
    for step in range(steps):
        batch = _draw_batch(len(storms), len(ordinary), rng)
        batch_drivers = Drivers(*[part[batch] for part in inputs])
        outputs = RingCurrent(weights)(batch_drivers, library=torch, reservoirs=Reservoirs.apply)
        labelled = ~targets[batch].isnan()
        loss = 2 * nn.functional.huber_loss(outputs[labelled], targets[batch][labelled], delta=HUBER_DELTA)
        penalty = sum(weights[name].square().sum() for name in ("hidden", "bent", "straight"))
        optimiser.param_groups[0]["lr"] = LEARNING_RATE * min(1, 2 * (1 - step / steps))
        optimiser.zero_grad()
        (loss + WEIGHT_PENALTY * penalty).backward()
        nn.utils.clip_grad_norm_(weights.values(), MAX_GRADIENT_NORM)
        optimiser.step()
    return RingCurrent({name: value.detach().numpy() for name, value in weights.items()})
