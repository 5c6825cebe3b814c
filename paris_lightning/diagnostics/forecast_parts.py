"""How much of a series' forecast is its level, its season, its recent change, and each of its other columns.

The level is what the model would forecast at the series' present level, on average over other times of its season.
The other parts are Shapley values. Each stands for a group of a forecast's raw columns, which come either from the
forecast itself or from one that was made at another origin.
"""

import re
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from paris_lightning.contracts import Rows
from paris_lightning.diagnostics.shapley import Breakdown, shapley_values
from paris_lightning.errors import UserError
from paris_lightning.tables.series.baseline import LAG_PREFIX, private
from paris_lightning.tables.series.count_levels import CountLevel
from paris_lightning.tables.series.recipe import ForecastRecipe

SEASON = "season "
RECENT_CHANGE = "recent change "
"""Their last space tells them from a user's column."""
SEASONAL_LAG = re.compile("season|holiday|year")
COUNT_FACTORS = [private(name) for name in CountLevel._fields if name.endswith("factor")]
"""They are to a slow mover what the lags are to a fast one."""
BUDGET = 400
"""The other origins have about so many forecasts in all."""
MIN_ORIGINS = 14


def forecast_parts(
    means_of: Callable[[Rows], np.ndarray], recipe: ForecastRecipe, wanted: Rows, others: Rows
) -> Breakdown:
    """Split the sum of the means of some forecasts. The `baseline` of the result is the level.

    Args:
        wanted: forecasts of one series from one origin, with their `earlier` ones.
        others: that series' forecasts from other origins, for every horizon.
    """
    assert wanted.raw is not None
    assert others.raw is not None
    places = _places_by_origin(others, wanted.info["horizon"].to_numpy())
    raw = pd.concat([wanted.raw, others.raw.iloc[places.ravel()]], ignore_index=True)
    groups = _column_groups(recipe, list(wanted.raw))
    steps = len(wanted)

    def totals(sources: Rows) -> np.ndarray:
        """`sources.x` says from which origin each group's columns come. Origin 0 is the wanted one."""
        origins = sources.x.astype(int)
        mixed = wanted[np.tile(np.arange(steps), len(origins))]
        assert mixed.raw is not None
        taken: dict[str, Any] = {}
        for origin, columns in zip(origins.T, groups.values(), strict=True):
            lines = (origin[:, None] * steps + np.arange(steps)).ravel()
            taken |= {name: raw[name].iloc[lines].array for name in columns}
        mixed = replace(mixed, raw=mixed.raw.assign(**taken))

        # The correction by the latest errors is part of the recent change.
        is_corrected = np.repeat(origins[:, list(groups).index(RECENT_CHANGE)] == 0, steps)
        means = np.empty(len(mixed))
        for mask, earlier in ((is_corrected, wanted.earlier), (~is_corrected, None)):
            if mask.any():
                means[mask] = means_of(recipe.encode(replace(mixed[np.flatnonzero(mask)], earlier=earlier)))
        return means.reshape(-1, steps).sum(axis=1)

    numbers = np.arange(len(places) + 1)
    sources = Rows(
        np.repeat(numbers[:, None], len(groups), axis=1), np.zeros(len(numbers)), pd.DataFrame(index=numbers)
    )
    slices = {name: slice(place, place + 1) for place, name in enumerate(groups)}
    return shapley_values(totals, sources[numbers[:1]], sources[numbers[1:]], slices)


def _places_by_origin(rows: Rows, horizons: np.ndarray) -> np.ndarray:
    """The positions (origins, horizons) of the forecasts from a sample of the origins that have all of them."""
    table = rows.info.assign(position=np.arange(len(rows))).pivot(index="origin", columns="horizon", values="position")
    positions = table.reindex(columns=horizons).dropna().to_numpy(int)
    if not len(positions):
        raise UserError("the series is too short to compare this forecast with earlier ones. Give a longer history")
    count = max(MIN_ORIGINS, BUDGET // len(horizons))
    return np.random.default_rng(0).permutation(positions)[:count]


def _column_groups(recipe: ForecastRecipe, columns: list[str]) -> dict[str, list[str]]:
    """Each part's raw columns. Those of no part give the series' scale, and so stay as they are."""
    of_covariates = {
        covariate: [name for name in columns if _is_of(name, covariate)] for covariate in recipe.covariates
    }
    taken = {name for names in of_covariates.values() for name in names}
    lags = [name for name in columns if (name.startswith(LAG_PREFIX) or name in COUNT_FACTORS) and name not in taken]
    seasonal = [name for name in lags if SEASONAL_LAG.search(name)]
    groups = {
        SEASON: seasonal + [name for name in columns if name == recipe.time],
        RECENT_CHANGE: [name for name in lags if name not in seasonal],
    }
    return groups | of_covariates


def _is_of(column: str, covariate: str) -> bool:
    return column == covariate or column.removeprefix(LAG_PREFIX).startswith(f"{covariate}, ")
