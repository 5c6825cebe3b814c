"""The one codec for all that is stored: from a fitted object to plain values and arrays, and back.

An object becomes `{"__class__": NAME, "fields": {...}}`, or `{"__class__": NAME, "saved": {...}}` if its class has
`save` and `load`. A file can name only the package's `@storable` classes. Any other needs `--trust-code`.
"""

from collections.abc import Mapping
from dataclasses import fields, is_dataclass
from pathlib import Path
from types import MappingProxyType
from typing import Any

import numpy as np

from paris_lightning.basics.own_code import TARGET, import_target
from paris_lightning.basics.phrases import printable
from paris_lightning.basics.storable import is_storable, loaded_as
from paris_lightning.basics.tags import ROOT, find_class, tag_of
from paris_lightning.contracts import SavesItself
from paris_lightning.errors import UserError

CLASS = "__class__"
VECTOR = "__vector__"
ITEMS = "__items__"
TAGS = (CLASS, VECTOR, ITEMS)
"""The keys that mark an object, a short array, and a dict with a key that is one of these tags or is not a string."""
Retired = Mapping[str, type]
MAX_VECTOR_LENGTH = 10_000
"""A vector of floats up to this length is written as a list, so that a small model is readable JSON."""


def encode(value: Any, folder: Path) -> Any:
    """Turn a value into plain values and arrays. An object may write files of its own into the run's `folder`."""
    if is_storable(type(value)) or isinstance(value, SavesItself):
        return _encode_object(value, folder)
    if isinstance(value, dict):
        if all(isinstance(key, str) and key not in TAGS for key in value):
            return {key: encode(item, folder) for key, item in value.items()}
        return {ITEMS: encode(list(value.items()), folder)}
    if isinstance(value, list | tuple):
        return [encode(item, folder) for item in value]
    if isinstance(value, np.ndarray):
        is_short = value.ndim == 1 and value.dtype == np.float64 and len(value) <= MAX_VECTOR_LENGTH
        return {VECTOR: value.tolist()} if is_short else value
    if isinstance(value, np.generic):
        return value.item()
    if value is None or isinstance(value, str | int | float):
        return value
    return {CLASS: _path(type(value))}  # the run can finish and be scored, and only a later load fails


def decode(stored: Any, folder: Path, retired: Retired = MappingProxyType({})) -> Any:
    """Undo `encode`. `retired` gives, by its tag, what to build in place of a class whose fields have changed."""
    if isinstance(stored, list):
        return [decode(item, folder, retired) for item in stored]
    if not isinstance(stored, dict):
        return stored
    if CLASS in stored:
        return _decode_object(stored, folder, retired)
    if VECTOR in stored:
        return np.array(stored[VECTOR], np.float64)
    pairs = stored.get(ITEMS, stored.items())
    return {_hashable(key): decode(item, folder, retired) for key, item in pairs}


def _hashable(key: Any) -> Any:
    """A key that was a tuple is stored as a list."""
    return tuple(key) if isinstance(key, list) else key


def _encode_object(value: Any, folder: Path) -> dict[str, Any]:
    path = _path(loaded_as(type(value)))
    if isinstance(value, SavesItself):
        saved = value.save(folder)
        if not path.startswith(ROOT):
            saved = _without_numpy(saved)
        return {CLASS: path, "saved": saved}
    assert is_dataclass(value), f"{path} is @storable, so it must be a dataclass or have save and load"
    encoded = {field.name: encode(getattr(value, field.name), folder) for field in fields(value)}
    return {CLASS: path, "fields": encoded}


def _decode_object(stored: dict[str, Any], folder: Path, retired: Retired) -> Any:
    path = stored[CLASS]
    if "saved" not in stored and "fields" not in stored:
        raise unloadable(path)
    if not path.startswith(ROOT):
        cls = import_target(str(folder), {TARGET: path})
    else:
        cls = retired.get(tag_of(path)) or _package_class(path, folder)
    if "saved" in stored:
        return cls.load(stored["saved"], folder)
    return cls(**decode(stored["fields"], folder, retired))


def unloadable(path: str) -> UserError:
    return UserError(f"{printable(path)} had no classmethod load(saved, folder). Add one, and run the job again")


def _package_class(path: str, folder: Path) -> Any:
    found = find_class(path)
    if not is_storable(found):
        raise UserError(f"{folder} holds a model of the unknown kind {printable(path)}. Upgrade paris_lightning")
    return found


def _path(cls: type) -> str:
    return f"{cls.__module__}.{cls.__qualname__}"


def _without_numpy(value: Any) -> Any:
    """NumPy's arrays and numbers as Python's, which is how a user's `load` gets them."""
    if isinstance(value, dict):
        return {key: _without_numpy(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_without_numpy(item) for item in value]
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else value
