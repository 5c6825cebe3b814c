"""Finding run folders and reading them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from paris_lightning.basics.notes import Note
from paris_lightning.basics.phrases import counted, printable
from paris_lightning.basics.tails import SIDES
from paris_lightning.errors import UserError
from paris_lightning.report.comparison.subject import PRUNING_COLUMNS, parts_of_run
from paris_lightning.report.run_files import FORECASTS, read_backtests, read_calibration, read_table
from paris_lightning.runs.folder import read_metrics, read_settings
from paris_lightning.runs.job import ERROR, METRICS, SETTINGS

TEXT_METRICS = ("method", "variant", "settings_fingerprint", "data_fingerprint", "data", "target", "unit", "side")
NUMERIC_METRICS = ("fold", "seed", "folds", "pruned_fraction", "seconds")
CYCLE_COLUMNS = ("cycle", "pruned_fraction", "lambda", "lambda_floored", "val_rmse", "val_tail_rmse", "chosen")


@dataclass(frozen=True, eq=False)
class Run:
    """The contents of one finished run's folder. A file that the run did not write is None."""

    folder: Path
    metrics: dict[str, Any]
    predictions: pd.DataFrame
    cycles: pd.DataFrame | None
    pruning: pd.DataFrame | None
    calibration: dict[str, Any] | None = None
    backtests: pd.DataFrame | None = None

    @property
    def fold(self) -> int:
        return self.metrics["fold"]

    @property
    def seed(self) -> int:
        return self.metrics["seed"]

    @cached_property
    def settings(self) -> dict[str, Any]:
        return read_settings(self.folder) or {}

    def has_rows_of(self, other: "Run") -> bool:
        """Whether the two were tested on the same rows, with the same truth."""
        return all(np.array_equal(self.predictions[name], other.predictions[name]) for name in ("row", "y_true"))


def find_runs(roots: Sequence[Path]) -> tuple[list[Run], list[str]]:
    """Return the finished runs at any depth under `roots`, and a note for each run that cannot be used."""
    runs: list[Run] = []
    notes: list[str] = []
    for folder in _find_run_folders(roots):
        name = folder.resolve().name if len(roots) == 1 else str(folder)
        if (folder / METRICS).exists():
            try:
                runs += _parts(read_run(folder))
            except UserError as error:
                notes.append(Note("run_unusable", printable(f"Unusable, left out: {error}"), folder=folder))
        elif (folder / ERROR).exists():
            cause = (folder / ERROR).read_text(encoding="utf-8", errors="replace").partition("\n")[0]
            notes.append(Note("run_failed", printable(f"Failed, left out: {name}: {cause}"), folder=folder))
        else:
            notes.append(Note("run_unfinished", printable(f"Unfinished, left out: {name}"), folder=folder))
    if not runs:
        others = f" (and {counted(len(notes) - 1, 'more run')})" if len(notes) > 1 else ""
        raise UserError(f"there is no finished run to report. {notes[0]}{others}")
    return runs, notes


def _find_run_folders(roots: Sequence[Path]) -> list[Path]:
    """Return each folder in which a run began. One that lies under several roots is given once."""
    folders: dict[Path, Path] = {}
    for root in roots:
        found = {file.parent for name in (METRICS, SETTINGS, ERROR) for file in root.rglob(name)}
        if not found:
            raise UserError(f"{root} holds no runs. Give the folder that a sweep printed when it ended")
        for folder in sorted(found):
            folders.setdefault(folder.resolve(), folder)
    return list(folders.values())


def existing_model_page(folder: Path) -> Path | None:
    """Return the page that `paris fit` wrote for a model trained on all rows, or None for any other folder."""
    page = folder / "report.html"
    if page.exists() and (folder / METRICS).exists() and read_metrics(folder).get("fold") == "all":
        return page
    return None


def _parts(run: Run) -> list[Run]:
    """Return the run as the report counts it: whole, or in parts. A part has no calibration, which pools them all."""
    parts = parts_of_run(run.metrics, run.predictions)
    if not parts:
        return [run]
    return [replace(run, metrics=metrics, predictions=rows, calibration=None) for metrics, rows in parts]


def read_run(folder: Path) -> Run:
    """Read and check one finished run. Raise a `UserError` if it is damaged or has no test rows."""
    metrics = _read_checked_metrics(folder)
    predictions = _read_predictions(folder, metrics)
    cycles = read_table(folder / "cycles.csv", CYCLE_COLUMNS)
    required = ("y", "kept", "cycle")
    optional = [column.name for column in PRUNING_COLUMNS]
    pruning = read_table(folder / "pruning.csv", required, only=[*required, *optional])
    return Run(folder, metrics, predictions, cycles, pruning, read_calibration(folder), read_backtests(folder))


def _read_checked_metrics(folder: Path) -> dict[str, Any]:
    metrics = read_metrics(folder)
    if metrics.get("fold") == "all":
        raise UserError(f"{folder} trained with fold=all, and has no test rows")
    for names, kind in ((TEXT_METRICS, str), (NUMERIC_METRICS, int | float), (("simulated",), bool)):
        if lacking := [name for name in names if not isinstance(metrics.get(name), kind)]:
            raise UserError(f"{folder / METRICS} has no valid {lacking[0]!r}")
    if metrics["side"] not in SIDES:
        raise UserError(f"{folder / METRICS} has no valid 'side'")
    return metrics | {name: printable(metrics[name]) for name in TEXT_METRICS}


def _read_predictions(folder: Path, metrics: dict[str, Any]) -> pd.DataFrame:
    file = folder / "predictions.csv"
    predictions = read_table(file, ("row", "y_true", "y_pred", "y_std"))
    if predictions is None:
        raise UserError(f"{file} is missing")
    if len(predictions) != metrics.get("n_test", len(predictions)):
        raise UserError(f"{file} has {counted(len(predictions), 'row')}, and the run tested {metrics['n_test']}")
    if predictions.empty:
        raise UserError(f"{folder} has no test rows")
    if not np.isfinite(predictions.filter(["y_true", *FORECASTS]).to_numpy(float)).all():
        raise UserError(f"{file} has an empty or infinite value")
    return predictions.sort_values("row", ignore_index=True)
