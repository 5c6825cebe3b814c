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
        widths = [int(n_inputs), *(whole("hidden", width) for width in hidden), self.outputs]
        self._remember(n_inputs=widths[0], hidden=widths[1:-1])
        self.weights = nn.ParameterList(torch.empty(self.ensemble_size, a, b) for a, b in pairwise(widths))
        self.biases = nn.ParameterList(torch.empty(self.ensemble_size, b) for b in widths[1:])
        self.reset_parameters()

    def _draw_weights(self, member: int, seed: list[int]) -> None:
        """As nn.Linear would."""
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
            best = layer[places][:, :, : weight.shape[2]]
            weight[members] = best[:, :-1]
            bias[members] = best[:, -1]
