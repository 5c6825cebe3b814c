"""The default run on a million simulated rows: python benchmarks/million_rows.py [EARLIER_CHECKOUT] [SETTING ...]

It gives the time, the memory and the error on 1,000,000 rows of 20 columns, and on a tenth of them. With the folder of
an earlier release's source, that release runs on the million rows too. Each run is a fresh process that may use all
cores, and reads the file, fits, scores and writes its folder. Run nothing else meanwhile.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

ROWS, NOISE = 1_000_000, 0.1


def simulated(rows):
    rng = np.random.default_rng(0)
    x = rng.standard_normal((rows, 19), np.float32)
    y = np.exp(0.5 * x[:, 0]) + np.sin(2 * x[:, 1]) + 0.5 * x[:, 2] * x[:, 3] + 0.1 * x[:, 4:].sum(1)
    return pd.DataFrame(x).add_prefix("x").assign(y=(y + NOISE * rng.standard_normal(rows)).astype(np.float32))


def measured(rows, settings, source=None):
    with tempfile.TemporaryDirectory() as folder:
        simulated(rows).to_parquet(Path(folder, "table.parquet"))
        command = [sys.executable, "-m", "paris_lightning", "data=table", "data.path=table.parquet", "data.target=y"]
        command += ["logger=none", "hydra.run.dir=run", *settings]
        environment = os.environ | ({"PYTHONPATH": str(source.resolve())} if source else {})
        start = time.perf_counter()
        with subprocess.Popen(command, cwd=folder, env=environment, stdout=subprocess.DEVNULL) as process:
            usage = os.wait4(process.pid, 0)[2]
        seconds, metrics = time.perf_counter() - start, json.loads(Path(folder, "run", "metrics.json").read_text())
    return {
        "version": metrics["version"],
        "rows": rows,
        "seconds": seconds,
        "processor seconds": usage.ru_utime + usage.ru_stime,
        "GB": usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e9,
        "RMSE / noise": metrics["test/rmse"] / NOISE,
    }


if __name__ == "__main__":
    settings = [argument for argument in sys.argv[1:] if "=" in argument]
    lines = [measured(ROWS, settings), measured(ROWS // 10, settings)]
    lines += [measured(ROWS, settings, Path(argument)) for argument in sys.argv[1:] if argument not in settings]
    table = pd.DataFrame(lines)
    table["first line's time / this"] = table["seconds"][0] / table["seconds"]
    print("Simulated data", table.round(3).to_string(index=False), sep="\n")
