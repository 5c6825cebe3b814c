"""Dates that are not what they say: stand-ins such as 9999-12-31, and strays such as a mistyped year.

All `days` are days since 1970 by the clock in the cell, with NaN for gaps.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from paris_lightning.basics.storable import storable

YEAR = 365.2425


def _days(*dates: str) -> np.ndarray:
    return np.array(dates, "datetime64[D]").astype(float)


STAND_INS = _days(
    *("1601-01-01", "1677-09-21", "1753-01-01", "1800-01-01", "1899-12-30", "1899-12-31", "1900-01-01", "1901-01-01"),
    *("1904-01-01", "1969-12-31", "1970-01-01", "2038-01-19", "2049-12-31", "2050-12-31", "2079-06-06", "2099-01-01"),
    *("2099-12-31", "2100-01-01", "2100-12-31", "2199-12-31"),
)
"""The epochs and limits of common programs, and what people write for "never". Each can also be a real date."""
EARLIEST, LATEST, YEAR_9999 = _days("1200-01-01", "2200-01-01", "9999-01-01").tolist()
"""A date outside the first two is a stand-in, unless the column has many different ones there."""
UNSEEN_YEARS = 25
"""A later stand-in that training did not have must lie this far ahead, since a forecast might reach a nearer one."""

MIN_DATES, BATCH_ROWS, MAX_LATE_SHARE = 20, 3, 0.005
"""Strays are sought among at least 20 different dates. Three rows close together are a batch, and so no strays."""


@storable
@dataclass(frozen=True)
class StandIns:
    """The dates that stand for "unknown" or "never" in one column."""

    days: Sequence[float]
    earliest: float
    latest: float
    """Any date before `earliest` or after `latest` is a stand-in too."""

    @classmethod
    def fit(cls, days: np.ndarray) -> "StandIns":
        """One of the `STAND_INS` counts if it lies a year, and thrice their widest gap, from the other dates."""
        distinct = np.unique(np.floor(days[np.isfinite(days)]))
        many = max(10, len(distinct) / 10)
        earliest = EARLIEST if (distinct < EARLIEST).sum() <= many else -1e300
        latest = LATEST if (distinct > LATEST).sum() <= many else YEAR_9999
        others = distinct[(distinct >= earliest) & (distinct <= latest) & ~np.isin(distinct, STAND_INS)]
        if not len(others):
            return cls([], earliest, latest)
        reach = max(YEAR, 3 * np.diff(others[~_strays(others)]).max(initial=0))
        reach_ahead = np.where(np.isin(STAND_INS, distinct), reach, max(reach, UNSEEN_YEARS * YEAR))
        far = (others[0] - STAND_INS > reach) | (STAND_INS - others[-1] > reach_ahead)
        return cls(STAND_INS[far].tolist(), earliest, latest)

    def mask(self, days: np.ndarray) -> np.ndarray:
        return np.isin(np.floor(days), self.days) | (days < self.earliest) | (days > self.latest)


def find(days: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return a mask of a training column's stand-ins, and one of its strays."""
    stand_ins = StandIns.fit(days).mask(days)
    strays = np.zeros(len(days), bool)
    real = np.isfinite(days) & ~stand_ins
    strays[real] = _strays(days[real])
    return stand_ins, strays


def spelled(days: np.ndarray) -> list[str]:
    """Return the different dates among `days`, written as 2024-01-31."""
    return [str(day) for day in np.unique(np.floor(days)).astype(np.int64).astype("datetime64[D]")]


def _strays(days: np.ndarray) -> np.ndarray:
    """Mark the few lone dates that a wide gap parts from all the others.

    A late stray would be taken for the end of the record, so it is sought more keenly than an early one. Records often
    begin sparsely, as with historic floods, so more than two early dates are real.
    """
    if len(np.unique(days)) < MIN_DATES:
        return np.zeros(len(days), bool)
    ordered = np.sort(days)
    most = max(BATCH_ROWS - 1, int(MAX_LATE_SHARE * len(days)))
    core = np.unique(ordered[BATCH_ROWS - 1 : -most])
    span = np.ptp(core)
    steps = np.diff(core)
    if not len(steps):
        return np.zeros(len(days), bool)
    step = steps.mean()
    widest = steps.max()

    first = ordered[0]
    last = ordered[-1]
    for count in range(BATCH_ROWS - 1, 0, -1):
        if ordered[count] - ordered[count - 1] > max(10 * widest, 200 * step, min(300, span)):
            first = ordered[count]
            break
    for count in range(most, 0, -1):
        beyond = ordered[-count:]
        gap = ordered[-count] - ordered[-count - 1]
        has_batch = (beyond[BATCH_ROWS - 1 :] - beyond[: 1 - BATCH_ROWS] <= max(20 * step, 1)).any()
        if gap > max(5 * widest, 30 * step, min(90, span / 2)) and not has_batch:
            last = ordered[-count - 1]
            break
        widest = max(widest, gap) if gap <= 5 * widest else widest  # The dates may thin out towards the end.
    return (days < first) | (days > last)
