"""The inputs that a series' own past gives. Each reads only what was known at its forecast's origin."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from paris_lightning.basics.storable import storable

RECENT_LAGS, SHORT_CYCLES, LONG_CYCLES = 7, 4, 4
KNEE_SHARE, MIN_MEMORY = 0.1, 28
INTERMITTENT_ZERO_SHARE = 0.2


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
    last: np.ndarray
    seasonal: np.ndarray
    """In the labels' unit: the last label, and the latest one from the same point of the season."""
    lags: dict[str, np.ndarray]
    """Each is less the level and over the spread, or is a difference over the spread. It is 0 where it is unknown."""
    others: dict[str, np.ndarray]


@storable
@dataclass(frozen=True)
class Lags:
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
    recent: int = RECENT_LAGS
    short_cycles: int = SHORT_CYCLES
    long_cycles: int = LONG_CYCLES
    """So many earlier seasons of each length are averaged."""
    knee_share: float = KNEE_SHARE
    """The knee is this share of the series' mean over its last long seasons."""
    min_memory: int = MIN_MEMORY
    """The spread is measured over at least so many steps."""

    def past(self, y: np.ndarray, origins: np.ndarray, horizons: np.ndarray) -> Past:
        """`y` has one label or NaN for each tick, and `origins` are places in it that have a label."""
        labelled, held, short, long = np.isfinite(y), carried_forward(y), self.short, self.long
        knees, means, memory = self._knees(y), WindowMeans(y), max(4 * short, self.min_memory)
        changes = WindowMeans(_changes(y, knees))
        knee = knees[origins]

        def scaled(values: np.ndarray) -> np.ndarray:
            return np.arcsinh(values / knee)

        def label(places: np.ndarray) -> np.ndarray:
            return scaled(np.where(places >= 0, y[places.clip(0)], np.nan))

        count, always = np.cumsum(labelled)[origins], changes(origins, len(y))
        always = np.where((always > 0) & (count > 3), always, np.fmax(always, self.typical_spread))
        spread = sum(np.nan_to_num(changes(origins, width) - always) for width in (memory, 4 * memory)) * 0.45 + always
        level = scaled(means(origins, short))

        levels = {f"lag {lag}": scaled(held[(origins - lag).clip(0)]) for lag in range(self.recent)}
        levels |= {f"mean of {width}": scaled(means(origins, width)) for width in (2 * short, 4 * short, long)}
        differences = {}
        for name, season, cycles in (("short", short, self.short_cycles), ("long", long, self.long_cycles)):
            backs = (-(-horizons // season) + np.arange(cycles)[:, None]) * season
            then, before = label(origins + horizons - backs), label(origins - backs)
            usual = scaled(means(origins - backs, short))
            levels |= {f"a {name} season ago": then[0], f"two {name} seasons ago": then[1]}
            differences[f"change a {name} season ago"] = (then - before)[0]
            differences[f"mean change in {name} seasons"] = _mean_of_known(then - before)
            differences[f"mean rise over the level in {name} seasons"] = _mean_of_known(then - usual)
        ends = np.minimum(origins + horizons - backs + short // 2, origins)
        differences["smooth change in long seasons"] = _mean_of_known(scaled(means(ends, short)) - usual)
        differences |= {name: values - level for name, values in levels.items()}

        others = {
            f"changes in {width}": np.log1p(np.nan_to_num(changes(origins, width)) / spread)
            for width in (3, max(short, 7), memory)
        }
        others |= {"log spread": np.log(spread), "level": level, "last label": y[origins]}
        others["history"] = np.log(count.clip(max=memory))
        if self.is_intermittent:
            zeros = WindowMeans(np.where(labelled, y == 0, np.nan))
            others |= {f"zeros in {width}": zeros(origins, width) for width in (short, memory, long)}
        seasonal = held[(origins + horizons - -(-horizons // self.naive_season) * self.naive_season).clip(0)]
        record = np.fmax.accumulate(np.abs(y))[origins]
        lags = {name: np.nan_to_num(values / spread) for name, values in differences.items()}
        return Past(
            knee,
            level,
            spread,
            record,
            count,
            y[origins],
            np.where(np.isnan(seasonal), y[origins], seasonal),
            lags,
            others,
        )

    def changes(self, y: np.ndarray) -> np.ndarray:
        """The size of each step's change on the asinh scale."""
        return _changes(y, self._knees(y))

    def _knees(self, y: np.ndarray) -> np.ndarray:
        if not self.is_positive:  # far above any label, so that the scale is linear
            return np.full(len(y), 1e6 * self.typical)
        sizes = WindowMeans(np.abs(y))(np.arange(len(y)), max(self.long_cycles * self.long, 8 * self.min_memory))
        return np.where(sizes > 0, sizes, self.typical) * (1 if self.is_intermittent else self.knee_share)


class WindowMeans:
    """The mean of the known values in any window of a series."""

    def __init__(self, values: np.ndarray) -> None:
        known = np.isfinite(values)
        self._sums, self._counts = np.r_[0, np.cumsum(np.where(known, values, 0))], np.r_[0, np.cumsum(known)]

    def __call__(self, ends: np.ndarray, width: int) -> np.ndarray:
        """Over the `width` places up to each of `ends`. It is NaN if none of them has a value."""
        stops, starts = (ends + 1).clip(0), (ends + 1 - width).clip(0)
        counts = self._counts[stops] - self._counts[starts]
        return np.where(counts > 0, (self._sums[stops] - self._sums[starts]) / np.maximum(counts, 1), np.nan)


def carried_forward(values: np.ndarray) -> np.ndarray:
    """Each gap filled with the last value before it."""
    return values[np.maximum.accumulate(np.where(np.isfinite(values), np.arange(len(values)), 0))]


def covariate_lags(name: str, values: np.ndarray, origins: np.ndarray, short: int) -> dict[str, np.ndarray]:
    """The inputs of another numeric column, up to the origin."""
    held, means = carried_forward(values), WindowMeans(values)
    lags = {f"{name}, lag {lag}": held[(origins - lag).clip(0)] for lag in range(2)}
    return lags | {f"{name}, mean of {width}": means(origins, width) for width in (max(short, 3), 4 * max(short, 3))}


def known_leads(
    name: str, values: np.ndarray, origins: np.ndarray, horizons: np.ndarray, short: int
) -> dict[str, np.ndarray]:
    """The further inputs of a numeric column that is known in advance."""
    means, times = WindowMeans(values), origins + horizons
    then, usual, size = values[times], means(origins, max(short, 3)), WindowMeans(np.abs(values))(times, 8 * short)
    return {
        f"{name}, then": then,
        f"{name}, a step before then": carried_forward(values)[times - 1],
        f"{name}, recent mean then": means(times, max(short // 4, 3)),
        f"{name}, relative change": np.nan_to_num((then - usual) / np.where(size > 0, size, np.inf)),
    }


def likeliest_seasons(series: list[np.ndarray]) -> tuple[int, int]:
    """For a numeric time: the lag up to 60 at which the changes correlate most, if clearly, and four times that."""
    changes = [pd.Series(np.diff(y)) for y in series[:50] if np.isfinite(np.diff(y)).sum() > 20]
    changes = [values for values in changes if values.std() > 0]
    longest = min(60, max((len(values) for values in changes), default=0) // 3)
    with np.errstate(all="ignore"):
        strength = {
            lag: np.mean(np.nan_to_num([values.autocorr(lag) for values in changes])) for lag in range(3, longest + 1)
        }
    best = max(strength.values(), default=0)
    is_clear = best > max(0.25, 4 / np.sqrt(sum(values.count() for values in changes) or 1))
    short = min(lag for lag, value in strength.items() if value > 0.8 * best) if is_clear else 4
    return short, 4 * short


def _changes(y: np.ndarray, knees: np.ndarray) -> np.ndarray:
    return np.abs(np.arcsinh(y / knees) - np.arcsinh(np.r_[np.nan, carried_forward(y)[:-1]] / knees))


def _mean_of_known(values: np.ndarray) -> np.ndarray:
    return np.nansum(values, axis=0) / np.maximum(np.isfinite(values).sum(axis=0), 1)
