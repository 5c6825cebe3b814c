"""The report of `paris fit`: a page in the run's folder, and a few plain lines that sum the model up."""

from pathlib import Path
from typing import Any

from paris_lightning.basics.files import write_text
from paris_lightning.basics.notes import Note, at_level
from paris_lightning.basics.phrases import counted
from paris_lightning.contracts import Dataset, Fit
from paris_lightning.tables.series.recipe import ForecastRecipe

PAGE = "report.html"
PAGE_SIGNATURE = rb"(?s)<!doctype.*<title>Model of "


def without_details(notes: list[str]) -> list[str]:
    """The notes that `paris fit` shows. Only `paris run` gives the details."""
    return at_level(notes, "info", "warning")


def closing_lines(lines: list[str]) -> list[str]:
    """What the terminal shows of a page's summary: no details, the audit in brief, and the warnings last."""
    shown = [_in_brief(Note.of(line)) for line in at_level(lines, "info")]
    warnings = [f"Warning: {line}" for line in at_level(lines, "warning")]
    return [*filter(None, shown), *warnings]


def _in_brief(note: Note) -> str:
    """The note as the terminal shows it, or nothing if it asks nothing of the user."""
    if note.code == "rate_model" and note.values["has_exposure"]:
        return ""
    if note.code != "audit":
        return note
    wrong = note.values["wrong"]
    doubtful = note.values["doubtful"]
    if wrong:
        return (
            f"The audit set aside {counted(len(wrong), 'row')} as wrong, with {note.values['share']} of the target's "
            "total. Check audit.csv; audit=none keeps every row."
        )
    return f"The audit kept every row, but doubts {counted(doubtful, 'label')}. See audit.csv." if doubtful else ""


def write_report(folder: Path, dataset: Dataset, fit: Fit, metrics: dict[str, Any]) -> list[str]:
    """Write the page, and return its summary for the terminal."""
    if isinstance(dataset.recipe, ForecastRecipe):
        return _write_forecast_report(folder, dataset, fit, metrics)
    from paris_lightning.report.model.evidence import Evidence, summary
    from paris_lightning.report.model.page import as_page

    evidence = Evidence.gather(dataset, fit, metrics["interval"])
    lines = [*summary.sentences(evidence, metrics, fit.notes), *without_details(fit.notes)]
    write_text(folder / PAGE, as_page(folder, dataset, fit, evidence, lines, without_details(dataset.notes)))
    return closing_lines(lines)


def _write_forecast_report(folder: Path, dataset: Dataset, fit: Fit, metrics: dict[str, Any]) -> list[str]:
    from paris_lightning.report.forecast import page, summary
    from paris_lightning.report.forecast.backtests import Backtests

    backtests = Backtests.of(dataset, fit)
    notes = without_details(fit.notes)
    lines = [*summary.sentences(backtests, metrics), *notes]
    write_text(folder / PAGE, page.as_page(dataset, backtests, lines, without_details(dataset.notes)))
    return closing_lines(lines)
