"""The regular times of a series. A `Clock` numbers them, so that a lag is a difference of whole numbers."""

from dataclasses import dataclass, replace

import numpy as np

from paris_lightning.basics.phrases import counted
from paris_lightning.basics.storable import storable
from paris_lightning.errors import UserError

DAY, WEEK = 86_400, 7 * 86_400
"""In seconds, in which dates are given here: since 1970, by the clock as it was written."""
MONDAY = 4 * DAY
MONTH_STEPS = {1: (27, 32), 2: (58, 63), 3: (88, 93), 4: (119, 124), 6: (180, 185), 12: (364, 367)}
MONTH_STEPS |= {12 * years: (365 * years, 366 * years) for years in range(2, 11)}
"""By a step in months, the fewest and the most days that it can have."""
JITTER = 0.1
"""A time may lie this share of a step away from its regular one."""
MIN_REGULAR_SHARE, MIN_SINGLE_STEP_SHARE = 0.95, 0.3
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
        every, steps = np.concatenate(times), np.concatenate([np.diff(series) for series in times])
        if not len(steps):
            raise UserError(f"no series has two values of {name!r}. Check --series, or leave out --horizon")
        usual = float(np.quantile(steps, 0.3, method="nearest"))
        months = next((count for count, (low, high) in MONTH_STEPS.items() if low * DAY <= usual <= high * DAY), 0)
        is_fixed = usual < 365 * DAY and np.mean(steps % usual == 0) >= MIN_REGULAR_SHARE  # such as four weeks
        by_month = is_date and months and not is_fixed
        clock = cls._monthly(every, months) if by_month else cls._even(every, steps, usual, is_date)
        ticks = [clock.ticks(series) for series in times]
        gaps = np.concatenate([np.diff(series) for series in ticks])
        regular = np.isfinite(np.concatenate(ticks)).mean() >= MIN_REGULAR_SHARE
        if not regular or np.mean(gaps != 0) < MIN_REGULAR_SHARE or np.mean(gaps == 1) < MIN_SINGLE_STEP_SHARE:
            raise UserError(
                f"the values of {name!r} have no regular step, so there are no lags to forecast from. "
                "Total the rows by day or by hour, or leave out --horizon for a plain fit, which takes any dates"
            )
        return clock

    @classmethod
    def _monthly(cls, times: np.ndarray, months: int) -> "Clock":
        days = (times // DAY).astype("datetime64[D]")
        month = days.astype("datetime64[M]")
        at_end = np.mean(((month + 1).astype("datetime64[D]") - days).astype(int) <= 3) > 0.9
        day = 31 if at_end else _commonest((days - month.astype("datetime64[D]")).astype(int) + 1)
        return cls(0.0, _commonest(month.astype(int) % months), months=months, day_of_month=int(day))

    @classmethod
    def _even(cls, times: np.ndarray, steps: np.ndarray, usual: float, is_date: bool) -> "Clock":
        single = steps[np.abs(steps / usual - 1) <= 2 * JITTER]
        step = float(f"{np.median(single) if is_date else single.mean():.9g}")  # the mean undoes a rounding of 1/12
        for unit in (DAY, 3600, 60, 1) if is_date else ():
            if step >= (1 - JITTER) * unit and abs(round(step / unit) * unit / step - 1) <= JITTER / 2:
                step = float(round(step / unit) * unit)
                break
        first = MONDAY if is_date else times.min()
        phases = (times - first + JITTER * step) % step - JITTER * step
        clock = cls(step, float(first + np.median(phases).round(0 if is_date else 9)), is_date)
        if not is_date or step > DAY or WEEK % step or np.ptp(times) < 2 * WEEK:
            return clock
        ticks, slots = clock.ticks(np.unique(times)), round(WEEK / step)
        counts = np.bincount((ticks[np.isfinite(ticks)] % slots).astype(int), minlength=slots)
        is_open = counts > CLOSED_SHARE * np.quantile(counts, 0.9)
        return clock if is_open.all() else replace(clock, open_slots=tuple(np.flatnonzero(is_open).tolist()))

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
        return (
            times.astype(np.int64)
            if not (self.step % 1 or self.start % 1)
            else times.round(5 - int(np.log10(self.step)))
        )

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
        units = {"week": WEEK, "day": DAY, "hour": 3600, "minute": 60}
        name, length = next(((name, length) for name, length in units.items() if not self.step % length), ("second", 1))
        part = f", in {len(self.open_slots)} of a week's {WEEK / self.step:.0f}" if self.open_slots else ""
        return counted(round(self.step / length), name) + part


def _commonest(values: np.ndarray) -> float:
    distinct, counts = np.unique(values, return_counts=True)
    return float(distinct[counts.argmax()])
