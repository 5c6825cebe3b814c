"""Two CPU processes, on loopback."""

import json
import os
import subprocess
import sys

import pandas as pd
import pytest

# Loaded by every Python process of the run: each rank notes the rows that it trains on.
SPY = """
import gc; gc.disable()  # it would walk torch's objects again and again
import os
from paris_lightning.training.stacked import StackedDataModule
loader = StackedDataModule.train_dataloader

def spying(self):
    with open(f"rank{os.environ.get('LOCAL_RANK', 0)}.txt", "a") as notes:
        print(self.kept.tolist(), file=notes)
    return loader(self)

StackedDataModule.train_dataloader = spying
"""
SETTINGS = ["trainer.precision=32-true", "cycles.select=last"]

pytestmark = [pytest.mark.slow, pytest.mark.skipif(sys.platform != "linux", reason="names Linux's loopback interface")]


def test_ranks_keep_the_same_rows_one_writes_and_they_train_as_one_process(tmp_path, train, small):
    (tmp_path / "sitecustomize.py").write_text(SPY)
    ddp = ["trainer.strategy=ddp", "trainer.devices=2", "trainer.accelerator=cpu", "logger=csv"]
    path = os.pathsep.join(filter(None, [str(tmp_path), os.environ.get("PYTHONPATH")]))
    environment = os.environ | {"PYTHONPATH": path, "GLOO_SOCKET_IFNAME": "lo", "MASTER_ADDR": "127.0.0.1"}
    command = [sys.executable, "-m", "paris_lightning", *small, *SETTINGS, *ddp]
    done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True, timeout=280)
    assert done.returncode == 0, done.stderr
    first, second = ([*map(json.loads, (tmp_path / f"rank{rank}.txt").read_text().splitlines())] for rank in (0, 1))
    assert first == second
    assert [len(rows) for rows in first] == [1548, 774, 387]
    (run,) = (tmp_path / "outputs").iterdir()
    assert done.stdout.count("Run folder") == 1
    assert pd.read_csv(run / "pruning.csv").query("kept").index.tolist() == first[-1]

    train(tmp_path / "alone", *SETTINGS)
    together, alone = (pd.read_csv(folder / "cycles.csv")["val_rmse"][0] for folder in (run, tmp_path / "alone"))
    assert together == pytest.approx(alone, rel=1e-3)


USERS_SCRIPT = """
import gc; gc.disable()
import multiprocessing, os
import lightning as L, torch
from paris_lightning import PARISCallback, PrunableDataModule, run_cycles

class Model(L.LightningModule):
    def __init__(self, name):
        super().__init__()
        self.name = name
        torch.manual_seed(0)
        self.net = torch.nn.Sequential(torch.nn.Linear(3, 8), torch.nn.Tanh(), torch.nn.Linear(8, 1))
    def forward(self, x):
        return self.net(x)
    def training_step(self, batch, _):
        return self(batch[0]).sum()
    def configure_optimizers(self):
        return torch.optim.SGD(self.parameters(), 0.0)
    def on_train_start(self):
        with open(f"{self.name}-{self.global_rank}.txt", "a") as notes:
            print(self.trainer.datamodule.kept.tolist(), file=notes)

def built(strategy):
    "As under spawn, a fork server's ranks get only what is pickled for them. But they share one import of torch."
    return L.pytorch.strategies.DDPStrategy(start_method="forkserver") if strategy == "ddp_spawn" else strategy

if __name__ == "__main__":
    multiprocessing.set_forkserver_preload(["lightning", "paris_lightning.training.callback"])
    torch.manual_seed(0)
    x = torch.randn(130, 3)
    rows = list(zip(x, x[:, 0] + torch.randn(130)))
    shares = {"ddp_notebook": 0.19, "auto": 0.19, "ddp_spawn": 0.1, "ddp": 0.19}
    for strategy in ["ddp"] if "LOCAL_RANK" in os.environ else shares:  # ddp runs this file again for its second rank
        devices = 1 if strategy == "auto" else 2
        quiet = dict(logger=False, enable_checkpointing=False, enable_progress_bar=False, accelerator="cpu")
        data, paris = PrunableDataModule(rows[:100], rows[100:], 16), PARISCallback(0.1, head="net.2")
        trainer = lambda: L.Trainer(max_epochs=1, strategy=built(strategy), devices=devices, **quiet)
        result = run_cycles(Model(strategy), data, paris, trainer, max_pruned=shares[strategy])
        assert (result.cycles["epochs"] == 1).all()
    import wrapping
"""

WRAPPING_SCRIPT = """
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
    """Where the ranks of both scripts have left their notes. They share processes, which import torch."""
    folder = tmp_path_factory.mktemp("ddp")
    (folder / "script.py").write_text(USERS_SCRIPT)
    (folder / "wrapping.py").write_text(WRAPPING_SCRIPT)
    environment = os.environ | {"GLOO_SOCKET_IFNAME": "lo", "MASTER_ADDR": "127.0.0.1"}
    command = [sys.executable, "script.py"]
    done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True, timeout=280)
    assert done.returncode == 0, done.stderr
    return folder


def test_a_users_module_under_ddp_spawning_and_forking_keeps_the_rows_of_one_process(ddp_folder):
    found = {
        strategy: [(ddp_folder / f"{strategy}-{rank}.txt").read_text().splitlines() for rank in (0, 1)]
        for strategy in ("ddp_notebook", "ddp", "ddp_spawn")
    }
    alone = (ddp_folder / "auto-0.txt").read_text().splitlines()
    assert [len(json.loads(line)) for line in alone] == [100, 90, 81]
    assert found == {"ddp_notebook": [alone] * 2, "ddp": [alone] * 2, "ddp_spawn": [alone[:2]] * 2}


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
