"""The observed labels of a table's series, as the pictures of forecasts show them."""

from collections.abc import Sequence
from typing import Any

import pandas as pd

from paris_lightning.basics.phrases import printable
from paris_lightning.tables.series.panel import Series
from paris_lightning.tables.series.recipe import ForecastRecipe
from paris_lightning.tables.table import Table


def series_names(table: pd.DataFrame, columns: Sequence[str]) -> pd.Series:
    """The name of each line's series, such as "north, 3". A single series is called ""."""
    names = pd.Series("", table.index)
    for place, column in enumerate(columns):
        separator = ", " if place else ""
        names = names + separator + table[column].astype(str)
    return names


def observed(recipe: ForecastRecipe, table: Table, series: Series) -> pd.Series:
    """A series' labels by time, with NaN where one is missing."""
    times = recipe.clock.shown(series.times())
    return pd.Series(series.values(table.y), index=times)


def by_name(panel: list[Series]) -> dict[str, Series]:
    """The panel's series under their `series_names`."""
    return {str(series): series for series in panel}


def format_time(time: Any) -> str:
    """A time with no seconds if they are 0, and with no hour if it is midnight."""
    if not isinstance(time, pd.Timestamp):
        return f"{time:.10g}"
    return f"{time:%Y-%m-%d %H:%M:%S}".removesuffix(":00").removesuffix(" 00:00")


def format_name(name: str, most: int = 30) -> str:
    """A series' name, short enough for the title of a panel."""
    return printable(name if len(name) <= most else f"{name[: most - 1]}…")
