"""What a run shows: one live line on a terminal, plain lines in a pipe, and a table at the end."""

import math
import re
import sys
import time
from pathlib import Path
from typing import Any, Self

from paris_lightning.basics.phrases import listed
from paris_lightning.cli.score_table import closing_table
from paris_lightning.contracts import Dataset
from paris_lightning.runs.experiment import Display
from paris_lightning.runs.job import Job
from paris_lightning.runs.tracking.trackers import Tracker

REPEAT_SECONDS = 10
"""In a pipe, a stage that is still going on is printed again after this long."""


def stage_of(status: str) -> str:
    """A status without its numbers, so that "fold 2 of 5" and "fold 3 of 5" are the same stage."""
    return re.sub(r"\d[\d,]*", "", status)


class Progress(Display):
    """On a terminal, and if `live`, shows the status on one line that begins with `name` and is redrawn."""

    def __init__(self, name: str = "", *, live: bool = True) -> None:
        self.name = name
        self.last_cycle = ""
        self.stage = ""
        self.spinner = None
        if live and sys.stdout.isatty():
            from rich.status import Status

            self.spinner = Status("")

    def __enter__(self) -> Self:
        if self.spinner:
            self.spinner.start()
        return self

    def __exit__(self, *_: object) -> None:
        if self.spinner:
            self.spinner.stop()

    def say(self, line: str) -> None:
        if self.spinner:
            self.spinner.console.print(line, markup=False, highlight=False, emoji=False, soft_wrap=True)
        else:
            print(line, flush=True)

    def _show(self, epoch: str = "") -> None:
        if self.spinner:
            from rich.text import Text

            parts = (self.name, self.last_cycle, self.stage, epoch)
            self.spinner.update(Text(" | ".join(filter(None, parts))))

    def status(self, text: str) -> None:
        self.stage = text
        self._show()

    def waiting(self, text: str) -> None:
        self.status(text)
        if not self.spinner:
            self.say(text)

    def epoch(self, values: dict[str, float]) -> None:
        if self.last_cycle:
            self.stage = ""
        members = f", {values['train/members']:.0f} members training" if "train/members" in values else ""
        self._show(f"epoch {values['epoch']:.0f}{members}")


class Stages(Progress):
    """Progress that also prints in a pipe: a line for each stage, repeated now and then while the stage lasts."""

    def __init__(self) -> None:
        super().__init__()
        self.last_shown: dict[str, float] = {}

    def status(self, text: str) -> None:
        super().status(text)
        stage = stage_of(text)
        seconds_since_shown = time.monotonic() - self.last_shown.get(stage, -math.inf)
        if not self.spinner and seconds_since_shown > REPEAT_SECONDS:
            self.last_shown[stage] = time.monotonic()
            self.say(text)

    def waiting(self, text: str) -> None:
        super().status(text)
        self.say(text)


class Console(Progress):
    """What `paris run` shows. If `brief`, as in a sweep, each job gets only one line."""

    def __init__(self, job: Job, *, brief: bool, live: bool) -> None:
        super().__init__(job.folder.name if brief else "", live=live)
        self.job = job
        self.brief = brief
        self.unit = ""

    def started(self, dataset: Dataset, cross_fitted: bool) -> None:
        self.unit = f" {dataset.unit}".rstrip()
        if self.brief:
            return
        data = f"SIMULATED {dataset.name}" if dataset.simulated else dataset.name
        if cross_fitted:
            sizes = f"{len(dataset.train) + len(dataset.val):,} cross-fitted and {len(dataset.test):,} test"
        else:
            sizes = f"{len(dataset.train):,} training, {len(dataset.val):,} validation, {len(dataset.test):,} test"
        self.say(f"{self.job.variant} on {data}, fold {self.job.fold}, seed {self.job.seed}: {sizes} rows")
        for note in dataset.notes:
            self.say(note)

    def cycle(self, values: dict[str, Any]) -> None:
        rows = f"{values['rows']:,} rows ({values['tail_rows']:,} of the tail)"
        done = f"cycle {values['cycle']}: {rows}, validation RMSE {values['val_rmse']:.4g}{self.unit}"
        if values["fine_tuned"]:
            done += ", fine-tuned"
        self.last_cycle = done
        self.stage = ""
        self._show()
        if not self.spinner and not self.brief:
            self.say(done)

    def skipped(self, folder: Path, changed: list[str]) -> None:
        place = folder.name if self.brief else folder
        if changed:
            cause = f"finished under earlier defaults of {listed(changed, 3)}"
            self.say(f"{place}: {cause}, kept and skipped. Choose a new folder to run it with today's")
        else:
            self.say(f"{place}: already finished, skipped")

    def finished(self, metrics: dict[str, Any], notes: list[str], tracker: Tracker) -> None:
        simulated = " (simulated data)" if metrics["simulated"] else ""
        if self.brief:
            part = "test" if "test/rmse" in metrics else "val"
            rmse = metrics[f"{part}/rmse"]
            error = f"{part} RMSE {rmse:.4g}{self.unit}{simulated}"
            self.say(f"{self.job.folder.name}: {error}, {metrics['seconds']:.0f} s")
            notes = [] if tracker.offline else tracker.notes  # the sweep ends with one line on uploading
        else:
            self.say("")
            for label, *cells in closing_table(metrics, simulated.strip(), self.job.method):
                self.say(f"{label:<28}" + "".join(f"{cell:>14}" for cell in cells))
            self.say("")
            notes = [*notes, *tracker.notes, f"Run folder: {self.job.folder}"]
        for note in notes:
            self.say(note)
