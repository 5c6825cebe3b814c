"""Telling a batch's target from its inputs, and calling a function on those."""

import inspect
import warnings
from collections.abc import Callable, Mapping
from typing import Any

import torch
from torch import Tensor

from paris_lightning.errors import UserError

Target = str | int | Callable[[Any], Any]
TARGET_NAMES = ("y", "target", "targets", "label", "labels")
ADVICE = "Give PARISCallback target=, a key, a position or a function of the batch"


def parts_of(batch: Any) -> dict[Any, Any]:
    """A batch's parts by key, by position or by attribute name."""
    if isinstance(batch, Mapping):
        return dict(batch)
    if isinstance(batch, list | tuple):
        return dict(enumerate(batch))
    return dict(getattr(batch, "__dict__", {}))


def find_target(batch: Any, function: Callable, outputs: int | None, classes: bool) -> str | int:
    """Find the key or position of the batch's target: by its name, as the second of a pair, or by its shape.

    Args:
        function: what the module is run as. A part that one of its parameters names is an input.
        outputs: how many the head has, if that is known.
        classes: whether the targets are classes.
    """
    parts = parts_of(batch)
    names = getattr(batch, "_fields", parts)  # the parts of a named tuple are keyed by position
    named = [key for key, name in zip(parts, names, strict=True) if name in TARGET_NAMES]
    if len(named) == 1:
        return named[0]
    if list(parts) == [0, 1]:
        return 1

    parameters = _parameters(function)
    inputs = {0, *parameters}
    fitting = [key for key, part in parts.items() if key not in inputs and _can_be_target(part, outputs, classes)]
    of_usual_dtype = [key for key in fitting if parts[key].is_floating_point() != classes]
    likely = of_usual_dtype or fitting
    if len(fitting) > 1 and 1 in fitting and len(parameters) == 1:  # no other part is an input, as in (x, y, weight)
        warnings.warn(f"taking part {likely[0]} of the batch for the target. If it is another: {ADVICE}", stacklevel=2)
        return likely[0]
    if len(likely) != 1:
        shapes = ", ".join(f"{key!r}: {tuple(getattr(part, 'shape', ()))}" for key, part in parts.items())
        raise UserError(f"cannot tell which part of the batch is the target, among {shapes or 'none'}. {ADVICE}")
    return likely[0]


def _can_be_target(part: Any, outputs: int | None, classes: bool) -> bool:
    """Whether a part of a batch has the shape and the values of the target of a head with so many `outputs`."""
    if not isinstance(part, Tensor) or part.ndim == 0 or not len(part):
        return False
    if classes and not part.is_floating_point():
        if part.numel() != len(part):
            return False
        return outputs is None or int(part.max()) < max(outputs, 2)  # a single logit stands for two classes
    return part.dtype != torch.bool and part[0].numel() == (outputs or 1)


def target_of(batch: Any, target: Target) -> Tensor:
    try:
        if callable(target):
            return torch.as_tensor(target(batch))
        if isinstance(target, str) and not isinstance(batch, Mapping):
            return torch.as_tensor(getattr(batch, target))
        return torch.as_tensor(batch[target])
    except (LookupError, AttributeError, TypeError, ValueError) as error:
        raise UserError(
            f"the batch has no target at {target!r} ({error!r}). Its parts are {list(parts_of(batch))}. {ADVICE}"
        ) from error


def call(function: Callable, batch: Any, target: Target, cast: Callable[[Any], Any]) -> Any:
    """Call `function` on the batch's inputs, after `cast`. One whose only parameter is `batch` gets the whole batch."""
    is_sequence = isinstance(batch, list | tuple)
    is_pair = is_sequence and len(batch) == 2
    parameters = _parameters(function)
    if list(parameters) == ["batch"] and not is_pair:
        return function(batch)
    if is_sequence:
        position = _target_position(batch, target)
        inputs = [*batch[:position], *batch[position + 1 :]]
        required = sum(parameter.default is parameter.empty for parameter in parameters.values())
        if len(inputs) == 1 and isinstance(inputs[0], Mapping | list | tuple) and required > 1:  # ((a, b), y)
            inner = cast(inputs[0])
            return function(**inner) if isinstance(inner, Mapping) else function(*inner)
        count = max(position, required, 1)  # the parts before the target, and later ones only if they are required
        if parameters:
            count = min(count, len(parameters))
        return function(*cast(inputs[:count]))

    rest = {key: part for key, part in parts_of(batch).items() if key != target}
    named = {key: part for key, part in rest.items() if key in parameters}
    if named:
        return function(**cast(named))
    if len(parameters) != 1:
        return function(**cast(rest))
    if len(rest) == 1:
        return function(cast(*rest.values()))
    return function(batch)


def _target_position(batch: Any, target: Target) -> int:
    """The target's position in a batch that is a list or a tuple."""
    if isinstance(target, str):
        return batch._fields.index(target)
    if isinstance(target, int):
        return target % len(batch)
    found = target(batch)
    for position, part in enumerate(batch):
        if part is found:
            return position
    return len(batch) - 1


def _parameters(function: Callable) -> dict[str, inspect.Parameter]:
    """The named parameters of a function or of a module's `forward`. There are none if it takes `*args`."""
    parameters = inspect.signature(getattr(function, "forward", function)).parameters.values()
    if any(parameter.kind == parameter.VAR_POSITIONAL for parameter in parameters):
        return {}
    return {parameter.name: parameter for parameter in parameters if parameter.kind != parameter.VAR_KEYWORD}
