"""Marking the classes that a model file may hold. `runs/codec.py` writes and reads them."""

from collections.abc import Callable
from typing import TypeVar

Class = TypeVar("Class", bound=type)
_LOADED_AS: dict[type, type] = {}


def storable(cls: Class) -> Class:
    """Let a model file hold this class: a dataclass field by field, or else through its `save` and `load`.

    Every number that its predictions depend on must be a field, so that retuning a constant never changes a stored
    model. A field that is added later needs a default which means "as before". A tuple is loaded as a list.
    """
    _LOADED_AS[cls] = cls
    return cls


def stored_as(lighter: type) -> Callable[[Class], Class]:
    """Like `storable`, for a class that comes back as a `lighter` one, which needs fewer libraries to predict."""

    def mark(cls: Class) -> Class:
        _LOADED_AS[cls] = lighter
        return cls

    return mark


def is_storable(cls: object) -> bool:
    return isinstance(cls, type) and cls in _LOADED_AS


def loaded_as(cls: type) -> type:
    return _LOADED_AS.get(cls, cls)
