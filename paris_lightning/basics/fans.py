"""The fan chart that every forecast is drawn as: a median, inside nested prediction intervals."""

from typing import TYPE_CHECKING, Any

from paris_lightning.basics.pages import BLUE, RED

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

QUANTILES = ("0.01", "0.25", "0.5", "0.75", "0.99")
"""The levels whose columns, such as q0.01, a whole fan needs beside y_low and y_high."""
FORMATS = ["%Y", "%b", "%d %b", "%H:%M", "%H:%M", "%S.%f"]
ZERO_FORMATS = ["", "%Y", "%d %b", "%d %b", "%H:%M", "%H:%M"]
"""Tick labels that are years, months, days and so on apart, and those of the ticks that begin a larger unit."""


def draw_fan(axes: "Axes", table: "pd.DataFrame", level: float | None, label: str, step: Any, is_coming: bool) -> None:
    """Draw the forecasts in `table` at the times in its index. `level` is the share between y_low and y_high.

    Coming forecasts are red, and have two further intervals if the table has the `QUANTILES`. Earlier ones are blue.
    The intervals of a single forecast are drawn one `step` wide.
    """
    colour = RED if is_coming else BLUE
    bands = {f"{level:.0%}": ("y_low", "y_high")} if level else {}
    if is_coming and "q0.5" in table:
        bands = {"98%": ("q0.01", "q0.99"), **bands, "50%": ("q0.25", "q0.75")}
    band_rows = table
    band_times = table.index
    if len(table) == 1:
        band_rows = table.iloc[[0, 0]]
        band_times = [table.index[0] - step / 2, table.index[0] + step / 2]
    for low, high in bands.values():
        axes.fill_between(band_times, band_rows[low], band_rows[high], color=colour, alpha=0.18, linewidth=0)
    if bands:
        noun = "intervals" if len(bands) > 1 else "interval"
        label += f", with {', '.join(bands)} {noun}"
    medians = table.get("q0.5", table["y_pred"])
    (line,) = axes.plot(table.index, medians, color=colour, label=label)
    if is_coming:
        line.set(marker="o", markersize=3)
    else:
        line.set(linewidth=1)


def add_legend(figure: "Figure") -> None:
    """One legend below all panels, in which each label appears once."""
    lines: dict[str, Any] = {}
    for axes in figure.axes:
        handles, labels = axes.get_legend_handles_labels()
        lines.update(zip(labels, handles, strict=True))
    figure.legend(lines.values(), lines, loc="outside lower center", ncols=4, frameon=False)


def label_times(axes: "Axes", is_date: bool, most: int = 7) -> None:
    """Give the time axis short labels, of which there are at most `most`."""
    from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
    from matplotlib.ticker import MaxNLocator

    if is_date:
        locator = AutoDateLocator(minticks=3, maxticks=most)
        formatter = ConciseDateFormatter(locator, formats=FORMATS, zero_formats=ZERO_FORMATS, show_offset=False)
        axes.xaxis.set_major_locator(locator)
        axes.xaxis.set_major_formatter(formatter)
    else:
        axes.xaxis.set_major_locator(MaxNLocator(most - 1))
        axes.ticklabel_format(axis="x", style="plain", useOffset=False)
