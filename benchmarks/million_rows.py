"""A simulated table of 1,000,000 rows and 20 columns through `method=paris`: time, memory and error."""

import json
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

NOISE = 0.1

with tempfile.TemporaryDirectory() as folder:
    rng = np.random.default_rng(0)
    x = rng.standard_normal((1_000_000, 19), np.float32)
    y = np.exp(0.5 * x[:, 0]) + np.sin(2 * x[:, 1]) + 0.5 * x[:, 2] * x[:, 3] + 0.1 * x[:, 4:].sum(1)
    table = pd.DataFrame(x).add_prefix("x").assign(y=(y + NOISE * rng.standard_normal(len(y))).astype(np.float32))
    table.to_parquet(Path(folder, "table.parquet"))
    settings = "data=table data.path=table.parquet data.target=y logger=none hydra.run.dir=run"
    start = time.perf_counter()
    subprocess.run([sys.executable, "-m", "paris_lightning", *settings.split(), *sys.argv[1:]], cwd=folder, check=True)
    seconds, usage = time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN)
    rmse = json.loads(Path(folder, "run", "metrics.json").read_text())["test/rmse"]
gigabytes = usage.ru_maxrss / (1e9 if sys.platform == "darwin" else 1e6)
print(
    f"simulated data: {seconds / 60:.1f} min ({(usage.ru_utime + usage.ru_stime) / 60:.1f} of CPU), {gigabytes:.1f} GB"
)
print(f"test RMSE is {rmse / NOISE:.3f} × the noise")
