"""The quantile head and its loss. It is a tabular network that gives a row's knots: its quantiles at `LEVELS`."""

from typing import Any

import torch
from torch import Tensor

from paris_lightning.distribution import LEVELS, MIDDLE, SCORES
from paris_lightning.errors import number
from paris_lightning.training.networks.losses import MSE, differentiate, warn_of_parameters
from paris_lightning.training.networks.tabular import TabularEnsemble

SPREAD = -1
"""The output that widens all steps at once."""
CENTRE = MIDDLE
"""The output that gives the median."""
OUTPUTS_PER_TARGET = len(SCORES) + 1
KNOT_LEVELS = torch.tensor(LEVELS)


def _build_outwards() -> Tensor:
    knot = torch.arange(len(SCORES))
    step = knot[:, None]
    is_on_the_way_up = (step > MIDDLE) & (step <= knot)
    is_on_the_way_down = (step < MIDDLE) & (step >= knot)
    signs = is_on_the_way_up.long() - is_on_the_way_down.long()
    return signs * float(SCORES[1] - SCORES[0])


OUTWARDS = _build_outwards()
"""The matrix (steps, knots) that adds up the steps from the median to each knot, negative below the median."""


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
        mean_overshoot = inside.square() / (2 * (high - low)) + (knots - high).relu()  # E max(knot - label, 0)
        mean_error = knots - (low + high) / 2  # E (knot - label)
        return mean_overshoot - levels * mean_error


class KnotLoss(MSE):
    """A loss of knots, as the ensemble's loss of its raw outputs. The targets are the ends of each label's cell."""

    def __init__(self, function: Any) -> None:
        self.function = function
        warn_of_parameters(function)

    def _with_slopes(self, outputs: Tensor, targets: Tensor, _: Tensor) -> tuple[Tensor, Tensor]:
        if type(self.function) is not Pinball:
            return differentiate(self.judged, outputs, targets)
        outputs, ends = _split_by_target(outputs, targets)
        slopes = _pinball_slopes(outputs, ends, self.function.smoothing)
        unread_losses = slopes.new_zeros(slopes.shape[:2])  # a `QuantileEnsemble` logs no training loss
        return unread_losses, slopes.flatten(2)

    def judged(self, outputs: Tensor, targets: Tensor) -> Tensor:
        n_members, n_rows = outputs.shape[:2]
        outputs, ends = _split_by_target(outputs, targets)
        knots = knots_of(outputs.flatten(1, 2))
        losses = []
        for member_knots, member_ends in zip(knots, ends.flatten(1, 2), strict=True):  # never two members' rows at once
            low, high = member_ends.split(1, dim=1)
            losses.append(self.function(member_knots, KNOT_LEVELS.to(outputs), low, high))
        return torch.stack(losses).view(n_members, n_rows, -1).mean(2)


def _split_by_target(outputs: Tensor, ends: Tensor) -> tuple[Tensor, Tensor]:
    """Reshape outputs to (members, rows, targets, 20), and the labels' ends to (members, rows, targets, 2)."""
    return outputs.unflatten(2, (-1, OUTPUTS_PER_TARGET)), ends.to(outputs).unflatten(2, (-1, 2))


def _pinball_slopes(outputs: Tensor, ends: Tensor, smoothing: float) -> Tensor:
    """Return the derivative of the mean `Pinball` loss over the targets and their knots, by each raw output.

    This closed form takes a third of autograd's time.
    """
    outwards = OUTWARDS.to(outputs)
    low = ends[..., :1] - smoothing
    high = ends[..., 1:] + smoothing
    raw_steps = outputs[..., :SPREAD] + outputs[..., SPREAD:]
    from_median = torch.nn.functional.softplus(raw_steps) @ outwards
    from_low = from_median.add_(outputs[..., CENTRE, None] - low)  # each knot, from its label's low end
    below = from_low.div_(high - low).clamp_(0, 1)  # the probability that the label is below the knot

    n_knots = outputs.shape[2] * len(LEVELS)
    by_knot = below.sub_(KNOT_LEVELS.to(outputs)).div_(n_knots)
    by_step = (by_knot @ outwards.T).mul_(raw_steps.sigmoid_())
    by_spread = by_step.sum(-1, keepdim=True)
    slopes = torch.cat([by_step, by_spread], -1)
    slopes[..., CENTRE] = by_knot.sum(-1)
    return slopes


class QuantileEnsemble(TabularEnsemble):
    """A `TabularEnsemble` with the raw outputs of `knots_of` for each of its `targets`."""

    min_steps = 160
    logs_losses = False
    low_noise_loss = 0.012  # the pinball loss of normal errors whose mean square is `LOW_NOISE_LOSS`
    low_noise_stretch = 1.0

    def __init__(self, n_inputs: int, *, targets: int = 1, **settings: Any) -> None:
        self.outputs = targets * OUTPUTS_PER_TARGET
        super().__init__(n_inputs, **settings)
