"""The working copy of the members that are still training, with its optimiser."""

from collections.abc import Callable

import torch
from torch import Tensor
from torch.optim.adam import adam

from paris_lightning.training.networks.objectives import ObjectiveStep

Slope = Callable[[Tensor], Tensor]
"""Takes outputs of shape (members, rows), and returns the gradient of the loss with respect to them."""
FLUSH_EVERY = 256
MIN_MOMENT = 1e-24
"""A dead unit's moments decay into denormal numbers, which are slow. So smaller ones are set to 0 now and then."""


class Learner:
    """Weights and Adam's state, each in one flat tensor so that a step is one fused call.

    `layers` have the members as their first dimension. `dtype` is that of the matrix products; the weights and
    the optimiser keep their own. `result` holds the weights that predict. If `averaging` is above 0, they are an
    exponential moving average of the trained weights over about that many steps.

    `moment` and `square` are Adam's first and second moments, and `clock` is its count of steps.
    """

    def __init__(self, layers: list[Tensor], dtype: torch.dtype, lr: float, averaging: float) -> None:
        self.dtype = dtype
        self.lr = lr
        self.averaging = averaging
        self.shapes = [layer.shape[1:] for layer in layers]
        self.size = len(layers[0])
        self.weights = torch.cat([layer.detach().flatten() for layer in layers])
        self.moment = torch.zeros_like(self.weights)
        self.square = torch.zeros_like(self.weights)
        self.result = self.weights.clone() if averaging else self.weights
        self.steps = 0
        self.clock = torch.zeros((), device=self.weights.device)
        self._allocate()

    def prepare_inputs(self, x: Tensor) -> Tensor:
        """Put rows of inputs into the form that `outputs` and `backward` take."""
        return x.to(self.weights.dtype)

    def outputs(self, x: Tensor) -> Tensor:
        """The predictions of the `result` weights, from inputs of shape (members, rows, width)."""
        raise NotImplementedError

    def backward(self, x: Tensor, loss: Slope | ObjectiveStep) -> None:
        """Fill `gradient`, from inputs of shape (members, rows, width)."""
        raise NotImplementedError

    def layers(self, flat: Tensor) -> list[Tensor]:
        """Views of a flat tensor, one for each layer, with the members as their first dimension."""
        parts = flat.split([self.size * shape.numel() for shape in self.shapes])
        return [part.view(self.size, *shape) for part, shape in zip(parts, self.shapes, strict=True)]

    def keep(self, members: Tensor) -> None:
        """Drop every member but these, so that the stopped ones cost nothing."""

        def select(flat: Tensor) -> Tensor:
            return torch.cat([layer[members].flatten() for layer in self.layers(flat)])

        self.weights = select(self.weights)
        self.moment = select(self.moment)
        self.square = select(self.square)
        self.result = select(self.result) if self.averaging else self.weights
        self.size = len(members)
        self._allocate()

    def _allocate(self) -> None:
        """Make the buffers whose size follows the number of members."""
        self.gradient = torch.zeros_like(self.weights)

    def clip(self, limit: float, by_value: bool) -> None:
        """Clip the gradient to `limit`: element by element if `by_value`, and otherwise by each member's norm."""
        if by_value:
            self.gradient.clamp_(-limit, limit)
            return
        parts = [layer.view(self.size, -1) for layer in self.layers(self.gradient)]
        norms = torch.stack([part.norm(dim=1) for part in parts]).norm(dim=0)
        factors = (limit / (norms[:, None] + 1e-6)).clamp_max(1)
        for part in parts:
            part.mul_(factors)

    def step(self) -> None:
        """Update the weights from `gradient`, and then their moving average."""
        self._update_weights()
        self.steps += 1
        if self.averaging:
            window = min(self.averaging, self.steps / 4)  # short at first, to forget the starting weights soon
            self.result.lerp_(self.weights, 1 / max(1.0, window))
        if self.steps % FLUSH_EVERY == 0:
            self.moment.masked_fill_(self.moment.abs() < MIN_MOMENT, 0.0)

    def _update_weights(self) -> None:
        adam_step(self.weights, self.gradient, self.moment, self.square, self.clock, self.lr)


def adam_step(
    weights: Tensor, gradient: Tensor, moment: Tensor, square: Tensor, clock: Tensor, lr: float, beta2: float = 0.999
) -> None:
    """One fused Adam step in place. `moment` and `square` are its two moments, and `clock` counts its steps.

    Adam acts on each number alone, so members stay independent.
    """
    adam(
        params=[weights],
        grads=[gradient],
        exp_avgs=[moment],
        exp_avg_sqs=[square],
        max_exp_avg_sqs=[],
        state_steps=[clock],
        fused=True,
        amsgrad=False,
        beta1=0.9,
        beta2=beta2,
        lr=lr,
        weight_decay=0.0,
        eps=1e-8,
        maximize=False,
    )
