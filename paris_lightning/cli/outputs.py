"""The table and the picture that `paris explain` and `paris value` write about a run."""

from collections.abc import Iterable
from pathlib import Path

from paris_lightning.basics import files
from paris_lightning.runs.folder import protected_files


def check_table_and_picture(
    table: Path, picture: Path | None, signature: bytes, *, run: Path, inputs: Iterable[Path | None], force: bool
) -> None:
    """Refuse to replace a file of the run, an input, or any file that is not an earlier output of the command.

    Args:
        signature: A regular expression for the first bytes of a table that the command wrote.
        inputs: The files that the command reads. A None among them is skipped.
        force: Replace a file even if it is not an earlier output. The run's files and the inputs stay protected.
    """
    protected = protected_files(run) | dict.fromkeys(filter(None, inputs), "is an input")
    is_ours = files.begins_with(signature)
    files.check_output(table, "Choose another --output", protected=protected, replaceable=is_ours, force=force)
    if picture is not None:
        files.check_picture(picture, run, protected, force)
