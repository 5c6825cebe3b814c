"""The run folder. docs/reference/output-files.md describes its files."""

import json
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from itertools import chain
from pathlib import Path
from typing import Any

import yaml

from paris_lightning import __version__
from paris_lightning.basics.files import PARTIAL, begins_with, check_output, fingerprint, write_json, write_text
from paris_lightning.errors import UserError
from paris_lightning.runs.job import ERROR, METRICS, SETTINGS, Job, changed_defaults, differences, effective

FORMAT_VERSION = 6
"""`upgrades/` opens the earlier ones."""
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
    "attribution.npz": rb"(?s)PK.{28}kept\.npy",
    "rows.npz": rb"(?s)PK.{28}kept\.npy",
    "xgboost-*.ubj": rb"(?s){L.{8}learner",
}
"""The other files of a run, each with a regular expression for the first bytes of one that we wrote."""
MODEL_FILES = ("model.ckpt", "model.json", "xgboost-*.ubj")
LOCK = ".lock"


def check_version(saved: Any, origin: Path) -> None:
    """Refuse content of the file `origin` that is not ours, or that is in a newer format."""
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
    is_other_version = metrics.get("version") != __version__
    settings = read_settings(folder) if is_other_version else None
    if settings:
        metrics["settings_fingerprint"] = fingerprint(effective(settings))  # as today's release would spell them
    return metrics


def write_metrics(folder: Path, metrics: dict[str, Any]) -> None:
    """The last thing that a run writes: it marks the run as finished."""
    write_json(folder / METRICS, {"format_version": FORMAT_VERSION, "version": __version__, **metrics})


def read_settings(folder: Path) -> dict[str, Any] | None:
    """The settings that a run wrote into the folder, in today's spelling, or None if no run did."""
    from paris_lightning.runs.upgrades.settings import upgrade

    with suppress(OSError, ValueError, LookupError, AttributeError, TypeError, yaml.YAMLError):
        settings = yaml.safe_load((folder / SETTINGS).read_text(encoding="utf-8"))
        if isinstance(settings, dict) and {"fold", "seed", "interval", "threads", "method", "data"} <= set(settings):
            return upgrade(settings)
    return None


def data_paths(settings: Mapping[str, Any]) -> dict[str, Path]:
    """The paths that a run with these settings reads its data from, by their keys under `data`."""
    data = settings.get("data")
    if not isinstance(data, dict):
        return {}
    named = {key: path for key, path in data.items() if str(key).endswith("path") and isinstance(path, str)}
    return {key: Path(path).expanduser() for key, path in named.items()}


def protected_files(folder: Path) -> dict[Path, str]:
    """For `check_output`: the names that belong to the run in `folder`, if it holds one, present or not."""
    if not (folder / METRICS).is_file() and read_settings(folder) is None:
        return {}
    names = [METRICS, SETTINGS, ERROR, LOCK, "report.html", *RESULTS]
    present = [file for pattern in RESULTS for file in folder.glob(pattern)]
    return dict.fromkeys([*(folder / name for name in names), *present], "belongs to the run")


def _namesakes(job: Job) -> Iterator[Path]:
    """The other folders of a job's sweep that hold a finished run of its variant, fold and seed.

    A folder's name depends on the release, and on where the data lay.
    """
    if job.sweep is None:
        return
    for file in sorted(job.folder.parent.glob(f"*_fold{job.fold}_seed{job.seed}/{METRICS}")):
        with suppress(UserError):  # a damaged run is reported by its own job
            if file.parent != job.folder and read_metrics(file.parent).get("variant") == job.variant:
                yield file.parent


def finished_run(job: Job, identity: dict[str, Any]) -> tuple[Path, list[str]] | None:
    """The folder in which the job has finished and the defaults that have changed since, or None if it has not.

    Raises a `UserError` if the job's folder holds the finished run of another job.
    """
    for folder in chain([job.folder], _namesakes(job)):
        if not (folder / METRICS).exists():
            continue
        metrics = read_metrics(folder)
        differing = differences(identity, metrics)
        if not differing:
            return folder, []
        if changed := changed_defaults(job, identity, metrics, read_settings(folder)):
            return folder, changed
        if folder == job.folder:
            what = " and ".join(name.removesuffix("_fingerprint") for name in differing)
            raise UserError(
                f"{folder} holds a finished run with other {what}. "
                "Choose another --output, hydra.run.dir or hydra.sweep.dir, or delete that folder"
            )
    return None


def _leftovers(folder: Path, settings: dict[str, Any], damaged: Sequence[Path]) -> list[Path]:
    """The files that an earlier attempt left. A user's file under a name that a run writes is refused."""
    attempted = bool(damaged) or read_settings(folder) is not None
    inputs = dict.fromkeys(data_paths(settings).values(), "is an input, and this run would replace it")
    results = {file: signature for pattern, signature in RESULTS.items() for file in folder.glob(pattern)}
    any_content = b""
    for file, signature in {folder / SETTINGS: any_content, **results}.items():
        has_signature = begins_with(any_content if file in damaged else signature)
        check_output(
            file,
            "Move it, or choose another --output or hydra.run.dir",
            protected=inputs,
            replaceable=has_signature if attempted else lambda _: False,
            otherwise="is a file that no run wrote there, and this run would replace it",
        )
    partials = [file for file in folder.iterdir() if attempted and PARTIAL.fullmatch(file.name)]
    return [file for file in (*results, *partials) if file.is_file()]


@contextmanager
def claim(folder: Path, settings: dict[str, Any], damaged: Sequence[Path] = ()) -> Iterator[None]:
    """Lock the folder for one job, clear what an earlier attempt left, and write the job's settings.

    If the job has finished here but some of its files are `damaged`, that run is cleared like an unfinished one.
    """
    from filelock import FileLock, Timeout

    lock = FileLock(folder / LOCK, timeout=0)
    try:
        lock.acquire()
    except Timeout:
        raise UserError(f"another job is running in {folder}. Wait for it, or choose another folder") from None
    begun = False
    try:
        if (folder / METRICS).exists() and not damaged:
            raise UserError(f"another job has just finished in {folder}. Choose another folder")
        leftovers = _leftovers(folder, settings, damaged)
        # The damaged files go first: once metrics.json is gone, nothing would show that they were ours.
        for file in (*damaged, folder / METRICS, *leftovers):
            if file.exists():
                file.unlink()
        write_text(folder / SETTINGS, yaml.safe_dump(settings, allow_unicode=True, sort_keys=False))
        begun = True
        yield
    finally:
        lock.release()
        # The lock file may go only if something else keeps other jobs out: what refused this one, or the metrics.
        if not begun or (folder / METRICS).exists():
            with suppress(OSError):
                (folder / LOCK).unlink()
