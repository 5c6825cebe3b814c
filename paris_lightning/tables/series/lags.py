"""The inputs that a series' own past gives. Each reads only what was known at its forecast's origin."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from paris_lightning.basics.storable import storable
from paris_lightning.tables.series.count_levels import CountLevel, CountLevels
from paris_lightning.tables.series.shapes import Shapes
from paris_lightning.tables.series.smoothing import WindowMeans, at, mean_of_known, whole_seasons

RECENT_LAGS = 7
SHORT_CYCLES = 4
LONG_CYCLES = 4
KNEE_SHARE = 0.1
MIN_MEMORY = 28
"""These five are the defaults of the fields of `Lags`, which explain them."""
INTERMITTENT_ZERO_SHARE = 0.2
"""Labels are intermittent if none is negative, and at least this share of them is 0."""
MAX_SEASON = 60
MAX_SEARCHED_SERIES = 50
MIN_CHANGES = 20
"""A numeric time's season is sought up to this lag, in so many series, if they have more than so many changes."""
MIN_AUTOCORRELATION = 0.25
MIN_STANDARD_ERRORS = 4
"""The changes show a season if their autocorrelation at some lag exceeds both."""
NEAR_BEST_SHARE = 0.8
"""A season's multiples correlate too, so the shortest lag with this share of the best autocorrelation is chosen."""
DEFAULT_SEASON = 4
MAX_COUNTED_RATIO = 13
"""Counts are read by their long season if it has at most so many short ones, and else by the short one."""


@dataclass(frozen=True)
class Past:
    """For some forecasts of one series, the scale of its labels at the origin, and its lags on that scale.

    The scale is asinh(y / `knee`), which for a series that is never negative is nearly the logarithm.
    """

    knee: np.ndarray
    level: np.ndarray
    """The mean of the last short season."""
    spread: np.ndarray
    """The usual size of a change in one step."""
    record: np.ndarray
    """The largest label so far, in its own unit."""
    count: np.ndarray
    """The number of labels so far."""
    had_zero: np.ndarray
    """Whether any label of the recent past is 0."""
    last: np.ndarray
    seasonal: np.ndarray
    """In the labels' unit: the last label, and the latest one from the same point of the season."""
    lags: dict[str, np.ndarray]
    """Each is less the level and over the spread, or is a difference over the spread. It is 0 where it is unknown."""
    others: dict[str, np.ndarray]
    """The inputs that are not on that scale, such as the recent volatility and the share of zeros."""
    counts: CountLevel | None
    """If the labels are counts, what a slow mover is forecast from."""


