"""Telling a surprise that recurs, such as one order in 40 being ten times as large, from a mix of typos.

Typos are of many kinds: too high, too low, by one power of ten or another. Suspects that are nearly all off in one way
may as well be a real kind of row that no input marks. Deleting those would bias every total and every tail probability.
"""

from dataclasses import dataclass

import numpy as np

from paris_lightning.basics.warp import Warp

MIN_ROWS = 5
MIN_SHARE_OF_SUSPECTS = 0.8
"""A surprise recurs if so many suspects, and this share of them all, are off in one way."""
SPREAD = 4.0
"""Suspects are off in one way if their factors are within this multiple of the median one."""
LARGE_FACTOR = 25.0
MIN_SHARE_IF_LARGE = 0.015
"""A larger factor must recur in this share of the rows. On a noisy table, it may be all that shows of a mix."""
MAX_FACTOR = 300.0
"""Nothing but a change of unit recurs with a larger factor."""


@dataclass(frozen=True)
class Surprise:
    """One way in which labels differ from their expectation."""

    warp: Warp
    direction: int
    """1 for too high, -1 for too low, and 0 for the wrong sign."""
    log_factor: float
    """The absolute logarithm of the typical factor."""

    @classmethod
    def find(cls, y: np.ndarray, expected: np.ndarray, warp: Warp, rows: int) -> "Surprise | None":
        """The surprise that recurs among the suspect labels `y` of a table with so many `rows`, if one does."""
        if len(y) < MIN_ROWS:
            return None
        directions, log_factors = _measure(y, expected, warp)
        direction = int(np.bincount(directions + 1).argmax()) - 1
        log_factors = log_factors[directions == direction]
        typical = float(np.median(log_factors))
        alike = np.count_nonzero(np.abs(log_factors - typical) < np.log(SPREAD))
        needed = max(MIN_ROWS, MIN_SHARE_OF_SUSPECTS * len(y))
        if typical > np.log(LARGE_FACTOR):
            needed = max(needed, MIN_SHARE_IF_LARGE * rows)
        if alike < needed or typical > np.log(MAX_FACTOR):
            return None
        return cls(warp, direction, typical)

    def covers(self, y: np.ndarray, expected: np.ndarray) -> np.ndarray:
        """Mark the labels that are off in this direction, and by no more than this surprise explains."""
        directions, log_factors = _measure(y, expected, self.warp)
        return (directions == self.direction) & (log_factors < self.log_factor + np.log(SPREAD))


def _measure(y: np.ndarray, expected: np.ndarray, warp: Warp) -> tuple[np.ndarray, np.ndarray]:
    """Each label's direction, and the absolute logarithm of its factor.

    Where labels have both signs, a ratio means nothing. The distance on the warped scale then takes its place.
    """
    directions = np.where(y > expected, 1, -1)
    if warp.centre != 0:
        return directions, np.abs(warp.plain(y) - warp.plain(expected))
    least = warp.scale / 1000
    ratios = np.abs(y).clip(least) / np.abs(expected).clip(least)
    return np.where(y * expected < 0, 0, directions), np.abs(np.log(ratios))
