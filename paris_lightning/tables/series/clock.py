"""The regular times of a series. A `Clock` numbers them, so that a lag is a difference of whole numbers."""

from dataclasses import dataclass, replace

import numpy as np

from paris_lightning.basics.phrases import counted
from paris_lightning.basics.storable import storable
from paris_lightning.errors import UserError

HOUR = 3600
DAY = 24 * HOUR
WEEK = 7 * DAY
"""In seconds, in which dates are given here: since 1970, by the clock as it was written."""
MONDAY = 4 * DAY
"""The first Monday of 1970."""
MONTH_STEPS = {1: (27, 32), 2: (58, 63), 3: (88, 93), 4: (119, 124), 6: (180, 185), 12: (364, 367)}
MONTH_STEPS |= {12 * years: (365 * years, 366 * years) for years in range(2, 11)}
"""By a step in months, the fewest and the most days that it can have."""
JITTER = 0.1
"""A time may lie this share of a step away from its regular one."""
MIN_REGULAR_SHARE = 0.95
"""A clock fits if this share of the times lie on a tick, and this share have a tick to themselves."""
MIN_SINGLE_STEP_SHARE = 0.3
"""At least this share of the intervals between neighbouring times must be one step. The others skip some times."""
CLOSED_SHARE = 0.1
"""A time of the week is closed if it has fewer rows than this share of a usual one's."""


