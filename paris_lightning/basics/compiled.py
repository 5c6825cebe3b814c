"""The decorator for loops that numba compiles."""

from collections.abc import Callable
from typing import TypeVar

import numba

Function = TypeVar("Function", bound=Callable)


def compiled(function: Function) -> Function:
    """Compile on first use, and keep the result on disk if any cache folder can be written."""
    # "contract" allows fused multiply-adds and nothing else: sums keep their order.
    options: dict = {"fastmath": {"contract"}, "error_model": "numpy", "nogil": True}
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:  # numba found no folder to write to
        return numba.njit(**options)(function)
