"""Running means of a series. The value at a place reads nothing after that place, and skips what is missing."""

import numpy as np


class WindowMeans:
    """The mean of the known values in any window of a series."""

    def __init__(self, values: np.ndarray) -> None:
        known = np.isfinite(values)
        self._sums = np.r_[0, np.cumsum(np.where(known, values, 0))]
        self._counts = np.r_[0, np.cumsum(known)]

    def __call__(self, ends: np.ndarray, width: int) -> np.ndarray:
        """Over the `width` places up to each of `ends`. It is NaN if none of them has a value."""
        stops = (ends + 1).clip(0)
        starts = (ends + 1 - width).clip(0)
        counts = self._counts[stops] - self._counts[starts]
        sums = self._sums[stops] - self._sums[starts]
        return np.where(counts > 0, sums / np.maximum(counts, 1), np.nan)


def discounted_sums(values: np.ndarray, half_life: float | np.ndarray) -> np.ndarray:
    """Down the first axis, the sums with weights that halve every `half_life` places. NaN counts as 0."""
    sums = np.nan_to_num(values).astype(float)
    reach = 1
    while reach < len(sums):  # each pass doubles the number of places that are summed
        sums[reach:] += 0.5 ** (reach / half_life) * sums[:-reach]
        reach *= 2
    return sums


def smoothed(values: np.ndarray, half_life: float) -> np.ndarray:
    """The exponentially weighted means of the known values, or NaN before the first."""
    weights = discounted_sums(np.isfinite(values), half_life)
    return discounted_sums(values, half_life) / np.where(weights > 0, weights, np.nan)


def by_season(values: np.ndarray, season: int) -> np.ndarray:
    """With a line for each season, and so a column for each point of it. The last line is filled up with NaN."""
    return np.append(values, np.full(-len(values) % season, np.nan)).reshape(-1, season)


def at(values: np.ndarray, places: np.ndarray) -> np.ndarray:
    """The values at these places, and NaN before the first."""
    return np.where(places >= 0, values[places.clip(0)], np.nan)


def whole_seasons(horizons: np.ndarray, season: int) -> np.ndarray:
    """Each horizon rounded up to whole seasons, in steps. A forecast's time, moved back so far, is known."""
    return -(-horizons // season) * season


def mean_of_known(values: np.ndarray) -> np.ndarray:
    """Down the first axis. It is 0 where none is known."""
    return np.nansum(values, axis=0) / np.maximum(np.isfinite(values).sum(axis=0), 1)
