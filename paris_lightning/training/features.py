"""Reading the penultimate features and the predictions out of any module."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from paris_lightning.errors import UserError
from paris_lightning.models.ensemble import Ensemble


@dataclass(frozen=True)
class Head:
    """A model seen as features(x) · weight + bias. The weight is None where it is not known."""

    features: Callable[[Any], Tensor]
    weight: Tensor | None = None
    bias: float = 0.0


def find_head(
    module: nn.Module, head: str | None, features: str | Callable | None, cycle: int = 0, members: int = 1
) -> Head:
    if head is not None:
        return _named_head(module, head)
    if features is None and isinstance(module, Ensemble):
        return _members_head(module, cycle, min(members, module.ensemble_size))
    function = features if callable(features) else getattr(module, features or "features", None)
    if not callable(function):
        raise UserError(
            f"{type(module).__name__} has no method {features or 'features'!r} that returns its penultimate "
            f"features. Add one, or pass head=NAME for its last linear layer, one of: {_linear_layers(module)}"
        )
    return Head(function)


def _linear_layers(module: nn.Module) -> str:
    return ", ".join(name for name, layer in module.named_modules() if isinstance(layer, nn.Linear))


def _named_head(module: nn.Module, name: str) -> Head:
    layer = dict(module.named_modules(remove_duplicate=False)).get(name)
    if not isinstance(layer, nn.Linear) or layer.out_features != 1:
        raise UserError(
            f"head={name!r} must name the last nn.Linear, with one output. "
            f"The linear layers are: {_linear_layers(module)}"
        )

    def features(x: Any) -> Tensor:
        seen: list[Tensor] = []
        with layer.register_forward_pre_hook(lambda _, inputs: seen.append(inputs[0])):
            module(x)
        if len(seen) != 1:
            raise UserError(f"forward() calls head={name!r} {len(seen)} times, not once. Pass features= instead")
        return seen[0]

    return Head(features, layer.weight.detach()[0], 0.0 if layer.bias is None else layer.bias.item())


def _members_head(module: Ensemble, cycle: int, count: int) -> Head:
    """The next members in turn, side by side. Dividing by √count keeps λ's meaning."""
    members = [(cycle * count + offset) % module.ensemble_size for offset in range(count)]
    weights, biases = module.heads()
    return Head(
        lambda x: module.features(x, members).transpose(0, 1).flatten(1) / count**0.5,
        weights.detach()[members].flatten() / count**0.5,
        biases.detach()[members].mean().item(),
    )


@contextmanager
def evaluating(module: nn.Module) -> Iterator[None]:
    """No dropout, frozen batch norm, no gradients. Afterwards each layer is in the mode it was in."""
    modes = {layer: layer.training for layer in module.modules()}
    module.eval()
    try:
        with torch.no_grad():
            yield
    finally:
        for layer, mode in modes.items():
            layer.training = mode


def collect(
    module: Any, function: Callable[[Any], Tensor], batches: Iterable, rows: int, *, ones: bool = False
) -> tuple[np.ndarray, np.ndarray]:
    """`function` of every batch's x, written into one matrix (with a last column of ones), and the targets."""
    values, targets, start = None, np.empty(rows), 0
    with evaluating(module):
        for batch in batches:
            if isinstance(batch, Mapping | Tensor) or len(batch) < 2:
                raise UserError("each item of the datasets must be a pair (x, y)")
            x, y = module.transfer_batch_to_device(batch[0], module.device, 0), torch.as_tensor(batch[1])
            if isinstance(x, Tensor) and x.is_floating_point():
                x = x.to(next(module.parameters(), x).dtype)
            if y.numel() != len(y):
                raise UserError(f"PARIS needs one target for each row, but y has shape {tuple(y.shape)}")
            part = function(x).reshape(len(y), -1).cpu()
            block = (part if part.dtype == torch.float64 else part.float()).numpy()
            if values is None:
                values = np.ones((rows, block.shape[1] + ones), block.dtype)
            values[start : start + len(y), : block.shape[1]] = block
            targets[start : start + len(y)] = y.reshape(-1).double().numpy()
            start += len(y)
    assert values is not None
    return values, targets
