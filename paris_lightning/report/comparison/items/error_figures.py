"""The figures that compare variants by their test errors."""

import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from paris_lightning.basics.pages import BLUE, RED
from paris_lightning.basics.tails import PERCENTS, in_tail
from paris_lightning.report import style
from paris_lightning.report.comparison import pictures
from paris_lightning.report.comparison.pictures import Picture
from paris_lightning.report.comparison.scores import SERA, Estimate, difference, headline, rmse, row_weights, score
from paris_lightning.report.comparison.study import Folds, Study, Variant
from paris_lightning.report.comparison.subject import REFERENCE_METHODS
from paris_lightning.report.comparison.table import NumberCell, decimals_for
from paris_lightning.report.style import GREY

CONTROLS = ("mse", "random_pruning", "no_pruning", "ridge", *REFERENCE_METHODS)
"""These methods go in the later panels when the curves need more than one."""
MIN_ROWS = 5
"""A curve ends where fewer rows than this lie beyond the threshold."""
THRESHOLDS = 60
EXTREME_ROWS = 10
MARKER_SPACING = 6
NARROW_LABEL = 28
"""The width in characters of a variant's label, where it shares a line with others or with the plot."""


def comparison(study: Study) -> list[Picture]:
    """Draw the headline scores with their intervals, and their paired differences from the baseline."""
    intervals = f"Bars are 95% intervals from resampling {study.resampled}s."
    scores = {variant: score(study, variant) for variant in study.variants}
    caption = f"{intervals} Two bars can overlap even where the paired difference is clear."
    plots = [_dot_plot(study, scores, "comparison", "Error overall and in the tail", caption)]
    changes = {variant: difference(study, variant) for variant in study.variants}
    changes = {variant: change for variant, change in changes.items() if change}
    if changes and study.baseline:
        title = f"Paired difference from {study.marked(study.baseline, short=True)}"
        caption = f"Left of 0 is better. {intervals} A filled mark is a difference that the table stars."
        plots.append(_dot_plot(study, changes, "comparison_paired", title, caption, study.baseline))
    return plots


def _dot_plot(
    study: Study,
    scores: dict[Variant, dict[str, Estimate]],
    name: str,
    title: str,
    caption: str,
    baseline: Variant | None = None,
) -> Picture:
    """Draw a panel for each headline score, with a dot and its interval for each variant.

    If `baseline` is given, the scores are differences from it, and the clear ones are filled and coloured.
    """
    labels = [pictures.label(study, variant) for variant in scores]
    height = len(scores) * (0.1 + 0.11 * _most_lines(labels)) + 0.3
    figure, panels = style.panels(3, 3, height, sharey=True)
    for axes, key in zip(panels, headline(study), strict=True):
        for place, (variant, estimates) in enumerate(scores.items()):
            estimate = estimates[key]
            if baseline is None:
                colour = {study.lead: BLUE, study.baseline: RED}.get(variant, GREY)
            elif estimate.clear:
                colour = BLUE if estimate.value < 0 else RED
            else:
                colour = GREY
            axes.plot([estimate.low, estimate.high], [place, place], color=colour)
            face = "white" if baseline and not estimate.clear else colour
            axes.plot(estimate.value, place, "o", color=colour, markerfacecolor=face, markersize=4.5)
        if baseline:
            axes.axvline(0, color="black", linewidth=0.7, zorder=1)
        quantity = key if key == SERA else study.with_unit(key)
        axes.set_xlabel(f"Δ {quantity}" if baseline else quantity)
        axes.xaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 2.5, 5, 10]))
        axes.tick_params(axis="y", length=0)
        axes.grid()
    if baseline:
        figure.supxlabel(f"difference from {study.marked(baseline, short=True)}; below 0 is better")
    panels[0].set_yticks(range(len(labels)), labels)
    panels[0].set_ylim(len(labels) - 0.5, -0.5)
    return pictures.picture(study, figure, name, title, caption)


def _most_lines(labels: list[str]) -> int:
    return max(label.count("\n") + 1 for label in labels)


def thresholds(study: Study) -> list[Picture]:
    """Draw how each variant's error grows as the test rows are narrowed to ever more extreme ones."""
    target = study.about["target"]
    rule = {"low": f"{target} ≤ T", "high": f"{target} ≥ T", "both": f"{target} among the most extreme"}[study.side]
    caption = f"Each curve is the RMSE of the test rows with a true {rule}, as the mean over seeds."
    if study.side != "both":
        caption += f" The curves end where fewer than {MIN_ROWS} rows remain."
    return [threshold_figure(study, "crmse_threshold", "cRMSE against the threshold", caption)]


def threshold_figure(
    study: Study, name: str, title: str, caption: str, *, without: Folds = (), remark: str = ""
) -> Picture:
    """Draw each variant's cRMSE against the threshold, leaving out the folds in `without`.

    The lead and the baseline are in every panel. The other variants are shared out, so that no panel repeats a colour.
    `remark` is added to the stamp in the figure's corner.
    """
    anchors = [variant for variant in study.variants if variant in (study.lead, study.baseline)]
    others = [variant for variant in study.variants if variant not in anchors]
    others.sort(key=lambda variant: variant.method in CONTROLS)
    panel_count = max(1, math.ceil(len(others) / len(pictures.COLOURS)))
    figure, panels = style.panels(panel_count, 2, 3.6, sharey=True)
    for index, axes in enumerate(panels):
        start = index * len(others) // panel_count
        stop = (index + 1) * len(others) // panel_count
        # The anchors have colours of their own, so the others' places count from 0.
        for place, variant in enumerate([*anchors, *others[start:stop]], start=-len(anchors)):
            if folds := variant.folds_without(without):
                levels, errors = threshold_curve(study, variant, folds)
                look = pictures.line_style(study, variant, place)
                marks = None if study.side == "both" else (place % MARKER_SPACING, MARKER_SPACING)
                axes.plot(levels, errors, markevery=marks, label=pictures.label(study, variant, NARROW_LABEL), **look)
        _threshold_axis(study, axes)
        _legend_below(axes, columns=2 if panel_count > 1 else 4)
    panels[0].set_ylim(bottom=0)
    for axes in panels[::2]:
        axes.set_ylabel(study.with_unit("cRMSE"))
    return pictures.picture(study, figure, name, title, caption, remark)


