"""How the files in `stored/` were made. Run it only with commit 7c2a7b1 installed: they stand for that release.

All data are simulated. `test_released.py` holds every later version to what is written here.
"""

import json
import os
import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
from paris_lightning.spaceweather.omni2 import POSITIONS

import paris_lightning
from paris_lightning.predict import predict
from paris_lightning.spaceweather.simulator import simulate

SHARED = (
    "logger=none threads=1 trainer.precision=32-true trainer.max_epochs=4 model.hidden=[12,8] model.ensemble_size=2"
)
TABLE = f"{SHARED} data=table data.path=sales.csv data.target=price"
STORMS = f"{SHARED} data=synthetic data.years=2 data.storms=24 inputs.history=1"
CYCLES = "pruning.fraction=0.3 cycles.max_pruned=0.5 cycles.select=last"
RUNS = {
    "table_paris": f"{TABLE} method=paris {CYCLES}",
    "table_denseweight": f"{TABLE} method=denseweight",
    "table_xgboost": f"{TABLE} method=xgboost method.max_rounds=8",
    "table_ridge": f"{TABLE} method=ridge",
    "storms_paris": f"{STORMS} method=paris {CYCLES}",
    "storms_xgboost": f"{STORMS} method=xgboost method.max_rounds=8",
    "storms_ridge": f"{STORMS} method=ridge",
    "storms_obrien": f"{STORMS} method=obrien",
    "storms_persistence": f"{STORMS} method=persistence",
    "storms_forecaster": f"experiment=forecast {STORMS} method.steps=20 method.rotations=2",
    "storms_operational": f"experiment=operational {STORMS} method.steps=20 method.rotations=2 horizon=2",
}
SWEEPS = {
    "storm_sweep": f"{STORMS} {CYCLES} method=paris,mse fold=1,2",
    # The default name of a table's job depends on where the file lies.
    "table_sweep": f"{TABLE} {CYCLES} method=paris,ridge hydra.sweep.subdir=${{hydra.runtime.choices.method}}",
}


def run(*settings):
    subprocess.run([sys.executable, "-m", "paris_lightning", *settings], check=True)


def write_inputs():
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"area": rng.lognormal(4, 0.4, 240).round(1), "town": rng.choice(["Lyon", "Nice"], 240)})
    table["sold_on"] = pd.Timestamp("2020-01-01") + pd.to_timedelta(rng.integers(0, 900, 240), "D")
    table["price"] = (table["area"] * np.where(table["town"] == "Nice", 5, 3) * rng.lognormal(0, 0.2, 240)).round()
    table.loc[::17, "area"] = np.nan
    table.to_csv("sales.csv", index=False)
    table[:30].drop(columns="price").to_csv("new.csv", index=False)
    series, words = simulate(1, 5)[:80], np.zeros((80, 55))
    words[:, :3] = np.column_stack([series.index.year, series.index.day_of_year, series.index.hour])
    words[:, list(POSITIONS.values())] = series[list(POSITIONS)]
    np.savetxt("wind.dat", words, "%g")


if __name__ == "__main__":
    stored = Path(__file__).resolve().with_name("stored")
    stored.mkdir()
    os.chdir(stored)
    write_inputs()
    for name, settings in RUNS.items():
        run(*settings.split(), f"hydra.run.dir=runs/{name}")
        source = Path("new.csv" if name.startswith("table") else "wind.dat")
        predict(Path("runs", name), source)[0].to_csv(f"runs/{name}.csv", index=False)
    for name, settings in SWEEPS.items():
        run("-m", *settings.split(), f"hydra.sweep.dir={name}")
        Path(name, "multirun.yaml").unlink(missing_ok=True)  # Hydra's own record, which holds absolute paths
    Path("sweeps.json").write_text(json.dumps(SWEEPS, indent=1) + "\n")

    sales = pd.read_csv("sales.csv")
    model = paris_lightning.PARISRegressor(hidden=(12, 8), ensemble_size=2, max_epochs=6, max_pruned=0.06)
    model.fit(sales.drop(columns="price"), sales["price"])
    Path("regressor.pickle").write_bytes(pickle.dumps(model))
    np.savetxt("regressor.txt", model.predict(pd.read_csv("new.csv")))
