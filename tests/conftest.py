import io
import os
import signal
import sys
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path
from typing import NamedTuple
from unittest import mock

import pytest

# Set at import, so that every subprocess inherits them: no test may reach the network.
for name in [name for name in os.environ if name.startswith("WANDB_")]:
    del os.environ[name]
os.environ.update(
    WANDB_MODE="offline",
    WANDB_ERROR_REPORTING="false",
    WANDB_X_DISABLE_STATS="true",
    WANDB_X_DISABLE_META="true",
    WANDB_X_DISABLE_MACHINE_INFO="true",
    WANDB_DISABLE_GIT="true",
    OMP_NUM_THREADS="1",
)


@pytest.fixture(scope="session", autouse=True)
def private_folders(tmp_path_factory):
    """Keep the tests out of the user's cache, and away from their W&B credentials."""
    home = tmp_path_factory.mktemp("home")
    for name in ("PARIS_CACHE", "WANDB_CACHE_DIR", "WANDB_CONFIG_DIR", "WANDB_DATA_DIR", "NETRC"):
        os.environ[name] = str(home / name.lower())


@pytest.fixture(scope="session")
def real_data():
    folder = os.environ.get("PARIS_TEST_DATA")
    if not folder:
        pytest.skip("set PARIS_TEST_DATA to the folder of real OMNI files and tables")
    return Path(folder).resolve()


class Outcome(NamedTuple):
    code: int
    out: str
    err: str

    def refusal(self):
        """The one line of a command that refused its input."""
        assert self.code != 0
        assert self.err.startswith("error: ") and self.err.count("\n") == 1, self.err
        return self.err


@pytest.fixture(scope="session")
def call():
    """Call a command's `main` in this process, which saves importing Lightning again."""

    def call(main, *arguments):
        out, err, code = io.StringIO(), io.StringIO(), 0
        handler = signal.getsignal(signal.SIGTERM)
        with mock.patch.object(sys, "argv", ["main", *map(str, arguments)]), redirect_stdout(out), redirect_stderr(err):
            try:
                main()
            except SystemExit as leaving:
                code = leaving.code or 0
            finally:
                signal.signal(signal.SIGTERM, handler)
        if isinstance(code, str):
            return Outcome(1, out.getvalue(), f"{err.getvalue()}{code}\n")
        return Outcome(code, out.getvalue(), err.getvalue())

    return call


@pytest.fixture(scope="session")
def small():
    """Settings for the cheapest real run: 9 simulated training storms and a narrow network."""
    return ["experiment=quick", "logger=none", "data.years=3", "data.storms=30", "model.hidden=[16,8]"]


@pytest.fixture(scope="session")
def train(call, small):
    """Run one small job into a folder."""
    from paris_lightning.cli.launch import main

    return lambda folder, *settings: call(main, *small, f"hydra.run.dir={folder}", *settings)
