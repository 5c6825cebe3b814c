"""Finding and building the classes and functions that users name with `_target_`."""

import inspect
import pkgutil
import sysconfig
import traceback
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from functools import partial
from pathlib import Path
from types import TracebackType
from typing import Any

from paris_lightning.basics.phrases import printable
from paris_lightning.basics.tags import PACKAGE, ROOT, current_path
from paris_lightning.errors import UserError

TARGET = "_target_"
_UNTRUSTED: ContextVar[object] = ContextVar("untrusted", default=None)


@contextmanager
def untrusted(origin: object) -> Iterator[None]:
    """Within this block `import_target` imports nothing, and its error says that `origin` asked for the import."""
    token = _UNTRUSTED.set(origin)
    try:
        yield
    finally:
        _UNTRUSTED.reset(token)


def check_trusted(origin: object, settings: Any, ours: Collection[str]) -> None:
    """Refuse stored settings that name a class whose tag is not in `ours`, a column encoder or a resolver."""
    if isinstance(settings, dict):
        if TARGET in settings and settings[TARGET] not in [current_path(ROOT + tag) for tag in ours]:
            raise _refusal(origin, settings[TARGET])
        if settings.get("encoders"):
            raise _refusal(origin, settings["encoders"])
        settings = list(settings.values())
    if isinstance(settings, list):
        for value in settings:
            check_trusted(origin, value, ours)
    elif isinstance(settings, str) and "${" in settings:
        raise _refusal(origin, settings)


def _refusal(origin: object, code: object) -> UserError:
    return UserError(f"{origin} asks to import and run {printable(str(code))}. If you trust that, add --trust-code")


def import_failure(path: str, error: BaseException) -> UserError:
    return UserError(
        f"cannot import {path}: {error}. Check the name, and run from the folder that holds its file "
        "or add that folder to PYTHONPATH"
    )


def import_target(setting: str, keys: Any) -> Any:
    """Import the object that `keys["_target_"]` names. This is the one place where a stored name is imported."""
    path = keys.get(TARGET) if isinstance(keys, Mapping) else None
    if not isinstance(path, str):
        raise UserError(f"{setting} names nothing yet. Add {setting}.{TARGET}=MODULE.NAME")
    origin = _UNTRUSTED.get()
    if origin is not None:
        raise _refusal(origin, path)
    try:
        return pkgutil.resolve_name(path)
    except (ImportError, AttributeError, ValueError) as error:
        raise import_failure(path, error) from None


def build_target(setting: str, keys: Mapping[str, Any], *arguments: Any) -> Any:
    """Call the `_target_` with `arguments` and the other keys. A value that has a `_target_` is built first."""
    target = import_target(setting, keys)
    options = {name: _built_value(f"{setting}.{name}", value) for name, value in keys.items() if name[0] != "_"}
    if keys.get("_partial_") and not arguments:
        return partial(target, **options)
    try:
        inspect.signature(target).bind(*arguments, **options)
    except TypeError as error:
        raise UserError(f"{setting} does not fit {keys[TARGET]}: {error}. Add a key as +{setting}.KEY=VALUE") from None
    except ValueError:  # a builtin has no signature
        pass
    return target(*arguments, **options)


def _built_value(setting: str, value: Any) -> Any:
    if isinstance(value, list):
        return [_built_value(setting, item) for item in value]
    return build_target(setting, value) if isinstance(value, Mapping) and TARGET in value else value


def as_given(**keys: Any) -> dict[str, Any]:
    """Return the keys. As a `_target_` with `_recursive_: false`, this keeps Hydra from building their values."""
    return keys


def build_callable(setting: str, function: Mapping[str, Any], arguments: int) -> Any:
    """Return the callable that the settings in `function` describe. The caller will give it so many `arguments`.

    If the `_target_` is a function with at least that many parameters left unset, the other keys are bound to it.
    Otherwise it is a class or a factory, and is called with those keys.
    """
    target = import_target(setting, function)
    parameters = inspect.signature(target).parameters.values() if inspect.isfunction(target) else ()
    unset = [each for each in parameters if each.default is each.empty and each.name not in function]
    return build_target(setting, {"_partial_": len(unset) >= arguments, **function})


def users_error(error: BaseException | None) -> BaseException | None:
    """The exception that passed through a user's code, among `error` and those that it wraps."""
    seen: set[int] = set()
    while error is not None and id(error) not in seen:
        if not isinstance(error, UserError) and _users_frames(error) is not None:
            return error
        seen.add(id(error))
        error = error.__cause__ or error.__context__
    return None


def users_traceback(error: BaseException) -> str:
    """Python's own account of a `users_error`, from the first frame of the user's."""
    return "".join(traceback.format_exception(type(error), error, _users_frames(error)))


def _users_frames(error: BaseException) -> TracebackType | None:
    """The traceback from where a library first called a file that is neither ours nor installed."""
    folders = [PACKAGE, *(Path(sysconfig.get_path(name)).resolve() for name in ("stdlib", "purelib", "platlib"))]
    frames = error.__traceback__
    was_in_library = False
    while frames is not None:
        file = Path(frames.tb_frame.f_code.co_filename).resolve()
        is_installed = "site-packages" in file.parts or any(map(file.is_relative_to, folders))
        is_library = is_installed or not file.is_file()  # Frozen and generated code has no file.
        if was_in_library and not is_library:
            return frames
        was_in_library |= is_library
        frames = frames.tb_next
    return None
