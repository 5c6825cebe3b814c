"""The picture of a forecast: each series' recent past, and the fan from its last origin."""

import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import matplotlib
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from paris_lightning.basics import fans
from paris_lightning.basics.files import write_picture
from paris_lightning.basics.notes import Note
from paris_lightning.basics.phrases import percent
from paris_lightning.contracts import Rows
from paris_lightning.runs import history
from paris_lightning.tables.series.panel import Series
from paris_lightning.tables.series.recipe import ForecastRecipe, History
from paris_lightning.tables.series.replay import UnknownInputs
from paris_lightning.tables.table import Table

MAX_PANELS = 12
MIN_PAST_STEPS = 28
PAST_HORIZONS = 5
MAX_REPLAYED_STEPS = 120
MAX_TITLE_EVENTS = 2
MAX_TITLE_LETTERS = 130
"""So many letters fit across the picture."""
STYLE = {"font.size": 9, "axes.titlesize": 9.5, "axes.axisbelow": True, "text.parse_math": False, "text.usetex": False}


@dataclass(frozen=True)
class FanPicture:
    recipe: ForecastRecipe
    answer: Callable[[Rows], pd.DataFrame]
    """From rows to their forecasts, with the `fans.QUANTILES` and the probabilities that the user asked for."""
    level: float | None
    """The share between y_low and y_high."""

    def write(self, file: Path, past: History, forecasts: pd.DataFrame) -> Note:
        """Draw the `forecasts` that were made from this `past`, and return a note on it."""
        recipe = self.recipe
        table, all_series, _ = past
        panel = history.by_name(all_series)
        names, choice = self._choose_series(forecasts)
        drawn = self.answer(self._rows_to_draw(table, panel, forecasts, names))
        by_series = dict(list(drawn.groupby(history.series_names(drawn, recipe.series))))
        with matplotlib.rc_context(STYLE), warnings.catch_warnings():  # type: ignore[arg-type]
            warnings.filterwarnings("ignore", "Glyph .* missing")
            columns = _grid_columns(len(names))
            figure, panels = _panels(len(names), columns)
            letters = MAX_TITLE_LETTERS // columns
            for axes, name in zip(panels, names, strict=True):
                self._draw(axes, name, history.observed(recipe, table, panel[name]), by_series[name], letters)
            fans.add_legend(figure)
            figure.supylabel(recipe.target, fontsize=10)
            figure.suptitle(f"Forecast of {recipe.target} in {table.name}" + (f": {choice}" if choice else ""))
            write_picture(file, figure, dpi=120)
        return Note("picture", f"Drew the forecast in {file}" + (f". It shows {choice}." if choice else ""))

    def _choose_series(self, forecasts: pd.DataFrame) -> tuple[list[str], str]:
        """The series to draw, and words for that choice if some are left out."""
        names = history.series_names(forecasts, self.recipe.series)
        count = names.nunique()
        if count <= MAX_PANELS:
            return list(names.unique()), ""
        columns = _probability_columns(forecasts)
        if not columns:
            largest = forecasts["y_pred"].abs().groupby(names).mean().nlargest(MAX_PANELS)
            return list(largest.index), f"the {MAX_PANELS} largest of {count:,} series"
        is_last = forecasts["origin"] == forecasts["origin"].groupby(names).transform("max")
        probabilities = forecasts.loc[is_last, columns[0]]
        likeliest = probabilities.groupby(names[is_last]).max().nlargest(MAX_PANELS)
        return list(likeliest.index), f"the {MAX_PANELS} of {count:,} series likeliest to be {_event(columns[0])}"

    def _rows_to_draw(self, table: Table, panel: dict[str, Series], forecasts: pd.DataFrame, names: list[str]) -> Rows:
        """Of those series, the forecasts from the last origin, and the latest one-step forecasts."""
        recipe = self.recipe
        made = forecasts["origin"].groupby(history.series_names(forecasts, recipe.series)).unique()
        chosen = []
        for name in names:
            wanted = np.sort(np.asarray(made[name]))[-MAX_REPLAYED_STEPS:]
            times = recipe.clock.shown(panel[name].times())
            chosen.append((panel[name], np.flatnonzero(np.isin(times, wanted))))
        rows = recipe.forecasts_from(table, chosen, int(forecasts["horizon"].max()))
        rows = UnknownInputs().leave_out(rows, recipe.known, recipe.exposure)
        origins = rows.info["origin"].groupby(history.series_names(rows.info, recipe.series))
        is_from_last_origin = origins.rank(method="dense", ascending=False) == 1
        is_one_step = rows.info["horizon"] == 1
        return recipe.encode(rows[np.flatnonzero(is_from_last_origin | is_one_step)])

    def _draw(self, axes: Axes, name: str, labels: pd.Series, forecasts: pd.DataFrame, letters: int) -> None:
        origin = forecasts["origin"].max()
        forecasts = forecasts.set_index("time")
        coming = forecasts[forecasts["origin"] == origin]
        replayed = forecasts[forecasts["origin"] < origin]
        step = (coming.index[0] - origin) / coming["horizon"].iloc[0]
        steps = max(MIN_PAST_STEPS, PAST_HORIZONS * self.recipe.horizon, len(replayed) + 1)
        past = labels[labels.index <= origin].iloc[-steps:]
        if len(replayed):
            times = past.index[past.index >= replayed.index[0]]
            replayed = replayed.reindex(times)  # a missing value breaks the line
            fans.draw_fan(axes, replayed, self.level, "earlier one-step medians", step, is_coming=False)
        fans.draw_fan(axes, coming, self.level, "median", step, is_coming=True)
        axes.plot(past.index, past, color="black", linewidth=1, marker=".", markersize=3, label="observed")
        axes.axvline(origin, color="0.5", linestyle=":", linewidth=1)
        axes.grid(color="0.92")
        fans.label_times(axes, self.recipe.clock.is_date)
        origin_text = history.format_time(origin)
        title = [f"{history.format_name(name)}, from {origin_text}" if name else f"From {origin_text}"]
        columns = _probability_columns(coming)
        for column in columns:
            _draw_threshold(axes, column)
        title += [_describe_probabilities(coming, column, letters) for column in columns[:MAX_TITLE_EVENTS]]
        axes.set_title("\n".join(title))


