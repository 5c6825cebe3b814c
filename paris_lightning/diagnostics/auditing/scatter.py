"""The audit's figure: each label against its expectation, on an axis that gross errors do not flatten."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from paris_lightning.basics.phrases import exact, rounded

MAX_POINTS = 8000
"""About this many rows of each verdict are drawn, at most."""
SUSPECT_STYLES: dict[str, dict[str, Any]] = {
    "wrong": {"marker": "x", "s": 22, "alpha": 0.9, "linewidths": 1.2},
    "doubtful": {"marker": "o", "s": 22, "alpha": 0.9, "linewidths": 0},
}
PLAIN_STYLE = {"marker": "o", "s": 9, "alpha": 0.5, "linewidths": 0}
MIN_TICK_DISTANCE = 0.2
MARGIN = 0.08
"""These two are lengths on the compressed axis, where the kept labels reach from -1 to 1."""


def plot_labels(table: pd.DataFrame, target: str, colours: dict[str, str]) -> Any:
    """Return a Matplotlib figure of an audit's `table`. The first verdict in `colours` is drawn on top."""
    from matplotlib.figure import Figure
    from matplotlib.ticker import FuncFormatter

    figure = Figure(figsize=(8, 5), layout="constrained")
    axes = figure.subplots()
    for verdict, colour in reversed(colours.items()):
        rows = table[table["verdict"] == verdict]
        rows = rows[:: len(rows) // MAX_POINTS + 1]
        style = SUSPECT_STYLES.get(verdict, PLAIN_STYLE)
        axes.scatter(rows["expected"], rows["y"], color=colour, label=verdict, **style)
    diagonal = np.linspace(table["expected"].min(), table["expected"].max(), 200)
    axes.plot(diagonal, diagonal, color="black", linewidth=0.8)
    kept = table["y"][table["verdict"] != "wrong"]
    label = f"{target}, as labelled"
    kept_range = np.ptp(kept)
    if kept_range > 0 and np.ptp(table["y"]) > 3 * kept_range:  # the wrong labels would flatten all the others
        _compress_y_axis(axes, kept, table["y"])
        label += f" (compressed outside {rounded(kept.min())} to {rounded(kept.max())})"
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_formatter(FuncFormatter(lambda value, _: exact(value)))
    axes.set_xlabel(f"{target}, as expected from the other rows", parse_math=False)
    axes.set_ylabel(label, parse_math=False)
    axes.spines[["top", "right"]].set_visible(False)
    figure.legend(loc="outside upper center", ncols=4, frameon=False, reverse=True, markerscale=1.6)
    return figure


def _compress_y_axis(axes: Any, kept: pd.Series, labels: pd.Series) -> None:
    """Make the axis linear from -1 to 1 over the `kept` labels, and logarithmic for at most 1 more on each side."""
    centre = (kept.min() + kept.max()) / 2
    half = (kept.max() - kept.min()) / 2
    furthest = (labels - centre).abs().max() / half
    pace = max(np.log(furthest), 3)

    def forward(y: np.ndarray) -> np.ndarray:
        t = (y - centre) / half
        beyond = np.log(np.maximum(np.abs(t), 1)) / pace
        return t.clip(-1, 1) + np.sign(t) * beyond

    def inverse(t: np.ndarray) -> np.ndarray:
        beyond = (np.abs(t) - 1).clip(0, 3)
        return centre + half * t.clip(-1, 1) * np.exp(pace * beyond)

    axes.set_yscale("function", functions=(forward, inverse))
    bottom, top = forward(np.array([labels.min(), labels.max()]))
    axes.set_ylim(*inverse(np.array([bottom - MARGIN, top + MARGIN])))
    axes.set_yticks(_choose_ticks(kept, labels, forward))


def _choose_ticks(kept: pd.Series, labels: pd.Series, forward: Callable) -> list[float]:
    """Even ticks over the kept labels, and powers of ten beyond them, few enough that their numbers stay apart."""
    from matplotlib.ticker import MaxNLocator

    low = kept.min()
    high = kept.max()
    ticks = [tick for tick in MaxNLocator(6).tick_values(low, high) if low <= tick <= high]
    highest_exponent = np.floor(np.log10(labels.abs().max()))
    powers = 10.0 ** np.arange(highest_exponent, -6, -1)
    for tick in [*powers, *-powers, 0.0]:
        is_beyond_kept = labels.min() <= tick < low or high < tick <= labels.max()
        distance = np.abs(forward(np.array(ticks)) - forward(np.array(tick))).min()
        if is_beyond_kept and distance > MIN_TICK_DISTANCE:
            ticks.append(tick)
    return sorted(ticks)
