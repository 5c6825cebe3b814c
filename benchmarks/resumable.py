"""Running a study's missing jobs, and publishing its figures. It works with any version of the package.

Each job runs on one thread and leaves one JSON file. Times are CPU seconds. Start a study twice to use two cores.
"""

import json
import os
from pathlib import Path

os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"

import numpy as np
import pandas as pd
from filelock import FileLock, Timeout


def run_missing(folder, jobs, work):
    """`work(*job)` gives scores by the name of each contender."""
    folder.mkdir(parents=True, exist_ok=True)
    for job in jobs:
        file = folder / f"{'_'.join(map(str, job))}.json"
        try:
            with FileLock(file.with_suffix(".lock"), timeout=0):
                if not file.exists():
                    lines = [{"table": job[1], "fold": job[2], "name": name, **own} for name, own in work(*job).items()]
                    file.write_text(json.dumps(lines, default=float))
                    print(*job, flush=True)
        except Timeout:
            pass


def results(folder):
    return pd.DataFrame(line for file in folder.glob("*.json") for line in json.loads(file.read_text()))


def publish(name, table):
    """The figures of each table, which docs/results.md sums up."""
    (folder := Path(__file__).with_name("results")).mkdir(exist_ok=True)
    table.to_csv(folder / f"{name}.csv", float_format="%.4g")


def geometric(values):
    return np.exp(np.log(values).mean())


def markdown(table):
    lines = [[table.index.name or "", *table.columns], ["---"] * (table.shape[1] + 1)]
    lines += [[name, *cells] for name, cells in zip(table.index, table.fillna("").to_numpy(), strict=True)]
    return "".join(f"| {' | '.join(map(str, line))} |\n" for line in lines)
