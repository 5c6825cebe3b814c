"""The tabular network's optimiser: Muon (Jordan et al. 2024) for the hidden layers, and Adam for the rest."""

import math
from itertools import groupby

import torch
from torch import Tensor

from paris_lightning.training.networks.learner import Slope, adam_step
from paris_lightning.training.networks.objectives import ObjectiveStep
from paris_lightning.training.networks.ramps import Ramps
from paris_lightning.training.networks.stack import Stack

MOMENTUM = 0.9
WARM_UP = 0.05
"""The share of the schedule over which the learning rate rises."""
ADAM_BETA2 = 0.95
MUON_RATE = 3.0
"""The multiple of the learning rate for the hidden layers."""
SCALE_RATE = 10.0
"""The multiple of the learning rate for the inputs' scales."""
CHUNK_ROWS = 2048
MIN_NORM = 1e-16
"""The squares in a smaller norm would underflow."""
FIRST_STEP = 6.6993, -17.8642, 12.6607
SECOND_STEP = 2.5179, -1.8015, 0.4081
"""The coefficients of two Newton-Schulz steps, each of which maps a singular value s to as + bs³ + cs⁵.

The first is the minimax approximation of 1 for s from 0.05 to 1, and the second for the values that the first gives.
"""


def orthogonalise(layers: list[Tensor]) -> list[Tensor]:
    """Bring the leading singular values of each matrix near to 1, in layers (members, inputs, units) of equal units.

    It takes two Newton-Schulz steps X ← XQ, with Q = a + bG + cG² and G = XᵀX. The matrix is first divided by the
    square root of G's norm, which bounds its largest singular value. The second step's G is QGQ, so both Q follow
    from the first G. Those of all layers form one batch, since a call costs more than these small products do.
    """
    gram = torch.cat([torch.bmm(layer.mT, layer) for layer in layers])
    norms = torch.linalg.vector_norm(gram, dim=(1, 2), keepdim=True).add_(MIN_NORM)
    gram.div_(norms)
    first = _factor(gram, *FIRST_STEP)
    second = _factor(first.bmm(gram).bmm(first), *SECOND_STEP)
    both = first.bmm(second).mul_(norms.rsqrt_())
    return [layer.bmm(factor) for layer, factor in zip(layers, both.chunk(len(layers)), strict=True)]


def _factor(gram: Tensor, a: float, b: float, c: float) -> Tensor:
    """Q = a + bG + cG²."""
    factor = torch.baddbmm(gram, gram, gram, beta=b, alpha=c)
    factor.diagonal(dim1=1, dim2=2).add_(a)
    return factor


