"""The run folder. docs/runs.md describes its files."""

import json
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import pandas as pd
import yaml

from paris_lightning import __version__
from paris_lightning.basics.files import PARTIAL, atomic, write_json, write_text
from paris_lightning.errors import UserError
from paris_lightning.runs.job import METRICS, SETTINGS, Job, changed_defaults, differences

FORMAT_VERSION = 3
"""Version 1 knew no recalibration or bounds. Version 2 knew no distribution, and pickled. Both open unchanged."""
RESULTS = {
    "predictions.csv": rb".*,y_true,y_pred,y_std",
    "pruning.csv": rb".*,y,kept,cycle,order,score",
    "cycles.csv": rb"cycle,rows,pruned_fraction,lambda,",
    "audit.csv": rb"row,y,expected,score,verdict,reason,",
    "backtests.csv": rb"backtest,row,time,y_true",
    "epochs.csv": rb"step,cycle,epoch",
    "model.ckpt": rb"(?s)PK.*format_version.*recipe",
    "model.json": rb'{\s*"format_version": \d+,\s*"about"',
    "calibration.json": rb'{\s*"part"',
    "rows.npz": rb"(?s)PK.{28}kept\.npy",
    "xgboost-*.ubj": rb"(?s){L.{8}learner",
}
"""The other files of a run, and how ours begin."""
TIME_FORMAT = "%Y-%m-%dT%H:%M"


def check_version(saved: Any, origin: Path) -> None:
    version = saved.get("format_version") if isinstance(saved, dict) else None
    if not isinstance(version, int):
        raise UserError(f"{origin} was not written by paris_lightning. Give the folder of a run")
    if version > FORMAT_VERSION:
        raise UserError(
            f"{origin} has format version {version}, and this paris_lightning reads up to {FORMAT_VERSION}. "
            "Upgrade paris_lightning"
        )


def read_metrics(folder: Path) -> dict[str, Any]:
    """The metrics of a finished run."""
    file = folder / METRICS
    if not folder.is_dir():
        raise UserError(f"{folder} is not a folder. Give the folder that a run printed when it ended")
    if not file.exists():
        if inner := next(folder.rglob(METRICS), None):
            raise UserError(f"{folder} holds runs but is not one. Give one of them, such as {inner.parent}")
        raise UserError(f"{folder} holds no finished run: it has no {METRICS}. Run the job to its end")
    try:
        metrics = json.loads(file.read_text(encoding="utf-8"))
    except ValueError:
        raise UserError(f"{file} is damaged. Delete it and run the job again") from None
    check_version(metrics, file)
    return metrics


def write_metrics(folder: Path, metrics: dict[str, Any]) -> None:
    """The last thing that a run writes: it marks the run as finished."""
    write_json(folder / METRICS, {"format_version": FORMAT_VERSION, "version": __version__, **metrics})


def table_text(table: pd.DataFrame) -> str:
    return table.to_csv(index=False, date_format=TIME_FORMAT, lineterminator="\n")


def write_table(path: Path, table: pd.DataFrame) -> None:
    with atomic(path) as partial:
        partial.write_bytes(table_text(table).encode())


def read_settings(folder: Path) -> dict[str, Any] | None:
    """None unless the folder has a settings file that a run of ours wrote."""
    with suppress(OSError, ValueError, yaml.YAMLError):
        settings = yaml.safe_load((folder / SETTINGS).read_text(encoding="utf-8"))
        if isinstance(settings, dict) and {"fold", "seed", "interval", "threads", "method", "data"} <= set(settings):
            return settings
    return None


def is_finished(folder: Path, identity: dict[str, Any]) -> bool:
    """Whether this very job has finished here."""
    return (folder / METRICS).exists() and not differences(identity, read_metrics(folder))


def finished_run(job: Job, identity: dict[str, Any]) -> tuple[Path, list[str]] | None:
    """Where the job has finished, and which defaults have changed since. Another job in its folder is refused."""
    for folder in filter(None, (job.folder, job.former_folder)):
        if is_finished(folder, identity):
            return folder, []
        if (folder / METRICS).exists():
            if changed := changed_defaults(job, identity, read_metrics(folder), read_settings(folder)):
                return folder, changed
            if folder == job.folder:
                what = " and ".join(
                    name.removesuffix("_fingerprint") for name in differences(identity, read_metrics(folder))
                )
                raise UserError(
                    f"{folder} holds a finished run with other {what}. "
                    "Choose another --output, hydra.run.dir or hydra.sweep.dir, or delete that folder"
                )
    return None


def _leftovers(folder: Path) -> list[Path]:
    """What an unfinished attempt left. Any other file under a name that a run writes is the user's."""
    attempted = read_settings(folder) is not None
    found = {file: mark for name, mark in RESULTS.items() for file in folder.glob(name)}
    for file, mark in {**dict.fromkeys(folder.glob(SETTINGS), b""), **found}.items():
        with file.open("rb") as stream:
            if not (attempted and re.match(mark, stream.read(1 << 16))):
                raise UserError(
                    f"{folder} holds a {file.name} that no run wrote there, and this run would replace it. "
                    "Move it, or choose another --output or hydra.run.dir"
                )
    return [*found, *(file for file in folder.iterdir() if attempted and PARTIAL.fullmatch(file.name))]


@contextmanager
def claimed(folder: Path, settings: dict[str, Any]) -> Iterator[None]:
    """Hold the folder for one job, cleared of what an unfinished attempt left."""
    from filelock import FileLock, Timeout

    lock = FileLock(folder / ".lock", timeout=0)
    try:
        lock.acquire()
    except Timeout:
        raise UserError(f"another job is running in {folder}. Wait for it, or choose another folder") from None
    begun = False
    try:
        if (folder / METRICS).exists():
            raise UserError(f"another job has just finished in {folder}. Choose another folder")
        for file in _leftovers(folder):
            file.unlink()
        write_text(folder / SETTINGS, yaml.safe_dump(settings, allow_unicode=True, sort_keys=False))
        begun = True
        yield
    finally:
        lock.release()
        if not begun or (folder / METRICS).exists():  # what refused this job, or the metrics, keeps others out
            with suppress(OSError):
                (folder / ".lock").unlink()
