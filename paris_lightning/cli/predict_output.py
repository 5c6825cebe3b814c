"""The files that `paris predict` may write: its table, and the picture of a forecast."""

import csv
import os
import re
from argparse import Namespace
from collections.abc import Sequence
from functools import partial
from pathlib import Path

from paris_lightning.basics import files
from paris_lightning.errors import UserError

MARKS = ({"y_pred", "y_std"}, {"rows", "y_mean", "y_low"})
"""An output has one of these sets of columns: that of single rows, or that of totals."""
OUR_COLUMNS = re.compile(
    r"y_(true|pred|std|low|high|mean)|rows?|censored|outside|ahead|simulated|(q|p_above_|p_below_|layer_)[-+.\d].*"
)


def check_output(options: Namespace, columns: Sequence[str] | None = None) -> None:
    """Refuse to replace any file but earlier predictions.

    Once the new table's `columns` are known, predictions to which the user has added a column are refused too.
    """
    output = options.output
    if output.is_dir():
        raise UserError(f"{output} is a folder. Give --output a file name, such as {output / 'forecast.csv'}")
    files.check_output(
        output,
        "Give --output another name",
        protected=_protected_files(options),
        replaceable=partial(_holds_predictions, columns=columns),
        otherwise="is not an earlier output of paris predict",
        force=options.force,
    )
    if output.suffix.lower() in (".xlsx", ".xls", ".parquet", ".ubj", ".png"):
        raise UserError(f"the output is CSV text. Give --output a name such as {output.with_suffix('.csv')}")


def picture_file(options: Namespace, name: str) -> Path | None:
    """The picture's file, checked for writing: beside the output, or else under this `name` in the run's folder.

    It is None for a bare model file or a read-only folder, which should not stop a forecast from being printed.
    """
    if options.output and not files.is_stream(options.output):
        picture = options.output.with_suffix(".png")
    elif options.run.is_dir() and os.access(options.run, os.W_OK):
        picture = options.run / name
    else:
        return None
    files.check_picture(picture, options.run, protected={}, force=options.force)
    return picture


def _protected_files(options: Namespace) -> dict[Path, str]:
    from paris_lightning.runs import folder
    from paris_lightning.spaceweather.live_command import input_files

    settings = folder.read_settings(options.run) or {}
    protected = dict.fromkeys(folder.data_paths(settings).values(), "holds the data of the run")
    protected[options.run] = "is the model"
    protected |= folder.protected_files(options.run)
    protected |= folder.protected_files(files.real_path(options.output).parent)  # it may lie in another run's folder
    if options.source and options.source.exists():
        protected |= dict.fromkeys(input_files(options.source), "is the input")
    return protected


def _holds_predictions(file: Path, columns: Sequence[str] | None) -> bool:
    with file.open(encoding="utf-8", errors="replace") as stream:
        first_line = stream.readline(files.SIGNATURE_BYTES)
    header = set(next(csv.reader([first_line])))
    if not any(mark <= header for mark in MARKS):
        return False
    return columns is None or all(name in columns or OUR_COLUMNS.fullmatch(name) for name in header)
