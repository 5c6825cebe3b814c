"""Two CPU processes, on loopback."""

import json
import os
import subprocess
import sys

import pandas as pd
import pytest

# Loaded by every Python process of the run: each rank notes the rows that it trains on.
SPY = """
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


@pytest.mark.skipif(sys.platform != "linux", reason="names Linux's loopback interface")
def test_ranks_keep_the_same_rows_one_writes_and_they_train_as_one_process(tmp_path, train, small):
    (tmp_path / "sitecustomize.py").write_text(SPY)
    ddp = ["trainer.strategy=ddp", "trainer.devices=2", "trainer.accelerator=cpu", "logger=csv"]
    environment = os.environ | {"PYTHONPATH": str(tmp_path), "GLOO_SOCKET_IFNAME": "lo", "MASTER_ADDR": "127.0.0.1"}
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
