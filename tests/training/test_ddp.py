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

pytestmark = pytest.mark.slow


@pytest.mark.skipif(sys.platform != "linux", reason="names Linux's loopback interface")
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
"""


@pytest.mark.skipif(sys.platform != "linux", reason="names Linux's loopback interface")
def test_a_users_module_under_ddp_spawning_and_forking_keeps_the_rows_of_one_process(tmp_path):
    (tmp_path / "script.py").write_text(USERS_SCRIPT)
    environment = os.environ | {"GLOO_SOCKET_IFNAME": "lo", "MASTER_ADDR": "127.0.0.1"}
    command = [sys.executable, "script.py"]
    done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True, timeout=280)
    assert done.returncode == 0, done.stderr
    found = {
        strategy: [(tmp_path / f"{strategy}-{rank}.txt").read_text().splitlines() for rank in (0, 1)]
        for strategy in ("ddp_notebook", "ddp", "ddp_spawn")
    }
    alone = (tmp_path / "auto-0.txt").read_text().splitlines()
    assert [len(json.loads(line)) for line in alone] == [100, 90, 81]
    assert found == {"ddp_notebook": [alone] * 2, "ddp": [alone] * 2, "ddp_spawn": [alone[:2]] * 2}
