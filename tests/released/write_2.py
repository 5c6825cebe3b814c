"""How the files in `stored_2/` were made. Run it only with commit c789ada installed: they stand for that release.

All data are simulated, and are those of `stored/`.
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

SHARED = "logger=none threads=1 trainer.precision=32-true trainer.max_epochs=4 model.ensemble_size=2"
TABLE = f"{SHARED} data=table data.path=sales.csv data.target=price"
STORMS = f"{SHARED} model.hidden=[12,8] data=synthetic data.years=2 data.storms=24 inputs.history=1"
RUNS = {
    "table_paris": f"{TABLE} model.hidden=[12,8] method=paris",
    "table_xgboost": f"{TABLE} method=xgboost method.max_rounds=8",
    "table_own": f"{TABLE} method=mse model=custom model.network._target_=own_net.Net",
    "storms_mse": f"{STORMS} method=mse recalibration=tail",
    "storms_forecaster": f"experiment=forecast {STORMS} method.steps=20 method.rotations=2",
    "storms_operational": f"experiment=operational {STORMS} method.steps=20 method.rotations=2 horizon=2",
}
NET = """from torch import nn


class Net(nn.Sequential):
    def __init__(self, n_inputs):
        super().__init__(nn.Linear(n_inputs, 6), nn.Tanh(), nn.Linear(6, 1))
"""

if __name__ == "__main__":
    stored = Path(__file__).resolve().with_name("stored_2")
    stored.mkdir()
    os.chdir(stored)
    sys.path.insert(0, str(stored))
    inputs = [Path(shutil.copy(f"../stored/{name}", name)) for name in ("sales.csv", "new.csv", "wind.dat")]
    Path("own_net.py").write_text(NET)
    for name, settings in RUNS.items():
        command = [sys.executable, "-m", "paris_lightning", *settings.split(), f"hydra.run.dir=runs/{name}"]
        subprocess.run(command, check=True)
        source = Path("new.csv" if name.startswith("table") else "wind.dat")
        predict(Path("runs", name), source, trust_code=True)[0].to_csv(f"runs/{name}.csv", index=False)
    Path("command.txt").write_text(RUNS["table_paris"] + "\n")

    sales = pd.read_csv("sales.csv")
    model = paris_lightning.PARISRegressor(hidden=(12, 8), ensemble_size=2, max_epochs=6)
    model.fit(sales.drop(columns="price"), sales["price"])
    Path("regressor.pickle").write_bytes(pickle.dumps(model))
    np.savetxt("regressor.txt", model.predict(pd.read_csv("new.csv")))
    for file in inputs:
        file.unlink()
