"""Running means of a series. The value at a place reads nothing after that place, and skips what is missing."""

import numpy as np


class WindowMeans:
    """The mean of the known values in any window of a series."""

    def __init__(self, values: np.ndarray) -> None:
        known = np.isfinite(values)
        self._sums = np.concatenate([[0], np.where(known, values, 0).cumsum()])
        self._counts = np.concatenate([[0], known.cumsum()])

    def __call__(self, ends: np.ndarray, width: int) -> np.ndarray:
        """Over the `width` places up to each of `ends`. It is NaN if none of them has a value."""
        stops = np.maximum(ends + 1, 0)
        starts = np.maximum(ends + 1 - width, 0)
        counts = self._counts[stops] - self._counts[starts]
        sums = self._sums[stops] - self._sums[starts]
        return np.where(counts > 0, sums / np.maximum(counts, 1), np.nan)


def discounted_sums(values: np.ndarray, half_life: float | np.ndarray) -> np.ndarray:
    """Down the first axis, the sums with weights that halve every `half_life` places. A gap counts as 0."""
    sums = np.where(np.isfinite(values), values, 0.0)
    reach = 1
    while reach < len(sums):  # each pass doubles the number of places that are summed
        sums[reach:] += 0.5 ** (reach / half_life) * sums[:-reach]
        reach *= 2
    return sums


def smoothed(values: np.ndarray, half_life: float) -> np.ndarray:
    """The exponentially weighted means of the known values, or NaN before the first."""
    both = discounted_sums(np.stack([values, np.isfinite(values)], axis=1), half_life)
    sums, weights = both.swapaxes(0, 1)
    return sums / np.where(weights > 0, weights, np.nan)


def by_season(values: np.ndarray, season: int) -> np.ndarray:
    """With a line for each season, and so a column for each point of it. The last line is filled up with NaN."""
    return np.append(values, np.full(-len(values) % season, np.nan)).reshape(-1, season)


def at(values: np.ndarray, places: np.ndarray) -> np.ndarray:
    """The values at these places, and NaN before the first."""
    return np.where(places >= 0, values[np.maximum(places, 0)], np.nan)


def whole_seasons(horizons: np.ndarray, season: int) -> np.ndarray:
    """Each horizon rounded up to whole seasons, in steps. A forecast's time, moved back so far, is known."""
    return -(-horizons // season) * season


def moved(values: np.ndarray, steps: int, fill: float = np.nan) -> np.ndarray:
    """At each place, the values of so many steps before."""
    result = np.full(values.shape, fill)
    result[steps:] = values[: max(len(values) - steps, 0)]
    return result


def median_of_known(values: np.ndarray) -> np.ndarray:
    """Down the first axis of a matrix. It is NaN where none is known."""
    ordered = np.sort(values, axis=0)  # NaN sorts last
    counts = np.isfinite(values).sum(axis=0)
    columns = np.arange(len(counts))
    return (ordered[(counts - 1) // 2, columns] + ordered[counts // 2, columns]) / 2


def mean_of_known(values: np.ndarray) -> np.ndarray:
    """Down the first axis. It is 0 where none is known."""
    return np.nansum(values, axis=0) / np.maximum(np.isfinite(values).sum(axis=0), 1)
