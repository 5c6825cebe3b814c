"""What `paris fit` shows: its progress, and a few plain lines at the end."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from paris_lightning.auditing.reasons import rounded
from paris_lightning.basics.files import write_text
from paris_lightning.cli.console import Console
from paris_lightning.cli.failure import typed
from paris_lightning.contracts import Dataset, Fit
from paris_lightning.errors import UserError
from paris_lightning.report import findings
from paris_lightning.runs.job import Job
from paris_lightning.tracking.trackers import Tracker

PAGE = "report.html"
TECHNICAL = ("No pruning won", "The recalibration changed nothing", "Cycles are judged", "y_pred errs by")
"""Notes that only `paris run` gives."""


def check_page(folder: Path) -> None:
    if folder.exists() and not folder.is_dir():
        raise UserError(f"{folder} is a file. Set --output to a folder")
    if (page := folder / PAGE).exists() and not re.match(rb"(?s)<!doctype.*<title>Model of ", page.read_bytes()):
        raise UserError(f"{page} is not from a fit, which would replace it. Choose another --output")


class FitConsole(Console):
    """`folder` is the run's, as the user wrote it."""

    def __init__(self, job: Job, folder: Path, **shown: bool) -> None:
        super().__init__(job, **shown)
        self.folder, self.last = folder, ""
        self.lines: list[str] = []

    def status(self, text: str) -> None:
        text = "training" if text.startswith(("cycle", "training")) else "pruning" if "deleted" in text else text
        super().status(text)
        if not self.spinner and text not in (self.last, "reading the data"):
            self.say(f"... {text}")
        self.last = text

    def cycle(self, values: dict[str, Any]) -> None: ...

    def started(self, dataset: Dataset, cross_fitted: bool) -> None:
        self.say(f"Learning {dataset.target} from {len(dataset.train) + len(dataset.val):,} rows of {dataset.name}.")
        self.say_notes(dataset, cross_fitted)

    def skipped(self, folder: Path, changed: list[str]) -> None:
        super().skipped(self.folder, changed)
        self.say("To fit again, delete that folder or choose another --output.")
        self.say(f"Next: paris predict {typed(self.folder)} NEW_ROWS.csv")

    def fitted(self, dataset: Dataset, fit: Fit, metrics: dict[str, Any]) -> None:
        from paris_lightning.report.model_page import as_page

        self.status("writing the report")
        errors = findings.errors(dataset, fit)
        notes = [note for note in fit.notes if not note.startswith(TECHNICAL)]
        self.lines = [*_quality(errors.map(rounded), metrics, fit), *notes]
        page = as_page(self.job.folder, dataset, fit, self.lines, errors, self.columns)
        write_text(self.job.folder / PAGE, page)
        rare = rounded(float(f"{np.quantile(dataset.train.y, 0.05 if dataset.side == 'low' else 0.95):.2g}"))
        self.question = f"--{'below' if dataset.side == 'low' else 'above'} {rare.replace(',', '')}"

    def finished(self, metrics: dict[str, Any], notes: list[str], tracker: Tracker) -> None:
        for line in ("", *self.lines, *tracker.notes, "", f"Report: {self.folder / PAGE}"):
            self.say(line)
        self.say(f"Next: paris predict {typed(self.folder)} NEW_ROWS.csv {self.question} --output predictions.csv")


def _quality(errors: Any, metrics: dict[str, Any], fit: Fit) -> list[str]:
    ours, line, average = errors["held out"]
    lines = [
        f"On rows that it did not train on, it errs by {ours} (RMSE). A straight line errs by {line}, "
        f"and the average by {average}.",
        f"Its {metrics['interval']:.0%} interval holds {metrics['val/coverage']:.0%} of those rows.",
    ]
    if "test/rmse" in metrics:
        lines.append(f"On the {metrics['n_test']:,} test rows it errs by {rounded(metrics['test/rmse'])}.")
    if "ahead" in errors:
        (reach,) = (note.partition(" up to ")[2] for note in fit.notes if note.startswith("y_pred errs by"))
        lines.append(
            f"On later rows, expect {errors['ahead']['this model']}, where the recent average errs by "
            f"{errors['ahead']['the average']}. That is up to {reach}"
        )
    return lines
