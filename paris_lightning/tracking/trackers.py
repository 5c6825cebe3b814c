"""Trackers record a run as it goes. This file has `logger=none` and `logger=csv`."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import pandas as pd

from paris_lightning.contracts import Monitor
from paris_lightning.runs.folder import write_table
from paris_lightning.runs.job import Job


class Tracker(Monitor):
    """Records nothing. Subclasses get every epoch and cycle on one step axis."""

    def __init__(self) -> None:
        self.step = self.cycles_done = 0
        self.notes: list[str] = []
        self.offline = False

    def load(self) -> None:
        """Import the libraries that tracking needs."""

    @contextmanager
    def tracking(self, job: Job, about: dict[str, Any]) -> Iterator[None]:
        yield

    def record(self, values: dict[str, Any]) -> None:
        """One more line of the history."""

    def audit(self, table: pd.DataFrame) -> None:
        """The labels have been judged."""

    def results(self, metrics: dict[str, Any], predictions: pd.DataFrame, cycles: pd.DataFrame | None) -> None:
        """The run has been scored."""

    def epoch(self, values: dict[str, float]) -> None:
        self.step += 1
        self.record({"step": self.step, "cycle": self.cycles_done, **values})

    def cycle(self, values: dict[str, Any]) -> None:
        self.cycles_done += 1


class CsvTracker(Tracker):
    """Writes epochs.csv, even if the run fails."""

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
