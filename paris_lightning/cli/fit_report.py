"""The report of `paris fit`: a page in the run's folder, and a few plain lines that sum the model up."""

from pathlib import Path
from typing import Any

import pandas as pd

from paris_lightning.auditing.reasons import rounded
from paris_lightning.basics.files import write_text
from paris_lightning.basics.notes import at_level, find
from paris_lightning.basics.phrases import counted
from paris_lightning.contracts import Dataset, Fit
from paris_lightning.report import findings

PAGE = "report.html"
PAGE_SIGNATURE = rb"(?s)<!doctype.*<title>Model of "


def without_details(notes: list[str]) -> list[str]:
    """The notes that `paris fit` shows. Only `paris run` gives the details."""
    return at_level(notes, "info", "warning")


def write_report(folder: Path, dataset: Dataset, fit: Fit, metrics: dict[str, Any]) -> list[str]:
    """Write the page, and return its summary for the terminal."""
    from paris_lightning.report.model_page import as_page

    errors = findings.errors(dataset, fit)
    summary = [*_accuracy(errors.map(rounded), metrics, fit.notes), *without_details(fit.notes)]
    write_text(folder / PAGE, as_page(folder, dataset, fit, summary, errors, without_details(dataset.notes)))
    return summary


def _accuracy(errors: pd.DataFrame, metrics: dict[str, Any], notes: list[str]) -> list[str]:
    model, line, average = errors["held out"]
    lines = [
        f"On rows that it did not train on, it errs by {model} (RMSE). A straight line errs by {line}, "
        f"and the average by {average}.",
        f"Its {metrics['interval']:.0%} interval holds {metrics['val/coverage']:.0%} of those rows.",
    ]
    if "test/rmse" in metrics:
        lines.append(f"On the {metrics['n_test']:,} test rows it errs by {rounded(metrics['test/rmse'])}.")
    if "ahead" in errors:
        ahead = errors["ahead"]
        sentence = (
            f"On later rows, expect {ahead['this model']}, where the recent average errs by {ahead['the average']}."
        )
        if backtests := find(notes, "backtests"):
            values = backtests.values
            horizon = f"{rounded(values['horizon'])} {values['unit']}".rstrip()
            count = counted(values["count"], "backtest")
            sentence += f" That is up to {horizon} ahead, in {count} along {values['column']}."
        lines.append(sentence)
    return lines
