"""Every ratio of docs/performance.md, on one thread and simulated data: `make bench`.

Name some of them to run only those, such as `python benchmarks/speed.py deletion smogn`.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import speed_of_pruning
import speed_of_training
import torch
from threadpoolctl import threadpool_limits
from timing import Line, alternate, faster, spelled

from paris_lightning.basics.tails import relevance
from paris_lightning.training.samplers.smogn import Smogn


def smogn() -> list[Line]:
    x = np.random.default_rng(0).normal(size=(2000, 10))
    y = np.exp(0.6 * x[:, 0]) + 0.1 * x[:, 1]

    def resampled_targets(backend: str) -> np.ndarray:
        rows = Smogn(backend=backend).resample(x, y, np.random.default_rng(0))
        return np.r_[y[rows.copies], rows.invented[:, -1]]

    resampled_targets("own")
    seconds, results = alternate(lambda: resampled_targets("own"), lambda: resampled_targets("package"), repeats=2)
    ours, theirs = ((relevance(y, targets) >= 0.5).sum() for targets in results)
    assert abs(ours - theirs) < 0.1 * ours, f"they made {ours} and {theirs} rare rows"
    return [faster("SMOGN on 2,000 rows", "the `smogn` package", *seconds)]


def overhead() -> list[Line]:
    """The default run as a user starts it, with W&B offline. Imports count."""
    with tempfile.TemporaryDirectory() as folder:
        start = time.perf_counter()
        command = [sys.executable, "-m", "paris_lightning", "threads=1", f"hydra.run.dir={folder}"]
        subprocess.run(command, check=True, capture_output=True, env=os.environ | {"WANDB_MODE": "offline"})
        whole = time.perf_counter() - start
        rest = whole - json.loads(Path(folder, "metrics.json").read_text())["fit_seconds"]
    return [Line("neither training nor pruning", "the whole run", spelled(rest), spelled(whole), f"{rest / whole:.0%}")]


BENCHMARKS = {
    "training": speed_of_training.measure,
    "deletion": speed_of_pruning.deletion,
    "scores": speed_of_pruning.scores,
    "smogn": smogn,
    "growth": speed_of_pruning.growth,
    "narrowing": speed_of_pruning.narrowing,
    "overhead": overhead,
}

if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - set(BENCHMARKS):
        sys.exit(f"error: there is no benchmark {unknown.pop()!r}. Choose from: {', '.join(BENCHMARKS)}")
    torch.set_num_threads(1)
    print("| what | beside | ours | theirs | ratio |\n|" + " --- |" * 5)
    with threadpool_limits(1):
        for name in sys.argv[1:] or BENCHMARKS:
            for line in BENCHMARKS[name]():
                print("|", " | ".join(line), "|", flush=True)
