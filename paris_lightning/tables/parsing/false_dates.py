"""Dates that are not what they say: sentinel values such as 9999-12-31, and strays such as a mistyped year.

All `days` are days since 1970 by the clock in the cell, with NaN for missing values.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from paris_lightning.basics.storable import storable

YEAR = 365.2425


def _days(*dates: str) -> np.ndarray:
    return np.array(dates, "datetime64[D]").astype(float)


_EPOCHS = _days(
    "1601-01-01", "1753-01-01", "1800-01-01", "1899-12-30", "1899-12-31", "1900-01-01", "1901-01-01", "1904-01-01"
)
_UNIX_ZERO = _days("1969-12-31", "1970-01-01")
_TYPE_LIMITS = _days("1677-09-21", "2038-01-19", "2079-06-06")
_NEVER = _days("2049-12-31", "2050-12-31", "2099-01-01", "2099-12-31", "2100-01-01", "2100-12-31", "2199-12-31")
SENTINELS = np.sort(np.concatenate([_EPOCHS, _UNIX_ZERO, _TYPE_LIMITS, _NEVER]))
"""The epochs and limits of common programs, and what people write for "never". Each can also be a real date."""
EARLIEST, LATEST, YEAR_9999 = _days("1200-01-01", "2200-01-01", "9999-01-01").tolist()
"""A date outside the first two is a sentinel, unless the column has many different ones there."""
UNSEEN_YEARS = 25
"""A later sentinel that training did not have must lie this far ahead, since a forecast might reach a nearer one."""

MIN_DATES = 20
"""Strays are sought only among at least this many different dates."""
BATCH_ROWS = 3
"""This many rows close together are a batch, and so are not strays."""
MAX_LATE_SHARE = 0.005
"""The largest share of the rows that can be late strays."""


@storable
@dataclass(frozen=True)
class StandIns:
    """The sentinel dates of one column, which mean "unknown" or "never"."""

    days: Sequence[float]
    earliest: float
    latest: float
    """Any date before `earliest` or after `latest` is a sentinel too."""

    @classmethod
    def fit(cls, days: np.ndarray) -> "StandIns":
        """Find the `SENTINELS` that lie beyond the other dates by over a year, and over thrice their widest step."""
        distinct = np.unique(np.floor(days[np.isfinite(days)]))
        many = max(10, len(distinct) / 10)
        earliest = EARLIEST if (distinct < EARLIEST).sum() <= many else -1e300
        latest = LATEST if (distinct > LATEST).sum() <= many else YEAR_9999
        others = distinct[(distinct >= earliest) & (distinct <= latest) & ~np.isin(distinct, SENTINELS)]
        if not len(others):
            return cls([], earliest, latest)
        widest_step = np.diff(others[~_strays(others)]).max(initial=0)
        reach = max(YEAR, 3 * widest_step)
        reach_ahead = np.where(np.isin(SENTINELS, distinct), reach, max(reach, UNSEEN_YEARS * YEAR))
        is_far_before = others[0] - SENTINELS > reach
        is_far_after = SENTINELS - others[-1] > reach_ahead
        return cls(SENTINELS[is_far_before | is_far_after].tolist(), earliest, latest)

    def mask(self, days: np.ndarray) -> np.ndarray:
        return (np.floor(days)[:, None] == self.days).any(axis=1) | (days < self.earliest) | (days > self.latest)


def find(days: np.ndarray, min_dates: int = MIN_DATES) -> tuple[np.ndarray, np.ndarray]:
    """Return a mask of a training column's sentinels, and one of its strays."""
    sentinels = StandIns.fit(days).mask(days)
    strays = np.zeros(len(days), bool)
    real = np.isfinite(days) & ~sentinels
    strays[real] = _strays(days[real], min_dates)
    return sentinels, strays


def format_days(days: np.ndarray) -> list[str]:
    """Return the different dates among `days`, written as 2024-01-31."""
    whole_days = np.unique(np.floor(days)).astype(np.int64)
    return [str(day) for day in whole_days.astype("datetime64[D]")]


def _strays(days: np.ndarray, min_dates: int = MIN_DATES) -> np.ndarray:
    """Mark the few lone dates that lie far before or far after all the others.

    A late stray would be taken for the end of the record, so it is sought more keenly than an early one. Records often
    begin sparsely, as with historic floods, so more than two early dates are real.
    """
    if len(np.unique(days)) < min_dates:
        return np.zeros(len(days), bool)
    ordered = np.sort(days)
    most_late = max(BATCH_ROWS - 1, int(MAX_LATE_SHARE * len(days)))
    core = np.unique(ordered[BATCH_ROWS - 1 : -most_late])
    if len(core) < 2:
        return np.zeros(len(days), bool)
    return (days < _first_real_date(ordered, core)) | (days > _last_real_date(ordered, core, most_late))


def _first_real_date(ordered: np.ndarray, core: np.ndarray) -> float:
    """Return the first of the `ordered` dates that is not a stray. `core` has the distinct ones that cannot be."""
    steps = np.diff(core)
    too_wide = max(10 * steps.max(), 200 * steps.mean(), min(300, np.ptp(core)))
    for count in range(BATCH_ROWS - 1, 0, -1):
        if ordered[count] - ordered[count - 1] > too_wide:
            return ordered[count]
    return ordered[0]


def _last_real_date(ordered: np.ndarray, core: np.ndarray, most_late: int) -> float:
    """Return the last of the `ordered` dates that is not a stray. Up to `most_late` rows may come after it."""
    steps = np.diff(core)
    mean_step = steps.mean()
    widest_step = steps.max()
    span = np.ptp(core)
    for count in range(most_late, 0, -1):
        previous = ordered[-count - 1]
        late = ordered[-count:]
        step = late[0] - previous
        batch_spans = late[BATCH_ROWS - 1 :] - late[: 1 - BATCH_ROWS]
        has_batch = (batch_spans <= max(20 * mean_step, 1)).any()
        too_wide = max(5 * widest_step, 30 * mean_step, min(90, span / 2))
        if step > too_wide and not has_batch:
            return previous
        if step <= 5 * widest_step:  # The dates may thin out towards the end.
            widest_step = max(widest_step, step)
    return ordered[-1]
