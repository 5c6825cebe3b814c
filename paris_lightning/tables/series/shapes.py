"""The inputs that tell a season's shape from a moving level, as Holt and Winters' smoothing does."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from paris_lightning.basics.storable import storable
from paris_lightning.tables.series.smoothing import WindowMeans, at, by_season, mean_of_known, smoothed, whole_seasons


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
            medians = _rolling(by_season(rises, season), self.median_cycles, "median").ravel()
            levels[f"{name} season's median shape"] = WindowMeans(z)(origins, season) + at(medians, same_point)
        for width in (self.short, 4 * self.short):
            levels[f"median of {width}"] = _rolling(z, width, "median")[origins]
        return levels | {f"lowest of {4 * self.short}": _rolling(z, 4 * self.short, "min")[origins]}

    def holidays(self, z: np.ndarray, origins: np.ndarray, horizons: np.ndarray) -> dict[str, np.ndarray]:
        """How far the forecast's time, and its origin, stood out from their neighbours in earlier years."""
        if not self._has_holidays:
            return {}
        _, _, adjusted = self._split(z, self.short)
        reach = max(self.short, 3)
        surroundings = _rolling(adjusted, 2 * reach + 1, "median")  # of the place `reach` before each
        years = {"weekday": 364, "date": 365} if self.long == 364 else {"point": self.long}
        holidays = {}
        for by, year in years.items():
            for name, places in (("holiday", origins + horizons), ("origin's holiday", origins)):
                earlier = places - year * np.arange(1, self.holiday_years + 1)[:, None]
                earlier = np.where(earlier + reach <= origins, earlier, -1 - reach)
                excess = at(adjusted, earlier) - at(surroundings, earlier + reach)
                holidays[f"{name} in long seasons, by {by}"] = mean_of_known(excess)
        return holidays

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


def _rolling(values: np.ndarray, width: int, how: str) -> np.ndarray:
    """Down the first axis, the "median" or the "min" of the known values among the last `width`."""
    columns = values.reshape(len(values), -1)
    # The columns are laid end to end, a window apart, since pandas is slow on many short ones.
    padded = np.pad(columns, ((0, width), (0, 0)), constant_values=np.nan)
    results = pd.Series(padded.ravel(order="F")).rolling(width, min_periods=1).agg(how).to_numpy()
    return results.reshape(padded.shape, order="F")[: len(values)].reshape(values.shape)