def _legend_below(axes: Axes, columns: int) -> None:
    lines = axes.get_lines()
    names = [str(line.get_label()) for line in lines]
    box = {"frameon": True, "edgecolor": "#cccccc", "fancybox": False, "columnspacing": 0.9, "fontsize": 7}
    axes.legend(lines, names, loc="upper center", bbox_to_anchor=(0.5, -0.16), ncols=columns, **box)


def threshold_curve(study: Study, variant: Variant, folds: Folds) -> tuple[np.ndarray, list[float]]:
    """Return thresholds, and the RMSE of the rows at or beyond each.

    If both sides are rare, the thresholds are percentages of the rows instead of values of the target.
    """
    truth = study.rows(folds)["y_true"].to_numpy()
    forecasts = variant.forecasts(folds)
    if study.side == "both":
        levels = np.array([*PERCENTS, 100])
        masks = [in_tail(truth, percent, "both") for percent in levels]
    else:
        sign = 1 if study.side == "high" else -1
        ordered = np.sort(sign * truth)
        first_decile = ordered[len(truth) // 10]
        last = ordered[-min(MIN_ROWS, len(truth))]
        even = np.linspace(first_decile, last, THRESHOLDS)
        # Each threshold moves to a value that occurs. Otherwise the curve would show steps.
        levels = sign * np.unique(ordered[np.searchsorted(ordered, even)])
        masks = [sign * truth >= sign * level for level in levels]
    weights = row_weights(study.rows(folds))
    return levels, [rmse(forecasts[:, mask], truth[mask], weights[mask]) for mask in masks]


def _threshold_axis(study: Study, axes: Axes) -> None:
    """Set the scale, ticks and label of the axis of thresholds."""
    axes.grid()
    if study.side == "both":
        axes.set_xscale("log")
        axes.set_xticks([*PERCENTS, 100], [str(percent) for percent in (*PERCENTS, 100)])
        axes.minorticks_off()
        axes.set_xlabel("most extreme share of the test rows (%)")
    else:
        axes.xaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10]))
        axes.set_xlabel(study.with_unit(f"threshold T on {study.about['target']}"))


def strongest_errors(study: Study) -> tuple[list[str], np.ndarray]:
    """Return labels for the ten most extreme test rows, and the absolute errors on them.

    The errors have shape (variants, rows), and are NaN where a variant lacks the row's fold.
    """
    rows = study.rows(study.folds)
    truth = rows["y_true"].to_numpy()
    extremity = {"low": -truth, "high": truth, "both": abs(truth - np.median(truth))}[study.side]
    top = np.argsort(-extremity, kind="stable")[:EXTREME_ROWS]
    errors = np.full((len(study.variants), len(rows)), np.nan)
    for line, variant in zip(errors, study.variants, strict=True):
        tested = rows["fold"].isin(variant.folds).to_numpy()
        line[tested] = abs(variant.forecasts(variant.folds) - truth[tested]).mean(axis=0)
    column = study.subject.event_column or "row"
    return [f"{truth[row]:.4g}\n{column} {rows[column][row]}" for row in top], errors[:, top]


def strongest(study: Study) -> list[Picture]:
    """Draw a heat map of each variant's error on the ten most extreme test rows."""
    names, errors = strongest_errors(study)
    labels = [pictures.label(study, variant, NARROW_LABEL) for variant in study.variants]
    line_height = 0.12 + 0.1 * _most_lines(labels)
    height = max(len(labels) * line_height, 1)
    figure, (axes,) = style.panels(1, 1, height + 0.3)
    largest = np.nanmax(errors) or 1
    decimals = max(0, decimals_for(np.nanmedian(errors)) - 1)
    mesh = axes.pcolormesh(errors, cmap="YlOrBr", vmin=0, vmax=largest, edgecolors="white", linewidth=1)
    for (line, column), error in np.ndenumerate(errors):
        text = "" if np.isnan(error) else NumberCell(Estimate(error), decimals).text
        colour = "white" if error > 0.6 * largest else "black"
        axes.text(column + 0.5, line + 0.5, text, ha="center", va="center", color=colour, fontsize=7.5)
    axes.set_xticks(np.arange(len(names)) + 0.5, [name.replace("-", "−") for name in names], fontsize=6.5)
    axes.set_yticks(np.arange(len(labels)) + 0.5, labels)
    axes.invert_yaxis()
    axes.tick_params(length=0)
    axes.spines[:].set_visible(False)
    axes.set_xlabel(study.with_unit(f"true {study.about['target']}"))
    figure.colorbar(mesh, label=study.with_unit("absolute error"), pad=0.015, aspect=8 * height)
    caption = f"Each cell is an absolute error, as the mean over seeds. {study.subject.dependence_caveat}".strip()
    return [pictures.picture(study, figure, "strongest", "Error on the ten largest extreme values", caption)]
