"""The picture of one run's test predictions."""

from typing import TYPE_CHECKING, Any

import pandas as pd

from paris_lightning.basics.pages import BLUE
from paris_lightning.spaceweather.report.timeline import draw_timeline

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def forecast_figure(predictions: pd.DataFrame, about: dict[str, Any], variant: str) -> "Figure":
    """Draw a run's test predictions against time if they have a `time` column, and otherwise against the truth.

    `about` gives the `target`, its `unit`, and whether the data are `simulated`. `variant` is the title.
    """
    from matplotlib.figure import Figure

    figure = Figure(figsize=(7.5, 4), layout="constrained")
    axes, title = figure.subplots(), variant
    quantity = f"{about['target']} ({about['unit']})" if about["unit"] else about["target"]
    if "time" in predictions:
        title = draw_timeline(axes, predictions, title, quantity, about["simulated"])
    else:
        truth = predictions["y_true"]
        axes.plot(truth, predictions["y_pred"], ".", alpha=0.4, color=BLUE)
        axes.axline((truth.mean(), truth.mean()), slope=1, color="black", linewidth=0.8)
        axes.set_xlabel(f"true {quantity}", parse_math=False)
        axes.set_ylabel(f"predicted {quantity}", parse_math=False)
    axes.set_title(f"{title} (simulated data)" if about["simulated"] else title, parse_math=False)
    return figure
