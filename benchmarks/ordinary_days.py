"""The forecaster outside the benchmark's storms: python benchmarks/ordinary_days.py DATA_FOLDER RUN_FOLDER ...

Each run is trained with `data.last_year=2014 fold=all`. DATA_FOLDER holds omni/, and NOAA's saved feeds in swpc/.
"""

import shutil
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from paris_lightning.predict import predict
from paris_lightning.runs.model_file import load_model
from paris_lightning.spaceweather.files.loading import find_files, read_series


def scores(table):
    table = table.dropna(subset="y_true")
    errors, inside = table["y_pred"] - table["y_true"], table["y_true"].between(table["y_low"], table["y_high"])
    return (
        f"{len(table):,} hours, RMSE {np.sqrt(np.mean(errors**2)):.1f}, bias {errors.mean():+.1f}, "
        f"{inside.mean():.0%} in the interval, Dst's own deviation {table['y_true'].std():.1f}"
    )


def from_copies(run, files):
    with tempfile.TemporaryDirectory() as folder:
        for file in files:
            shutil.copy(file, folder)
        return predict(run, Path(folder))[0].set_index("time")


data = Path(sys.argv[1])
years = find_files(data / "omni", range(1998, 2019))
series = read_series(years).loc["2015"]
for run in map(Path, sys.argv[2:]):
    full, (predictor, recipe, _) = from_copies(run, years), load_model(run, False)
    moves = []
    for start in range(0, len(series) - 167, 168):
        rows = recipe.rows(series[start : start + 168], "a week")[0]
        own = pd.Series(predictor.predict(rows)[0], rows.info["time"])[-24:]
        moves += list(own - full["y_pred"][own.index])
    print(f"{run}\n  2015: {scores(full.loc['2015'])}")
    biases = (full["y_pred"] - full["y_true"]).groupby(full.index.year).mean().dropna()
    print("  bias by year:", ", ".join(f"{year} {bias:+.1f}" for year, bias in biases.items()))
    print(f"  a week's history moves its last day by {np.sqrt(np.mean(np.square(moves))):.1f} RMS")
    print(f"  NOAA, June 2026: {scores(from_copies(run, (data / 'swpc').glob('2026-06_*.json')))}")
