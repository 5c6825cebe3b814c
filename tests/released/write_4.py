"""How the files in `stored_4/` were made. Run it only with commit 8fb22b0 installed: they stand for that release.

All data are simulated. `wind.dat` is that of `stored/`.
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

SHARED = (
    "logger=none threads=1 trainer.precision=32-true trainer.max_epochs=6 model.ensemble_size=2 model.hidden=[12,8]"
)
MEMBERS = "distribution.experts.head.hidden=[8] distribution.experts.head.members=2 distribution.experts.forest.trees=6"
TABLE = f"{SHARED} {MEMBERS} data=table"
STORMS = f"{SHARED} data=synthetic data.years=2 data.storms=24 inputs.history=1"
FORECASTER = f"{STORMS} method.steps=20 method.rotations=2 method.head.hidden=[8] method.head.epochs=1"
RUNS = {
    "plain": (f"{TABLE} data.path=flats.csv data.target=price", "new_flats.csv", 300),
    "dated": (f"{TABLE} data.path=loads.csv data.target=load data.holidays=US", "new_loads.csv", 130),
    "groups": (f"{TABLE} data.path=shops.csv data.target=sales", "new_shops.csv", 60),
    "text": (f"{TABLE} data.path=repairs.csv data.target=cost data.text=[note]", "new_repairs.csv", 900),
    "counts": (f"{TABLE} data.path=counts.csv data.target=claims data.exposure=years", "new_counts.csv", 1),
    "amounts": (f"{TABLE} data.path=amounts.csv data.target=cost data.exposure=years", "new_amounts.csv", 1000),
    "censored": (f"{TABLE} data.path=losses.csv data.target=loss data.censored=capped", "new_losses.csv", 20),
    "series": (f"{TABLE} data.path=flows.csv data.target=flow data.horizon=2 data.series=[gauge]", "flows.csv", 12),
    "storms_paris": (f"{STORMS} method=paris pruning.fraction=0.5", "wind.dat", -20),
    "storms_operational": (f"experiment=operational {FORECASTER} horizon=all", "wind.dat", -20),
}
"""Each run's settings, the file that it predicts, and the threshold that it is asked about."""
SWEEP = f"{SHARED} data=table data.path=flats.csv data.target=price method=mse,paris,smogn fold=1,2"
ESTIMATORS = {
    "flats": {},
    "loads": {"holidays": "US"},
    "shops": {},
    "repairs": {"text": ["note"]},
    "amounts": {"exposure": "years"},
}
"""Each pickled `PARISRegressor`'s table, and its further arguments."""
NEW_ROWS = 30


def simulated_tables():
    """By name, with the target first. The last `NEW_ROWS` rows of each are the new ones."""
    rng, tables = np.random.default_rng(4), {}
    area = rng.uniform(20, 120, 330).round(1)
    town = rng.choice(["Lyon", "Nice", "Metz"], 330)
    price = area * np.where(town == "Nice", 5, 3) * rng.lognormal(0, 0.1, 330)
    price[7] *= 100  # a planted typo
    area[-1], town[-2] = 400, "Pau"  # past the range, and unseen
    tables["flats"] = {"price": price.round(1), "area": np.where(rng.random(330) < 0.05, np.nan, area), "town": town}

    days = np.r_[np.arange(500), 500 + np.arange(NEW_ROWS) ** 2]
    dates = pd.Timestamp("2020-01-01") + pd.to_timedelta(days, "D")
    load = 100 + np.cumsum(rng.normal(0, 1.5, len(days))) - 15 * (dates.weekday > 4)
    tables["loads"] = {"load": load.round(1), "date": dates.strftime("%Y-%m-%d")}

    shop = np.r_[rng.integers(0, 40, 500), rng.integers(30, 50, NEW_ROWS)]
    staff = rng.integers(1, 9, len(shop))
    sales = 40 + rng.normal(0, 12, 50)[shop] + 3 * staff + rng.normal(0, 2, len(shop))
    tables["shops"] = {"sales": sales.round(1), "shop": [f"s{number}" for number in shop], "staff": staff}

    causes = ["water leaked into", "fire damaged", "hail dented", "vandals painted"]
    places = ["roof", "gym", "cellar", "library", "garage", "kitchen"]
    cause, place = rng.integers(0, 4, 430), rng.integers(0, 6, 430)
    notes = [f"{causes[a]} the {places[b]} of block {rng.integers(90)}" for a, b in zip(cause, place, strict=True)]
    cost = np.array([600, 2000, 400, 150])[cause] * rng.lognormal(0, 0.3, 430)
    tables["repairs"] = {"cost": cost.round(), "note": notes, "floors": rng.integers(1, 6, 430)}

    age, years = rng.integers(18, 80, 930), rng.uniform(0.1, 1, 930).round(2)
    claims = rng.poisson(years * (1.2 - age / 80))
    tables["counts"] = {"claims": claims, "age": age, "years": years}
    tables["amounts"] = {"cost": (claims * rng.lognormal(6, 1, 930)).round(), "age": age, "years": years}

    size = rng.uniform(1, 10, 330).round(2)
    loss = (2 * size * rng.lognormal(0, 0.3, 330)).round(2)
    tables["losses"] = {"loss": loss.clip(max=18), "size": size, "capped": (loss > 18).astype(int)}
    return {name: pd.DataFrame(columns) for name, columns in tables.items()}


