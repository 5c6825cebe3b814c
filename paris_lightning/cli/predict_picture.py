"""Where `paris predict` draws the forecast of a run with `--horizon`."""

import os
from pathlib import Path

from paris_lightning.basics import files, machine


def picture_file(run: Path, output: Path | None, mend: str) -> Path | None:
    """The picture's file, checked for writing: beside the `output`, or else in the run's folder.

    It is None for any other run, and for a read-only folder, which should not stop a forecast from being printed.
    """
    with machine.light_imports():
        from paris_lightning.runs.folder import read_metrics

    if "forecast_horizon" not in read_metrics(run):
        return None
    if output and not files.is_stream(output):
        picture = output.with_suffix(".png")
    elif os.access(run, os.W_OK):
        picture, mend = run / "forecast.png", "Move it, or give an --output"
    else:
        return None
    files.check_output(picture, mend, replaceable=files.begins_with(files.PICTURE_SIGNATURE))
    return picture
