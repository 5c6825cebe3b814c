"""The quantile head and its loss. It is a tabular network that gives a row's knots: its quantiles at `LEVELS`."""

from typing import Any

import torch
from torch import Tensor

from paris_lightning.distribution import LEVELS, MIDDLE, SCORES
from paris_lightning.errors import number
from paris_lightning.training.networks.losses import MSE, warn_of_parameters
from paris_lightning.training.networks.tabular import TabularEnsemble

OUTWARDS = torch.tensor(
    [
        [(0 < step <= score) - (score <= step < 0) for score in SCORES.round(6).tolist()]
        for step in SCORES.round(6).tolist()
    ]
) * float(SCORES[1] - SCORES[0])
"""The matrix (steps, knots) that adds up the steps from the median to each knot, negative below the median."""
SPREAD, CENTRE = -1, MIDDLE
"""The outputs that widen all steps at once, and that give the median."""


def knots_of(outputs: Tensor) -> Tensor:
    """Turn raw outputs (..., 20) into knots (..., 19): the median and positive steps from it, so that none cross."""
    steps = torch.nn.functional.softplus(outputs[..., :SPREAD] + outputs[..., SPREAD:])
    return outputs[..., CENTRE, None] + steps @ OUTWARDS.to(outputs)


class Pinball:
    """The pinball loss of each knot, averaged over a label that is spread evenly from `low` to `high`.

    Another loss takes the same arguments: knots (rows, 19), their levels, and those ends (rows, 1).
    `smoothing` widens every label by so many standard deviations.
    """

    def __init__(self, *, smoothing: float = 0.005) -> None:
        self.smoothing = number("smoothing", smoothing)

    def __call__(self, knots: Tensor, levels: Tensor, low: Tensor, high: Tensor) -> Tensor:
        low = low - self.smoothing
        high = high + self.smoothing
        inside = (knots - low).clamp(torch.zeros_like(low), high - low)
        return inside.square() / (2 * (high - low)) + (knots - high).relu() - levels * (knots - (low + high) / 2)


class KnotLoss(MSE):
    """A loss of knots, as the ensemble's loss of its raw outputs. The targets are the ends of each label's cell."""

    def __init__(self, function: Any) -> None:
        self.function = function
        warn_of_parameters(function)

    def _with_slopes(self, outputs: Tensor, targets: Tensor, _: Tensor) -> tuple[Tensor, Tensor]:
        if type(self.function) is Pinball:  # by hand, it takes a third of the time
            losses, slopes = self._pinball(*_by_target(outputs, targets.to(outputs)), self.function.smoothing)
            return losses.mean(2), slopes.flatten(2).div_(losses.shape[2])
        with torch.enable_grad():
            outputs = outputs.detach().requires_grad_()
            losses = self.judged(outputs, targets)
            return losses.detach(), torch.autograd.grad(losses.sum(), outputs)[0]

    @staticmethod
    def _pinball(outputs: Tensor, ends: Tensor, smoothing: float) -> tuple[Tensor, Tensor]:
        """The mean `Pinball` loss over the knots, and its derivative by each raw output, in closed form."""
        levels = outputs.new_tensor(LEVELS)
        outwards = OUTWARDS.to(outputs)
        raw = outputs[..., :SPREAD] + outputs[..., SPREAD:]
        width = ends[..., 1:] - ends[..., :1] + 2 * smoothing
        past = (torch.nn.functional.softplus(raw) @ outwards).add_(
            outputs[..., CENTRE, None] - ends[..., :1] + smoothing
        )
        below = (past / width).clamp_(0, 1)
        by_knot = (below - levels).div_(len(LEVELS))
        losses = torch.linalg.vecdot(by_knot, past) + width[..., 0] * (levels.mean() - below.square_().mean(-1)) / 2
        by_step = (by_knot @ outwards.T).mul_(raw.sigmoid_())
        slopes = torch.cat([by_step, by_step.sum(-1, keepdim=True)], -1)
        slopes[..., CENTRE] = by_knot.sum(-1)
        return losses, slopes

    def judged(self, outputs: Tensor, targets: Tensor) -> Tensor:
        raw, ends = (part.flatten(1, 2) for part in _by_target(outputs, targets.to(outputs)))
        pairs = zip(knots_of(raw), ends, strict=True)  # the function never sees two members' rows together
        losses = [self.function(knots, raw.new_tensor(LEVELS), end[:, :1], end[:, 1:]) for knots, end in pairs]
        return torch.stack(losses).view(*outputs.shape[:2], -1).mean(2)


def _by_target(outputs: Tensor, ends: Tensor) -> tuple[Tensor, Tensor]:
    """Reshape outputs to (members, rows, targets, 20), and the labels' ends to (members, rows, targets, 2)."""
    return outputs.unflatten(2, (-1, len(SCORES) + 1)), ends.unflatten(2, (-1, 2))


class QuantileEnsemble(TabularEnsemble):
    """A `TabularEnsemble` with the raw outputs of `knots_of` for each of its `targets`."""

    min_steps = 160
    validations = 4
    logs_losses = False
    low_noise_loss = 0.012  # the pinball loss of normal errors whose mean square is `LOW_NOISE_LOSS`

    def __init__(self, n_inputs: int, *, targets: int = 1, **settings: Any) -> None:
        self.outputs = targets * (len(SCORES) + 1)
        super().__init__(n_inputs, **settings)
