"""`model=mlp`: the paper's ReLU network."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from paris_lightning.errors import SettingError, whole
from paris_lightning.training.networks.ensemble import Ensemble, Members
from paris_lightning.training.networks.stack import Stack, pack


class EnsembleMLP(Ensemble):
    """An ensemble of ReLU networks with `hidden` units. The other arguments are `Ensemble`'s."""

    outputs = 1

    def __init__(self, n_inputs: int, *, hidden: Sequence[int] = (100, 100, 50), **training: Any) -> None:
        super().__init__(**training)
        if not isinstance(hidden, Sequence) or not hidden:
            raise SettingError("hidden", "a list of layer widths, such as [100,100,50]", hidden)
        hidden = [whole("hidden", width) for width in hidden]
        self._remember(n_inputs=int(n_inputs), hidden=hidden)
        shapes = list(pairwise([int(n_inputs), *hidden, self.outputs]))
        self.weights = nn.ParameterList(torch.empty(self.ensemble_size, n_in, n_out) for n_in, n_out in shapes)
        self.biases = nn.ParameterList(torch.empty(self.ensemble_size, n_out) for _, n_out in shapes)
        self.reset_parameters()

    def _draw_weights(self, member: int, seed: list[int]) -> None:
        """Draw one member's weights and biases uniformly within ±1/√inputs, as `nn.Linear` does."""
        generator = np.random.default_rng(seed)
        for weight, bias in zip(self.weights, self.biases, strict=True):
            bound = max(weight.shape[1], 1) ** -0.5
            for values in (weight[member], bias[member]):
                values.copy_(torch.from_numpy(generator.uniform(-bound, bound, values.shape)))

    def features(self, x: Tensor, members: Members = slice(None)) -> Tensor:
        x = x.to(self.weights[0].dtype)
        for weight, bias in zip(list(self.weights)[:-1], self.biases, strict=False):
            x = torch.relu_(x @ weight[members] + bias[members, None])
        return x

    def first_inputs(self, x: Tensor, members: list[int]) -> Tensor:
        """What the first layer's weights multiply, with shape (members, rows, width)."""
        return x.expand(len(members), -1, -1)

    def heads(self) -> tuple[Tensor, Tensor]:
        return self.weights[-1][:, :, 0], self.biases[-1][:, 0]

    def _new_learner(self, dtype: torch.dtype, lr: float) -> Stack:
        return Stack(pack(list(self.weights), list(self.biases)), dtype, lr, self.averaging)

    def _keep_weights(self, places: Tensor, members: Tensor) -> None:
        layers = self._learner.layers(self._learner.result)
        for weight, bias, layer in zip(self.weights, self.biases, layers, strict=False):
            n_units = weight.shape[2]  # without the constant unit that `pack` adds
            best = layer[places][:, :, :n_units]
            weight[members] = best[:, :-1]
            bias[members] = best[:, -1]
