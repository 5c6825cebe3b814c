"""The scores of a forecaster's backtests, beside those of persistence and the seasonal naive forecast."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from paris_lightning.contracts import Dataset, Fit
from paris_lightning.runs import history
from paris_lightning.tables.series.prepare import SeriesDomain
from paris_lightning.tables.series.recipe import ForecastRecipe

ERRORS = ["CRPS", "MAE", "persistence", "seasonal naive"]
"""The last two are MAEs. The CRPS of a point forecast is its MAE, so they compare with both of the first two."""
SHARES = ["below", "coverage", "above"]
"""Where the labels lie relative to the 90% interval."""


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
    """What divides each forecast's errors. In a panel, it is its series' MAE of persistence, or NaN if that is 0."""

    @classmethod
    def of(cls, dataset: Dataset, fit: Fit) -> "Backtests | None":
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
        points = table["y_median"], table["persistence"], table["seasonal_naive"].fillna(table["persistence"])
        columns = [table["crps"], *((labels - point).abs() for point in points), below, ~(below | above), above]
        scores = pd.concat(columns, axis=1, keys=[*ERRORS, *SHARES]).astype(float)
        scales = scores["persistence"].groupby(names).transform("mean").replace(0, np.nan)
        if names.nunique() == 1 or scales.isna().all():
            scales = pd.Series(1.0, table.index)
        return cls(recipe, domain, table, names, scores, scales)

    @property
    def is_scaled(self) -> bool:
        return bool((self.scales != 1).any())

    @property
    def scaled(self) -> pd.DataFrame:
        return self.scores[ERRORS].div(self.scales, axis=0).join(self.scores[SHARES])

    def by_horizon(self, most: int) -> pd.DataFrame:
        """The mean scaled scores. Neighbouring horizons are pooled, so that there are at `most` so many lines."""
        width = -(-self.recipe.horizon // most)
        longest = self.recipe.horizon
        table = _means(self.scaled, (self.forecasts["horizon"] - 1) // width * width + 1)
        spans = [(first, min(first + width - 1, longest)) for first in table.index]
        return table.set_axis([f"{first}" if first == last else f"{first} to {last}" for first, last in spans])

    def by_series(self) -> pd.DataFrame:
        """The mean scores in the target's unit, and as `ratio` the CRPS over the better naive forecast's."""
        table = _means(self.scores, self.names)
        return table.assign(ratio=table["CRPS"] / table[ERRORS[2:]].min(axis=1).replace(0, np.nan))

    def peaks(self, count: int, apart: int) -> list[tuple[str, pd.Series]]:
        """The highest labels, each with its series' name and that series' labels up to `apart` steps around it.

        In a panel, each series gives at most one, and a height is the scaled distance from the series' median.
        """
        labels = self.forecasts["y_true"]
        times = self.forecasts["time"]
        heights = ((labels - labels.groupby(self.names).transform("median")) / self.scales).dropna()
        panel = history.by_name(self.recipe, self.domain.table, self.domain.panel)
        peaks: list[tuple[str, pd.Series]] = []
        while len(heights) and len(peaks) < count:
            name = self.names[heights.idxmax()]
            time = times[heights.idxmax()]
            observed = history.observed(self.recipe, self.domain.table, panel[name])
            place = observed.index.get_loc(time)
            around = observed.iloc[max(place - apart, 0) : place + apart + 1].rename(time)
            peaks.append((name, around))
            is_spent = (self.names == name) & (times.isin(around.index) | (self.names.nunique() >= count))
            heights = heights[~is_spent[heights.index]]
        return peaks


def _means(scores: pd.DataFrame, keys: pd.Series) -> pd.DataFrame:
    groups = scores.groupby(keys)
    return groups.mean().assign(forecasts=groups.size())
