"""Finding the damaged files of a finished run, so that running the job again repairs it."""

import zipfile
from pathlib import Path

from paris_lightning.basics.machine import is_out_of_memory, light_imports
from paris_lightning.errors import UserError
from paris_lightning.runs.folder import MODEL_FILES, RESULTS


def damaged_files(folder: Path) -> list[Path]:
    """The files that `paris predict` or `paris explain` would call damaged.

    A model that was deleted, perhaps to save space, is not damaged. No code that the run names is imported.
    """
    damaged = [file for file in folder.glob("*.npz") if file.name in RESULTS and not _is_intact_zip(file)]
    if _model_is_damaged(folder):
        damaged += [file for pattern in MODEL_FILES for file in folder.glob(pattern)]
    return damaged


def _is_intact_zip(file: Path) -> bool:
    try:
        with zipfile.ZipFile(file) as archive:
            return archive.testzip() is None
    except PermissionError:
        return True
    except Exception:  # zipfile and zlib raise many kinds of error on damaged bytes
        return False


def _model_is_damaged(folder: Path) -> bool:
    try:
        with light_imports():
            from paris_lightning.runs.model_file import load_model

            load_model(folder)
    except UserError as error:
        # A refusal of an intact file, such as one that names the user's code, has no underlying exception.
        failure = error.__context__
        if failure is None or isinstance(failure, UserError | PermissionError):
            return False
        return not is_out_of_memory(failure)
    return False
