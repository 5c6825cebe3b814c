"""Marking the classes that a model file may hold. `runs/codec.py` writes and reads them."""

from typing import TypeVar

Class = TypeVar("Class", bound=type)
_STORABLE: set[type] = set()


def storable(cls: Class) -> Class:
    """Let a model file hold this dataclass, field by field.

    Every number that its predictions depend on must be a field, so that retuning a constant never changes a stored
    model. A field that is added later needs a default which means "as before".
    """
    _STORABLE.add(cls)
    return cls


def is_storable(cls: object) -> bool:
    return isinstance(cls, type) and cls in _STORABLE
