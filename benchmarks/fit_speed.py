"""The default fit's processor time beside CatBoost's: python benchmarks/fit_speed.py DATA_FOLDER [RIVAL ...]

Each smooth table's first fold is fitted by each side in turn, on one thread. The rivals are `catboost`, with its
default loss, and `multiquantile`. Run nothing else meanwhile. The times go to results/fit_speed.csv.
"""

import sys
import time
import warnings
from pathlib import Path

import study  # first, since it sets the threads

# isort: split
import numpy as np
import pandas as pd
import peers

REPEATS = 3
"""The median of so many turns is taken. `multiquantile` is slow, and has one turn."""


def multiquantile(dataset):
    rows, start = dataset.pooled(), time.process_time()
    x = study.for_peers(rows)[0]
    peers.catboost(x, rows.y, x[:1], [0.5])
    return time.process_time() - start


def seconds(dataset, rivals):
    turns = [
        (study.ours(dataset, "experiment=fit")[0]["seconds"], study.catboost(dataset)["seconds"])
        for _ in range(REPEATS)
    ]
    times = dict(zip(("ours", "catboost"), np.median(turns, axis=0), strict=True))
    return times | ({"multiquantile": multiquantile(dataset)} if "multiquantile" in rivals else {})


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    tables, rivals = Path(sys.argv[1], "tables"), sys.argv[2:] or ["catboost", "multiquantile"]
    study.ours(study.load(tables, "a1", 1), "experiment=fit")  # loads the libraries and the compiled loops
    times = {name: seconds(study.load(tables, name, 1), rivals) for name in study.TUNED_ON + study.HELD_OUT}
    table = pd.DataFrame(times).T.rename_axis("table")
    ratios = table.drop(columns="ours").rdiv(table["ours"], axis=0).add_suffix("_ratio")
    study.publish("fit_speed", table.join(ratios))
    print(table.join(ratios).round(2).to_string(), study.geometric(ratios).round(3).to_string(), sep="\n")
