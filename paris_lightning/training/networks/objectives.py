"""Losses that are trained through autograd, since they read the penultimate features or have parameters."""

import copy
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor, nn

from paris_lightning.errors import UserError


class Objective:
    """One ensemble's loss, with whatever each member learns of it.

    Outputs and targets have shape (members, rows), and features (members, rows, width). `members` holds the numbers of
    those that still train.
    """

    reads_features = True

    def calibrate(self, features: Tensor, targets: Tensor, members: Tensor) -> Tensor:
        """What the last layer is given in training, in place of the features."""
        return features

    def losses(self, outputs: Tensor, targets: Tensor, features: Any, members: Tensor) -> Tensor:
        """Return each row's loss, with shape (members, rows)."""
        return (outputs - targets).square()

    def step(self) -> None:
        """Update the loss's own parameters, after each backward pass."""

    def end_epoch(self) -> None:
        """Update what the loss gathers over an epoch."""

    def learned(self) -> dict[str, float]:
        """Values to log."""
        return {}


@dataclass(frozen=True)
class ObjectiveStep:
    """An `Objective` on one batch, as a `Learner` takes it."""

    calibrate: Callable[[Tensor, slice], Tensor]
    """From the features of a slice of the members that train, to what their last layers are given."""
    total: Callable[[Tensor, Any], Tensor]
    """From the outputs and the features, to the number that is minimised."""
    reads_features: bool


class OwnObjective(Objective):
    """A user's loss. If it is an `nn.Module`, each member has a copy, whose parameters Adam trains at the rate `lr`."""

    def __init__(self, function: Any, reads_features: bool, members: int, lr: float) -> None:
        self.reads_features = reads_features
        self.lr = lr
        self.is_module = isinstance(function, nn.Module)
        self.functions = [copy.deepcopy(function) if self.is_module else function for _ in range(members)]
        self.optimiser: torch.optim.Optimizer | None = None

    def losses(self, outputs: Tensor, targets: Tensor, features: Any, members: Tensor) -> Tensor:
        results = []
        for place, member in enumerate(members.tolist()):
            function = self.functions[member]
            if self.is_module and self.optimiser is None:
                function.to(outputs)
            keywords = {"features": features[place]} if self.reads_features else {}
            result = function(outputs[place], targets[place], **keywords)
            if not isinstance(result, Tensor) or result.shape not in ((), outputs[place].shape):
                raise UserError("loss.function must give one loss for each row, or their mean")
            results.append(result.expand_as(outputs[place]))
        return torch.stack(results)

    def step(self) -> None:
        """The optimiser is made after the first batch, by when a lazy layer has learned the features' width."""
        if self.optimiser is None and self.is_module:
            parameters = [parameter for function in self.functions for parameter in function.parameters()]
            self.optimiser = torch.optim.Adam([{"params": parameters}], self.lr)
        if self.optimiser is not None:
            self.optimiser.step()
            self.optimiser.zero_grad()

    def learned(self) -> dict[str, float]:
        """Each parameter that is one number, as the mean over the members."""
        if not self.is_module:
            return {}
        by_member = [dict(function.named_parameters()) for function in self.functions]
        names = [name for name, parameter in by_member[0].items() if parameter.numel() == 1]
        return {name: sum(own[name].item() for own in by_member) / len(by_member) for name in names}
