"""Finding run folders and reading them."""

import json
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from paris_lightning.basics.phrases import counted, printable
from paris_lightning.errors import UserError
from paris_lightning.runs.folder import read_metrics
from paris_lightning.runs.job import ERROR, METRICS, SETTINGS
from paris_lightning.tails import SIDES

TEXTS = ("method", "variant", "settings_fingerprint", "data_fingerprint", "data", "target", "unit", "side")
NUMBERS = ("fold", "seed", "folds", "pruned_fraction", "seconds")
FORECASTS = ("y_pred", "y_pred_last", "y_pred_retrained")
CYCLE_COLUMNS = ("cycle", "pruned_fraction", "lambda", "lambda_floored", "val_rmse", "val_tail_rmse", "chosen")


@dataclass(frozen=True, eq=False)
class Run:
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

    def has_rows_of(self, other: "Run") -> bool:
        """Whether the two were tested on the same rows, with the same truth."""
        return all(np.array_equal(self.predictions[name], other.predictions[name]) for name in ("row", "y_true"))


def find_runs(roots: Sequence[Path]) -> tuple[list[Run], list[str]]:
    """The finished runs under `roots`, and a sentence for each run that cannot be used."""
    folders: dict[Path, Path] = {}
    for root in roots:
        if not root.is_dir():
            raise UserError(f"{root} is not a folder. Give the folder that a sweep printed when it ended")
        found = {file.parent for name in (METRICS, SETTINGS, ERROR) for file in root.rglob(name)}
        if not found:
            raise UserError(f"{root} holds no runs. Give the folder that a sweep printed when it ended")
        for folder in sorted(found):
            folders.setdefault(folder.resolve(), folder)

    runs, notes = [], []
    for folder in folders.values():
        name = folder.resolve().name if len(roots) == 1 else str(folder)
        if (folder / METRICS).exists():
            try:
                runs += _by_horizon(read_run(folder))
            except UserError as error:
                notes.append(f"Unusable, left out: {error}")
        elif (folder / ERROR).exists():
            cause = (folder / ERROR).read_text(encoding="utf-8", errors="replace").partition("\n")[0]
            notes.append(f"Failed, left out: {name}: {cause}")
        else:
            notes.append(f"Unfinished, left out: {name}")
    notes = [printable(note) for note in notes]
    if not runs:
        others = f" (and {counted(len(notes) - 1, 'more run')})" * (len(notes) > 1)
        raise UserError(f"there is no finished run to report. {notes[0]}{others}")
    return runs, notes


def own_report(folder: Path) -> Path | None:
    """That of a model which `paris fit` trained on all rows."""
    page = folder / "report.html"
    if page.exists() and (folder / METRICS).exists() and read_metrics(folder).get("fold") == "all":
        return page
    return None


def _by_horizon(run: Run) -> list[Run]:
    """A run of `horizon=all` counts as six, without the scores that pool them."""
    if run.metrics.get("horizon") != "all":
        return [run]
    plain = {name: value for name, value in run.metrics.items() if "/" not in name}
    return [
        replace(
            run,
            metrics=plain
            | {"horizon": ahead, "variant": plain["variant"].replace("horizon=all", f"horizon={ahead} of all")}
            | {"settings_fingerprint": f"{plain['settings_fingerprint']}-{ahead}", "n_test": len(own)},
            predictions=own.reset_index(drop=True),
            calibration=None,
        )
        for ahead, own in run.predictions.groupby("horizon")
    ]


def read_run(folder: Path) -> Run:
    metrics = read_metrics(folder)
    if metrics.get("fold") == "all":
        raise UserError(f"{folder} trained with fold=all, and has no test rows")
    for names, kind in ((TEXTS, str), (NUMBERS, int | float), (("simulated",), bool)):
        if lacking := [name for name in names if not isinstance(metrics.get(name), kind)]:
            raise UserError(f"{folder / METRICS} has no valid {lacking[0]!r}")
    if metrics["side"] not in SIDES:
        raise UserError(f"{folder / METRICS} has no valid 'side'")
    metrics |= {name: printable(metrics[name]) for name in TEXTS}

    file = folder / "predictions.csv"
    predictions = _table(file, ("row", "y_true", "y_pred", "y_std"))
    if predictions is None:
        raise UserError(f"{file} is missing")
    if len(predictions) != metrics.get("n_test", len(predictions)):
        raise UserError(f"{file} has {counted(len(predictions), 'row')}, and the run tested {metrics['n_test']}")
    if predictions.empty:
        raise UserError(f"{folder} has no test rows")
    if not np.isfinite(predictions.filter(["y_true", *FORECASTS]).to_numpy(float)).all():
        raise UserError(f"{file} has an empty or infinite value")
    cycles = _table(folder / "cycles.csv", CYCLE_COLUMNS)
    pruning = _table(folder / "pruning.csv", ("y", "kept", "cycle"), only=("y", "kept", "cycle", "phase"))
    return Run(
        folder,
        metrics,
        predictions.sort_values("row", ignore_index=True),
        cycles,
        pruning,
        calibration(folder),
        backtests(folder),
    )


def backtests(folder: Path) -> pd.DataFrame | None:
    return _table(folder / "backtests.csv", ("backtest", "y_true", "y_pred", "y_low", "y_high"))


def calibration(folder: Path) -> dict[str, Any] | None:
    """Runs of earlier releases have none."""
    if not (file := folder / "calibration.json").exists():
        return None
    try:
        saved = json.loads(file.read_text(encoding="utf-8"))
        counts = np.array([saved[name] for name in ("promised", "low", "high")], float)
        examples = np.array([[own["y"], *own["quantiles"]] for own in saved["examples"]], float)
        return {"rows": int(saved["rows"]), "promised": counts[0], "counts": counts[1:], "examples": examples}
    except (ValueError, KeyError, TypeError):
        raise UserError(f"{file} is damaged") from None


def _table(file: Path, numeric: Sequence[str], only: Sequence[str] | None = None) -> pd.DataFrame | None:
    if not file.exists():
        return None
    try:
        table = pd.read_csv(file, usecols=lambda name: only is None or name in only, dtype={"group": str})
        table[[*numeric, *table.columns.intersection(FORECASTS)]].astype(float)
    except (ValueError, KeyError):
        raise UserError(f"{file} is damaged") from None
    return table
