"""On which day of each month a series' times fall, such as the last business day. Days are counted since 1970."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

RECENT_TIMES = 36
"""A rule is chosen by so many of the latest times."""
EVERY_DAY = "1111111"
BUSINESS_DAYS = "1111100"
USUAL_ANCHORS = (31, 1, 7, 14, 21, 28)
"""Of rules that fit equally well, those that start from a month's edge or from the end of a week of it are taken."""


@dataclass(frozen=True)
class MonthDay:
    """The nearest of some weekdays on one side of an anchor. The third Friday is the last one up to the 21st."""

    anchor: int
    """A day of the month. 31 is its last, 32 is the day after that, and 0 is the day before the first."""
    weekdays: str = EVERY_DAY
    """NumPy's week mask, from Monday."""
    roll: str = "backward"

    def days(self, months: np.ndarray) -> np.ndarray:
        """The day in each of the `months` since 1970."""
        first, last = _edges(months)
        anchors = np.minimum(first + min(self.anchor, 31) - 1, last) + max(self.anchor - 31, 0)
        dates = anchors.astype("datetime64[D]")
        return np.busday_offset(dates, 0, self.roll, self.weekdays).astype(int)  # type: ignore[call-overload]


def fill_days(days: np.ndarray, months: np.ndarray, parts: int, per_quarter: int) -> np.ndarray:
    """Give each tick that has no day the one that the series' own calendar would.

    Args:
        days: for each tick, the day of its row, or NaN. The first has one.
        months: for each tick, its month since 1970.
        parts: the number of ticks in a month.
        per_quarter: the number of ticks in a quarter, or 1.
    """
    is_known = np.isfinite(days)
    by_rule = np.empty(len(days))
    for part in range(parts):
        places = np.arange(part, len(days), parts)
        recent = places[is_known[places]][-RECENT_TIMES:]
        rule = _likeliest_rule(tuple(months[recent]), tuple(days[recent].astype(int)))
        by_rule[places] = rule.days(months[places])
    gaps = _usual_gaps(days, per_quarter)
    recent = np.flatnonzero(np.isfinite(np.diff(days, prepend=np.nan)))[-RECENT_TIMES:]
    if gaps is None or np.sum(days[recent - 1] + gaps[recent] == days[recent]) <= np.sum((by_rule == days)[recent]):
        return np.where(is_known, days, by_rule)
    elapsed = np.cumsum(gaps)
    latest = np.maximum.accumulate(np.where(is_known, np.arange(len(days)), 0))
    return days[latest] + elapsed - elapsed[latest]


def _usual_gaps(days: np.ndarray, per_quarter: int) -> np.ndarray | None:
    """If the periods are whole weeks that repeat each quarter, as 4-4-5 months are: the days up to each tick."""
    gaps = np.diff(days, prepend=np.nan)
    by_place = [gaps[place::per_quarter] for place in range(per_quarter)]
    by_place = [each[np.isfinite(each)] for each in by_place]
    if not all(len(each) and not (each % 7).any() for each in by_place):
        return None
    return np.resize([np.quantile(each, 0.5, method="lower") for each in by_place], len(days))


@lru_cache(maxsize=1024)
def _likeliest_rule(months: tuple[int, ...], days: tuple[int, ...]) -> MonthDay:
    """The rule that gives the most of these `days`, and of equals the plainest. A panel's series often share them."""
    if not days:
        return MonthDay(15)
    observed = np.array(days)
    first, last = _edges(np.array(months))
    numbers = np.where(observed > last, 31 + observed - last, observed - first + 1).tolist()
    anchors = dict.fromkeys([*USUAL_ANCHORS, *reversed(numbers)])
    latest_weekday = (days[-1] + 3) % 7  # 1970 began on a Thursday
    one_weekday = "".join("1" if weekday == latest_weekday else "0" for weekday in range(7))
    rules = [MonthDay(anchor) for anchor in anchors]
    for weekdays in (BUSINESS_DAYS, one_weekday):
        rules += [MonthDay(anchor, weekdays, roll) for anchor in anchors for roll in ("backward", "forward")]
    best = rules[0]
    fewest_misses = np.inf
    for rule in rules:
        misses = np.sum(rule.days(np.array(months)) != observed)
        if misses < fewest_misses:
            best = rule
            fewest_misses = misses
        if not misses:
            break
    return best


def _edges(months: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The first and the last day of each of the `months` since 1970."""
    first, following = (np.add.outer([0, 1], months).astype("datetime64[M]").astype("datetime64[D]")).astype(int)
    return first, following - 1


def month_positions(days: np.ndarray) -> np.ndarray:
    """The middle of each day, in months since 1970."""
    months = days.astype("datetime64[D]").astype("datetime64[M]").astype(int)
    first, last = _edges(months)
    return months + (days - first + 0.5) / (last - first + 1)
