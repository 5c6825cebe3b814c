"""The recent level of a series of counts, which is the offset of a slow mover's forecast."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from paris_lightning.basics.storable import storable
from paris_lightning.tables.series.smoothing import WindowMeans, by_season, discounted_sums, moved, whole_seasons


class CountLevel(NamedTuple):
    """Each array has a value for each forecast."""

    usual_rate: np.ndarray
    """The level at the origin, per unit of exposure. It is never 0."""
    seasonal_factor: np.ndarray
    """The rate that is expected at the forecast's time, over `usual_rate`."""
    full_seasonal_factor: np.ndarray
    """The same, if the series' own season is believed."""
    latest_factor: np.ndarray
    lasting_factor: np.ndarray
    """How the expected rate changes with a short memory, and with the longest."""
    evidence: np.ndarray
    """The number of counted items that the level rests on."""
    excess: np.ndarray
    """How far the recent errors' variance exceeded Poisson's, as a multiple of that."""


@storable
@dataclass(frozen=True)
class CountLevels:
    """Exponentially smoothed levels, with and without a season, averaged by how well each has lately forecast.

    So a steady item is judged on all its history, and one that has collapsed or taken off on its last few steps.
    """

    season: int
    exposure: float = 1.0
    """The typical one, which turns a rate into a count."""
    half_lives: Sequence[float] = (0.7, 2, 6, 18, 54, 400)
    """Of the levels, in steps."""
    season_half_life: float = 6.0
    """In seasons."""
    season_priors: Sequence[float] = (1e9, 8.0, 0.7)
    """A point of the season is pulled to the mean by so many items. The first means that there is no season."""
    memory: float = 30.0
    """The half-life of the errors by which the levels are weighed."""
    half_life_costs: Sequence[float] = (7, 6, 5, 4, 2, 0)
    season_costs: Sequence[float] = (0, 2.5, 3.5)
    """By so much log-likelihood must each beat a steady level with no season, so that chance is not followed."""
    prior_count: float = 0.5
    """Jeffreys' prior: so many items are spread over the history."""
    max_fall: float = 25.0
    """A squared error below the forecast counts as at most so many variances, since a collapse is no lasting noise."""

    def __call__(self, rates: np.ndarray, origins: np.ndarray, horizons: np.ndarray) -> CountLevel:
        """`rates` are one series' labels over their exposure, and the other arrays say which forecasts are wanted."""
        y = rates.clip(0) * self.exposure
        factors = self._seasonal_factors(y)
        earlier_factors = moved(factors, self.season, 1.0)
        levels, counts = self._levels(y, earlier_factors)
        one_step_forecasts = moved(levels, 1) * earlier_factors
        weights = self._weights(y, one_step_forecasts)
        excess = self._excess(y, np.sum(moved(weights, 1) * one_step_forecasts, axis=(1, 2)))

        same_point = origins + horizons - whole_seasons(horizons, self.season)
        later_factors = np.where(same_point[:, None, None] >= 0, factors[same_point.clip(0)], 1.0)
        forecasts = levels[origins] * later_factors / self.exposure
        weights = weights[origins]
        by_half_life = weights.sum(axis=2)
        by_prior = weights.sum(axis=1)
        usual_rate = np.sum(weights * levels[origins], axis=(1, 2)) / self.exposure
        rate = np.sum(weights * forecasts, axis=(1, 2))
        return CountLevel(
            usual_rate=usual_rate,
            seasonal_factor=rate / usual_rate,
            full_seasonal_factor=np.sum(by_half_life * forecasts[:, :, -1], axis=1) / usual_rate,
            latest_factor=np.sum(by_prior * forecasts[:, 1], axis=1) / rate,
            lasting_factor=np.sum(by_prior * forecasts[:, -1], axis=1) / rate,
            evidence=np.sum(by_half_life * counts[origins], axis=1),
            excess=excess[origins],
        )

    def _seasonal_factors(self, y: np.ndarray) -> np.ndarray:
        """With the shape (places, 1, priors): each point's counts so far, over the means of the seasons up to them."""
        places = np.arange(len(y))
        is_used = np.isfinite(y) & (places >= self.season - 1)
        counted, expected = (
            discounted_sums(by_season(np.where(is_used, values, 0), self.season), self.season_half_life).ravel()
            for values in (y, WindowMeans(y)(places, self.season))
        )
        priors = np.array(self.season_priors)
        return (counted[places, None, None] + priors) / (expected[places, None, None] + priors)

    def _levels(self, y: np.ndarray, factors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The levels (places, half-lives, priors), and the items that they rest on (places, half-lives)."""
        half_lives = np.array(self.half_lives)[:, None]
        is_known = np.isfinite(y)[:, None, None]
        each_half_life = np.ones_like(half_lives)
        counts = discounted_sums(y[:, None, None] * each_half_life, half_lives)
        steps = discounted_sums(is_known * factors * each_half_life, half_lives)
        floor = self.prior_count / np.cumsum(is_known, axis=0).clip(1)
        return counts / steps.clip(1e-300) + floor, counts[:, :, 0] + self.prior_count

    def _weights(self, y: np.ndarray, forecasts: np.ndarray) -> np.ndarray:
        """Each level's quasi-likelihood: that of Poisson, tempered by the dispersion that the best level leaves."""
        counts = y[:, None, None]
        half_deviances = forecasts - counts + counts * np.log(counts.clip(1e-300) / forecasts)
        losses = discounted_sums(half_deviances, self.memory)
        least = losses.min(axis=(1, 2), keepdims=True)
        # A 0 says little of the dispersion, so the least loss is set against the number of steps that had a sale.
        sales = discounted_sums(counts > 0, self.memory)
        dispersion = (2 * least / (sales + 1)).clip(1)
        costs = np.add.outer(self.half_life_costs, self.season_costs)
        likelihoods = np.exp((least - losses) / dispersion - costs)
        return likelihoods / likelihoods.sum(axis=(1, 2), keepdims=True)

    def _excess(self, y: np.ndarray, forecasts: np.ndarray) -> np.ndarray:
        squares = (y - forecasts) ** 2
        squares = np.where(y < forecasts, np.minimum(squares, self.max_fall * (y + 1)), squares)
        precisions = np.where(np.isfinite(y), 1 / (1 + forecasts), np.nan)
        observed = discounted_sums(precisions * squares, self.memory)
        expected = discounted_sums(precisions * forecasts, self.memory)
        return ((observed + 1) / (expected + 1) - 1).clip(0)
