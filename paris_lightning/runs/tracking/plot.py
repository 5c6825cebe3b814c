"""The picture of one run's test predictions."""

from typing import TYPE_CHECKING, Any

import pandas as pd

from paris_lightning.basics.pages import BLUE
from paris_lightning.spaceweather.report.timeline import draw_timeline

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

BINS = 20
MIN_BIN_ROWS = 10


def forecast_figure(predictions: pd.DataFrame, about: dict[str, Any], variant: str, rows: bool = False) -> "Figure":
    """Draw a storm's predictions against time, and any others against the truth: in bins, or with `rows` one by one.

    `about` gives the `target`, its `unit`, and whether the data are `simulated`. `variant` is the title.
    """
    from matplotlib.figure import Figure

    figure = Figure(figsize=(7.5, 4), layout="constrained")
    axes = figure.subplots()
    title = variant
    quantity = f"{about['target']} ({about['unit']})" if about["unit"] else about["target"]
    if "storm" in predictions and "forecast_horizon" not in about:
        title = draw_timeline(axes, predictions, title, quantity, about["simulated"])
    else:
        truth = predictions["y_true"]
        if rows:
            axes.plot(truth, predictions["y_pred"], ".", alpha=0.4, color=BLUE)
        else:
            _draw_bins(axes, predictions)
        axes.axline((truth.mean(), truth.mean()), slope=1, color="black", linewidth=0.8)
        axes.set_xlabel(f"true {quantity}", parse_math=False)
        axes.set_ylabel(f"predicted {quantity}", parse_math=False)
    axes.set_title(f"{title} (simulated data)" if about["simulated"] else title, parse_math=False)
    return figure


def _draw_bins(axes: "Axes", predictions: pd.DataFrame) -> None:
    """The mean prediction, and a standard deviation to each side, in bins of equally many rows."""
    full_bins = len(predictions) // MIN_BIN_ROWS
    count = min(BINS, max(full_bins, 1))
    ranks = predictions["y_true"].rank(method="first") - 1
    bins = predictions.groupby(ranks * count // len(predictions))
    axes.errorbar(bins["y_true"].mean(), bins["y_pred"].mean(), bins["y_pred"].std(), fmt="o-", color=BLUE)
