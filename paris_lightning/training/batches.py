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
    return dict(enumerate(batch)) if isinstance(batch, list | tuple) else dict(getattr(batch, "__dict__", {}))


def find_target(batch: Any, function: Callable, outputs: int | None, classes: bool) -> str | int:
    """The one part that can be the target of a head with so many `outputs`, for a module that is run as `function`."""
    parts = parts_of(batch)
    names = dict(zip(parts, getattr(batch, "_fields", parts), strict=True))
    if len(named := [key for key, name in names.items() if name in TARGET_NAMES]) == 1:
        return named[0]
    if list(parts) == [0, 1]:
        return 1

    def fits(part: Any) -> bool:
        if not isinstance(part, Tensor) or part.ndim == 0 or not len(part):
            return False
        if classes and not part.is_floating_point():
            return part.numel() == len(part) and (outputs is None or int(part.max()) < max(outputs, 2))
        return part.dtype != torch.bool and part[0].numel() == (outputs or 1)

    parameters = _parameters(function)
    fitting = [key for key, part in parts.items() if key != 0 and key not in parameters and fits(part)]
    likely = [key for key in fitting if parts[key].is_floating_point() != classes] or fitting
    if len(fitting) > 1 and 1 in fitting and len(parameters) == 1:  # no other part is an input, as in (x, y, weight)
        warnings.warn(f"taking part {likely[0]} of the batch for the target. If it is another: {ADVICE}", stacklevel=2)
        return likely[0]
    if len(likely) != 1:
        shapes = ", ".join(f"{key!r}: {tuple(getattr(part, 'shape', ()))}" for key, part in parts.items())
        raise UserError(f"cannot tell which part of the batch is the target, among {shapes or 'none'}. {ADVICE}")
    return likely[0]


def target_of(batch: Any, target: Target) -> Tensor:
    try:
        if callable(target):
            return torch.as_tensor(target(batch))
        return torch.as_tensor(
            getattr(batch, target) if isinstance(target, str) and not isinstance(batch, Mapping) else batch[target]
        )
    except (LookupError, AttributeError, TypeError, ValueError) as error:
        raise UserError(
            f"the batch has no target at {target!r} ({error!r}). Its parts are {list(parts_of(batch))}. {ADVICE}"
        ) from error


def call(function: Callable, batch: Any, target: Target, cast: Callable[[Any], Any]) -> Any:
    """`function` of the batch's inputs: by name from a dict, and otherwise those before the target, in order."""
    parameters = _parameters(function)
    parts = parts_of(batch)
    if list(parameters) == ["batch"] and not (isinstance(batch, list | tuple) and len(batch) == 2):
        return function(batch)
    if isinstance(batch, list | tuple):
        place = _place(batch, target)
        inputs = [*batch[:place], *batch[place + 1 :]]
        needed = sum(parameter.default is parameter.empty for parameter in parameters.values())
        if len(inputs) == 1 and isinstance(inputs[0], Mapping | list | tuple) and needed > 1:  # ((a, b), y)
            inner = cast(inputs[0])
            return function(**inner) if isinstance(inner, Mapping) else function(*inner)
        return function(*cast(inputs[: min(max(place, needed, 1), len(parameters) or len(inputs))]))
    rest = {key: part for key, part in parts.items() if key != target}
    if (named := {key: part for key, part in rest.items() if key in parameters}) or len(parameters) != 1:
        return function(**cast(named or rest))
    return function(cast(*rest.values()) if len(rest) == 1 else batch)


def _place(batch: Any, target: Target) -> int:
    """The target's position in a batch that is a list or a tuple."""
    if isinstance(target, str):
        return batch._fields.index(target)
    if isinstance(target, int):
        return target % len(batch)
    found = target(batch)
    return next((place for place, part in enumerate(batch) if part is found), len(batch) - 1)


def _parameters(function: Callable) -> dict[str, inspect.Parameter]:
    """The named parameters of a function or of a module's `forward`. There are none if it takes `*args`."""
    parameters = inspect.signature(getattr(function, "forward", function)).parameters.values()
    if any(parameter.kind == parameter.VAR_POSITIONAL for parameter in parameters):
        return {}
    return {parameter.name: parameter for parameter in parameters if parameter.kind != parameter.VAR_KEYWORD}
