"""Trackers record a run as it goes. This file has `logger=none` and `logger=csv`."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import pandas as pd

from paris_lightning.basics.files import write_table
from paris_lightning.contracts import Monitor
from paris_lightning.runs.job import Job


class Tracker(Monitor):
    """The tracker of `logger=none`, which records nothing, and the base class of the others.

    It numbers the epochs of all pruning cycles with one running `step`. `notes` are printed when the run ends, and
    `offline` says that the record has yet to be uploaded.
    """

    def __init__(self) -> None:
        self.step = 0
        self.cycles_done = 0
        self.notes: list[str] = []
        self.offline = False

    def load(self) -> None:
        """Import the libraries that tracking needs."""

    @contextmanager
    def tracking(self, job: Job, about: dict[str, Any]) -> Iterator[None]:
        """Keep the record open for the length of one job. `about` describes the job's data."""
        yield

    def record(self, values: dict[str, Any]) -> None:
        """Add one line to the run's history."""

    def audit(self, table: pd.DataFrame) -> None:
        """Record the audit's table of verdicts on the labels."""

    def results(self, metrics: dict[str, Any], predictions: pd.DataFrame, cycles: pd.DataFrame | None) -> None:
        """Record the final metrics, the test predictions and the pruning cycles."""

    def epoch(self, values: dict[str, float]) -> None:
        self.step += 1
        self.record({"step": self.step, "cycle": self.cycles_done, **values})

    def cycle(self, values: dict[str, Any]) -> None:
        self.cycles_done += 1


class CsvTracker(Tracker):
    """The tracker of `logger=csv`. It writes a line for each epoch to epochs.csv, even if the run fails."""

    @contextmanager
    def tracking(self, job: Job, about: dict[str, Any]) -> Iterator[None]:
        self.lines: list[dict[str, Any]] = []
        try:
            yield
        finally:
            if self.lines:
                write_table(job.folder / "epochs.csv", pd.DataFrame(self.lines))

    def record(self, values: dict[str, Any]) -> None:
        self.lines.append(values)
