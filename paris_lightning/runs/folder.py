"""The run folder. docs/runs.md describes its files."""

import json
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import pandas as pd

from paris_lightning.errors import UserError
from paris_lightning.files import atomic, write_json, write_text

FORMAT_VERSION = 1
METRICS, SETTINGS, ERROR = "metrics.json", "settings.yaml", "error.txt"
RESULTS = ("predictions.csv", "pruning.csv", "cycles.csv", "epochs.csv", "model.ckpt", "model.json", "rows.npz")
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
    write_json(folder / METRICS, {"format_version": FORMAT_VERSION, **metrics})


def table_text(table: pd.DataFrame) -> str:
    return table.to_csv(index=False, date_format=TIME_FORMAT, lineterminator="\n")


def write_table(path: Path, table: pd.DataFrame) -> None:
    with atomic(path) as partial:
        partial.write_bytes(table_text(table).encode())


def is_finished(folder: Path, identity: dict[str, Any]) -> bool:
    """Whether this very job has finished here. Another job's result is never reused or overwritten."""
    if not (folder / METRICS).exists():
        return False
    metrics = read_metrics(folder)
    differing = [name for name, value in identity.items() if name != "variant" and metrics.get(name) != value]
    if differing:
        what = " and ".join(name.removesuffix("_fingerprint") for name in differing)
        raise UserError(
            f"{folder} holds a finished run with other {what}. "
            "Choose another hydra.run.dir or hydra.sweep.dir, or delete that folder"
        )
    return True


@contextmanager
def claimed(folder: Path, settings: dict[str, Any]) -> Iterator[None]:
    """Hold the folder for one job, cleared of what an unfinished attempt left."""
    import yaml
    from filelock import FileLock, Timeout

    lock = FileLock(folder / ".lock", timeout=0)
    try:
        lock.acquire()
    except Timeout:
        raise UserError(f"another job is running in {folder}. Wait for it, or choose another folder") from None
    try:
        if (folder / METRICS).exists():
            raise UserError(f"another job has just finished in {folder}. Choose another folder")
        if (folder / SETTINGS).exists():
            leftovers = [*folder.glob("xgboost*.ubj"), *folder.glob(".*.partial")]
            for file in [*(folder / name for name in RESULTS), *leftovers]:
                file.unlink(missing_ok=True)
        (folder / ERROR).unlink(missing_ok=True)
        write_text(folder / SETTINGS, yaml.safe_dump(settings, allow_unicode=True, sort_keys=False))
        yield
    finally:
        lock.release()
        if (folder / METRICS).exists():  # which keeps other jobs out from now on
            with suppress(OSError):
                (folder / ".lock").unlink()
