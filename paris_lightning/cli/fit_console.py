"""What `paris fit` shows: its progress, the report's summary, and the command to try next."""

from pathlib import Path
from typing import Any

import numpy as np

from paris_lightning.basics.phrases import counted, quote_argument, rounded, with_and
from paris_lightning.cli.console import Console
from paris_lightning.cli.fit_report import PAGE, without_details
from paris_lightning.contracts import Dataset
from paris_lightning.runs.folder import read_metrics
from paris_lightning.runs.job import Job
from paris_lightning.runs.tracking.trackers import Tracker
from paris_lightning.tables.series.prepare import SeriesDomain
from paris_lightning.tables.series.recipe import ForecastRecipe


class FitConsole(Console):
    """`folder` is the run's folder, spelled as the user wrote it."""

    def __init__(self, job: Job, folder: Path, *, live: bool) -> None:
        super().__init__(job, brief=False, live=live)
        self.folder = folder
        self.example_question = ""
        self.recipe: object = None

    def cycle(self, values: dict[str, Any]) -> None:
        """Pruning cycles are not shown."""

    def started(self, dataset: Dataset, cross_fitted: bool) -> None:
        if isinstance(dataset.domain, SeriesDomain):
            labels = np.isfinite(dataset.domain.table.y).sum()
            self.say(f"Learning to forecast {dataset.target} from {labels:,} labels of {dataset.name}.")
        else:
            rows = len(dataset.train) + len(dataset.val)
            self.say(f"Learning {dataset.target} from {rows:,} rows of {dataset.name}.")
        for note in without_details(dataset.notes):
            self.say(note)
        self.example_question = _example_question(dataset)
        self.recipe = dataset.recipe

    def skipped(self, folder: Path, changed: list[str]) -> None:
        super().skipped(self.folder, changed)
        self.say("To fit again, delete that folder or choose another --output.")
        source = "LATEST.csv" if "forecast_horizon" in read_metrics(folder) else "NEW_ROWS.csv"
        self.say(f"Next: paris predict {quote_argument(self.folder)} {source}")

    def finished(self, metrics: dict[str, Any], notes: list[str], tracker: Tracker) -> None:
        for line in ("", *notes, *tracker.notes, "", f"Report: {self.folder / PAGE}"):
            self.say(line)
        command = f"Next: paris predict {quote_argument(self.folder)}"
        if isinstance(self.recipe, ForecastRecipe):
            self.say(f"{command} LATEST.csv {self.example_question} --output forecast.csv")
            self.say(_latest_file(self.recipe))
        else:
            self.say(f"{command} NEW_ROWS.csv {self.example_question} --output predictions.csv")


def _latest_file(recipe: ForecastRecipe) -> str:
    """What the file to forecast from must hold."""
    known = list(recipe.known)
    if recipe.exposure:
        known.append(recipe.exposure)
    if not known:
        return "LATEST.csv is the history up to now. The file that you fitted will do."
    return (
        f"LATEST.csv is the history up to now, and then rows for the next {counted(recipe.horizon, 'step')} "
        f"that give {with_and(known)} and leave {recipe.target} empty."
    )


def _example_question(dataset: Dataset) -> str:
    """An option of `paris predict` for the probability of the rarest 5% of the labels, such as "--above 500"."""
    option, level = ("--below", 0.05) if dataset.side == "low" else ("--above", 0.95)
    labels = np.concatenate([dataset.train.y, dataset.val.y])
    is_mostly_zero = labels.any() and np.quantile(labels, level) == 0
    if option == "--above" and is_mostly_zero:  # as with rare claims: ask for the median of the other labels
        labels = labels[labels != 0]
        level = 0.5
    threshold = float(f"{np.quantile(labels, level):.2g}")
    return f"{option} {rounded(threshold).replace(',', '')}"
