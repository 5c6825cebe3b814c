"""What a run shows: its data, its cycles, and a table at the end."""

from pathlib import Path
from typing import Any

from paris_lightning.basics.phrases import listed
from paris_lightning.cli.progress import Progress
from paris_lightning.cli.score_table import closing_table
from paris_lightning.contracts import Dataset
from paris_lightning.runs.experiment import Display
from paris_lightning.runs.job import Job
from paris_lightning.runs.tracking.trackers import Tracker


class Console(Progress, Display):
    """What `paris run` shows. If `brief`, as in a sweep, each job gets only one line."""

    def __init__(self, job: Job, *, brief: bool, live: bool) -> None:
        super().__init__(name=job.folder.name if brief else "", live=live)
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
        done += f", in the tail {values['val_tail_rmse']:.4g}{self.unit}"
        if values["fine_tuned"]:
            done += ", fine-tuned"
        self.last_cycle = done
        self.status("")
        if not self.live and not self.brief:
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
