"""Timing two things side by side."""

import time
from collections.abc import Callable
from typing import NamedTuple

import numpy as np


class Line(NamedTuple):
    what: str
    beside: str
    ours: str
    theirs: str
    ratio: str


def alternate(*functions: Callable[[], object], repeats: int = 5) -> tuple[list[float], list]:
    """Each function's median seconds, over turns taken in alternation, and its last result."""
    seconds, results = np.zeros((repeats, len(functions))), [None] * len(functions)
    for turn in range(repeats):
        for side, function in enumerate(functions):
            start = time.perf_counter()
            results[side] = function()
            seconds[turn, side] = time.perf_counter() - start
    return np.median(seconds, axis=0).tolist(), results


def spelled(seconds: float) -> str:
    unit, scale = ("s", 1) if seconds >= 1 else ("ms", 1e3) if seconds >= 1e-3 else ("µs", 1e6)
    return f"{seconds * scale:.3g} {unit}"


def faster(what: str, beside: str, ours: float, theirs: float) -> Line:
    ratio = theirs / ours
    return Line(what, beside, spelled(ours), spelled(theirs), f"{ratio:,.{0 if ratio >= 20 else 1}f}× faster")


def head(rows: int, val_rows: int, dtype: type = np.float32) -> tuple[np.ndarray, ...]:
    """Simulated ReLU features with a column of ones, 51 wide, and long-tailed targets."""
    rng = np.random.default_rng(0)
    x = rng.standard_normal((rows + val_rows, 12), np.float32)
    features = np.maximum(x @ rng.standard_normal((12, 51), np.float32) / 3, 0).astype(dtype, copy=False)
    features[:, -1] = 1
    y = np.exp(0.6 * x[:, 0]) + 0.3 * x[:, 1] + 0.2 * rng.standard_t(4, len(x))
    y = (y - y.mean()) / y.std()
    return features[:rows], y[:rows], features[rows:], y[rows:]
