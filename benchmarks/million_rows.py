"""`paris fit` and `paris prune` on a million simulated rows of 20 columns: python benchmarks/million_rows.py

It gives each command's time and memory. Each is a fresh process that may use all cores. Run nothing else meanwhile.
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

ROWS, NOISE = 1_000_000, 0.1
COMMANDS = {
    "fit": "fit table.parquet --target y --output run",
    "prune, unchecked": "prune table.parquet --target y --keep 10000 --output kept.parquet --no-check",
    "prune": "prune table.parquet --target y --keep 10000 --output checked.parquet",
}


def simulated(rows):
    rng = np.random.default_rng(0)
    x = rng.standard_normal((rows, 19), np.float32)
    y = np.exp(0.5 * x[:, 0]) + np.sin(2 * x[:, 1]) + 0.5 * x[:, 2] * x[:, 3] + 0.1 * x[:, 4:].sum(1)
    return pd.DataFrame(x).add_prefix("x").assign(y=(y + NOISE * rng.standard_normal(rows)).astype(np.float32))


def measured(command, folder):
    words = [sys.executable, "-c", "from paris_lightning.command import main; main()", *command.split()]
    start = time.perf_counter()
    with subprocess.Popen(words, cwd=folder, stdout=subprocess.DEVNULL) as process:
        _, status, usage = os.wait4(process.pid, 0)
    assert status == 0, command
    return {
        "seconds": time.perf_counter() - start,
        "processor seconds": usage.ru_utime + usage.ru_stime,
        "GB": usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e9,
    }


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        simulated(ROWS).to_parquet(Path(folder, "table.parquet"))
        table = pd.DataFrame({name: measured(command, folder) for name, command in COMMANDS.items()}).T
    table["time / the fit's"] = table["seconds"] / table["seconds"]["fit"]
    print("Simulated data", table.round(2).to_string(), sep="\n")