def _grid_columns(panels: int) -> int:
    if panels <= 2:
        return 1
    return 2 if panels <= 6 else 3


def _panels(count: int, columns: int) -> tuple[Figure, list[Axes]]:
    lines = math.ceil(count / columns)
    figure = Figure(figsize=(13 if columns == 3 else 10, max(4.8, 2.5 * lines + 0.8)), layout="constrained")
    grid = figure.add_gridspec(lines, columns)
    return figure, [figure.add_subplot(grid[place]) for place in range(count)]


def _probability_columns(forecasts: pd.DataFrame) -> list[str]:
    return [name for name in forecasts if name.startswith(("p_above_", "p_below_"))]


def _event(column: str) -> str:
    """For instance "above 20"."""
    return column.removeprefix("p_").replace("_", " ", 1)


def _describe_probabilities(coming: pd.DataFrame, column: str, letters: int) -> str:
    """Each step's probability, or only the highest if that takes more than so many `letters`."""
    each = f"Probability {_event(column)}, by step: {', '.join(map(percent, coming[column]))}"
    highest = f"Highest probability {_event(column)}: {percent(coming[column].max())}"
    return each if len(each) <= letters else highest


def _draw_threshold(axes: Axes, column: str) -> None:
    """A threshold that is far from the data is left out, since it would flatten them."""
    threshold = float(column.split("_", 2)[2])
    low, high = axes.dataLim.intervaly
    span = high - low
    if low - span <= threshold <= high + span:
        axes.axhline(threshold, color="0.3", linestyle="--", linewidth=0.9, label="threshold")
