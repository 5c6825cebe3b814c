"""In other people's processes and clusters. Real processes, on loopback."""

import json
import os
import signal
import subprocess
import sys

import pytest

from paris_lightning.basics import machine
from paris_lightning.cli.launch import main

posix = pytest.mark.skipif(sys.platform != "linux", reason="needs signals, and names Linux's loopback interface")


def allocation(task):
    """The environment of one of the four tasks of a Slurm job."""
    ranks = dict.fromkeys(("SLURM_PROCID", "SLURM_LOCALID"), str(task))
    return {"SLURM_NTASKS": "4", "SLURM_JOB_NAME": "study", "SLURM_JOB_ID": "7", "SLURM_NODEID": "0", **ranks}


def test_a_one_device_job_does_not_wait_for_the_other_tasks_of_a_slurm_allocation(train, tmp_path, monkeypatch):
    for name, value in allocation(0).items():
        monkeypatch.setenv(name, value)
    assert "Run folder" in train(tmp_path, "method=mse").out
    assert json.loads((tmp_path / "metrics.json").read_text())["test/rmse"] > 0


@pytest.mark.slow
def test_a_one_device_job_ignores_its_rank_in_a_slurm_allocation(small, tmp_path):
    slurm = allocation(1)  # in a new process, since Lightning reads the rank when it is imported
    command = [sys.executable, "-m", "paris_lightning", *small, "method=mse", f"hydra.run.dir={tmp_path}"]
    done = subprocess.run(command, env=os.environ | slurm, capture_output=True, text=True, timeout=200)
    assert done.returncode == 0, done.stderr
    assert "Run folder" in done.stdout, done.stderr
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


@pytest.mark.slow
@posix
def test_the_estimator_passes_signals_on_as_they_came():
    done = subprocess.run([sys.executable, "-c", SIGNALLED], capture_output=True, text=True, timeout=200)
    assert done.stdout.splitlines() == ["interrupted True", "handled", "went on"], done.stderr
    assert done.returncode == -signal.SIGTERM


USERS_SCRIPT = """
import gc; gc.disable()
import json
import pytorch_lightning as pl, torch
from torch.utils.data import BatchSampler, DataLoader, DistributedSampler, RandomSampler, TensorDataset, random_split
from paris_lightning import PARISCallback, PrunableDataModule, run_cycles

def note(trainer, *what):
    with open(f"{form}-{trainer.global_rank}.txt", "a") as notes:
        print(json.dumps(what), file=notes)

class Data(pl.LightningDataModule):
    def prepare_data(self):
        note(self.trainer, "prepare")
    def setup(self, stage):
        note(self.trainer, "setup", self.trainer.world_size)
        x = torch.linspace(0, 1, 130)[:, None]
        self.train, self.val = random_split(TensorDataset(x, x[:, 0] ** 2), [100, 30])
    def teardown(self, stage):
        note(self.trainer, "teardown")
        del self.train, self.val
    def train_dataloader(self):
        rows = DistributedSampler(self.train) if form == "sharded" else RandomSampler(self.train)
        return DataLoader(self.train, batch_sampler=BatchSampler(rows, 10, False))
    def val_dataloader(self):
        return DataLoader(self.val, 16)

class Model(pl.LightningModule):
    def __init__(self):
        super().__init__()
        self.net = torch.nn.Sequential(torch.nn.Linear(1, 8), torch.nn.Tanh(), torch.nn.Linear(8, 1))
    def forward(self, x):
        return self.net(x)
    def training_step(self, batch, _):
        note(self.trainer, "batch", len(self.trainer.datamodule.kept), batch[0].flatten().tolist())
        return self(batch[0]).sum()
    def configure_optimizers(self):
        return torch.optim.SGD(self.parameters(), 0.0)

quiet = dict(logger=False, enable_checkpointing=False, enable_progress_bar=False, accelerator="cpu", max_epochs=1)
for form in ("sharded", "plain"):
    torch.manual_seed(0)
    data, paris = PrunableDataModule.wrap(Data()), PARISCallback(0.2, head="net.2")
    if form == "sharded":
        trainer = lambda: pl.Trainer(devices=2, strategy="ddp", use_distributed_sampler=False, **quiet)
        run_cycles(Model(), data, paris, trainer, max_pruned=0.2)
    else:
        for _ in range(2):
            pl.Trainer(devices=2, strategy="ddp", callbacks=[paris], **quiet).fit(Model(), datamodule=data)
            data = paris.pruned_datamodule
"""


@pytest.fixture(scope="module")
def ddp_folder(tmp_path_factory):
    """Where the two ranks of one script have noted the hooks and batches of both forms."""
    folder = tmp_path_factory.mktemp("ddp")
    (folder / "script.py").write_text(USERS_SCRIPT)
    environment = os.environ | {"GLOO_SOCKET_IFNAME": "lo", "MASTER_ADDR": "127.0.0.1"}
    command = [sys.executable, "script.py"]
    done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True, timeout=200)
    assert done.returncode == 0, done.stderr
    return folder


@pytest.mark.slow
@posix
@pytest.mark.parametrize(("form", "fits"), [("sharded", 1), ("plain", 2)])
def test_under_ddp_a_wrapped_datamodule_keeps_lightnings_contract_and_its_batch_sampler(form, fits, ddp_folder):
    notes = [[*map(json.loads, (ddp_folder / f"{form}-{rank}.txt").read_text().splitlines())] for rank in (0, 1)]
    hooks = [[line for line in lines if line[0] != "batch"] for lines in notes]
    assert hooks == [[["prepare"], *[["setup", 2], ["teardown"]] * fits], [["setup", 2], ["teardown"]] * fits]
    seen = {}
    for kept in (100, 80):
        first, second = ([line[2] for line in lines if line[:2] == ["batch", kept]] for lines in notes)
        seen[kept] = {x for batch in first + second for x in batch}
        assert len(first) == len(second) <= 5
        assert len(seen[kept]) == kept
    assert seen[80] < seen[100]


@pytest.mark.parametrize("sweep", ["fold=range(1,4)", "fold=1,2", "seed=0,1"])
def test_optuna_does_not_tune_the_fold_or_the_seed(sweep, call, small, tmp_path):
    outcome = call(main, "-m", *small, "hydra/sweeper=optuna", sweep, f"hydra.sweep.dir={tmp_path / 'search'}")
    assert f"Optuna would tune {sweep[:4]}" in outcome.refusal()
    assert not (tmp_path / "search").exists()


def test_a_path_too_long_for_windows_is_refused_before_any_work(train, tmp_path, monkeypatch):
    monkeypatch.setattr(machine, "longest_path", lambda: 260)
    assert "limit of 260 characters" in train(tmp_path / ("x" * (240 - len(str(tmp_path))))).refusal()
    assert not list(tmp_path.iterdir())
