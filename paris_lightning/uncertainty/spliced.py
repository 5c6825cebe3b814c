"""A distribution whose rows come from two others."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from paris_lightning.distribution import Distribution


class Spliced(Distribution):
    """The rows in the mask `from_second` are those of `second`, in order, and all others those of `first`."""

    def __init__(self, first: Distribution, second: Distribution, from_second: np.ndarray) -> None:
        self._first = first
        self._second = second
        self._from_second = from_second

    @classmethod
    def of(cls, whole: Distribution, positions: np.ndarray, other: Distribution) -> "Spliced":
        """`whole`, with its rows at the rising `positions` replaced by those of `other`."""
        from_second = np.zeros(len(whole), bool)
        from_second[positions] = True
        return cls(whole._take(np.flatnonzero(~from_second)), other, from_second)

    def __len__(self) -> int:
        return len(self._from_second)

    def _take(self, rows: Any) -> "Spliced":
        from_second = self._from_second[rows]
        places = self._places[rows]
        return Spliced(self._first._take(places[~from_second]), self._second._take(places[from_second]), from_second)

    @cached_property
    def _places(self) -> np.ndarray:
        """Each row's position in the distribution that it comes from."""
        return np.where(self._from_second, np.cumsum(self._from_second), np.cumsum(~self._from_second)) - 1

    def _gather(self, ask: Callable[[Distribution, np.ndarray], np.ndarray], *columns: int) -> np.ndarray:
        """Ask each part, with the mask of its rows, and put the answers in order."""
        values = np.empty((len(self), *columns))
        for part, mask in ((self._first, ~self._from_second), (self._second, self._from_second)):
            if mask.any():
                values[mask] = ask(part, mask)
        return values

    def _mean(self) -> np.ndarray:
        return self._gather(lambda part, _: part._mean())

    def _quantiles(self, scores: np.ndarray) -> np.ndarray:
        are_shared = len(scores) == 1
        return self._gather(lambda part, mask: part._quantiles(scores if are_shared else scores[mask]), scores.shape[1])

    def _tail_probabilities(self, thresholds: np.ndarray, side: int) -> np.ndarray:
        return self._gather(lambda part, mask: part._tail_probabilities(thresholds[mask], side))

    def _layer(self, low: np.ndarray, high: np.ndarray) -> np.ndarray:
        return self._gather(lambda part, mask: part._layer(low[mask], high[mask]))

    def _widen(self, shifts: np.ndarray, variances: np.ndarray) -> "Spliced":
        def widen(part: Distribution, mask: np.ndarray) -> Distribution:
            return part._widen(shifts[mask], variances[mask]) if mask.any() else part

        from_second = self._from_second
        return Spliced(widen(self._first, ~from_second), widen(self._second, from_second), from_second)

    def _bound_notes(self, thresholds: Any, side: int) -> list[str]:
        return self._first._bound_notes(thresholds, side)
