"""The picture of one run's test predictions."""

from typing import TYPE_CHECKING, Any

import pandas as pd

from paris_lightning.basics.pages import BLUE

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def forecast_figure(predictions: pd.DataFrame, about: dict[str, Any], variant: str) -> "Figure":
    """A storm against time, or a table's predictions against the truth."""
    from matplotlib.dates import ConciseDateFormatter
    from matplotlib.figure import Figure

    if "horizon" in predictions:
        predictions, variant = predictions[predictions["horizon"] == 6], f"{variant}, 6 hours ahead"
    figure = Figure(figsize=(7.5, 4), layout="constrained")
    axes, truth, forecast = figure.subplots(), predictions["y_true"], predictions["y_pred"]
    quantity = about["target"] + (f" ({about['unit']})" if about["unit"] else "")
    if "time" in predictions:
        time, spread = predictions["time"], predictions["y_std"]
        axes.plot(time, truth, color="black", label="simulated" if about["simulated"] else "measured")
        axes.plot(time, forecast, color=BLUE, label="forecast")
        if "y_low" in predictions:
            axes.fill_between(time, predictions["y_low"], predictions["y_high"], alpha=0.25, label="interval")
        elif spread.notna().all():
            axes.fill_between(time, forecast - 2 * spread, forecast + 2 * spread, alpha=0.25, label="±2 × spread")
        axes.xaxis.set_major_formatter(ConciseDateFormatter(axes.xaxis.get_major_locator()))
        axes.set_ylabel(quantity)
        axes.legend(frameon=False)
    else:
        axes.plot(truth, forecast, ".", alpha=0.4, color=BLUE)
        axes.axline((truth.mean(),) * 2, slope=1, color="black", linewidth=0.8)
        axes.set_xlabel(f"true {quantity}", parse_math=False)
        axes.set_ylabel(f"predicted {quantity}", parse_math=False)
    axes.set_title(variant + " (simulated data)" * about["simulated"], parse_math=False)
    return figure
