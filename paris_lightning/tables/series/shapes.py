"""The inputs that tell a season's shape from a moving level, as Holt and Winters' smoothing does."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from paris_lightning.basics.storable import storable
from paris_lightning.tables.series.smoothing import (
    WindowMeans,
    at,
    by_season,
    mean_of_known,
    median_of_known,
    smoothed,
    whole_seasons,
)


@storable
@dataclass(frozen=True)
class Shapes:
    """A season's *shape* is how far each point of it usually lies from the mean of the season up to it.

    Its methods take the labels `z` of one series, on a scale on which the shape adds to the level.
    """

    short: int
    long: int
    shape_half_life: float = 8.0
    """In seasons."""
    short_half_lives: Sequence[float] = (0.2, 1.5, 5, 20)
    long_half_lives: Sequence[float] = (1.5, 20)
    """In steps, those of the levels that are left once the shape of the short or the long season is taken out."""
    median_cycles: int = 5
    """A median over so many seasons is a shape that one holiday does not bend."""
    max_shaped_ratio: int = 8
    """A long season of more short ones, such as a year of days, recurs too seldom for a shape. It has holidays."""
    holiday_years: int = 3

    def levels(self, z: np.ndarray, origins: np.ndarray, horizons: np.ndarray) -> dict[str, np.ndarray]:
        """Simple forecasts of `z`."""
        levels = {}
        long_half_lives = () if self._has_holidays else self.long_half_lives
        seasons = (("short", self.short, self.short_half_lives), ("long", self.long, long_half_lives))
        for name, season, half_lives in seasons:
            rises, shape, adjusted = self._split(z, season)
            same_point = origins + horizons - whole_seasons(horizons, season)
            for half_life in half_lives:
                level = smoothed(adjusted, half_life)[origins]
                levels[f"{name} season's shape, smoothed by {half_life:g}"] = level + at(shape, same_point)
            medians = median_of_known(at(rises, same_point - season * np.arange(self.median_cycles)[:, None]))
            levels[f"{name} season's median shape"] = WindowMeans(z)(origins, season) + medians
        for width in (self.short, 4 * self.short):
            levels[f"median of {width}"] = _rolling(z, origins, width, "median")
        return levels | {f"lowest of {4 * self.short}": _rolling(z, origins, 4 * self.short, "min")}

    def holidays(self, z: np.ndarray, origins: np.ndarray, horizons: np.ndarray) -> dict[str, np.ndarray]:
        """How far the forecast's time, and its origin, stood out from their neighbours in earlier years."""
        if not self._has_holidays:
            return {}
        _, _, adjusted = self._split(z, self.short)
        reach = max(self.short, 3)
        years = {"weekday": 364, "date": 365} if self.long == 364 else {"point": self.long}
        years_back = np.arange(1, self.holiday_years + 1)[:, None]
        places = {
            f"{name} in long seasons, by {by}": times - year * years_back
            for by, year in years.items()
            for name, times in (("holiday", origins + horizons), ("origin's holiday", origins))
        }
        earlier = np.stack(list(places.values()), axis=1)  # with the shape (years, inputs, forecasts)
        earlier = np.where(earlier + reach <= origins, earlier, -1 - reach)
        excess = at(adjusted, earlier) - _rolling(adjusted, earlier + reach, 2 * reach + 1, "median")
        return dict(zip(places, mean_of_known(excess), strict=True))

    def surprises(self, z: np.ndarray) -> np.ndarray:
        """The size of each step's change that the season does not explain."""
        _, _, adjusted = self._split(z, self.short if self._has_holidays else self.long)
        level = smoothed(adjusted, min(self.long_half_lives))
        return np.abs(adjusted - at(level, np.arange(len(z)) - 1))

    @property
    def _has_holidays(self) -> bool:
        return self.long > self.max_shaped_ratio * self.short

    def _split(self, z: np.ndarray, season: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """At each place: the rise over its season's mean, the shape, and the label less the shape a season before."""
        places = np.arange(len(z))
        rises = np.where(places >= season - 1, z - WindowMeans(z)(places, season), np.nan)
        shape = smoothed(by_season(rises, season), self.shape_half_life).ravel()
        return rises, shape, z - at(shape, places - season)


def _rolling(values: np.ndarray, ends: np.ndarray, width: int, how: str) -> np.ndarray:
    """The "median" or the "min" of the known values among the `width` up to each of `ends`. It is NaN if none is."""
    read = ends[ends >= 0]
    if not len(read):
        return np.full(ends.shape, np.nan)
    start = max(read.min() + 1 - width, 0)
    windows = pd.Series(values[start : read.max() + 1], copy=False).rolling(width, min_periods=1)
    return at(getattr(windows, how)().to_numpy(), ends - start)
