"""The members that are still training, as one network with a hand-written backward pass.

Every layer is one batched matrix product. Biases ride along: each layer's input ends in a
column of ones, and each hidden layer has one more unit, fixed at 1, that supplies the next.
"""

from collections.abc import Callable, Sequence

import torch
from torch import Tensor
from torch.optim.adam import adam


def with_ones(x: Tensor, dtype: torch.dtype) -> Tensor:
    return torch.nn.functional.pad(x.to(dtype), (0, 1), value=1.0)


def pack(weights: Sequence[Tensor], biases: Sequence[Tensor]) -> list[Tensor]:
    """Weights (K, in, out) and biases (K, out) as the stack's matrices."""
    layers = [torch.cat([w.detach(), b.detach()[:, None]], 1) for w, b in zip(weights, biases, strict=True)]
    for depth, layer in enumerate(layers[:-1]):
        layers[depth] = torch.nn.functional.pad(layer, (0, 1))
        layers[depth][:, -1, -1] = 1.0
    return layers


class Stack:
    """Working weights and Adam's state, each in one flat tensor so that a step is one fused call.

    `dtype` is that of the matrix products; the weights and the optimiser keep their own.
    With `averaging` above 0, `result` is a moving average of the weights over that many steps.
    """

    def __init__(self, layers: list[Tensor], dtype: torch.dtype, lr: float, averaging: float) -> None:
        self.dtype, self.lr, self.averaging = dtype, lr, averaging
        self.shapes = [layer.shape[1:] for layer in layers]
        self.size = len(layers[0])
        self.weights = torch.cat([layer.flatten() for layer in layers])
        self.moment, self.square = torch.zeros_like(self.weights), torch.zeros_like(self.weights)
        self.result = self.weights.clone() if averaging else self.weights
        self.steps, self.clock = 0, torch.zeros((), device=self.weights.device)
        self._allocate()

    def layers(self, flat: Tensor) -> list[Tensor]:
        parts = flat.split([self.size * shape.numel() for shape in self.shapes])
        return [part.view(self.size, *shape) for part, shape in zip(parts, self.shapes, strict=True)]

    def keep(self, members: Tensor) -> None:
        """Drop every member but these, so that the stopped ones cost nothing."""

        def kept(flat: Tensor) -> Tensor:
            return torch.cat([layer[members].flatten() for layer in self.layers(flat)])

        self.weights, self.moment, self.square = kept(self.weights), kept(self.moment), kept(self.square)
        self.result = kept(self.result) if self.averaging else self.weights
        self.size = len(members)
        self._allocate()

    def _allocate(self) -> None:
        self.gradient = torch.zeros_like(self.weights)
        # `to` returns the same tensor when the types agree, and the copies below are then skipped.
        self._cast_weights, self._cast_gradient = self.weights.to(self.dtype), self.gradient.to(self.dtype)
        self._layers, self._gradients = self.layers(self._cast_weights), self.layers(self._cast_gradient)
        self._transposed = [layer.mT for layer in self._layers]
        self._fixed = [gradient[:, :, -1] for gradient in self._gradients[:-1]]
        self._buffers: dict[int, tuple[list[Tensor], list[Tensor]]] = {}

    def _workspace(self, rows: int) -> tuple[list[Tensor], list[Tensor]]:
        """Activations and their gradients, kept between steps: fresh pages cost as much as the products."""
        if rows not in self._buffers:
            hidden = [self._cast_weights.new_empty(self.size, rows, shape[1]) for shape in self.shapes[:-1]]
            self._buffers[rows] = hidden, [torch.empty_like(buffer) for buffer in hidden]
        return self._buffers[rows]

    def _forward(self, x: Tensor, layers: list[Tensor]) -> Tensor:
        for layer, buffer in zip(layers, self._workspace(x.shape[1])[0], strict=False):
            x = torch.bmm(x, layer, out=buffer).relu_()
        return torch.bmm(layers[-1].view(self.size, 1, -1), x.mT)[:, 0].to(self.weights.dtype)

    def squared_errors(self, x: Tensor, y: Tensor, rows: int = 256) -> Tensor:
        """Each member's sum of squared errors, with the `result` weights, on rows that all share."""
        layers = self.layers(self.result.to(self.dtype))
        parts = [self._forward(part.expand(self.size, -1, -1).contiguous(), layers) for part in x.split(rows)]
        return (torch.cat(parts, 1) - y).double().square().sum(1)

    def backward(self, x: Tensor, slope: Callable[[Tensor], Tensor]) -> None:
        """Fill `gradient` for inputs (K, B, F + 1). `slope` maps the outputs (K, B) to dLoss/dOutput."""
        hidden, deltas = self._workspace(x.shape[1])
        inputs = [x, *hidden]
        delta = slope(self._forward(x, self._layers)).to(self.dtype)
        torch.bmm(delta[:, None], inputs[-1], out=self._gradients[-1].view(self.size, 1, -1))
        delta = delta[:, :, None]
        for depth in reversed(range(len(hidden))):
            delta = torch.bmm(delta, self._transposed[depth + 1], out=deltas[depth])
            torch.ops.aten.threshold_backward.grad_input(delta, hidden[depth], 0, grad_input=delta)
            torch.bmm(inputs[depth].mT, delta, out=self._gradients[depth])
            self._fixed[depth].zero_()
        if self._cast_gradient is not self.gradient:
            self.gradient.copy_(self._cast_gradient)

    def step(self) -> None:
        """One step of Adam. It acts on each number alone, so members stay independent."""
        adam(
            *([self.weights], [self.gradient], [self.moment], [self.square], [], [self.clock]),
            fused=True,
            amsgrad=False,
            beta1=0.9,
            beta2=0.999,
            lr=self.lr,
            weight_decay=0.0,
            eps=1e-8,
            maximize=False,
        )
        self.steps += 1
        if self._cast_weights is not self.weights:
            self._cast_weights.copy_(self.weights)
        if self.averaging:  # a short window at first, so that the starting weights are soon forgotten
            self.result.lerp_(self.weights, 1 / max(1.0, min(self.averaging, self.steps / 4)))
        if self.steps % 256 == 0:  # a dead unit's moments decay into denormal numbers, which are slow
            self.moment.masked_fill_(self.moment.abs() < 1e-24, 0.0)
