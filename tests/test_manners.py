"""In other people's processes and clusters."""

import json
import os
import signal
import subprocess
import sys

import pytest

from paris_lightning.basics import machine
from paris_lightning.cli.launch import main

posix = pytest.mark.skipif(os.name != "posix", reason="needs signals")


def allocation(task):
    """The environment of one of the four tasks of a Slurm job."""
    ranks = dict.fromkeys(("SLURM_PROCID", "SLURM_LOCALID"), str(task))
    return {"SLURM_NTASKS": "4", "SLURM_JOB_NAME": "study", "SLURM_JOB_ID": "7", "SLURM_NODEID": "0", **ranks}


def test_a_one_device_job_does_not_wait_for_the_other_tasks_of_a_slurm_allocation(train, tmp_path, monkeypatch):
    for name, value in allocation(0).items():
        monkeypatch.setenv(name, value)
    assert "Run folder" in train(tmp_path, "method=mse").out
    assert json.loads((tmp_path / "metrics.json").read_text())["test/rmse"] > 0


FREEZING = """
import atexit, gc, sys
from paris_lightning.basics.machine import light_imports

atexit.register(lambda: print(gc.get_freeze_count()))
with light_imports():
    sys.modules.update({f"module_{number}": sys for number in range(200)})
print(gc.get_freeze_count())
"""


def test_objects_that_were_frozen_are_released_at_exit():
    during, at_exit = map(int, subprocess.check_output([sys.executable, "-c", FREEZING], text=True).split())
    assert during > 0
    assert at_exit == 0


RANKED_JOB = """
import os
from paris_lightning import command

command.main()
print("the job returned")
for name in [name for name in os.environ if name.startswith("SLURM_")]:
    del os.environ[name]
"""
SIGNALLED = """
import gc; gc.disable()  # it would walk torch's objects again and again
import os, signal, numpy as np
from paris_lightning import PARISRegressor
from paris_lightning.training.networks.ensemble import Ensemble

def fit(number):
    pending = [number]
    Ensemble.on_validation_epoch_start = lambda self: (pending and os.kill(os.getpid(), pending.pop()), start(self))
    PARISRegressor(audit="none", ensemble_size=2, max_epochs=3).fit(x := np.random.rand(60, 2), x.sum(1))

start = Ensemble.on_validation_epoch_start
signal.signal(signal.SIGINT, signal.default_int_handler)
try:
    fit(signal.SIGINT)
except KeyboardInterrupt:
    print("interrupted", signal.getsignal(signal.SIGINT) is signal.default_int_handler)
signal.signal(signal.SIGTERM, lambda *_: print("handled"))
fit(signal.SIGTERM)
print("went on", flush=True)
signal.signal(signal.SIGTERM, signal.SIG_DFL)
fit(signal.SIGTERM)
print("survived")
"""


@pytest.fixture(scope="module")
def new_process(small, tmp_path_factory):
    """It runs a job as the second task of an allocation, which Lightning reads when it is imported, then three fits."""
    folder = tmp_path_factory.mktemp("ranked")
    job = ["run", *small, "method=mse", f"hydra.run.dir={folder}"]
    command = [sys.executable, "-c", RANKED_JOB + SIGNALLED, *job]
    return folder, subprocess.run(command, env=os.environ | allocation(1), capture_output=True, text=True, timeout=200)


@pytest.mark.slow
@posix
def test_a_one_device_job_ignores_its_rank_in_a_slurm_allocation(new_process):
    folder, done = new_process
    assert "the job returned" in done.stdout, done.stderr
    assert "Run folder" in done.stdout, done.stderr
    assert json.loads((folder / "metrics.json").read_text())["test/rmse"] > 0


@pytest.mark.slow
@posix
def test_the_estimator_passes_signals_on_as_they_came(new_process):
    _, done = new_process
    printed = done.stdout.partition("the job returned\n")[2]
    assert printed.splitlines() == ["interrupted True", "handled", "went on"], done.stderr
    assert done.returncode == -signal.SIGTERM


@pytest.mark.parametrize("sweep", ["fold=range(1,4)", "fold=1,2", "seed=0,1"])
def test_optuna_does_not_tune_the_fold_or_the_seed(sweep, call, small, tmp_path):
    outcome = call(main, "-m", *small, "hydra/sweeper=optuna", sweep, f"hydra.sweep.dir={tmp_path / 'search'}")
    assert f"Optuna would tune {sweep[:4]}" in outcome.refusal()
    assert not (tmp_path / "search").exists()


def test_a_path_too_long_for_windows_is_refused_before_any_work(train, tmp_path, monkeypatch):
    monkeypatch.setattr(machine, "longest_path", lambda: 260)
    assert "limit of 260 characters" in train(tmp_path / ("x" * (240 - len(str(tmp_path))))).refusal()
    assert not list(tmp_path.iterdir())
