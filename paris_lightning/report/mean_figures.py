"""The figures that hold one model's means against the held-out labels."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from paris_lightning.basics.pages import AMBER, BLUE, RED
from paris_lightning.report import style
from paris_lightning.report.evidence.balance import actual_and_expected, equal_groups, gini, lorenz_curve, rates_of
from paris_lightning.report.evidence.held_out import MODEL, HeldOut, drawn_sides, volumes

STANDARD_ERRORS = 1.96
SKEW_FOR_LOG_SCALE = 20
"""An axis is logarithmic if its largest value is this many times the median of its positive ones."""


def draw_balance(axes: Axes, held_out: HeldOut, groups: np.ndarray, joined: int | None = None) -> pd.DataFrame:
    """Draw each group's actual rate with its 95% error bar, and the expected rates. Return the model's table.

    Lines join the expected rates of the first `joined` groups, which is all of them by default.
    """
    rows = held_out.rows
    name = held_out.regression.name
    table, rival = (actual_and_expected(rows, held_out.means[key], groups, held_out.power) for key in (MODEL, name))
    places = np.arange(len(table))
    reach = STANDARD_ERRORS * table["error"]
    below = reach if held_out.power is None else np.minimum(reach, table["actual"])
    axes.errorbar(places, table["actual"], [below, reach], fmt="o", color="black", elinewidth=0.7, label="actual")
    for label, rates, colour, marker in ((name, rival, AMBER, "s"), (MODEL, table, BLUE, "D")):
        look: dict[str, Any] = {"color": colour, "zorder": 1.9}
        axes.plot(places[:joined], rates["expected"][:joined], **look)
        size = 6 if joined == 0 else 3
        axes.plot(places, rates["expected"], marker, markersize=size, label=f"expected by {label}", **look)
    axes.yaxis.set_major_formatter(style.PLAIN)
    return table


def legend_above(figure: Figure, axes: Axes) -> None:
    figure.legend(*axes.get_legend_handles_labels(), loc="outside upper center", ncols=3)


def by_tenth(held_out: HeldOut, quantity: str) -> Figure:
    """The actual and expected rates by tenth of the model's prediction, and their ratio or difference."""
    figure, (rates, errors) = style.panels(2, 2, 2.4)
    groups = equal_groups(rates_of(held_out.model_means, held_out.rows), volumes(held_out.rows))
    table = draw_balance(rates, held_out, groups)
    rates.set_ylabel(quantity)
    legend_above(figure, rates)
    as_ratio = held_out.power is not None and (table["expected"] > 0).all()
    values = table["actual"] / table["expected"] if as_ratio else table["actual"] - table["expected"]
    reach = STANDARD_ERRORS * table["error"] / (table["expected"] if as_ratio else 1)
    below = np.minimum(reach, values) if as_ratio else reach
    errors.axhline(float(as_ratio), color=BLUE)
    errors.errorbar(table.index, values, [below, reach], fmt="o", color="black", elinewidth=0.7)
    errors.set_ylabel("actual / expected" if as_ratio else "actual − expected")
    for axes in (rates, errors):
        _number_groups(axes, len(table), "of the model's prediction, from low to high")
    return figure


def lift(held_out: HeldOut, quantity: str) -> Figure:
    """The Lorenz curves, unless a label is negative, and the double lift chart of the model and the regression."""
    rows = held_out.rows
    name = held_out.regression.name
    has_curve = held_out.power is not None
    figure, panels = style.panels(1 + has_curve, 2, 2.6)
    ours = held_out.means[MODEL]
    theirs = held_out.means[name]
    if has_curve:
        panels[0].plot([0, 1], [0, 1], color=style.GREY, linewidth=0.7, label=f"{held_out.flat.name}: Gini 0")
        for label, means, colour in ((name, theirs, AMBER), (MODEL, ours, BLUE)):
            panels[0].plot(*lorenz_curve(rows, means), color=colour, label=f"{label}: Gini {gini(rows, means):.3f}")
        volume = "rows" if rows.exposure is None else "exposure"
        panels[0].set(xlabel=f"share of the {volume}, from the lowest prediction", ylabel="share of the actual total")
        panels[0].set_title("Lorenz curve")
        panels[0].legend(loc="upper left")
        for axis in (panels[0].xaxis, panels[0].yaxis):
            axis.set_major_formatter(style.PERCENT)
    table = draw_balance(
        panels[-1], held_out, equal_groups(ours / theirs if has_curve else ours - theirs, volumes(rows))
    )
    _number_groups(panels[-1], len(table), f"of this model's mean {'over' if has_curve else 'less'} that of {name}")
    panels[-1].set(ylabel=quantity, title="Double lift")
    legend_above(figure, panels[-1])
    return figure


def scatter(held_out: HeldOut, target: str) -> Figure:
    """Every held-out label against its mean. A censored label is a triangle at its written bound."""
    figure, (axes,) = style.panels(1, 1, 2.8)
    rows = held_out.rows
    means = held_out.model_means
    sides = drawn_sides(held_out.rows)
    labels = rows.y if rows.written is None else rows.written
    dots: dict[str, Any] = {"alpha": float(np.clip(25 / len(rows) ** 0.5, 0.25, 0.8)), "markeredgewidth": 0}
    axes.plot(means[sides == 0], labels[sides == 0], ".", color=BLUE, markersize=5, **dots)
    for side, marker, word in ((1, "^", "higher"), (-1, "v", "lower")):
        if (bound := sides == side).any():
            axes.plot(means[bound], labels[bound], marker, color=RED, label=f"the true value is {word}", **dots)
    largest = np.argsort(labels)[-10:]
    largest = largest[sides[largest] == 0]
    axes.plot(means[largest], labels[largest], ".", color=BLUE, markersize=5, markeredgewidth=0)
    line = np.unique(np.r_[np.quantile(means, np.linspace(0, 1, 200)), np.linspace(means.min(), means.max(), 200)])
    axes.plot(line, line, color="black", linewidth=0.8)
    if labels.min() >= 0 and labels.any() and labels.max() > SKEW_FOR_LOG_SCALE * np.median(labels[labels > 0]):
        _logarithmic(axes, means, labels)
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_formatter(style.PLAIN)
    axes.set(xlabel=f"the predicted mean of {target}", ylabel=f"{target}, as it was")
    if sides.any():
        legend_above(figure, axes)
    return figure


def _logarithmic(axes: Axes, x: np.ndarray, y: np.ndarray) -> None:
    """Logarithmic axes, which are both linear near 0 if a value lies there."""
    linear_up_to = 10 ** np.floor(np.log10(np.quantile(y[y > 0], 0.05)))
    for set_scale, values in ((axes.set_xscale, x), (axes.set_yscale, y)):
        if values is x and x.max() < SKEW_FOR_LOG_SCALE * x.min():
            continue  # too short an axis for ticks at powers of ten
        if min(x.min(), y.min()) > 0:
            set_scale("log")
        else:
            set_scale("symlog", linthresh=linear_up_to)
    axes.autoscale_view()
    axes.minorticks_off()


def _number_groups(axes: Axes, count: int, of_what: str) -> None:
    axes.set_xticks(range(count), map(str, range(1, count + 1)))
    axes.set_xlabel(f"{'tenth' if count == 10 else 'group'} {of_what}")
