"""How the files in `stored_3/` were made. Run it only with commit 5e256d8 installed: they stand for that release.

All data are simulated. `sales.csv`, `new.csv` and `wind.dat` are those of `stored/`.
"""

import os
import pickle
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd

import paris_lightning
from paris_lightning.predict import predict

SHARED = "logger=none threads=1 trainer.precision=32-true trainer.max_epochs=6 model.ensemble_size=2"
MEMBERS = "distribution.experts.head.hidden=[8] distribution.experts.head.members=2 distribution.experts.forest.trees=6"
TABLE = f"{SHARED} model.hidden=[12,8] data=table"
STORMS = f"{SHARED} model.hidden=[12,8] data=synthetic data.years=2 data.storms=24 inputs.history=1"
FORECASTER = f"{STORMS} method.steps=20 method.rotations=2 method.head.hidden=[8] method.head.epochs=1"
RUNS = {
    "plain": (f"{TABLE} {MEMBERS} data.path=flats.csv data.target=price", "new_flats.csv", 300),
    "skewed": (f"{TABLE} {MEMBERS} data.path=claims.csv data.target=cost", "new_claims.csv", 1000),
    "dated": (f"{TABLE} {MEMBERS} data.path=loads.csv data.target=load data.holidays=US", "new_loads.csv", 130),
    "xgboost": (f"{TABLE} data.path=sales.csv data.target=price method=xgboost method.max_rounds=8", "new.csv", 300),
    "ridge": (f"{TABLE} data.path=sales.csv data.target=price method=ridge", "new.csv", 300),
    "storms_mse": (f"{STORMS} method=mse recalibration=tail", "wind.dat", -20),
    "storms_forecaster": (f"experiment=forecast {FORECASTER}", "wind.dat", -20),
    "storms_operational": (f"experiment=operational {FORECASTER} horizon=all", "wind.dat", -20),
}
"""Each run's settings, the file that it predicts, and the threshold that it is asked about."""


def simulated_tables():
    """By name. The last 40 rows of each are the new ones."""
    rng = np.random.default_rng(3)
    area, town = rng.uniform(20, 120, 340).round(1), rng.choice(["Lyon", "Nice", "Metz"], 340)
    flats = pd.DataFrame({"price": (area * np.where(town == "Nice", 5, 3) * rng.lognormal(0, 0.1, 340)).round(1)})
    flats = flats.assign(area=np.where(rng.random(340) < 0.05, np.nan, area), town=town)
    flats.loc[[338, 339], ["area", "town"]] = [[400.0, "Lyon"], [50.0, "Pau"]]  # past the range, and unseen

    age, broker = rng.integers(18, 80, 940), rng.integers(0, 130, 940)
    cost = (rng.random(940) < 0.5 - age / 200) * rng.lognormal(6 + broker / 130, 1).round(-1)
    claims = pd.DataFrame({"cost": cost, "age": age, "broker": [f"b{number}" for number in broker]})

    days = np.r_[np.arange(500), 500 + np.arange(40) ** 2]
    dates = pd.Timestamp("2020-01-01") + pd.to_timedelta(days, "D")
    level = 100 + np.cumsum(rng.normal(0, 1.5, 540)) - 15 * (dates.weekday > 4)
    loads = pd.DataFrame({"load": level.round(1), "date": dates.strftime("%Y-%m-%dT12:00+02:00")})
    return {"flats": flats, "claims": claims, "loads": loads}


def answers(model, new):
    distribution = model.predict_distribution(new)
    return np.c_[model.predict(new), distribution.mean(), distribution.quantile([0.05, 0.999]), distribution.above(120)]


if __name__ == "__main__":
    stored = Path(__file__).resolve().with_name("stored_3")
    stored.mkdir()
    os.chdir(stored)
    borrowed = [Path(shutil.copy(f"../stored/{name}", name)) for name in ("sales.csv", "new.csv", "wind.dat")]
    for name, table in simulated_tables().items():
        table[:-40].to_csv(f"{name}.csv", index=False)
        table[-40:].iloc[:, 1:].to_csv(f"new_{name}.csv", index=False)
    for name, (settings, source, threshold) in RUNS.items():
        command = [sys.executable, "-m", "paris_lightning", *settings.split(), f"hydra.run.dir=runs/{name}"]
        subprocess.run(command, check=True)
        questions = {"quantiles": [0.5, 0.999], "above": [threshold], "below": [threshold]}
        predict(Path("runs", name), Path(source), **questions)[0].to_csv(f"runs/{name}.csv", index=False)
        if name.startswith("storms"):  # large, and only `explain` and `report` read them
            for file in ("rows.npz", "predictions.csv"):
                Path("runs", name, file).unlink(missing_ok=True)
    Path("command.txt").write_text(RUNS["plain"][0] + "\n")

    for name in ("claims", "loads"):
        table = pd.read_csv(f"{name}.csv")
        holidays = "US" if name == "loads" else None
        model = paris_lightning.PARISRegressor(hidden=(12, 8), ensemble_size=2, max_epochs=6, holidays=holidays)
        model.fit(table.iloc[:, 1:], table.iloc[:, 0])
        Path(f"{name}.pickle").write_bytes(pickle.dumps(model))
        np.savetxt(f"{name}.txt", answers(model, pd.read_csv(f"new_{name}.csv")))
    for file in borrowed:
        file.unlink()
