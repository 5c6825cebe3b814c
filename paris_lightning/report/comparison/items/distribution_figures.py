"""The figures of the variants' predicted distributions: their calibration, a few examples, and the backtests."""

from typing import Any

from paris_lightning.report import style
from paris_lightning.report.backtest_figure import BACKTESTS_CAPTION, draw_backtests
from paris_lightning.report.calibration_figures import (
    EXAMPLES_CAPTION,
    RELIABILITY_CAPTION,
    draw_examples,
    draw_reliability,
)
from paris_lightning.report.comparison import pictures
from paris_lightning.report.comparison.pictures import Picture
from paris_lightning.report.comparison.study import Study, Variant
from paris_lightning.uncertainty.scores import EXAMPLES


def _calibrations(variant: Variant) -> list[dict[str, Any]]:
    """Return the calibration of each run that has one, with the variant's number of `seeds` added."""
    return [run.calibration | {"seeds": len(variant.seeds)} for run in variant.runs.values() if run.calibration]


def reliability(study: Study) -> list[Picture]:
    """Draw the reliability diagram of every variant that predicts distributions."""
    lines = {}
    for place, variant in enumerate(study.variants):
        if calibrations := _calibrations(variant):
            lines[pictures.label(study, variant)] = calibrations, pictures.line_style(study, variant, place)
    if not lines:
        return []
    figure, panels = style.panels(2, 2, 2.6 + 0.15 * (len(lines) // 4), sharey=True)
    draw_reliability(panels, lines)
    figure.legend(loc="outside lower center", ncols=4)
    return [
        pictures.picture(study, figure, "reliability", "Predicted against observed probabilities", RELIABILITY_CAPTION)
    ]


def examples(study: Study) -> list[Picture]:
    """Draw the predicted distributions of a few rows from the lead variant's first run."""
    calibrations = _calibrations(study.lead)
    if not calibrations:
        return []
    figure, panels = style.panels(len(EXAMPLES), 4, 1.6, sharey=True)
    draw_examples(panels, calibrations[0]["examples"])
    figure.supxlabel(study.with_unit(study.about["target"]))
    return [
        pictures.picture(study, figure, "examples", "A few rows' distributions", EXAMPLES_CAPTION, study.lead.method)
    ]


def backtests(study: Study) -> list[Picture]:
    """Draw the backtests of the first run that has any."""
    run = next((run for run in study.runs if run.backtests is not None), None)
    if run is None or run.backtests is None:
        return []
    figure, (axes,) = style.panels(1, 1, 2.8)
    draw_backtests(axes, run.backtests)
    axes.set_ylabel(study.with_unit(study.about["target"]))
    return [pictures.picture(study, figure, "backtests", "Backtests", BACKTESTS_CAPTION, f"fold {run.fold}")]
