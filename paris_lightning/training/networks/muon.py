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
MUON_RATE, SCALE_RATE = 3.0, 10.0
"""The multiples of the learning rate for the hidden layers and for the inputs' scales."""
FIRST_STEP, SECOND_STEP = (6.6993, -17.8642, 12.6607), (2.5179, -1.8015, 0.4081)
"""Each odd quintic is the nearest to 1, by its largest error, on what reaches it of the values from 0.05 to 1."""


def orthogonalised(matrices: Tensor) -> Tensor:
    """Bring the leading singular values of each matrix (batch, rows, columns) near to 1.

    It takes two Newton-Schulz steps X ← XQ, with Q = a + bG + cG² and G = XᵀX. The matrix is first divided by the
    square root of G's norm, which bounds its largest singular value. For a tall matrix it is cheaper to find the
    second step's G as QGQ, and to apply both steps at once.
    """
    if matrices.shape[1] < matrices.shape[2]:
        return orthogonalised(matrices.mT).mT
    gram = torch.bmm(matrices.mT, matrices)
    traces = gram.diagonal(dim1=1, dim2=2).sum(1)[:, None, None].add_(1e-24)  # so that the norm cannot underflow
    norms = torch.linalg.vector_norm(gram.div_(traces), dim=(1, 2), keepdim=True).add_(1e-6)
    first = _factor(gram.div_(norms), *FIRST_STEP)
    scales = norms.mul_(traces).rsqrt_()
    if matrices.shape[1] > 2 * matrices.shape[2]:
        second = _factor(first.bmm(gram).bmm(first), *SECOND_STEP)
        return matrices.bmm(first.bmm(second).mul_(scales))
    matrices = matrices.bmm(first.mul_(scales))
    return matrices.bmm(_factor(matrices.mT.bmm(matrices), *SECOND_STEP))


def _factor(gram: Tensor, a: float, b: float, c: float) -> Tensor:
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
        self._weight_views, self._gradient_views = self.layers(self.weights), self.layers(self.gradient)
        self._hidden = list(zip(*map(self._grouped_layers, (self.weights, self.gradient, self.moment)), strict=True))
        self._adam_from = sum(layer.numel() for layer in self._weight_views[:-2])
        self._layers.pop()
        self._gradients.pop()
        self._fixed.pop()
        self._layers[0] = self._weight_views[0].clone()  # it is used scaled, and in the weights' own type
        self._fixed[0] = self._gradient_views[0][..., -1]
        self._cast_part = slice(self._layers[0].numel(), None)
        self._cast()

    def _grouped_layers(self, flat: Tensor) -> list[Tensor]:
        """The hidden layers, with consecutive ones of one shape batched: a small product costs less than its call."""
        runs = [(shape, self.size * len(list(same))) for shape, same in groupby(self.shapes[:-2])]
        sizes = [count * shape.numel() for shape, count in runs]
        return [part.view(-1, *shape) for part, (shape, _) in zip(flat[: sum(sizes)].split(sizes), runs, strict=True)]

    def _scales(self, layers: list[Tensor]) -> Tensor:
        """The scale of each row of the first layer's matrix. The last row is the bias, whose scale is 1."""
        return torch.nn.functional.pad(layers[-1][:, self.sources], (0, 1), value=1.0)[:, :, None]

    def _cast(self) -> None:
        super()._cast()
        self._row_scales = self._scales(self._weight_views)
        torch.mul(self._weight_views[0], self._row_scales, out=self._layers[0])

    def _result_layers(self) -> list[Tensor]:
        layers = self.layers(self.result)
        return [layers[0] * self._scales(layers), *(layer.to(self.dtype) for layer in layers[1:-1])]

    def prepared(self, x: Tensor) -> Tensor:
        """Append each input's place among its ramps. It works in chunks, so that all ramps are never held at once."""
        result = self.weights.new_empty(len(x), x.shape[1] + self.ramps.binned)
        for part, out in zip(x.split(2048), result.split(2048), strict=True):
            out.copy_(self.ramps.with_places(part.to(out.dtype)))
        return result

    def _first_product(self, x: Tensor, layer: Tensor, out: Tensor) -> Tensor:
        wide = out if out.dtype == layer.dtype else torch.empty_like(out, dtype=layer.dtype)
        return out.copy_(self.ramps.product(x, layer, wide))

    def _first_gradient(self, x: Tensor, delta: Tensor) -> None:
        self.ramps.gradient(x, delta.to(x.dtype), self._gradient_views[0])

    def backward(self, x: Tensor, loss: Slope | ObjectiveStep) -> None:
        super().backward(x, loss)
        first = self._gradient_views[0]
        scales = self._gradient_views[-1]
        scales.zero_().index_add_(1, self.sources, torch.linalg.vecdot(first, self._weight_views[0])[:, :-1])
        first.mul_(self._row_scales)

    def _update_weights(self) -> None:
        progress = min(self.steps / self.length, 1.0)
        lr = self.lr * min(1, (self.steps + 1) / (WARM_UP * self.length)) * (1 + math.cos(math.pi * progress)) / 2
        for weight, gradient, moment in self._hidden:
            ahead = gradient.lerp_(moment.lerp_(gradient, 1 - MOMENTUM), MOMENTUM)  # Nesterov's momentum
            direction = orthogonalised(ahead.to(self.dtype))
            if self.is_thorough:
                direction = orthogonalised(direction)
            weight[:, :-1].mul_(1 - MUON_RATE * lr * self.decay)
            weight.sub_(direction, alpha=MUON_RATE * lr * max(1, weight.shape[2] / weight.shape[1]) ** 0.5)
        rest = slice(self._adam_from, None)
        before = self._weight_views[-1].clone()
        adam_step(self.weights[rest], self.gradient[rest], self.moment[rest], self.square[rest], self.clock, lr, 0.95)
        self._weight_views[-1].lerp_(before, 1 - SCALE_RATE)
