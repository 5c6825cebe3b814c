"""The figures of a forecaster's backtests."""

from itertools import product

from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from paris_lightning.basics import fans
from paris_lightning.basics.pages import AMBER, BLUE
from paris_lightning.basics.phrases import counted, rounded
from paris_lightning.report import style
from paris_lightning.report.forecast.backtests import Backtests
from paris_lightning.runs.history import format_name, format_time

PEAKS = 4
MIN_STEPS_AROUND = 12
MAX_MARKED_HORIZONS = 24
LINES = {
    "CRPS": ("CRPS", BLUE, "-"),
    "MAE": ("MAE of the median", BLUE, "--"),
    "persistence": ("persistence", style.GREY, "-"),
    "seasonal naive": ("seasonal naive", AMBER, "-"),
}
"""For each error, its label, colour and dashes."""


def by_horizon(backtests: Backtests) -> Figure:
    """The errors in one panel, and the coverage of the 90% interval in another, against the steps ahead."""
    scores = backtests.scaled.groupby(backtests.forecasts["horizon"]).mean()
    recipe = backtests.recipe
    figure, (errors, coverage) = style.panels(2, 2, 1.9)
    marker = "o" if len(scores) <= MAX_MARKED_HORIZONS else ""
    for name, (label, colour, dashes) in LINES.items():
        errors.plot(scores[name], color=colour, linestyle=dashes, marker=marker, label=label)
    errors.set(ylabel="scaled error" if backtests.is_scaled else f"error in {recipe.target}")
    largest = scores[list(LINES)].max(axis=None)
    errors.set_ylim(0, 1.08 * largest if largest else 1)
    coverage.plot(scores["coverage"], color=BLUE, marker=marker)
    coverage.axhline(0.9, color=style.GREY, linestyle=":")
    bottom = min(0.75, scores["coverage"].min() - 0.02)
    coverage.set(ylabel="labels in the 90% interval", ylim=(bottom, 1.005))
    coverage.yaxis.set_major_formatter(style.PERCENT)
    for axes in (errors, coverage):
        axes.set_xlabel(f"steps ahead (a step is {recipe.clock})")
        axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
        axes.grid(axis="y")
    figure.legend(loc="outside lower center", ncols=4)
    return figure


def around_peaks(backtests: Backtests) -> Figure:
    """A line of panels for each peak: its forecasts at the nearest horizon, and at the farthest."""
    recipe = backtests.recipe
    forecasts = backtests.forecasts.assign(**{"q0.5": backtests.forecasts["y_median"]})
    horizons = sorted({forecasts["horizon"].min(), forecasts["horizon"].max()})
    peaks = backtests.peaks(PEAKS, max(MIN_STEPS_AROUND, recipe.horizon))
    figure, panels = style.panels(len(peaks) * len(horizons), len(horizons), 1.6, sharey="row", sharex="row")
    for axes, (peak, horizon) in zip(panels, product(peaks, horizons), strict=True):
        labels = peak.labels
        is_near_peak = (backtests.names == peak.series) & forecasts["time"].isin(labels.index)
        is_drawn = is_near_peak & (forecasts["horizon"] == horizon)
        step = (labels.index[-1] - labels.index[0]) / max(len(labels) - 1, 1)
        for _, part in forecasts[is_drawn].groupby("backtest"):  # no band bridges the gap between two backtests
            fans.draw_fan(axes, part.set_index("time").sort_index(), 0.9, "median", step, is_coming=False)
        axes.plot(labels.index, labels, color="black", linewidth=0.9, marker=".", markersize=2.5, label="observed")
        opening = f"{format_name(peak.series, 18)}:" if peak.series else "Peak of"
        height = rounded(labels[peak.time])
        axes.set_title(f"{opening} {height} ({format_time(peak.time)}), {counted(horizon, 'step')} ahead")
        axes.yaxis.set_major_formatter(style.PLAIN)
        axes.grid(axis="y")
        fans.label_times(axes, recipe.clock.is_date)
    figure.supylabel(recipe.target)
    fans.add_legend(figure)
    return figure
