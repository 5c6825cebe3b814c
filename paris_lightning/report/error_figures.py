"""The figures that compare variants by their test errors."""

import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from paris_lightning.basics.pages import BLUE, RED
from paris_lightning.report import style
from paris_lightning.report.scores import SERA, Estimate, difference, headline, rmse, score
from paris_lightning.report.study import Folds, Study, Variant
from paris_lightning.report.style import GREY, Picture
from paris_lightning.report.table import Number, decimals_for
from paris_lightning.tails import PERCENTS, in_tail

CONTROLS = ("mse", "random_pruning", "no_pruning", "ridge", "obrien", "persistence")
"""Methods that go in the later panels."""
FEWEST_ROWS = 5
"""A curve ends where fewer rows than this lie beyond the threshold."""


def comparison(study: Study) -> list[Picture]:
    intervals = f"Bars are 95% intervals from resampling {study.resampled}s."
    scores = {variant: score(study, variant) for variant in study.variants}
    caption = f"{intervals} Two can overlap where the paired difference is clear."
    pictures = [_dots(study, scores, "comparison", "Error overall and in the tail", caption)]
    changes = {variant: change for variant in study.variants if (change := difference(study, variant))}
    if changes and study.baseline:
        title = f"Paired difference from {study.marked(study.baseline, short=True)}"
        caption = f"Left of 0 is better. {intervals} A filled mark is a difference that the table stars."
        pictures.append(_dots(study, changes, "comparison_paired", title, caption, study.baseline))
    return pictures


def _dots(
    study: Study,
    scores: dict[Variant, dict[str, Estimate]],
    name: str,
    title: str,
    caption: str,
    baseline: Variant | None = None,
) -> Picture:
    labels = [style.label(study, variant) for variant in scores]
    height = len(scores) * (0.1 + 0.11 * max(label.count("\n") + 1 for label in labels)) + 0.3
    figure, panels = style.panels(3, 3, height, sharey=True)
    for axes, key in zip(panels, headline(study), strict=True):
        for place, (variant, estimates) in enumerate(scores.items()):
            estimate = estimates[key]
            if baseline:
                colour = GREY if not estimate.clear else BLUE if estimate.value < 0 else RED
            else:
                colour = RED if variant is study.baseline else BLUE if variant is study.lead else GREY
            axes.plot([estimate.low, estimate.high], [place, place], color=colour)
            face = "white" if baseline and not estimate.clear else colour
            axes.plot(estimate.value, place, "o", color=colour, markerfacecolor=face, markersize=4.5)
        if baseline:
            axes.axvline(0, color="black", linewidth=0.7, zorder=1)
        axes.set_xlabel("Δ " * bool(baseline) + (key if key == SERA else study.with_unit(key)))
        axes.xaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 2.5, 5, 10]))
        axes.tick_params(axis="y", length=0)
        axes.grid()
    if baseline:
        figure.supxlabel(f"difference from {study.marked(baseline, short=True)}; below 0 is better")
    panels[0].set_yticks(range(len(labels)), labels)
    panels[0].set_ylim(len(labels) - 0.5, -0.5)
    return style.picture(study, figure, name, title, caption)


def thresholds(study: Study) -> list[Picture]:
    target = study.about["target"]
    rule = {"low": f"{target} ≤ T", "high": f"{target} ≥ T", "both": f"{target} among the most extreme"}[study.side]
    caption = f"The RMSE of the test rows with a true {rule}, as the mean over seeds."
    if study.side != "both":
        caption += f" The curves end where fewer than {FEWEST_ROWS} rows remain."
    return _curves(study, (), "crmse_threshold", "cRMSE against the threshold", caption)


def thresholds_without_gaps(study: Study) -> list[Picture]:
    gaps = study.gap_folds
    if not gaps or gaps == study.folds:
        return []
    title = f"cRMSE against the threshold, without {study.storms(gaps)}"
    return _curves(study, gaps, "crmse_threshold_without_gaps", title, "The storms with gaps are left out.")


