"""The regular times of a series. A `Clock` numbers them, so that a lag is a difference of whole numbers.

A table has one step. Each of its series has its own phase, such as a weekday or the month in which its quarters end.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from paris_lightning.basics.phrases import counted
from paris_lightning.basics.storable import storable
from paris_lightning.tables.series.month_days import MonthDay, fill_days, month_positions

HOUR = 3600
DAY = 24 * HOUR
WEEK = 7 * DAY
"""In seconds, in which dates are given here: since 1970, by the clock as it was written."""
MONDAY = 4 * DAY
"""The first Monday of 1970."""
MONTH_STEPS = {1: (27, 32), 2: (58, 63), 3: (88, 93), 4: (119, 124), 6: (180, 185), 12: (364, 367)}
MONTH_STEPS |= {12 * years: (365 * years, 366 * years) for years in range(2, 11)}
"""By a step in months, the fewest and the most days that it can have."""
PART_STEPS = {2: (13, 17), 3: (9, 11)}
"""The same, by the number of steps in a month."""
JITTER = 0.1
"""A time is on its tick if it lies within this share of a step of the regular one."""
LEEWAY = 0.35
"""Up to this far, it stands for a tick that has no nearer time, as a Thursday does when Friday is a holiday."""
PHASE_TIMES = 5
"""A series' phase is that of most of so many of its latest times."""
MAX_TRIED_SERIES = 200
"""A step is tried on so many of a panel's series."""
MIN_REGULAR_SHARE = 0.95
"""A clock fits if this share of the times lie on a tick, and this share have a tick to themselves."""
MIN_SINGLE_STEP_SHARE = 0.3
"""At least this share of the intervals between neighbouring times must be one step. The others skip some times."""
MIN_SPARSE_SHARE = 0.02
"""So few will do if all intervals are whole steps, as with the days on which a slow item sold."""
CLOSED_SHARE = 0.1
"""A time of the week is closed if it has fewer rows than this share of a usual one's."""
MIN_SLOT_ROWS = 10
"""That could be chance, unless a usual one has so many rows, or a row in most weeks."""
CLOSED_WEEKS, OPEN_SHARE = 6, 0.85
"""See `Clock.closed_weeks`."""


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
    leeway: float = 0.0
    """See `JITTER` and `LEEWAY`."""
    phase_times: int = 0
    """With 0, as in earlier releases, each series has the table's phase, and each row its tick's regular time."""
    parts: int = 1
    """For a step of one month, the number of ticks into which it is divided."""
    shift: float = 0.0
    """For a step in months: each tick's period begins so many months later than the calendar's."""
    closed_weeks: int = 0
    open_share: float = OPEN_SHARE
    """A series is closed at a time of the week that had no row in so many weeks, if this share of the others had."""

    @classmethod
    def fit(cls, times: list[np.ndarray], is_date: bool) -> "Clock | None":
        """`times` holds each series' distinct times in rising order. It returns None if they have no regular step."""
        steps = np.concatenate([np.diff(series) for series in times])
        all_times = np.concatenate(times)
        tried = [series for series in times if len(series) > 1]
        tried = tried[:: len(tried) // MAX_TRIED_SERIES + 1]
        for level in (MIN_SINGLE_STEP_SHARE, 0.5, MIN_SPARSE_SHARE):  # first below the median, for missing rows
            usual = float(np.quantile(steps, level, method="nearest"))
            for clock in cls._candidates(all_times, steps, usual, is_date):
                clock = replace(clock, phase_times=PHASE_TIMES, closed_weeks=CLOSED_WEEKS)
                are_whole = clock.parts == 1 if clock.months else _are_multiples(steps, clock.step)
                is_sparse = level == MIN_SPARSE_SHARE and are_whole
                if clock._fits(tried, MIN_SPARSE_SHARE if is_sparse else MIN_SINGLE_STEP_SHARE):
                    return clock
        return None

    @classmethod
    def _candidates(cls, times: np.ndarray, steps: np.ndarray, usual: float, is_date: bool) -> Iterator["Clock"]:
        """The clocks whose step could be the `usual` one, the likelier first."""
        is_fixed = usual < 365 * DAY and _are_multiples(steps, usual)  # such as four weeks
        if is_date and not is_fixed:
            if months := _count_for(usual, MONTH_STEPS):
                yield cls._monthly(times, months)
            if parts := _count_for(usual, PART_STEPS):
                yield cls(step=0.0, start=0.0, months=1, parts=parts)
        even = cls._even(times, steps, usual, is_date)._without_closed_slots(times)
        yield replace(even, leeway=LEEWAY)
        if is_date and even.step == WEEK:  # any day will do, if a series has changed its weekday
            yield replace(even, leeway=0.5)

    def _fits(self, times: list[np.ndarray], single_share: float) -> bool:
        """Whether nearly every time has a tick to itself, and enough of them are one step apart."""
        ticks = [self.for_series(series).ticks(series) for series in times]
        steps = np.concatenate([np.diff(series) for series in ticks])
        return bool(
            np.isfinite(np.concatenate(ticks)).mean() >= MIN_REGULAR_SHARE
            and np.mean(steps != 0) >= MIN_REGULAR_SHARE
            and np.mean(steps == 1) >= single_share
        )

    def for_series(self, times: np.ndarray) -> "Clock":
        """This clock with the phase of one series' rising `times`. Its ticks are about when the table's are."""
        if not self.phase_times:
            return self
        if self.months:
            return self._for_monthly_series(times)
        recent = times[::-1][: self.phase_times]
        if self._is_daily:
            return replace(self, start=self.start // DAY * DAY + _commonest(recent % DAY))
        distances = np.abs(_wrap(recent[:, None] - recent, self.step)).sum(axis=1)
        usual = float(recent[distances.argmin()])
        if self.is_date and self.step > DAY:  # the shops of one calendar week share its tick
            return replace(self, start=MONDAY + (usual - MONDAY) % self.step)
        offset = float(_wrap(usual - self.start, self.step))
        is_rounding = not self.is_date and abs(offset) <= self.jitter * self.step
        return self if is_rounding else replace(self, start=self.start + offset)

    def _for_monthly_series(self, times: np.ndarray) -> "Clock":
        """Its periods are the calendar's, unless its times cross their edges. Then they are centred on those times."""
        own = self._monthly(times, self.months)
        plain = replace(self, start=own.start, day_of_month=own.day_of_month)
        width = self.months / self.parts
        angles = 2 * np.pi * (month_positions(times // DAY) - own.start) / width
        middle = min(width, 1) / 2
        usual = middle + _wrap(np.angle(np.exp(1j * angles).sum()) / (2 * np.pi) * width - middle, width)
        centred = replace(plain, shift=float(usual - width / 2))
        return max(plain, centred, key=lambda clock: np.sum(np.diff(clock.ticks(times)) == 1))

    @classmethod
    def _monthly(cls, times: np.ndarray, months: int) -> "Clock":
        """A clock that steps by `months`, on the commonest day of the month or else on the last."""
        days = times // DAY
        month = np.floor(month_positions(days)).astype(int)
        at_end = np.mean(MonthDay(31).days(month) - days < 3) > 0.9  # the last working day counts as the end too
        day = 31 if at_end else _commonest(days - MonthDay(1).days(month) + 1)
        first_month = _commonest(month % months)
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
        phase = np.median(phases).round(3 if is_date else 9)
        return cls(step, start=float(first + phase), is_date=is_date)

    def _without_closed_slots(self, times: np.ndarray) -> "Clock":
        """This clock, less the steps of the week on which hardly any of the `times` fall."""
        if not self._divides_a_week or np.ptp(times) < 2 * WEEK:
            return self
        ticks = self.ticks(np.unique(times))
        slots = ticks[np.isfinite(ticks)] % self._steps_per_week
        counts = np.bincount(slots.astype(int), minlength=self._steps_per_week)
        usual = np.quantile(counts, 0.9)
        if usual < min(MIN_SLOT_ROWS, np.ptp(times) / WEEK / 2):
            return self
        is_open = counts > CLOSED_SHARE * usual
        return self if is_open.all() else replace(self, open_slots=tuple(np.flatnonzero(is_open).tolist()))

    @property
    def _divides_a_week(self) -> bool:
        return self.is_date and 0 < self.step <= DAY and WEEK % self.step == 0

    def closed_places(self, has_row: np.ndarray, length: int) -> np.ndarray:
        """Of a series' first ticks, a mask of those at which it is closed each week, although other series are open.

        `has_row` may end before `length`. It must show some weeks in which the series has a row at most other times.
        """
        if not (self.closed_weeks and self._divides_a_week):
            return np.zeros(length, bool)
        week = len(self.open_slots) or self._steps_per_week
        if len(has_row) < self.closed_weeks * week:
            return np.zeros(length, bool)
        recent = np.arange(len(has_row) - self.closed_weeks * week, len(has_row))
        shares = np.bincount(recent % week, has_row[recent]) / self.closed_weeks
        is_closed = (shares == 0) & (shares[shares > 0].mean() >= self.open_share)
        return np.resize(is_closed, length) & ~np.pad(has_row, (0, length - len(has_row)))

    @property
    def _steps_per_week(self) -> int:
        """Open and closed ones together."""
        return round(WEEK / self.step)

    @property
    def _is_daily(self) -> bool:
        return self.is_date and self.step == DAY

    def distances(self, times: np.ndarray) -> np.ndarray:
        """How many steps each time lies from a regular one. Any hour of a day will do, and any day of a month."""
        if self.months or self._is_daily:
            return np.zeros(len(times))
        return np.abs(_wrap((times - self.start) / self.step, 1))

    def ticks(self, times: np.ndarray) -> np.ndarray:
        """The number of each time, or NaN if it is none of the regular ones."""
        if self.months:
            return (month_positions(times // DAY) - self.start - self.shift) * self.parts // self.months
        ticks = times // DAY - self.start // DAY if self._is_daily else ((times - self.start) / self.step).round()
        ticks = np.where(self.distances(times) <= max(self.jitter, self.leeway), ticks, np.nan)
        if not self.open_slots:
            return ticks
        weeks, slots = np.divmod(ticks, self._steps_per_week)
        numbers = weeks * len(self.open_slots) + np.searchsorted(self.open_slots, slots)
        return np.where(np.isin(slots, self.open_slots), numbers, np.nan)

    def times(self, ticks: np.ndarray) -> np.ndarray:
        """The regular time of each tick."""
        if self.months:
            months = self._months_of(ticks)
            if self.parts == 1:
                return MonthDay(self.day_of_month).days(months) * float(DAY)
            return (MonthDay(1).days(months) + ticks % self.parts * (30 // self.parts)) * float(DAY)
        if self.open_slots:
            weeks, slots = np.divmod(ticks, len(self.open_slots))
            ticks = weeks * self._steps_per_week + np.take(self.open_slots, slots)
        return self.start + ticks * self.step

    def _months_of(self, ticks: np.ndarray) -> np.ndarray:
        return ticks * self.months // self.parts + int(self.start)

    def continued(self, ticks: np.ndarray, written: np.ndarray) -> np.ndarray:
        """For a step in months: one series' `written` times at consecutive ticks, with its own calendar's for NaN."""
        per_quarter = max(3 * self.parts // self.months, 1)
        days = fill_days(written // DAY, self._months_of(ticks), self.parts, per_quarter)
        time_of_day = written[np.isfinite(written)][-1] % DAY
        return np.where(np.isfinite(written), written, days * DAY + time_of_day)

    def shown(self, times: np.ndarray) -> np.ndarray:
        """The times as the user knows them: datetimes, or numbers."""
        if self.is_date and self.step % 1:
            return (1000 * times).round().astype(np.int64).astype("datetime64[ms]")
        if self.is_date:
            return times.round().astype(np.int64).astype("datetime64[s]")
        if not (self.step % 1 or (times % 1).any()):
            return times.astype(np.int64)
        return times.round(5 - int(np.log10(self.step)))  # to about five digits of a step

    @property
    def seasons(self) -> tuple[int, int] | None:
        """The short and the long season in steps, such as a day and a week. A numeric time has none by itself."""
        if self.parts > 1:
            return 2 * self.parts, 12 * self.parts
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
        if self.parts > 1:
            return f"1/{self.parts} month"
        if self.months:
            return counted(self.months, "month") if self.months % 12 else counted(self.months // 12, "year")
        if not self.is_date:
            return f"{self.step:g}"
        if self.step % 1:
            return f"{self.step:g} seconds"
        units = {"week": WEEK, "day": DAY, "hour": HOUR, "minute": 60}
        whole_units = [(name, length) for name, length in units.items() if self.step % length == 0]
        name, length = whole_units[0] if whole_units else ("second", 1)
        part = f", in {len(self.open_slots)} of a week's {WEEK / self.step:.0f}" if self.open_slots else ""
        return counted(round(self.step / length), name) + part


def _count_for(step: float, ranges: dict[int, tuple[int, int]]) -> int:
    """The key of the range of days that holds a step of so many seconds, or 0 if none does."""
    for count, (fewest_days, most_days) in ranges.items():
        if fewest_days * DAY <= step <= most_days * DAY:
            return count
    return 0


def _are_multiples(steps: np.ndarray, step: float) -> bool:
    return bool(np.mean(steps % step == 0) >= MIN_REGULAR_SHARE)


def _wrap(values: np.ndarray | float, period: float) -> np.ndarray:
    """The values less the nearest multiple of the period."""
    return values - period * np.round(values / period)


def _in_whole_units(step: float) -> float:
    """A step in seconds, rounded to whole days, hours, minutes or seconds: the longest unit that hardly changes it."""
    for unit in (DAY, HOUR, 60, 1):
        rounded = round(step / unit) * unit
        if step >= (1 - JITTER) * unit and abs(rounded / step - 1) <= JITTER / 2:
            return float(rounded)
    return round(step, 3)


def _commonest(values: np.ndarray) -> float:
    distinct, counts = np.unique(values, return_counts=True)
    return float(distinct[counts.argmax()])
