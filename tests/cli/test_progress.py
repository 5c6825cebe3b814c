"""A command speaks before it loads a large library, and is never silent for long."""

import io
import re
import subprocess
import sys
import threading

import pytest

from paris_lightning import __version__
from paris_lightning.cli import progress
from paris_lightning.runs.folder import FORMAT_VERSION

WITHOUT_NUMPY = "import sys; sys.modules['numpy'] = None; from paris_lightning.command import main; main()"
"""A command that stops where it first needs NumPy, on which every large library rests."""


@pytest.fixture
def until_numpy(tmp_path):
    (tmp_path / "flats.csv").touch()
    (tmp_path / "run").mkdir()
    metrics = f'{{"format_version": {FORMAT_VERSION}, "version": "{__version__}"}}'
    (tmp_path / "run/metrics.json").write_text(metrics)

    def until_numpy(line):
        command = [sys.executable, "-c", WITHOUT_NUMPY, *line.split()]
        return subprocess.run(command, capture_output=True, text=True, cwd=tmp_path)

    return until_numpy


@pytest.mark.parametrize(
    "line",
    [
        "fit flats.csv --target price",
        "predict run flats.csv -o out.csv",
        "audit flats.csv --target price --output out",
        "prune flats.csv --target price --keep 10% -o out.csv",
        "explain run --row 3",
        "value run --by lab",
        "report run",
    ],
)
def test_the_first_line_names_the_input_before_a_large_library_is_loaded(until_numpy, line):
    assert re.match(rf"\.\.\. .*\b{line.split()[1]}\b", until_numpy(line).stdout)


def test_progress_keeps_out_of_printed_predictions(until_numpy):
    done = until_numpy("predict run flats.csv")
    assert done.stdout == ""
    assert done.stderr.startswith("... predicting flats.csv")


@pytest.mark.parametrize("line", ["fit flat.csv --target price", "predict run flat.csv"])
def test_a_missing_file_is_refused_before_a_large_library_is_loaded(until_numpy, line):
    assert until_numpy(line).stderr == "error: there is no file flat.csv. Did you mean 'flats.csv'? Check the path\n"


class Pipe(io.StringIO):
    def __init__(self):
        super().__init__()
        self.flushed = threading.Event()

    def flush(self):
        self.flushed.set()


def test_in_a_pipe_a_silence_is_filled_with_the_stage_and_its_epoch(monkeypatch):
    for name in ("QUIET_SECONDS", "QUIET_SHARE"):
        monkeypatch.setattr(progress, name, 0)
    monkeypatch.setattr(progress, "TICK_SECONDS", 0.01)
    pipe = Pipe()
    shown = progress.Progress(pipe)
    shown.status("training")
    shown.epoch({"epoch": 3})
    with shown:
        pipe.flushed.wait(60)
    assert re.match(r"\.\.\. training \| epoch 3 \| \d+ s\n", pipe.getvalue())


def test_in_a_pipe_a_short_stage_prints_nothing(monkeypatch):
    monkeypatch.setattr(progress, "QUIET_SECONDS", 3600)
    pipe = Pipe()
    with progress.Progress(pipe) as shown:
        shown.status("training")
    assert pipe.getvalue() == ""
