"""The figure of a dated table's backtests."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter

from paris_lightning.basics.pages import BLUE, RED
from paris_lightning.report.style import GREY

MAX_PERIODS = 40
"""A backtest's band is drawn through at most this many periods, each at the mean of its rows."""
BACKTESTS_CAPTION = (
    "At each dashed line, a model was fitted on the earlier rows alone, and predicted the rows up to the next line. "
    "The dots are the labels, and are red where they fell outside their own 90% interval. The line and the band are "
    "the predictions and the ends of those intervals, each averaged over the rows of a short period. The width of "
    "the bands was fitted on these same backtests."
)


def draw_backtests(axes: Axes, table: pd.DataFrame) -> None:
    """Draw the labels of backtests.csv against time, with each backtest's predictions and intervals.

    Backtest 0 holds the earliest rows, which no model predicted.
    """
    if table["time"].dtype.kind not in "fi":
        table = table.assign(time=pd.to_datetime(table["time"]))
        axes.xaxis.set_major_formatter(ConciseDateFormatter(AutoDateLocator()))
    missed = (table["y_true"] < table["y_low"]) | (table["y_true"] > table["y_high"])
    dots: dict[str, Any] = {"marker": ".", "linestyle": "", "markeredgewidth": 0, "rasterized": True, "markersize": 3}
    alpha = float(np.clip(25 / len(table) ** 0.5, 0.2, 0.9))  # the more dots, the fainter
    axes.plot(table["time"][~missed], table["y_true"][~missed], color=GREY, alpha=alpha, **dots)
    axes.plot(table["time"][missed], table["y_true"][missed], color=RED, **dots)
    for _, rows in table[table["backtest"] > 0].groupby("backtest"):
        time_ranks, times = pd.factorize(rows["time"], sort=True)
        periods = time_ranks * MAX_PERIODS // len(times)
        means = rows.groupby(periods)[["time", "y_pred", "y_low", "y_high"]].mean()
        axes.fill_between(means["time"], means["y_low"], means["y_high"], color=BLUE, alpha=0.3, lw=0, zorder=3)
        axes.plot(means["time"], means["y_pred"], color=BLUE, zorder=4)
        axes.axvline(rows["time"].min(), color="black", linestyle="--", linewidth=0.6)
