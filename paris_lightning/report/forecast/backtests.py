"""The scores of a forecaster's backtests, beside those of persistence and the seasonal naive forecast."""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd

from paris_lightning.contracts import Dataset, Fit
from paris_lightning.runs import history
from paris_lightning.tables.series.prepare import SeriesDomain
from paris_lightning.tables.series.recipe import ForecastRecipe

NAIVE = ["persistence", "seasonal naive"]
ERRORS = ["CRPS", "MAE", *NAIVE]
"""The last two are MAEs. The CRPS of a point forecast is its MAE, so they compare with both of the first two."""
SHARES = ["below", "coverage", "above"]
"""Where the labels lie relative to the 90% interval."""
SLOW_ZERO_SHARE = 0.25
"""A series is a slow mover if at least this share of its labels is 0."""


@dataclass(frozen=True)
class Peak:
    series: str
    time: pd.Timestamp | float
    labels: pd.Series
    """The series' labels around the peak, by their times."""


@dataclass(frozen=True)
class Backtests:
    recipe: ForecastRecipe
    domain: SeriesDomain
    forecasts: pd.DataFrame
    """The lines of backtests.csv."""
    names: pd.Series
    """Each forecast's series."""
    scores: pd.DataFrame
    """Each forecast's `ERRORS` and `SHARES`."""
    scales: pd.Series
    """What divides each forecast's errors. In a panel it is the largest of its series' three MAEs, or NaN if that is 0.

    No series can then count for much more than any other, however badly one of the three forecasts it.
    """

    @classmethod
    def of(cls, dataset: Dataset, fit: Fit) -> "Backtests | None":
        """Score each forecast of the fit's backtests, or return None if it has none."""
        recipe = dataset.recipe
        domain = dataset.domain
        table = fit.backtests
        assert isinstance(recipe, ForecastRecipe)
        assert isinstance(domain, SeriesDomain)
        if table is None or table.empty:
            return None
        labels = table["y_true"]
        names = history.series_names(table, recipe.series)
        below = labels < table["y_low"]
        above = labels > table["y_high"]
        seasonal_naive = table["seasonal_naive"].fillna(table["persistence"])
        columns = {
            "CRPS": table["crps"],
            "MAE": (labels - table["y_median"]).abs(),
            "persistence": (labels - table["persistence"]).abs(),
            "seasonal naive": (labels - seasonal_naive).abs(),
            "below": below,
            "coverage": ~(below | above),
            "above": above,
        }
        scores = pd.DataFrame(columns).astype(float)
        scales = scores[["MAE", *NAIVE]].groupby(names).transform("mean").max(axis=1).replace(0, np.nan)
        if names.nunique() == 1 or scales.isna().all():
            scales = pd.Series(1.0, table.index)
        return cls(recipe, domain, table, names, scores, scales)

    @property
    def is_scaled(self) -> bool:
        return bool((self.scales != 1).any())

    @property
    def scaled(self) -> pd.DataFrame:
        return self.scores[ERRORS].div(self.scales, axis=0).join(self.scores[SHARES])

    def by_horizon(self, max_lines: int) -> pd.DataFrame:
        """The mean scaled scores. Neighbouring horizons are pooled, so that there are at most `max_lines` lines."""
        longest = self.recipe.horizon
        width = math.ceil(longest / max_lines)
        first_of_line = (self.forecasts["horizon"] - 1) // width * width + 1
        table = _means(self.scaled, first_of_line)
        spans = [(first, min(first + width - 1, longest)) for first in table.index]
        return table.set_axis([f"{first}" if first == last else f"{first} to {last}" for first, last in spans])

    def by_series(self) -> pd.DataFrame:
        """The mean scores in the target's unit, with the largest series first.

        `ratio` and `median_ratio` are the CRPS and the MAE over the better naive forecast's.
        """
        table = _means(self.scores, self.names).loc[self.volumes.index]
        better_naive = table[NAIVE].min(axis=1).replace(0, np.nan)
        return table.assign(ratio=table["CRPS"] / better_naive, median_ratio=table["MAE"] / better_naive)

    @property
    def volumes(self) -> pd.Series:
        """Each series' sum of absolute labels, with the largest first."""
        sums = self.forecasts["y_true"].abs().groupby(self.names).sum()
        return sums.sort_values(ascending=False, kind="stable")

    def by_speed(self) -> pd.DataFrame:
        """A planner's scores of `y_pred`, for the fast and the slow movers. It is empty if a label is negative.

        WAPE and bias are the absolute and the signed errors over the sum of the labels. The service level is the
        share of labels that the 95% quantile is enough for.
        """
        forecasts = self.forecasts
        labels = forecasts["y_true"]
        if (labels < 0).any():
            return pd.DataFrame()
        is_slow = (labels == 0).groupby(self.names).transform("mean") >= SLOW_ZERO_SHARE
        speeds = is_slow.map({False: "fast", True: "slow"})
        errors = forecasts["y_pred"] - labels
        parts = self.scores[NAIVE].assign(WAPE=errors.abs(), bias=errors)
        totals = labels.groupby(speeds).sum().replace(0, np.nan)
        table = parts.groupby(speeds).sum().div(totals, axis=0)
        service = 1 - self.scores["above"].groupby(speeds).mean()
        return table.assign(series=self.names.groupby(speeds).nunique(), service=service)

    def peaks(self, count: int, steps_around: int) -> list[Peak]:
        """The highest labels, each with up to `steps_around` labels on either side.

        A height is the scaled distance from the series' median. Of `count` series or more, the largest give one each.
        """
        labels = self.forecasts["y_true"]
        times = self.forecasts["time"]
        medians = labels.groupby(self.names).transform("median")
        is_large = self.names.isin(self.volumes.index[:count])
        heights = ((labels - medians) / self.scales.fillna(1))[is_large]
        panel = history.by_name(self.domain.panel)
        one_per_series = self.names.nunique() >= count
        peaks: list[Peak] = []
        while len(heights) and len(peaks) < count:
            highest = heights.idxmax()
            name = self.names[highest]
            time = times[highest]
            observed = history.observed(self.recipe, self.domain.table, panel[name])
            place = observed.index.get_loc(time)
            around = observed.iloc[max(place - steps_around, 0) : place + steps_around + 1]
            peaks.append(Peak(name, time, around))
            is_spent = self.names == name
            if not one_per_series:
                is_spent &= times.isin(around.index)
            heights = heights[~is_spent[heights.index]]
        return peaks


def _means(scores: pd.DataFrame, keys: pd.Series) -> pd.DataFrame:
    groups = scores.groupby(keys)
    return groups.mean().assign(forecasts=groups.size())
