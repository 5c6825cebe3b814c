"""The figures that hold one model's means against the held-out labels."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from paris_lightning.basics.pages import AMBER, BLUE, RED
from paris_lightning.report import style
from paris_lightning.report.model.evidence.balance import (
    actual_and_expected,
    equal_groups,
    gini,
    lorenz_curve,
    rates_of,
)
from paris_lightning.report.model.evidence.held_out import MODEL, HeldOut, drawn_sides, volumes

STANDARD_ERRORS = 1.96
OPAQUE_LABELS = 10
"""In the scatter plot, so many of the largest labels are drawn opaque, since a faint lone dot is easily missed."""
SKEW_FOR_LOG_SCALE = 20
"""An axis is logarithmic if its largest value is this many times the median of its positive ones."""


def draw_balance(axes: Axes, held_out: HeldOut, groups: np.ndarray, joined: int | None = None) -> pd.DataFrame:
    """Draw each group's actual rate with its 95% error bar, and the expected rates. Return the model's table.

    Lines join the expected rates of the first `joined` groups, which is all of them by default.
    """
    rows = held_out.rows
    name = held_out.regression.name
    table = actual_and_expected(rows, held_out.means[MODEL], groups, held_out.power)
    rival = actual_and_expected(rows, held_out.means[name], groups, held_out.power)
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
    reach = STANDARD_ERRORS * table["error"]
    if as_ratio:
        values = table["actual"] / table["expected"]
        reach = reach / table["expected"]
        below = np.minimum(reach, values)
        errors.axhline(1, color=BLUE)
        errors.set_ylabel("actual / expected")
    else:
        values = table["actual"] - table["expected"]
        below = reach
        errors.axhline(0, color=BLUE)
        errors.set_ylabel("actual − expected")
    errors.errorbar(table.index, values, [below, reach], fmt="o", color="black", elinewidth=0.7)
    for axes in (rates, errors):
        _number_groups(axes, len(table), "of the model's prediction, from low to high")
    return figure


def lift(held_out: HeldOut, quantity: str) -> Figure:
    """The Lorenz curves, unless a label is negative, and the double lift chart of the model and the regression."""
    name = held_out.regression.name
    ours = held_out.means[MODEL]
    theirs = held_out.means[name]
    if held_out.power is None:
        figure, (double_lift,) = style.panels(1, 1, 2.6)
        disagreement = ours - theirs
        sorted_by = f"of this model's mean less that of {name}"
    else:
        figure, (lorenz, double_lift) = style.panels(2, 2, 2.6)
        _draw_lorenz_curves(lorenz, held_out)
        disagreement = ours / theirs
        sorted_by = f"of this model's mean over that of {name}"
    groups = equal_groups(disagreement, volumes(held_out.rows))
    table = draw_balance(double_lift, held_out, groups)
    _number_groups(double_lift, len(table), sorted_by)
    double_lift.set(ylabel=quantity, title="Double lift")
    legend_above(figure, double_lift)
    return figure


def _draw_lorenz_curves(axes: Axes, held_out: HeldOut) -> None:
    rows = held_out.rows
    axes.plot([0, 1], [0, 1], color=style.GREY, linewidth=0.7, label=f"{held_out.flat.name}: Gini 0")
    for name, colour in ((held_out.regression.name, AMBER), (MODEL, BLUE)):
        means = held_out.means[name]
        axes.plot(*lorenz_curve(rows, means), color=colour, label=f"{name}: Gini {gini(rows, means):.3f}")
    volume = "rows" if rows.exposure is None else "exposure"
    axes.set(xlabel=f"share of the {volume}, from the lowest prediction", ylabel="share of the actual total")
    axes.set_title("Lorenz curve")
    axes.legend(loc="upper left")
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_formatter(style.PERCENT)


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
        bound = sides == side
        if bound.any():
            axes.plot(means[bound], labels[bound], marker, color=RED, label=f"the true value is {word}", **dots)
    largest = np.argsort(labels)[-OPAQUE_LABELS:]
    largest = largest[sides[largest] == 0]
    axes.plot(means[largest], labels[largest], ".", color=BLUE, markersize=5, markeredgewidth=0)
    # The diagonal bends if the two axes have different scales, so it needs many points.
    by_quantile = np.quantile(means, np.linspace(0, 1, 200))
    evenly_spaced = np.linspace(means.min(), means.max(), 200)
    diagonal = np.union1d(by_quantile, evenly_spaced)
    axes.plot(diagonal, diagonal, color="black", linewidth=0.8)
    if _suits_log_scale(labels):
        _set_log_scales(axes, means, labels)
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_formatter(style.PLAIN)
    axes.set(xlabel=f"the predicted mean of {target}", ylabel=f"{target}, as it was")
    if sides.any():
        legend_above(figure, axes)
    return figure


def _suits_log_scale(labels: np.ndarray) -> bool:
    if labels.min() < 0 or not labels.any():
        return False
    return labels.max() > SKEW_FOR_LOG_SCALE * np.median(labels[labels > 0])


def _set_log_scales(axes: Axes, x: np.ndarray, y: np.ndarray) -> None:
    """Make the axes logarithmic. If a value is 0 or less, both are linear near 0."""
    scale: dict[str, Any] = {"value": "log"}
    if min(x.min(), y.min()) <= 0:
        low_label = np.quantile(y[y > 0], 0.05)
        scale = {"value": "symlog", "linthresh": 10 ** np.floor(np.log10(low_label))}
    if x.max() >= SKEW_FOR_LOG_SCALE * x.min():  # a shorter axis has too few ticks at powers of ten
        axes.set_xscale(**scale)
    axes.set_yscale(**scale)
    axes.autoscale_view()
    axes.minorticks_off()


def _number_groups(axes: Axes, count: int, of_what: str) -> None:
    axes.set_xticks(range(count), map(str, range(1, count + 1)))
    axes.set_xlabel(f"{'tenth' if count == 10 else 'group'} {of_what}")
