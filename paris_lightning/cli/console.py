"""What a run shows: one live line on a terminal, plain lines in a pipe, and a table at the end."""

import math
import re
import sys
import time
from pathlib import Path
from typing import Any, Self

from paris_lightning.basics.phrases import listed
from paris_lightning.contracts import Dataset
from paris_lightning.runs.experiment import Display
from paris_lightning.runs.job import Job
from paris_lightning.runs.tracking.trackers import Tracker

REPEAT_SECONDS = 10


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
        self.stage = "" if self.last_cycle else self.stage
        members = f", {values['train/members']:.0f} members training" if "train/members" in values else ""
        self._show(f"epoch {values['epoch']:.0f}{members}")


class Stages(Progress):
    """Progress that also prints in a pipe: a line for each stage, and one more now and then while it counts on."""

    def __init__(self) -> None:
        super().__init__()
        self.last_shown: dict[str, float] = {}

    def status(self, text: str) -> None:
        super().status(text)
        stage = re.sub(r"\d[\d,]*", "", text)
        if not self.spinner and time.monotonic() - self.last_shown.get(stage, -math.inf) > REPEAT_SECONDS:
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
        if not self.brief:
            data = f"SIMULATED {dataset.name}" if dataset.simulated else dataset.name
            sizes = f"{len(dataset.train):,} training, {len(dataset.val):,} validation, {len(dataset.test):,} test"
            if cross_fitted:
                sizes = f"{len(dataset.train) + len(dataset.val):,} cross-fitted and {len(dataset.test):,} test"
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
            rows = "test" if "test/rmse" in metrics else "val"
            error = f"{rows} RMSE {metrics[f'{rows}/rmse']:.4g}{self.unit}{simulated}"
            self.say(f"{self.job.folder.name}: {error}, {metrics['seconds']:.0f} s")
            notes = [] if tracker.offline else tracker.notes  # the sweep ends with one line on uploading
        else:
            self.say("")
            for label, *cells in self._table(metrics, simulated.strip()):
                self.say(f"{label:<28}" + "".join(f"{cell:>14}" for cell in cells))
            self.say("")
            notes = [*notes, *tracker.notes, f"Run folder: {self.job.folder}"]
        for note in notes:
            self.say(note)

    def _table(self, metrics: dict[str, Any], title: str) -> list[list[str]]:
        """The lines of the closing table, with a column for the plain model and one for each step that followed.

        The scores from before a step are stored under "un" and its name, as in `unpruned/test_rmse`.
        """
        steps = [name for name in ("pruned", "recalibrated") if any(key.startswith(f"un{name}/") for key in metrics)]
        lines = [[title, "plain" if steps else self.job.method, *steps], *_training_lines(metrics, steps)]
        labels = {
            "val/rmse": "validation RMSE" if metrics["n_val"] else "out-of-fold RMSE",
            "test/rmse": "test RMSE",
            "test/rmse_without_wrong": "test RMSE, no wrong rows",
            "test/tail_rmse": f"test RMSE, rarest {metrics.get('test/tail_share', 0):.0%}",
        }
        unit = f" ({metrics['unit']})" if metrics["unit"] else ""
        for key, label in labels.items():
            if key in metrics and (key != "test/rmse_without_wrong" or metrics[key] != metrics["test/rmse"]):
                values = [*(metrics.get(f"un{step}/{key.replace('/', '_')}") for step in steps), metrics[key]]
                lines.append([label + unit, *("" if value is None else f"{value:.4g}" for value in values)])

        blanks = ["" for _ in steps]  # the remaining scores exist only for the final model
        horizons = [int(found[1]) for key in metrics if (found := re.fullmatch(r"horizon_(\d+)/test_rmse", key))]
        for horizon in sorted(horizons):
            rmse = metrics[f"horizon_{horizon}/test_rmse"]
            lines.append([f"  test RMSE, {horizon} h ahead{unit}", *blanks, f"{rmse:.4g}"])
        part = "test" if "test/crps" in metrics else "val"
        if f"{part}/crps" in metrics:
            label = labels[f"{part}/rmse"].replace("RMSE", "CRPS")
            lines.append([label + unit, *blanks, f"{metrics[f'{part}/crps']:.4g}"])
        if "test/coverage" in metrics:
            lines.append([f"inside the {metrics['interval']:.0%} interval", *blanks, f"{metrics['test/coverage']:.0%}"])
        return lines


def _training_lines(metrics: dict[str, Any], steps: list[str]) -> list[list[str]]:
    """The lines of the closing table that say what the model of each column trained on."""
    if "n_kept_rows" not in metrics:
        return [["training rows", *[f"{metrics['n_train']:,}"] * (1 + len(steps))]]
    weights = "fine-tuned" if metrics["fine_tuned"] else "new"
    kept = f"{metrics['n_kept_rows']:,}", f"{metrics['n_kept_tail_rows']:,}", weights
    whole = f"{metrics['n_rows']:,}", f"{metrics['n_tail_rows']:,}", "new"
    columns = [whole if "pruned" in steps else kept, *[kept] * len(steps)]
    return [list(line) for line in zip(("training rows", "  of the tail", "weights"), *columns, strict=True)]