@storable
@dataclass(frozen=True)
class Lags:
    """Which lags and means of a series become inputs, and on what scale."""

    short: int
    long: int
    """The seasons, in steps."""
    naive_season: int
    """The season of the seasonal naive forecast."""
    is_positive: bool
    """Whether the training labels are never negative."""
    is_intermittent: bool
    """Whether many of them are 0."""
    typical: float
    """Their mean size, which stands in for that of a series with no history."""
    typical_spread: float = 1.0
    """It stands in for the spread of a series that is too short or too flat to have one."""
    recent: int = RECENT_LAGS
    """So many of the latest labels are inputs."""
    short_cycles: int = SHORT_CYCLES
    long_cycles: int = LONG_CYCLES
    """So many earlier seasons of each length are averaged."""
    knee_share: float = KNEE_SHARE
    """The knee is this share of the series' mean over its last long seasons."""
    min_memory: int = MIN_MEMORY
    """The spread is measured over at least so many steps."""
    shapes: Shapes | None = None
    """With them, the baseline also reads the changes of the other columns."""
    counts: CountLevels | None = None

    def with_smoothing(self, labels: np.ndarray, exposure: np.ndarray | None) -> "Lags":
        """With the `shapes`; and with the levels of `counts`, if these labels are counts."""
        counts = None
        if self.is_positive and not np.any(labels[np.isfinite(labels)] % 1):
            season = self.long if self.long <= MAX_COUNTED_RATIO * self.short else self.short
            counts = CountLevels(season, 1.0 if exposure is None else float(np.median(exposure[exposure > 0])))
        return replace(self, shapes=Shapes(self.short, self.long), counts=counts)

    def past(self, y: np.ndarray, origins: np.ndarray, horizons: np.ndarray) -> Past:
        """Work out what one series' past says for each of some forecasts.

        Args:
            y: the series' label at each tick, or NaN.
            origins: for each forecast, a place in `y` that has a label.
            horizons: for each forecast, the number of steps past its origin.
        """
        knees = self._knees(y)
        knee = knees[origins]
        count = np.cumsum(np.isfinite(y))[origins]
        means = WindowMeans(y)
        changes = WindowMeans(_changes(y, knees))
        level = np.arcsinh(means(origins, self.short) / knee)
        spread = self._spread(changes, origins, count, len(y))
        differences = self._differences(y, means, origins, horizons, knee, level)

        others = {
            f"changes in {width}": np.log1p(np.nan_to_num(changes(origins, width)) / spread)
            for width in (3, max(self.short, 7), self._memory)
        }
        others |= {"log spread": np.log(spread), "level": level, "last label": y[origins]}
        others["history"] = np.log(count.clip(max=self._memory))
        if self.shapes:
            z = np.arcsinh(y / knees) + np.log(knees / knees[0])  # nearly the same whatever the knee
            levels = self.shapes.levels(z, origins, horizons)
            differences |= {name: values - np.log(knee / knees[0]) - level for name, values in levels.items()}
            differences |= self.shapes.holidays(z, origins, horizons)
            surprises = WindowMeans(self.shapes.surprises(z))
            for width in (max(self.short, 7), self._memory):
                others[f"surprises in {width}"] = np.log1p(np.nan_to_num(surprises(origins, width) / spread, nan=1))
        if self.is_intermittent:
            zeros = WindowMeans(np.where(np.isfinite(y), y == 0, np.nan))
            others |= {f"zeros in {width}": zeros(origins, width) for width in (self.short, self._memory, self.long)}
        return Past(
            knee=knee,
            level=level,
            spread=spread,
            record=np.fmax.accumulate(np.abs(y))[origins],
            count=count,
            had_zero=WindowMeans((y == 0).astype(float))(origins, self._memory) > 0,
            last=y[origins],
            seasonal=self._seasonal_naive(y, origins, horizons),
            lags={name: np.nan_to_num(values / spread) for name, values in differences.items()},
            others=others,
            counts=self.counts(y, origins, horizons) if self.counts else None,
        )

    def column_changes(
        self, name: str, values: np.ndarray, origins: np.ndarray, horizons: np.ndarray | None
    ) -> dict[str, np.ndarray]:
        """For the baseline, how far another numeric column lies from its recent mean, in its usual such distances.

        A column that is known in advance comes with the `horizons`.
        """
        if not self.shapes:
            return {}
        filled = forward_fill(values)
        means = WindowMeans(values)
        usual = means(np.arange(len(values)), 4 * self.short)
        points = {"now": filled[origins], "a step ago": at(filled, origins - 1), "of late": means(origins, self.short)}
        latest = origins
        if horizons is not None:
            latest = origins + horizons
            points |= {"then": values[latest], "a step before then": filled[latest - 1]}
            points["whole seasons before then"] = at(filled, latest - whole_seasons(horizons, self.short))
        size = WindowMeans(np.abs(values - usual))(latest, len(values))
        size = np.where(size > 1e-9 * np.abs(usual[origins]), size, np.inf)  # rounding is no change
        return {
            f"{name}, rise {when}": np.nan_to_num((value - usual[origins]) / size) for when, value in points.items()
        }

    @property
    def _memory(self) -> int:
        """The number of steps that count as the recent past."""
        return max(4 * self.short, self.min_memory)

    def _spread(self, changes: WindowMeans, origins: np.ndarray, count: np.ndarray, length: int) -> np.ndarray:
        """A weighted mean of the changes' size: 45% over the memory, 45% over four times that, and 10% over all."""
        overall = changes(origins, length)
        is_measured = (overall > 0) & (count > 3)
        overall = np.where(is_measured, overall, np.fmax(overall, self.typical_spread))
        recent_excess = np.nan_to_num(changes(origins, self._memory) - overall)
        longer_excess = np.nan_to_num(changes(origins, 4 * self._memory) - overall)
        return overall + 0.45 * (recent_excess + longer_excess)

    def _differences(
        self,
        y: np.ndarray,
        means: WindowMeans,
        origins: np.ndarray,
        horizons: np.ndarray,
        knee: np.ndarray,
        level: np.ndarray,
    ) -> dict[str, np.ndarray]:
        """On the asinh scale: the changes over the horizon in earlier seasons, and earlier values less the `level`."""
        short = self.short
        long = self.long
        filled = forward_fill(y)

        def to_asinh(values: np.ndarray) -> np.ndarray:
            return np.arcsinh(values / knee)

        def label_at(places: np.ndarray) -> np.ndarray:
            return to_asinh(at(y, places))

        levels = {f"lag {lag}": to_asinh(filled[(origins - lag).clip(0)]) for lag in range(self.recent)}
        levels |= {f"mean of {width}": to_asinh(means(origins, width)) for width in (2 * short, 4 * short, long)}
        differences = {}
        for name, season, cycles in (("short", short, self.short_cycles), ("long", long, self.long_cycles)):
            # Each forecast is moved back by whole seasons, until its time is known. The shape is (cycles, forecasts).
            steps_back = whole_seasons(horizons, season) + np.arange(cycles)[:, None] * season
            earlier_origins = origins - steps_back
            earlier_times = earlier_origins + horizons
            at_time = label_at(earlier_times)
            at_origin = label_at(earlier_origins)
            earlier_level = to_asinh(means(earlier_origins, short))
            levels |= {f"a {name} season ago": at_time[0], f"two {name} seasons ago": at_time[1]}
            differences[f"change a {name} season ago"] = (at_time - at_origin)[0]
            differences[f"mean change in {name} seasons"] = mean_of_known(at_time - at_origin)
            differences[f"mean rise over the level in {name} seasons"] = mean_of_known(at_time - earlier_level)
            if name == "long":
                around_time = to_asinh(means(np.minimum(earlier_times + short // 2, origins), short))
                differences["smooth change in long seasons"] = mean_of_known(around_time - earlier_level)
        return differences | {name: values - level for name, values in levels.items()}

    def _seasonal_naive(self, y: np.ndarray, origins: np.ndarray, horizons: np.ndarray) -> np.ndarray:
        """The latest label from the same point of the season as each forecast's time, or else the origin's."""
        steps_back = whole_seasons(horizons, self.naive_season)
        seasonal = forward_fill(y)[(origins + horizons - steps_back).clip(0)]
        return np.where(np.isnan(seasonal), y[origins], seasonal)

    def changes(self, y: np.ndarray) -> np.ndarray:
        """The size of each step's change on the asinh scale."""
        return _changes(y, self._knees(y))

    def _knees(self, y: np.ndarray) -> np.ndarray:
        """For each tick, the knee of the asinh scale, from the labels up to that tick."""
        if not self.is_positive:  # far above any label, so that the scale is linear
            return np.full(len(y), 1e6 * self.typical)
        width = max(self.long_cycles * self.long, 8 * self.min_memory)
        mean_sizes = WindowMeans(np.abs(y))
        sizes = mean_sizes(np.arange(len(y)), width)
        share = 1 if self.is_intermittent else self.knee_share
        return np.where(sizes > 0, sizes, self.typical) * share


def forward_fill(values: np.ndarray) -> np.ndarray:
    """Fill each missing value with the last known one before it."""
    known_places = np.where(np.isfinite(values), np.arange(len(values)), 0)
    return values[np.maximum.accumulate(known_places)]


def covariate_lags(name: str, values: np.ndarray, origins: np.ndarray, short: int) -> dict[str, np.ndarray]:
    """The inputs of another numeric column, up to the origin."""
    filled = forward_fill(values)
    means = WindowMeans(values)
    lags = {f"{name}, lag {lag}": filled[(origins - lag).clip(0)] for lag in range(2)}
    season = max(short, 3)
    return lags | {f"{name}, mean of {width}": means(origins, width) for width in (season, 4 * season)}


def known_leads(
    name: str, values: np.ndarray, origins: np.ndarray, horizons: np.ndarray, short: int
) -> dict[str, np.ndarray]:
    """The further inputs of a numeric column that is known in advance."""
    times = origins + horizons
    then = values[times]
    means = WindowMeans(values)
    usual = means(origins, max(short, 3))
    size = WindowMeans(np.abs(values))(times, 8 * short)
    return {
        f"{name}, then": then,
        f"{name}, a step before then": forward_fill(values)[times - 1],
        f"{name}, recent mean then": means(times, max(short // 4, 3)),
        f"{name}, relative change": np.nan_to_num((then - usual) / np.where(size > 0, size, np.inf)),
    }


def likeliest_seasons(series: list[np.ndarray]) -> tuple[int, int]:
    """For a numeric time: the lag at which the changes correlate most, if clearly, and four times that."""
    changes = [pd.Series(np.diff(y)) for y in series[:MAX_SEARCHED_SERIES]]
    changes = [values for values in changes if np.isfinite(values).sum() > MIN_CHANGES and values.std() > 0]
    longest = min(MAX_SEASON, max((len(values) for values in changes), default=0) // 3)
    with np.errstate(all="ignore"):
        strength = {
            lag: np.mean(np.nan_to_num([values.autocorr(lag) for values in changes])) for lag in range(3, longest + 1)
        }
    best = max(strength.values(), default=0)
    count = sum(values.count() for values in changes) or 1
    short = DEFAULT_SEASON
    if best > max(MIN_AUTOCORRELATION, MIN_STANDARD_ERRORS / np.sqrt(count)):
        short = min(lag for lag, value in strength.items() if value > NEAR_BEST_SHARE * best)
    return short, 4 * short


def _changes(y: np.ndarray, knees: np.ndarray) -> np.ndarray:
    previous = np.append(np.nan, forward_fill(y)[:-1])
    return np.abs(np.arcsinh(y / knees) - np.arcsinh(previous / knees))
