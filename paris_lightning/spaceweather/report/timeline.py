"""The plot of one run's test storm against time."""

from typing import TYPE_CHECKING

import pandas as pd

from paris_lightning.basics.pages import BLUE

if TYPE_CHECKING:
    from matplotlib.axes import Axes

SHOWN_HORIZON = 6
"""Of a run that forecasts several horizons, the plot shows the one this many hours ahead."""


def draw_timeline(axes: "Axes", predictions: pd.DataFrame, title: str, quantity: str, simulated: bool) -> str:
    """Draw the true values and the forecast against `time`, and return `title` with the horizon shown, if one is.

    The band is the prediction interval. A run without one gets twice the spread of its ensemble, if it has that.
    """
    from matplotlib.dates import ConciseDateFormatter

    if "horizon" in predictions:
        predictions = predictions[predictions["horizon"] == SHOWN_HORIZON]
        title = f"{title}, {SHOWN_HORIZON} hours ahead"
    time = predictions["time"]
    forecast = predictions["y_pred"]
    spread = predictions["y_std"]
    axes.plot(time, predictions["y_true"], color="black", label="simulated" if simulated else "measured")
    axes.plot(time, forecast, color=BLUE, label="forecast")
    if "y_low" in predictions:
        axes.fill_between(time, predictions["y_low"], predictions["y_high"], alpha=0.25, label="interval")
    elif spread.notna().all():
        axes.fill_between(time, forecast - 2 * spread, forecast + 2 * spread, alpha=0.25, label="±2 × spread")
    axes.xaxis.set_major_formatter(ConciseDateFormatter(axes.xaxis.get_major_locator()))
    axes.set_ylabel(quantity)
    axes.legend(frameon=False)
    return title
