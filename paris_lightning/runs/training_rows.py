"""Finding a run's rows again, for `paris explain` and `paris value`. A run stores their numbers, not their cells."""

import os
import zipfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from paris_lightning.basics.files import atomic, real_path
from paris_lightning.basics.own_code import check_trusted
from paris_lightning.contracts import Dataset, Monitor, RidgeHead, Rows
from paris_lightning.diagnostics.attribution import RowRecord
from paris_lightning.errors import UserError
from paris_lightning.runs.folder import data_paths, read_settings
from paris_lightning.runs.upgrades import rows as copied_rows

FILE = "attribution.npz"
PARTS = ("train", "val", "test")
OUR_SOURCES = ("TableSource", "SuiteSource", "Omni", "Synthetic")


@dataclass(frozen=True)
class RunRows:
    parts: dict[str, Rows]
    """The rows of each of the `PARTS`, encoded as the model saw them."""
    head: RidgeHead
    file: Path | None
    """Where the training file now is, if there is one."""
    is_copy: bool = False
    """Whether the rows came from a copy in the run's folder, so that `file` has not been read. See `check_file`."""


def save_record(folder: Path, dataset: Dataset, head: RidgeHead, settings: Mapping[str, Any]) -> None:
    """Store the rows' numbers and checksums, the head, and where the data lie."""
    arrays: dict[str, Any] = {name: value for name, value in vars(head).items() if value is not None}
    for part in PARTS:
        record = RowRecord.of(getattr(dataset, part))
        arrays |= {f"{part}_row": record.numbers, f"{part}_checksum": record.checksum}
    arrays |= {f"places_{key}": _places(path, folder) for key, path in data_paths(settings).items()}
    with atomic(folder / FILE) as partial, partial.open("wb") as stream:
        np.savez_compressed(stream, **arrays)


def _places(path: Path, folder: Path) -> list[str]:
    """The absolute path, and the one from the run's folder, which holds if the two are moved together."""
    absolute = real_path(path)
    folder = real_path(folder)
    if absolute.drive != folder.drive:
        return [str(absolute)]
    return [str(absolute), os.path.relpath(absolute, folder)]


def load_rows(run: Path, recipe: Any, train_file: Path | None = None, trust_code: bool = False) -> RunRows:
    """Read the run's data again, and check that they are the same. `train_file` says where they have moved."""
    settings = read_settings(run)
    if (run / copied_rows.FILE).exists() and not (run / FILE).exists():
        with _open_arrays(run / copied_rows.FILE) as saved:
            parts = {part: copied_rows.read_part(saved, part) for part in PARTS}
            head = _read_head(saved)
        return RunRows(parts, head, train_file or data_paths(settings or {}).get("path"), is_copy=True)
    if settings is None or not (run / FILE).exists():
        raise UserError(
            f"{run} has no {FILE} with its settings.yaml. Give the folder of a run that trained a network on real rows"
        )
    with _open_arrays(run / FILE) as saved:
        head = _read_head(saved)
        records = {part: RowRecord(saved[f"{part}_row"], saved[f"{part}_checksum"]) for part in PARTS}
        places = {key: saved[f"places_{key}"].tolist() for key in data_paths(settings)}
    paths = {} if train_file is None else {"path": train_file}
    for key, known_places in places.items():
        if key not in paths:
            paths[key] = _find_file(key, known_places, run, train_file)
    dataset = _read_dataset(run, settings, paths, trust_code)
    parts = _recorded_rows(dataset, recipe, records, has_test_file="test_path" in paths)
    for part in PARTS:
        if part not in parts or not records[part].matches(parts[part]):
            origin = paths.get(f"{part}_path") or paths.get("path") or "the data's source"
            mend = "Put back the file that the run read"
            if train_file is None:
                mend += ", or name it with --train FILE"
            raise UserError(f"{origin} no longer holds the rows of {run}. {mend}")
    return RunRows(parts, head, paths.get("path"))


def check_file(rows: RunRows, recipe: Any, run: Path) -> None:
    """Refuse a training file that is not the run's. Call this before reading more of `rows.file`."""
    if rows.is_copy and rows.file is not None:  # otherwise `load_rows` has checked it
        copied_rows.check_training_file(rows.file, recipe, rows.parts["train"], run)


def _find_file(key: str, places: list[str], run: Path, train_file: Path | None) -> Path:
    """A validation or test file that has moved is looked for beside the training file."""
    candidates = [real_path(real_path(run) / place) for place in reversed(places)]
    if train_file is not None:
        candidates.insert(0, train_file.with_name(candidates[0].name))
    for candidate in candidates:
        if candidate.exists():
            return candidate
    mend = "Say where it is with --train FILE" if key == "path" else "Put it beside the --train FILE"
    raise UserError(f"{run} needs {places[0]}, which is not there. {mend}")


def _read_dataset(run: Path, settings: dict[str, Any], paths: dict[str, Path], trust_code: bool) -> Dataset:
    from hydra.utils import instantiate

    if not trust_code:
        check_trusted(run, settings["data"], OUR_SOURCES)
    data = settings["data"] | {key: str(path) for key, path in paths.items()}
    return instantiate(data, _convert_="all").load(settings["fold"], Monitor())


def _recorded_rows(
    dataset: Dataset, recipe: Any, records: dict[str, RowRecord], has_test_file: bool
) -> dict[str, Rows]:
    """The rows that `records` name, encoded again. A part is left out if some of its rows are missing."""
    test = dataset.test
    if dataset.train.written is not None:  # joining would otherwise drop that field
        test = replace(test, written=test.y)
    sources = {"train": dataset.train, "val": dataset.val, "test": test}
    has_own_file = {"train": False, "val": dataset.trusted_val, "test": has_test_file}
    shared = Rows.joined([rows for part, rows in sources.items() if not has_own_file[part]])
    found = {}
    for part, record in records.items():
        rows = record.find(sources[part] if has_own_file[part] else shared)
        if rows is not None:
            found[part] = _with_columns_of(recipe, rows)
    if "train" not in found:
        return {}
    no_rows = found["train"][np.arange(0)]
    dataset = replace(dataset, recipe=recipe, test=found.get("test", no_rows))
    dataset = dataset.with_rows(found["train"], found.get("val", no_rows))
    return {part: getattr(dataset, part) for part in found}


def _with_columns_of(recipe: Any, rows: Rows) -> Rows:
    """Without the columns that the model does not read, such as one that has been added since."""
    from paris_lightning.tables.recipe import TableRecipe

    return recipe.narrow(rows) if isinstance(recipe, TableRecipe) else rows


def _read_head(saved: Any) -> RidgeHead:
    return RidgeHead(saved["kept"], saved["weights"], float(saved["ridge"]), saved.get("trains"), saved.get("held_out"))


@contextmanager
def _open_arrays(file: Path) -> Iterator[Any]:
    try:
        with file.open("rb") as stream:
            yield np.load(stream)
    except (ValueError, KeyError, EOFError, OSError, zipfile.BadZipFile):
        raise UserError(f"{file} is damaged. Copy it again, or rerun the job") from None
