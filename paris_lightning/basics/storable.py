"""Marking the classes that a model file may hold. `runs/codec.py` writes and reads them."""

import pkgutil
from collections.abc import Callable, Iterator
from contextlib import suppress
from importlib import import_module
from itertools import chain
from pathlib import Path
from typing import TypeVar

Class = TypeVar("Class", bound=type)
ROOT = "paris_lightning."
_LOADED_AS: dict[type, type] = {}
_BY_TAG: dict[str, type] = {}


def storable(cls: Class) -> Class:
    """Let a model file hold this class: a dataclass field by field, or else through its `save` and `load`.

    Every number that its predictions depend on must be a field, so that retuning a constant never changes a stored
    model. A field that is added later needs a default which means "as before".
    """
    _LOADED_AS[cls] = cls
    if cls.__module__.startswith(ROOT):
        other = _BY_TAG.setdefault(cls.__name__, cls)
        assert other.__module__ == cls.__module__, f"{cls} and {other} would be stored under one tag"
    return cls


def find_stored(path: str) -> type | None:
    """The storable class of ours that a file names as `module.Tag`.

    Only the tag, which is the class's name, identifies it, so a class may move. The module is where to look first.
    """
    module, _, tag = path.rpartition(".")
    for name in chain([module], _package_modules()):
        if tag in _BY_TAG:
            break
        if not name.endswith("__main__"):
            with suppress(ImportError):
                import_module(name)
    return _BY_TAG.get(tag)


def _package_modules() -> Iterator[str]:
    for module in pkgutil.walk_packages([str(Path(__file__).parents[1])], ROOT):
        yield module.name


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
