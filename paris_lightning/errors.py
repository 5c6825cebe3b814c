"""Errors that the user can mend, and the checks on settings that raise them."""

import difflib
import math
import warnings
from collections.abc import Collection, Iterable
from numbers import Integral, Real
from typing import Any


class UserError(ValueError):
    """Bad input. The message names the cause and the mend; commands print it with no traceback."""


class DataWarning(UserWarning):
    """A warning about the data or an answer, which a command would print as a note."""


def warn(notes: Iterable[str], stacklevel: int = 3) -> None:
    """Raise each note as a `DataWarning`. By default it points at the code that called the caller."""
    for note in notes:
        warnings.warn(str(note), DataWarning, stacklevel=stacklevel)


class SettingError(UserError):
    """A setting with a value that it cannot take."""

    def __init__(self, name: str, expected: str, value: Any) -> None:
        super().__init__(name, expected, value)
        self.name = name
        self.expected = expected
        self.value = value

    def __str__(self) -> str:
        return f"{self.name} must be {self.expected}, but is {self.value!r}"


def whole(name: str, value: Any, low: int = 1, high: int | None = None) -> int:
    """A whole number from `low` to `high`, both included."""
    is_whole = isinstance(value, Integral) and not isinstance(value, bool)
    if not is_whole or value < low or (high is not None and value > high):
        span = f"of at least {low}" if high is None else f"from {low} to {high}"
        raise SettingError(name, f"a whole number {span}", value)
    return int(value)


def _is_number(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)


def number(name: str, value: Any, *, zero: bool = False) -> float:
    """A finite number above 0, or from 0 if `zero`."""
    if not _is_number(value) or value < 0 or (value == 0 and not zero):
        raise SettingError(name, "a number of at least 0" if zero else "a number above 0", value)
    return float(value)


def share(name: str, value: Any, *, zero: bool = False) -> float:
    """A number inside (0, 1), or [0, 1) if `zero`."""
    if not _is_number(value) or not 0 <= value < 1 or (value == 0 and not zero):
        raise SettingError(name, f"a share {'of at least' if zero else 'above'} 0 and below 1", value)
    return float(value)


def flag(name: str, value: Any) -> bool:
    if value not in (True, False):
        raise SettingError(name, "true or false", value)
    return bool(value)


def choice(name: str, value: Any, options: Collection[str]) -> str:
    if not isinstance(value, str) or value not in options:
        raise SettingError(name, "one of " + ", ".join(options), value)
    return value


def suggestion(word: str, options: Iterable[str]) -> str:
    """The sentence " Did you mean 'x'?" for the closest option, or nothing."""
    by_lower = {option.lower(): option for option in options}
    close = difflib.get_close_matches(word.lower(), by_lower, n=1, cutoff=0.6)
    return f" Did you mean {by_lower[close[0]]!r}?" if close else ""