def simulated_flows():
    rng = np.random.default_rng(5)
    dates = pd.date_range("2023-01-01", periods=220).strftime("%Y-%m-%d")
    gauges = []
    for gauge, level in (("upper", 4), ("lower", 10)):
        flow = level * np.exp(np.convolve(rng.normal(0, 0.15, 220), 0.7 ** np.arange(9), "same"))
        gauges.append(pd.DataFrame({"flow": flow.round(2), "date": dates, "gauge": gauge}))
    return pd.concat(gauges)


def predicted(run):
    _, source, threshold = RUNS[run]
    return predict(Path("runs", run), Path(source), quantiles=[0.5, 0.999], above=[threshold], below=[threshold])[0]


def totalled(run):
    return predict(Path("runs", run), Path(RUNS[run][1]), quantiles=[0.9], combine="sum")[0]


def answers(model, new):
    distribution = model.predict_distribution(new)
    return np.c_[model.predict(new), distribution.mean(), distribution.quantile([0.05, 0.999]), distribution.above(120)]


def paris(words):
    command = "from paris_lightning.command import main; main()"
    subprocess.run([sys.executable, "-c", command, *words.split()], check=True)


def write_runs():
    for name, (settings, _, _) in RUNS.items():
        paris(f"run {settings} hydra.run.dir=runs/{name}")
        predicted(name).to_csv(f"runs/{name}.csv", index=False)
        if name.startswith("storms"):  # large, and only `explain` and `report` read them
            for file in ("rows.npz", "predictions.csv", "pruning.csv"):
                Path("runs", name, file).unlink(missing_ok=True)
        else:
            totalled(name).to_csv(f"runs/{name}_total.csv", index=False)
    paris(f"run -m {SWEEP} hydra.sweep.dir=sweep")
    paris("explain runs/plain --input new_flats.csv --row 3 --output explained")
    paris("value runs/plain --by town --output explained/values.csv")
    for picture in Path("explained").glob("*.png"):
        picture.unlink()
    Path("sweep/multirun.yaml").unlink()  # it holds the paths of the machine


def write_estimators():
    small = {"hidden": (12, 8), "ensemble_size": 2, "max_epochs": 6}
    for name, arguments in ESTIMATORS.items():
        table, new = pd.read_csv(f"{name}.csv"), pd.read_csv(f"new_{name}.csv")
        model = paris_lightning.PARISRegressor(**small, **arguments).fit(table.iloc[:, 1:], table.iloc[:, 0])
        Path(f"{name}.pickle").write_bytes(pickle.dumps(model))
        np.savetxt(f"{name}.txt", answers(model, new))
        np.savetxt(f"{name}_influence.txt", model.influence(new[:2]), "%.6g")
    flows = pd.read_csv("flows.csv")
    forecaster = paris_lightning.PARISForecaster(2, series="gauge", regressor=paris_lightning.PARISRegressor(**small))
    Path("flows.pickle").write_bytes(pickle.dumps(forecaster.fit(flows, "flow")))
    forecaster.predict(flows, quantiles=[0.99], above=[12]).to_csv("flows_forecast.csv", index=False)


if __name__ == "__main__":
    stored = Path(__file__).resolve().with_name("stored_4")
    stored.mkdir()
    os.chdir(stored)
    wind = Path(shutil.copy("../stored/wind.dat", "wind.dat"))
    for name, table in simulated_tables().items():
        table[:-NEW_ROWS].to_csv(f"{name}.csv", index=False)
        table[-NEW_ROWS:].iloc[:, 1:].to_csv(f"new_{name}.csv", index=False)
    simulated_flows().to_csv("flows.csv", index=False)
    write_runs()
    write_estimators()
    wind.unlink()