def _curves(study: Study, without: Folds, name: str, title: str, caption: str) -> list[Picture]:
    """The lead and the baseline are in every panel, and the others are shared out."""
    anchors = [variant for variant in study.variants if variant in (study.lead, study.baseline)]
    others = [variant for variant in study.variants if variant not in anchors]
    others.sort(key=lambda variant: variant.method in CONTROLS)
    count = max(1, math.ceil(len(others) / len(style.COLOURS)))
    figure, panels = style.panels(count, 2, 3.6, sharey=True)
    for index, axes in enumerate(panels):
        shown = [*anchors, *others[index * len(others) // count : (index + 1) * len(others) // count]]
        for place, variant in enumerate(shown, -len(anchors)):
            if folds := tuple(fold for fold in variant.folds if fold not in without):
                levels, errors = threshold_curve(study, variant, folds)
                look = style.line_style(study, variant, place)
                marks = None if study.side == "both" else (place % 6, 6)
                axes.plot(levels, errors, markevery=marks, label=style.label(study, variant, 28), **look)
        _threshold_axis(study, axes)
        lines = axes.get_lines()
        names = [str(line.get_label()) for line in lines]
        box = {"frameon": True, "edgecolor": "#cccccc", "fancybox": False, "columnspacing": 0.9, "fontsize": 7}
        axes.legend(lines, names, loc="upper center", bbox_to_anchor=(0.5, -0.16), ncols=2 if count > 1 else 4, **box)
    panels[0].set_ylim(bottom=0)
    for axes in panels[::2]:
        axes.set_ylabel(study.with_unit("cRMSE"))
    left_out = f"without {study.storms(without)}" if without else ""
    return [style.picture(study, figure, name, title, caption, left_out)]


def threshold_curve(study: Study, variant: Variant, folds: Folds) -> tuple[np.ndarray, list[float]]:
    """Thresholds and the cRMSE at each. With both sides rare, the thresholds are percentages of the rows."""
    truth, forecasts = study.rows(folds)["y_true"].to_numpy(), variant.forecasts(folds)
    if study.side == "both":
        levels = np.array([*PERCENTS, 100])
        masks = [in_tail(truth, percent, "both") for percent in levels]
    else:
        sign = 1 if study.side == "high" else -1
        ordered = np.sort(sign * truth)
        even = np.linspace(ordered[len(truth) // 10], ordered[-min(FEWEST_ROWS, len(truth))], 60)
        levels = sign * np.unique(ordered[np.searchsorted(ordered, even)])  # values that occur, or steps would show
        masks = [sign * truth >= sign * level for level in levels]
    return levels, [rmse(forecasts[:, mask], truth[mask]) for mask in masks]


def _threshold_axis(study: Study, axes: Axes) -> None:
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
    """The ten most extreme test rows, and each variant's absolute error on them; NaN where it lacks the fold."""
    rows = study.rows(study.folds)
    truth = rows["y_true"].to_numpy()
    extremity = {"low": -truth, "high": truth, "both": abs(truth - np.median(truth))}[study.side]
    top = np.argsort(-extremity, kind="stable")[:10]
    errors = np.full((len(study.variants), len(rows)), np.nan)
    for line, variant in zip(errors, study.variants, strict=True):
        own = rows["fold"].isin(variant.folds).to_numpy()
        line[own] = abs(variant.forecasts(variant.folds) - truth[own]).mean(axis=0)
    place = "storm" if study.of_storms else "row"
    return [f"{truth[row]:.4g}\n{place} {rows[place][row]}" for row in top], errors[:, top]


def strongest(study: Study) -> list[Picture]:
    names, errors = strongest_errors(study)
    labels = [style.label(study, variant, 28) for variant in study.variants]
    height = len(labels) * (0.12 + 0.1 * max(label.count("\n") + 1 for label in labels))
    figure, (axes,) = style.panels(1, 1, max(height, 1) + 0.3)
    most, decimals = np.nanmax(errors) or 1, max(0, decimals_for(np.nanmedian(errors)) - 1)
    mesh = axes.pcolormesh(errors, cmap="YlOrBr", vmin=0, vmax=most, edgecolors="white", linewidth=1)
    for (line, column), error in np.ndenumerate(errors):
        text = "" if np.isnan(error) else Number(Estimate(error), decimals).text
        colour = "white" if error > 0.6 * most else "black"
        axes.text(column + 0.5, line + 0.5, text, ha="center", va="center", color=colour, fontsize=7.5)
    axes.set_xticks(np.arange(len(names)) + 0.5, [name.replace("-", "−") for name in names], fontsize=6.5)
    axes.set_yticks(np.arange(len(labels)) + 0.5, labels)
    axes.invert_yaxis()
    axes.tick_params(length=0)
    axes.spines[:].set_visible(False)
    axes.set_xlabel(study.with_unit(f"true {study.about['target']}"))
    figure.colorbar(mesh, label=study.with_unit("absolute error"), pad=0.015, aspect=8 * max(height, 1))
    caption = "Absolute error, as the mean over seeds."
    if study.of_storms:
        caption += " Hours of one storm are not independent tests."
    return [style.picture(study, figure, "strongest", "Error on the ten most extreme values", caption)]
