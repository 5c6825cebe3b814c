"""The figure of a sweep over `keep` and `criterion`."""

from collections import defaultdict

import numpy as np
from matplotlib.ticker import NullLocator

from paris_lightning.basics.pages import BLUE, RED
from paris_lightning.basics.tails import TAIL
from paris_lightning.report import style
from paris_lightning.report.comparison import pictures
from paris_lightning.report.comparison.pictures import Picture
from paris_lightning.report.comparison.scores import MEAN, score, tail_name
from paris_lightning.report.comparison.study import Study, Variant
from paris_lightning.report.style import GREY

COLOURS = {"selection": BLUE, "random": GREY}


def curve(study: Study) -> list[Picture]:
    """Draw the test error, overall and in the tail, and the tail's rows that are left, against the share kept."""
    lines = _lines(study)
    if not lines:
        return []
    figure, panels = style.panels(3, 3, 2.7)
    error_panels = {MEAN: panels[0], tail_name(TAIL): panels[1]}
    tail_panel = panels[2]
    ticks = set()
    for place, (label, variants) in enumerate(lines.items()):
        shares, tail_shares = np.transpose([variant.remaining(study.side) for variant in variants])
        colour = COLOURS.get(label, pictures.COLOURS[place % len(pictures.COLOURS)])
        marker = pictures.MARKERS[place % len(pictures.MARKERS)]
        for name, axes in error_panels.items():
            errors = [score(study, variant)[name].value for variant in variants]
            axes.plot(shares, errors, color=colour, marker=marker, label=label)
        tail_panel.plot(shares, tail_shares, color=colour, marker=marker, label=label)
        ticks |= {float(f"{share:.2g}") for share in shares}
    for name, axes in error_panels.items():
        axes.set_ylabel(study.with_unit(name))
        if study.baseline and study.baseline.keep is None:
            label = f"{study.marked(study.baseline, short=True)}, on all rows"
            axes.axhline(score(study, study.baseline)[name].value, color=RED, linestyle="--", label=label)
    tail_panel.set(ylabel="the tail's rows kept", ylim=(0, 1.02))
    tail_panel.yaxis.set_major_formatter(style.PERCENT)
    for axes in panels:
        axes.set(xscale="log", xlabel="rows kept", xticks=sorted(ticks))
        axes.xaxis.set_major_formatter(style.PERCENT)
        axes.xaxis.set_minor_locator(NullLocator())
        axes.grid()
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=6)
    caption = "Each point is a model that trained from new weights, on the kept rows alone. None is fine-tuned."
    return [pictures.picture(study, figure, "keep", "Test error against the share of the rows kept", caption)]


def _lines(study: Study) -> dict[str, list[Variant]]:
    """The variants with `keep` and all folds, by their criterion and by whatever else differs, in order of share."""
    kept = [variant for variant in study.variants if variant.keep is not None and variant.folds == study.folds]
    methods = {variant.method for variant in kept}
    shared = frozenset.intersection(*(variant.settings for variant in kept)) if kept else frozenset()
    lines = defaultdict(list)
    for variant in sorted(kept, key=lambda variant: variant.remaining(study.side)[0]):
        criterion = str(variant.first_run.metrics["criterion"])
        others = [setting for setting in variant.settings - shared if not setting.startswith(("keep=", "criterion="))]
        method = [variant.method] if len(methods) > 1 else []
        lines[", ".join([criterion, *method, *sorted(others)])].append(variant)
    selection_first = sorted(lines, key=lambda label: (not label.startswith("selection"), label))
    return {label: lines[label] for label in selection_first}
