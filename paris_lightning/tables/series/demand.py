"""Censored labels of a series, such as sales that a stock-out cut short, and the demand that lay behind them.

Each bound is replaced by a draw of its true value, as in a table. The draw is from a Tobit model of the series' own
past: on a square-root scale, a normal distribution about a smoothed level, plus a season and the known columns' effect.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import special

from paris_lightning.basics.ridge import solve_ridge
from paris_lightning.basics.storable import storable
from paris_lightning.tables.series.panel import Series
from paris_lightning.tables.series.smoothing import by_season, moved, smoothed
from paris_lightning.tables.splits import GOLDEN
from paris_lightning.tables.table import Table

PASSES = 20
"""Each pass completes the labels from those of the pass before, as in the EM algorithm."""
HALF_LIVES = (2.0, 6.0, 18.0, 54.0)
"""The candidates for the level's, in steps."""
SPREAD_HALF_LIFE = 100.0
SEASON_HALF_LIFE = 10.0
"""In steps, and in seasons."""
PRIOR_SEASONS = 2.0
"""A season's effect is shrunk towards 0, which counts as so many seasons."""
PENALTY = 1.0
MAX_FITTED_SERIES = 20
MAX_SCORE = 6.0


@storable
@dataclass(frozen=True)
class Demand:
    """A label's draw depends on no later row, so that a replay is fair."""

    season: int
    is_positive: bool
    half_life: float = HALF_LIVES[-1]
    effects: np.ndarray = field(default_factory=lambda: np.zeros(0))
    """Of each known column's departure from its mean so far, in spreads."""
    passes: int = PASSES
    spread_half_life: float = SPREAD_HALF_LIFE
    season_half_life: float = SEASON_HALF_LIFE
    prior_seasons: float = PRIOR_SEASONS
    max_score: float = MAX_SCORE
    stride: float = GOLDEN
    """The draws' levels advance by this much from one tick to the next, and so cover 0 to 1 evenly."""

    @classmethod
    def fit(cls, past: list["Sales"], season: int, is_positive: bool) -> "Demand":
        """Choose the half-life with the highest likelihood, and the known columns' effects."""
        censored = [sales for sales in past if sales.signs.any()] or past
        tried = censored[:: len(censored) // MAX_FITTED_SERIES + 1]
        plain = cls(season, is_positive, effects=np.zeros(past[0].known.shape[1]))
        candidates = [replace(plain, half_life=half_life)._with_effects(tried) for half_life in HALF_LIVES]
        return min(candidates, key=lambda demand: sum(map(demand._loss, tried)))

    def complete(self, sales: "Sales", first_tick: int) -> np.ndarray:
        """The labels with a draw in place of each bound."""
        if not sales.signs.any():
            return sales.y
        means, spreads, _ = self._moments(sales)
        scores = self._scores(sales, means, spreads)
        levels = 0.01 + 0.98 * ((first_tick + np.arange(len(means))) * self.stride % 1)
        beyond = -special.ndtri(levels * special.ndtr(-scores))
        z = self._bounds(sales) + sales.signs * spreads * (beyond - scores)
        draws = (z.clip(0) ** 2 if self.is_positive else z) * sales.exposure
        draws = np.where(sales.are_whole, np.round(draws), draws)
        return np.where((sales.signs != 0) & np.isfinite(draws), draws, sales.y)

    def _scaled(self, rates: np.ndarray) -> np.ndarray:
        return np.sqrt(rates.clip(0)) if self.is_positive else rates

    def _bounds(self, sales: "Sales") -> np.ndarray:
        """The scaled labels. A count that is above its bound is so by at least half a unit, before rounding."""
        return self._scaled((sales.y + 0.5 * sales.signs * sales.are_whole) / sales.exposure)

    def _scores(self, sales: "Sales", means: np.ndarray, spreads: np.ndarray) -> np.ndarray:
        """How many spreads each label lies from its mean, in the direction in which it is censored."""
        scores = np.where(sales.signs < 0, -1, 1) * (self._bounds(sales) - means) / spreads
        return scores.clip(-self.max_score, self.max_score)

    def _moments(self, sales: "Sales") -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each label's mean and spread given the earlier ones, and its expected value given its bound as well."""
        bounds = self._bounds(sales)
        is_bound = sales.signs != 0
        expected = bounds
        variances = np.zeros(len(bounds))
        shifts = np.zeros(len(bounds))
        effects = sales.departures @ self.effects if len(self.effects) else 0.0
        for _ in range(self.passes):
            level = moved(smoothed(expected - shifts, self.half_life), 1)
            means = level + self._seasonal(expected - shifts - level) + shifts
            spreads = np.sqrt(moved(smoothed((expected - means) ** 2 + variances, self.spread_half_life), 1))
            spreads[~(spreads > 0)] = np.nan
            shifts = np.nan_to_num(effects * spreads)
            scores = self._scores(sales, means, spreads)
            hazards = np.exp(-(scores**2) / 2 - special.log_ndtr(-scores)) / np.sqrt(2 * np.pi)
            expected = bounds + np.nan_to_num(sales.signs * spreads * (hazards - scores))
            variances = np.nan_to_num(is_bound * spreads**2 * (1 + hazards * (scores - hazards)))
        return means, spreads, expected

    def _seasonal(self, residuals: np.ndarray) -> np.ndarray:
        """The shrunk mean of the earlier residuals at the same point of the season."""
        if self.season == 1:
            return np.zeros(len(residuals))
        seasons = by_season(residuals, self.season)
        counts = np.cumsum(np.isfinite(seasons), axis=0) - np.isfinite(seasons)
        means = np.nan_to_num(moved(smoothed(seasons, self.season_half_life), 1))
        return (means * counts / (counts + self.prior_seasons)).ravel()[: len(residuals)]

    def _with_effects(self, past: list["Sales"]) -> "Demand":
        """Regress the errors on the known columns, a few times, since the effects change the completed labels."""
        if not len(self.effects):
            return self
        demand = self
        x = np.concatenate([sales.departures for sales in past])
        for _ in range(3):
            moments = map(demand._moments, past)
            errors = np.concatenate([(expected - means) / spreads for means, spreads, expected in moments])
            used = np.isfinite(errors)
            change = solve_ridge(x[used], errors[used].clip(-self.max_score, self.max_score), PENALTY)
            demand = replace(demand, effects=demand.effects + change)
        return demand

    def _loss(self, sales: "Sales") -> float:
        """The negative log-likelihood, less a constant."""
        means, spreads, _ = self._moments(sales)
        scores = self._scores(sales, means, spreads)
        return float(np.nansum(np.where(sales.signs != 0, -special.log_ndtr(-scores), scores**2 / 2 + np.log(spreads))))


@dataclass(frozen=True)
class Sales:
    """One series by tick."""

    y: np.ndarray
    signs: np.ndarray
    """`Rows.censoring`."""
    exposure: np.ndarray
    known: np.ndarray
    """The numeric columns that are known in advance (ticks, columns)."""

    @classmethod
    def of(cls, table: Table, series: Series, known: list[np.ndarray], end: float = np.inf) -> "Sales":
        """Up to the tick `end`. `known` holds those columns for all of the table's rows."""
        assert table.censoring is not None
        before = series.ticks() < end
        exposure = np.ones(len(table.y)) if table.exposure is None else table.exposure
        y, signs, exposure, *columns = (
            series.values(each)[before] for each in (table.y, table.censoring, exposure, *known)
        )
        y[list(series.typos)] = np.nan
        signs = np.where(np.isfinite(y), signs, 0)
        return cls(y, signs, np.where(exposure > 0, exposure, np.nan), np.reshape(columns, (len(known), len(y))).T)

    @cached_property
    def are_whole(self) -> np.ndarray:
        """For each tick, whether the labels up to it are."""
        return np.logical_and.accumulate(np.nan_to_num(self.y) % 1 == 0)

    @cached_property
    def departures(self) -> np.ndarray:
        """Each known value less its column's mean so far, in standard deviations so far."""
        so_far = pd.DataFrame(self.known).expanding()
        deviations = so_far.std().to_numpy()
        return np.nan_to_num((self.known - so_far.mean().to_numpy()) / np.where(deviations > 0, deviations, np.inf))