@storable
@dataclass(frozen=True)
class Clock:
    """The numbers of the regular times are called ticks."""

    step: float
    """In seconds, or in a numeric time's own unit. It is 0 if the step is in `months`."""
    start: float
    """Tick 0, in the same unit. For a step in months, the number of its month since 1970."""
    is_date: bool = True
    months: int = 0
    day_of_month: int = 1
    """For a step in months. 31 stands for the month's last day."""
    open_slots: tuple[int, ...] = ()
    """If some steps of each week never occur, such as nights or weekends: those that do. Only they are numbered."""
    jitter: float = JITTER

    @classmethod
    def fit(cls, name: str, times: list[np.ndarray], is_date: bool) -> "Clock":
        """`times` holds each series' distinct times in rising order."""
        all_times = np.concatenate(times)
        steps = np.concatenate([np.diff(series) for series in times])
        if not len(steps):
            raise UserError(f"no series has two values of {name!r}. Check --series, or leave out --horizon")
        usual = float(np.quantile(steps, 0.3, method="nearest"))  # below the median, since missing rows lengthen steps
        months = _months_in(usual)
        is_fixed = usual < 365 * DAY and np.mean(steps % usual == 0) >= MIN_REGULAR_SHARE  # such as four weeks
        if is_date and months and not is_fixed:
            clock = cls._monthly(all_times, months)
        else:
            clock = cls._even(all_times, steps, usual, is_date)._without_closed_slots(all_times)
        if not clock._fits(times):
            raise UserError(
                f"the values of {name!r} have no regular step, so there are no lags to forecast from. "
                "Total the rows by day or by hour, or leave out --horizon for a plain fit, which takes any dates"
            )
        return clock

    def _fits(self, times: list[np.ndarray]) -> bool:
        """Whether nearly every time has a tick to itself, and enough of them are one step apart."""
        ticks = [self.ticks(series) for series in times]
        steps = np.concatenate([np.diff(series) for series in ticks])
        return bool(
            np.isfinite(np.concatenate(ticks)).mean() >= MIN_REGULAR_SHARE
            and np.mean(steps != 0) >= MIN_REGULAR_SHARE
            and np.mean(steps == 1) >= MIN_SINGLE_STEP_SHARE
        )

    @classmethod
    def _monthly(cls, times: np.ndarray, months: int) -> "Clock":
        """A clock that steps by `months`, on the commonest day of the month or else on the last."""
        days = (times // DAY).astype("datetime64[D]")
        month = days.astype("datetime64[M]")
        days_to_next_month = (_next_month_start(month) - days).astype(int)
        at_end = np.mean(days_to_next_month <= 3) > 0.9  # the last working day counts as the end too
        days_of_month = (days - month.astype("datetime64[D]")).astype(int) + 1
        day = 31 if at_end else _commonest(days_of_month)
        first_month = _commonest(month.astype(int) % months)
        return cls(step=0.0, start=first_month, months=months, day_of_month=int(day))

    @classmethod
    def _even(cls, times: np.ndarray, steps: np.ndarray, usual: float, is_date: bool) -> "Clock":
        """A clock whose step has one length, near the `usual` one of the `steps` between the `times`."""
        single = steps[np.abs(steps / usual - 1) <= 2 * JITTER]
        typical = np.median(single) if is_date else single.mean()  # the mean undoes a rounding of 1/12
        step = float(f"{typical:.9g}")
        if is_date:
            step = _in_whole_units(step)
        first = MONDAY if is_date else times.min()
        phases = (times - first + JITTER * step) % step - JITTER * step
        phase = np.median(phases).round(0 if is_date else 9)
        return cls(step, start=float(first + phase), is_date=is_date)

    def _without_closed_slots(self, times: np.ndarray) -> "Clock":
        """This clock, less the steps of the week on which hardly any of the `times` fall."""
        divides_a_week = self.is_date and self.step <= DAY and WEEK % self.step == 0
        if not divides_a_week or np.ptp(times) < 2 * WEEK:
            return self
        ticks = self.ticks(np.unique(times))
        slots = ticks[np.isfinite(ticks)] % self._steps_per_week
        counts = np.bincount(slots.astype(int), minlength=self._steps_per_week)
        is_open = counts > CLOSED_SHARE * np.quantile(counts, 0.9)
        return self if is_open.all() else replace(self, open_slots=tuple(np.flatnonzero(is_open).tolist()))

    @property
    def _steps_per_week(self) -> int:
        """Open and closed ones together."""
        return round(WEEK / self.step)

    def ticks(self, times: np.ndarray) -> np.ndarray:
        """The number of each time, or NaN if it is none of the regular ones."""
        if self.months:
            days = (np.nan_to_num(times) // DAY).astype("datetime64[D]")
            month = days.astype("datetime64[M]").astype(int)
            return np.where(np.isfinite(times), (month - self.start) // self.months, np.nan)
        exact = (times - self.start) / self.step
        if self.is_date and self.step == DAY:  # one reading a day may be taken at any hour
            exact = times // DAY - self.start // DAY
        ticks = np.where(np.abs(exact - exact.round()) <= self.jitter, exact.round(), np.nan)
        if not self.open_slots:
            return ticks
        weeks, slots = np.divmod(ticks, self._steps_per_week)
        numbers = weeks * len(self.open_slots) + np.searchsorted(self.open_slots, slots)
        return np.where(np.isin(slots, self.open_slots), numbers, np.nan)

    def times(self, ticks: np.ndarray) -> np.ndarray:
        """The inverse of `ticks`."""
        if self.months:
            month = (ticks * self.months + int(self.start)).astype("datetime64[M]")
            first_day = month.astype("datetime64[D]").astype(float)
            last_day = _next_month_start(month).astype(float) - 1
            return np.minimum(first_day + self.day_of_month - 1, last_day) * DAY
        if self.open_slots:
            weeks, slots = np.divmod(ticks, len(self.open_slots))
            ticks = weeks * self._steps_per_week + np.take(self.open_slots, slots)
        return self.start + ticks * self.step

    def shown(self, ticks: np.ndarray) -> np.ndarray:
        """The times as the user knows them: datetimes, or numbers."""
        times = self.times(ticks)
        if self.is_date:
            return times.round().astype(np.int64).astype("datetime64[s]")
        if not (self.step % 1 or self.start % 1):
            return times.astype(np.int64)
        return times.round(5 - int(np.log10(self.step)))  # to about five digits of a step

    @property
    def seasons(self) -> tuple[int, int] | None:
        """The short and the long season in steps, such as a day and a week. A numeric time has none by itself."""
        if self.months:
            return max(3 // self.months, 1), max(12 // self.months, 2)
        if not self.is_date:
            return None
        week = len(self.open_slots) or self._steps_per_week
        if self.step < DAY:
            open_days = {int(slot * self.step // DAY) for slot in self.open_slots}
            days = len(open_days) if open_days else 7
            return max(round(week / days), 1), week
        if self.step == DAY:
            return week, 52 * week
        year = round(365.25 * DAY / self.step)
        return 4, max(year, 5)

    def __str__(self) -> str:
        if self.months:
            return counted(self.months, "month") if self.months % 12 else counted(self.months // 12, "year")
        if not self.is_date:
            return f"{self.step:g}"
        units = {"week": WEEK, "day": DAY, "hour": HOUR, "minute": 60}
        whole_units = [(name, length) for name, length in units.items() if self.step % length == 0]
        name, length = whole_units[0] if whole_units else ("second", 1)
        part = f", in {len(self.open_slots)} of a week's {WEEK / self.step:.0f}" if self.open_slots else ""
        return counted(round(self.step / length), name) + part


def _months_in(step: float) -> int:
    """The number of months that a step of so many seconds can be, or 0 if it is none of `MONTH_STEPS`."""
    for months, (fewest_days, most_days) in MONTH_STEPS.items():
        if fewest_days * DAY <= step <= most_days * DAY:
            return months
    return 0


def _next_month_start(month: np.ndarray) -> np.ndarray:
    return (month + np.timedelta64(1, "M")).astype("datetime64[D]")


def _in_whole_units(step: float) -> float:
    """A step in seconds, rounded to whole days, hours, minutes or seconds: the longest unit that hardly changes it."""
    for unit in (DAY, HOUR, 60, 1):
        rounded = round(step / unit) * unit
        if step >= (1 - JITTER) * unit and abs(rounded / step - 1) <= JITTER / 2:
            return float(rounded)
    return step


def _commonest(values: np.ndarray) -> float:
    distinct, counts = np.unique(values, return_counts=True)
    return float(distinct[counts.argmax()])
