"""The members that are still training, as one network with a hand-written backward pass.

Every layer is one batched matrix product. Biases are part of the matrices: each layer's input ends in a
column of ones, and each hidden layer has one more unit, fixed at 1, that supplies the next.
"""

from collections.abc import Sequence

import torch
from torch import Tensor

from paris_lightning.errors import UserError
from paris_lightning.training.networks.learner import Learner, Slope
from paris_lightning.training.networks.objectives import ObjectiveStep

CHUNK_ROWS = 256


def append_ones(x: Tensor, dtype: torch.dtype) -> Tensor:
    return torch.nn.functional.pad(x.to(dtype), (0, 1), value=1.0)


def pack(weights: Sequence[Tensor], biases: Sequence[Tensor]) -> list[Tensor]:
    """Join weights (members, in, out) and biases (members, out) into the stack's matrices."""
    layers = []
    for weight, bias in zip(weights, biases, strict=True):
        layers.append(torch.cat([weight.detach(), bias.detach()[:, None]], 1))
    for depth in range(len(layers) - 1):  # the constant unit has weights of 0 and a bias of 1
        layers[depth] = torch.nn.functional.pad(layers[depth], (0, 1))
        layers[depth][:, -1, -1] = 1.0
    return layers


class Stack(Learner):
    """The `Learner` of a ReLU network, whose layers come from `pack`."""

    _cast_part = slice(None)
    """The part of the flat weights whose products are taken in `dtype`."""

    def prepare_inputs(self, x: Tensor) -> Tensor:
        return append_ones(x, self.dtype)

    def _allocate(self) -> None:
        super()._allocate()
        # `to` returns the same tensor when the types agree, and the copies below are then skipped.
        self._cast_weights = self.weights.to(self.dtype)
        self._cast_gradient = self.gradient.to(self.dtype)
        self._layers = self.layers(self._cast_weights)
        self._gradients = self.layers(self._cast_gradient)
        self._transposed = [layer.transpose(1, -1) for layer in self._layers]
        self._constant_unit_gradients = [gradient[..., -1] for gradient in self._gradients[:-1]]
        self._buffers: dict[int, tuple[list[Tensor], list[Tensor]]] = {}

    def _workspace(self, rows: int) -> tuple[list[Tensor], list[Tensor]]:
        """Activations and their gradients, kept between steps: fresh pages cost as much as the products."""
        if rows not in self._buffers:
            shapes = self.shapes[: len(self._layers) - 1]
            hidden = [self._cast_weights.new_empty(self.size, rows, shape[1]) for shape in shapes]
            self._buffers[rows] = hidden, [torch.empty_like(buffer) for buffer in hidden]
        return self._buffers[rows]

    def _forward(self, x: Tensor, layers: list[Tensor]) -> Tensor:
        """Return the outputs, and leave the activations in the workspace."""
        hidden, _ = self._workspace(x.shape[1])
        x = self._first_product(x, layers[0], hidden[0]).relu_()
        for layer, buffer in zip(layers[1:], hidden[1:], strict=False):
            x = torch.bmm(x, layer, out=buffer).relu_()
        head = layers[-1]
        if head.shape[2] > 1:
            return torch.bmm(x, head).to(self.weights.dtype)
        as_row = head.view(self.size, 1, -1)  # one output is quicker as a row
        return torch.bmm(as_row, x.mT)[:, 0].to(self.weights.dtype)

    def _first_product(self, x: Tensor, layer: Tensor, out: Tensor) -> Tensor:
        return torch.bmm(x, layer, out=out)

    def _first_gradient(self, x: Tensor, delta: Tensor) -> None:
        torch.bmm(x.mT, delta, out=self._gradients[0])

    def _result_layers(self) -> list[Tensor]:
        return self.layers(self.result.to(self.dtype))

    def outputs(self, x: Tensor) -> Tensor:
        layers = self._result_layers()
        return torch.cat([self._forward(part.contiguous(), layers) for part in x.split(CHUNK_ROWS, 1)], 1)

    def _backward_through_head(self, outputs: Tensor, features: Tensor, slope: Slope, out: Tensor) -> None:
        """Fill the last layer's gradient, and `out` with the gradient by the `features`."""
        delta = slope(outputs).to(self.dtype)
        if delta.ndim == 3:
            torch.bmm(features.mT, delta, out=self._gradients[-1])
        else:  # one output is quicker as a row
            torch.bmm(delta[:, None], features, out=self._gradients[-1].view(self.size, 1, -1))
            delta = delta[:, :, None]
        torch.bmm(delta, self._transposed[len(self._layers) - 1], out=out)

    def _backward_through_objective(self, features: Tensor, step: ObjectiveStep, out: Tensor) -> None:
        """The same by autograd, which runs the last layer again."""
        with torch.enable_grad():
            features = features[..., :-1].to(self.weights.dtype, copy=True).requires_grad_()
            head = self._layers[-1].to(self.weights.dtype, copy=True).requires_grad_()
            calibrated = step.calibrate(features, slice(None))
            weight = head[:, :-1]
            bias = head[:, -1:]
            outputs = torch.baddbmm(bias, calibrated, weight)[..., 0]
            step.total(outputs, features).backward()
        if head.grad is None or features.grad is None:
            raise UserError("loss.function does not depend on the prediction. Add its error to the loss")
        self._gradients[-1].copy_(head.grad)
        out.copy_(torch.nn.functional.pad(features.grad, (0, 1)))

    def backward(self, x: Tensor, loss: Slope | ObjectiveStep) -> None:
        hidden, deltas = self._workspace(x.shape[1])
        outputs = self._forward(x, self._layers)
        if isinstance(loss, ObjectiveStep):
            self._backward_through_objective(hidden[-1], loss, deltas[-1])
        else:
            self._backward_through_head(outputs, hidden[-1], loss, deltas[-1])
        for depth in reversed(range(len(hidden))):
            delta = deltas[depth]
            if depth + 1 < len(hidden):
                torch.bmm(deltas[depth + 1], self._transposed[depth + 1], out=delta)
            # ReLU's backward pass, in place.
            torch.ops.aten.threshold_backward.grad_input(delta, hidden[depth], 0, grad_input=delta)
            if depth:
                torch.bmm(hidden[depth - 1].mT, delta, out=self._gradients[depth])
            else:
                self._first_gradient(x, delta)
            self._constant_unit_gradients[depth].zero_()
        if self._cast_gradient is not self.gradient:
            self.gradient[self._cast_part].copy_(self._cast_gradient[self._cast_part])

    def step(self) -> None:
        super().step()
        self._cast()

    def _cast(self) -> None:
        """Refresh the copy of the weights that the products use."""
        if self._cast_weights is not self.weights:
            self._cast_weights[self._cast_part].copy_(self.weights[self._cast_part])
