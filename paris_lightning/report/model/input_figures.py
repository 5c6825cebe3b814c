"""The figures of one model's inputs: which matter, how well the model balances along each, and each one's effect."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, MaxNLocator

from paris_lightning.basics.pages import BLUE
from paris_lightning.report import style
from paris_lightning.report.model.evidence.effects import Effect
from paris_lightning.report.model.evidence.held_out import HeldOut, volumes
from paris_lightning.report.model.evidence.levels import MISSING, InputColumn
from paris_lightning.report.model.mean_figures import SKEW_FOR_LOG_SCALE, draw_balance, legend_above
from paris_lightning.tables.features import Encoder

MAX_BARS = 15
MAX_NAME_LENGTH = 40
MAX_LABEL_LENGTH = 24
LEVEL_CHARACTERS = 40
"""Tick labels with more characters than this in all are slanted."""
SECONDS_PER_DAY = 86_400


def importance_bars(importance: pd.Series, quantity: str) -> Figure:
    """A bar for each of the most important inputs, with the largest at the top."""
    shown = importance[:MAX_BARS][::-1]
    names = [_cut(name, MAX_NAME_LENGTH) for name in shown.index]
    figure, (axes,) = style.panels(1, 1, 0.17 * len(shown))
    axes.barh(range(len(shown)), shown, color=BLUE, tick_label=names)
    axes.set_xlabel(f"change in the expected {quantity}")
    return figure


def balance_by_input(held_out: HeldOut, encoder: Encoder, names: list[str], quantity: str) -> Figure:
    """For each input, the actual and expected rates in its bands, above bars of the bands' volumes."""
    figure, panels = style.panels(len(names), 2, 2.0)
    assert held_out.rows.raw is not None
    for axes, name in zip(panels, names, strict=True):
        column = InputColumn.read(encoder, name, held_out.rows.raw)
        bands, labels = column.bands(volumes(held_out.rows))
        ordered_bands = sum(label != MISSING for label in labels) if column.categories is None else 0
        balance = draw_balance(axes, held_out, bands, joined=ordered_bands)
        _draw_volume_bars(axes, balance["share"])
        _label_levels(axes, labels)
        axes.set_title(_cut(name, MAX_NAME_LENGTH))
    figure.supylabel(quantity)
    legend_above(figure, panels[0])
    return figure


def _draw_volume_bars(axes: Axes, shares: pd.Series) -> None:
    """Make room at the foot of a panel, and draw each band's share of the volume there."""
    heights = 0.2 * shares / shares.max()
    axes.bar(range(len(shares)), heights, color=style.LIGHT_GREY, zorder=0, transform=axes.get_xaxis_transform())
    low, high = axes.get_ylim()
    axes.set_ylim(low - 0.25 * (high - low), high)
    axes.set_yticks([tick for tick in MaxNLocator(4).tick_values(low, high) if low <= tick <= high])


def effect_curves(effects: list[Effect], quantity: str, *, as_relativities: bool) -> Figure:
    """A panel for each input. They share their vertical scale, so that a small effect looks small."""
    columns = 2 if len(effects) in (2, 4) else 3
    figure, panels = style.panels(len(effects), columns, 1.8, sharey=True)
    for axes, effect in zip(panels, effects, strict=True):
        heights = effect.relativities if as_relativities else effect.rates
        if as_relativities:
            axes.axhline(1, color=style.GREY, linewidth=0.6)
        if effect.column.categories is None:
            _draw_curve(axes, effect, heights)
        else:
            axes.plot(heights, "o", color=BLUE, markersize=5)
            _label_levels(axes, [effect.column.label(value) for value in effect.values], LEVEL_CHARACTERS * 2 // 3)
        axes.set_title(_cut(effect.name, MAX_NAME_LENGTH * 3 // 4))
        axes.grid(axis="y")
    if as_relativities:
        _ratio_scale(panels[0])
    panels[0].yaxis.set_major_formatter(style.PLAIN)
    figure.supylabel("relativity" if as_relativities else f"expected {quantity}")
    return figure


def _ratio_scale(axes: Axes) -> None:
    """A logarithmic scale, on which a half and a double lie equally far from 1."""
    axes.set_yscale("log")
    low, high = axes.get_ylim()
    axes.minorticks_off()
    if high / low < 3:
        axes.yaxis.set_major_locator(MaxNLocator(5))
    elif high / low < 15:
        axes.yaxis.set_major_locator(LogLocator(subs=(1, 1.5, 2, 3, 5, 7)))
    elif high / low < 300:
        axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))


def _draw_curve(axes: Axes, effect: Effect, heights: np.ndarray) -> None:
    known = ~np.isnan(effect.values)
    values = effect.values[known]
    if effect.column.is_date:
        dates = (values * SECONDS_PER_DAY).astype("datetime64[s]")
        axes.plot(dates, heights[known], "o-", color=BLUE)
        locator = AutoDateLocator(minticks=2, maxticks=5)
        axes.xaxis.set_major_locator(locator)
        axes.xaxis.set_major_formatter(ConciseDateFormatter(locator))
    else:
        axes.plot(values, heights[known], "o-", color=BLUE)
        median = np.median(values)
        is_skewed = median > 0 and values[-1] > SKEW_FOR_LOG_SCALE * median
        if values[0] >= 0 and is_skewed:
            axes.set_xscale("symlog", linthresh=10 ** np.floor(np.log10(median)))
        axes.xaxis.set_major_formatter(style.PLAIN)
    if not known.all():
        axes.axhline(heights[-1], color=BLUE, linestyle=":", label=MISSING)
        axes.legend()


def _label_levels(axes: Axes, labels: list[str], room: int = LEVEL_CHARACTERS) -> None:
    labels = [_cut(label, MAX_LABEL_LENGTH) for label in labels]
    if len(labels) * max(map(len, labels)) > room:
        axes.set_xticks(range(len(labels)), labels, rotation=35, ha="right", rotation_mode="anchor", fontsize=7)
    else:
        axes.set_xticks(range(len(labels)), labels)
    axes.set_xlim(-0.6, len(labels) - 0.4)


def _cut(text: str, length: int) -> str:
    return text if len(text) <= length else f"{text[: length - 1]}…"