class MuonStack(Stack):
    """A `Stack` with one more layer, last in the list: learned scales of the inputs.

    `sources` says which scale each input of the first layer has. The learning rate warms up, and then
    follows a cosine to 0 at `length` steps.
    """

    is_thorough = False
    """Whether the momentum is orthogonalised twice, which also lifts its smallest singular values."""

    def __init__(
        self,
        layers: list[Tensor],
        dtype: torch.dtype,
        lr: float,
        averaging: float,
        ramps: Ramps,
        sources: Tensor,
        length: int,
        decay: float,
    ) -> None:
        self.ramps = ramps
        self.sources = sources
        self.length = length
        self.decay = decay
        super().__init__(layers, dtype, lr, averaging)

    def _allocate(self) -> None:
        super()._allocate()
        self._weight_views = self.layers(self.weights)
        self._gradient_views = self.layers(self.gradient)
        n_hidden_weights = sum(layer.numel() for layer in self._weight_views[:-2])
        self._muon_part = slice(n_hidden_weights)
        self._adam_part = slice(n_hidden_weights, None)  # the head and the scales
        self._decaying = [layer[:, :-1] for layer in self._weight_views[:-2]]  # the last row is the bias
        self._row_scales = self.weights.new_ones(self.size, self.shapes[0][0], 1)  # the bias keeps its 1
        self._nesterov = self._cast_gradient[self._muon_part]
        by_units = groupby(self.layers(self._cast_gradient)[:-2], key=lambda layer: layer.shape[2])
        self._nesterov_groups = [list(layers) for _, layers in by_units]

        # The scales are no layer of the network that `Stack` runs.
        self._layers.pop()
        self._gradients.pop()
        self._constant_unit_gradients.pop()
        # The first layer is used with the scales multiplied in, and in the weights' own type.
        self._layers[0] = self._weight_views[0].clone()
        self._constant_unit_gradients[0] = self._gradient_views[0][..., -1]
        self._cast_part = slice(self._layers[0].numel(), None)
        self._cast()

    def _cast(self) -> None:
        super()._cast()
        self._row_scales[:, :-1, 0] = self._weight_views[-1].index_select(1, self.sources)
        torch.mul(self._weight_views[0], self._row_scales, out=self._layers[0])

    def _result_layers(self) -> list[Tensor]:
        layers = self.layers(self.result)
        first = layers[0].clone()
        first[:, :-1] *= layers[-1][:, self.sources, None]
        others = [layer.to(self.dtype) for layer in layers[1:-1]]
        return [first, *others]

    def prepare_inputs(self, x: Tensor) -> Tensor:
        """Append each input's place among its ramps. It works in chunks, so that all ramps are never held at once."""
        result = self.weights.new_empty(len(x), x.shape[1] + self.ramps.n_binned)
        for part, out in zip(x.split(CHUNK_ROWS), result.split(CHUNK_ROWS), strict=True):
            out.copy_(self.ramps.append_places(part.to(out.dtype)))
        return result

    def _first_product(self, x: Tensor, layer: Tensor, out: Tensor) -> Tensor:
        wide = out if out.dtype == layer.dtype else torch.empty_like(out, dtype=layer.dtype)
        return out.copy_(self.ramps.product(x, layer, wide))

    def _first_gradient(self, x: Tensor, delta: Tensor) -> None:
        self.ramps.gradient(x, delta.to(x.dtype), self._gradient_views[0])

    def backward(self, x: Tensor, loss: Slope | ObjectiveStep) -> None:
        super().backward(x, loss)
        # That gave the gradient of the scaled first layer. The chain rule splits it between its two factors.
        first_gradient = self._gradient_views[0]
        by_row = torch.linalg.vecdot(first_gradient, self._weight_views[0])
        scale_gradient = self._gradient_views[-1]
        scale_gradient.zero_().index_add_(1, self.sources, by_row[:, :-1])
        first_gradient.mul_(self._row_scales)

    def _update_weights(self) -> None:
        lr = self._current_lr()
        self._muon_step(MUON_RATE * lr)

        part = self._adam_part
        scales = self._weight_views[-1]
        scales_before = scales.clone()
        adam_step(
            self.weights[part], self.gradient[part], self.moment[part], self.square[part], self.clock, lr, ADAM_BETA2
        )
        scales.lerp_(scales_before, 1 - SCALE_RATE)  # stretches their step to `SCALE_RATE` times its length

    def _current_lr(self) -> float:
        warm_up = min(1, (self.steps + 1) / (WARM_UP * self.length))
        progress = min(self.steps / self.length, 1.0)
        cosine_decay = (1 + math.cos(math.pi * progress)) / 2
        return self.lr * warm_up * cosine_decay

    def _muon_step(self, lr: float) -> None:
        """Update the hidden layers and their momentum in place."""
        gradient = self.gradient[self._muon_part]
        moment = self.moment[self._muon_part].lerp_(gradient, 1 - MOMENTUM)
        self._nesterov.copy_(gradient.lerp_(moment, MOMENTUM))
        directions = []
        for layers in self._nesterov_groups:
            orthogonal = orthogonalise(layers)
            directions += orthogonalise(orthogonal) if self.is_thorough else orthogonal
        for weight, decaying, direction in zip(self._weight_views, self._decaying, directions, strict=False):
            _, n_inputs, n_units = weight.shape
            shape_factor = max(1, n_units / n_inputs) ** 0.5
            decaying.mul_(1 - lr * self.decay)
            weight.sub_(direction, alpha=lr * shape_factor)
