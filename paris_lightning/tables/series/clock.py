"""The regular times of a series. A `Clock` numbers them, so that a lag is a difference of whole numbers."""

from dataclasses import dataclass, replace

import numpy as np

from paris_lightning.basics.phrases import counted
from paris_lightning.basics.storable import storable
from paris_lightning.errors import UserError

HOUR, DAY, WEEK = 3600, 86_400, 7 * 86_400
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
"""At least this share of the gaps between neighbouring times must be one step. The others skip some times."""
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
        months = next((count for count, (low, high) in MONTH_STEPS.items() if low * DAY <= usual <= high * DAY), 0)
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
        gaps = np.concatenate([np.diff(series) for series in ticks])
        return bool(
            np.isfinite(np.concatenate(ticks)).mean() >= MIN_REGULAR_SHARE
            and np.mean(gaps != 0) >= MIN_REGULAR_SHARE
            and np.mean(gaps == 1) >= MIN_SINGLE_STEP_SHARE
        )

    @classmethod
    def _monthly(cls, times: np.ndarray, months: int) -> "Clock":
        """A clock that steps by `months`, on the commonest day of the month or else on the last."""
        days = (times // DAY).astype("datetime64[D]")
        month = days.astype("datetime64[M]")
        days_to_next_month = ((month + 1).astype("datetime64[D]") - days).astype(int)
        at_end = np.mean(days_to_next_month <= 3) > 0.9  # the last working day counts as the end too
        day = 31 if at_end else _commonest((days - month.astype("datetime64[D]")).astype(int) + 1)
        return cls(0.0, _commonest(month.astype(int) % months), months=months, day_of_month=int(day))

    @classmethod
    def _even(cls, times: np.ndarray, steps: np.ndarray, usual: float, is_date: bool) -> "Clock":
        """A clock whose step has one length, near the `usual` one of the `steps` between the `times`."""
        single = steps[np.abs(steps / usual - 1) <= 2 * JITTER]
        step = float(f"{np.median(single) if is_date else single.mean():.9g}")  # the mean undoes a rounding of 1/12
        if is_date:
            step = _in_whole_units(step)
        first = MONDAY if is_date else times.min()
        phases = (times - first + JITTER * step) % step - JITTER * step
        return cls(step, float(first + np.median(phases).round(0 if is_date else 9)), is_date)

    def _without_closed_slots(self, times: np.ndarray) -> "Clock":
        """This clock, less the steps of the week on which hardly any of the `times` fall."""
        if not self.is_date or self.step > DAY or WEEK % self.step or np.ptp(times) < 2 * WEEK:
            return self
        ticks = self.ticks(np.unique(times))
        slots = round(WEEK / self.step)
        counts = np.bincount((ticks[np.isfinite(ticks)] % slots).astype(int), minlength=slots)
        is_open = counts > CLOSED_SHARE * np.quantile(counts, 0.9)
        return self if is_open.all() else replace(self, open_slots=tuple(np.flatnonzero(is_open).tolist()))

    def ticks(self, times: np.ndarray) -> np.ndarray:
        """The number of each time, or NaN if it is none of the regular ones."""
        if self.months:
            month = (np.nan_to_num(times) // DAY).astype("datetime64[D]").astype("datetime64[M]").astype(int)
            return np.where(np.isfinite(times), (month - self.start) // self.months, np.nan)
        exact = (times - self.start) / self.step
        if self.is_date and self.step == DAY:  # one reading a day may be taken at any hour
            exact = times // DAY - self.start // DAY
        ticks = np.where(np.abs(exact - exact.round()) <= self.jitter, exact.round(), np.nan)
        if not self.open_slots:
            return ticks
        weeks, slots = np.divmod(ticks, round(WEEK / self.step))
        numbers = weeks * len(self.open_slots) + np.searchsorted(self.open_slots, slots)
        return np.where(np.isin(slots, self.open_slots), numbers, np.nan)

    def times(self, ticks: np.ndarray) -> np.ndarray:
        """The inverse of `ticks`."""
        if self.months:
            month = (ticks * self.months + int(self.start)).astype("datetime64[M]")
            day = np.minimum(month.astype("datetime64[D]") + self.day_of_month, (month + 1).astype("datetime64[D]")) - 1
            return day.astype(float) * DAY
        if self.open_slots:
            weeks, slots = np.divmod(ticks, len(self.open_slots))
            ticks = weeks * round(WEEK / self.step) + np.take(self.open_slots, slots)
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
        week = len(self.open_slots) or round(WEEK / self.step)
        if self.step < DAY:
            days = len({int(slot * self.step // DAY) for slot in self.open_slots}) or 7
            return max(round(week / days), 1), week
        return (week, 52 * week) if self.step == DAY else (4, max(round(365.25 * DAY / self.step), 5))

    def __str__(self) -> str:
        if self.months:
            return counted(self.months, "month") if self.months % 12 else counted(self.months // 12, "year")
        if not self.is_date:
            return f"{self.step:g}"
        units = {"week": WEEK, "day": DAY, "hour": HOUR, "minute": 60}
        name, length = next(((name, length) for name, length in units.items() if not self.step % length), ("second", 1))
        part = f", in {len(self.open_slots)} of a week's {WEEK / self.step:.0f}" if self.open_slots else ""
        return counted(round(self.step / length), name) + part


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
