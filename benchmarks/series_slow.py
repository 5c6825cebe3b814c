"""Orders for slow movers: python benchmarks/series_slow.py DATA_FOLDER RESULTS_FOLDER

Each panel is fitted once, with a horizon of 6. Then, every six steps, each series gets an order: the 95% quantile of
its total over the next six. The series that sold under 100 a step in the last twelve are scored by the order's pinball
loss, over the root of 1 + that level. The rival is a negative binomial about an exponentially smoothed level, whose
smoothing and spread are chosen on the last six training steps. The figures go to results/series_slow.csv.
"""

import sys
import time
import warnings
from functools import partial
from itertools import product
from pathlib import Path

import study  # first, since it sets the threads

# isort: split
import numpy as np
import pandas as pd
from scipy.stats import nbinom

from paris_lightning import PARISForecaster

HORIZON, SERVICE, SLOW = 6, 0.95, 100
ITEMS, TESTED_STEPS = 40, 60
SIMULATED = [f"{kind} {steps}" for steps in (50, 400) for kind in ("poisson", "negative_binomial")]
SMOOTHINGS, SIZES = (0.02, 0.05, 0.1, 0.2, 0.3, 0.5), (0.5, 1, 2, 5, 10, 20, 50, 1000)


def panel(data, name):
    """With a column for each series, and the number of steps that are learned."""
    if name == "prescriptions":
        table = pd.read_csv(data / "series/prescriptions.csv", parse_dates=["date"])
        wide = table.pivot(index="date", columns="series", values="sales")
        return wide, len(wide[:"2006-06"])
    kind, steps = name.split()
    random, length = np.random.default_rng(int(steps)), int(steps) + TESTED_STEPS
    rates = np.tile(np.geomspace(0.05, 20, ITEMS), (length, 1))
    if kind == "negative_binomial":
        rates = rates * random.gamma(1.5, 1 / 1.5, rates.shape)
    dates = pd.date_range("2020-01-06", periods=length, freq="7D", name="date")
    return pd.DataFrame(random.poisson(rates), dates).add_prefix("item ").rename_axis(columns="series"), int(steps)


def losses(wide, ends, orders):
    """`orders` (ends, series) are placed after so many steps. Each slow one's loss, and whether it is enough."""
    sold = np.array([wide[end : end + HORIZON].sum() for end in ends])
    levels = np.array([wide[end - 12 : end].mean() for end in ends])
    loss = np.maximum(SERVICE * (sold - orders), (1 - SERVICE) * (orders - sold)) / np.sqrt(1 + levels)
    return loss[levels < SLOW], (orders >= sold)[levels < SLOW]


def ours(wide, ends):
    def history(end):
        return wide[:end].stack().rename("y").reset_index()

    model, orders = PARISForecaster(HORIZON, series="series").fit(history(ends[0]), "y"), []
    names = model.predict(history(ends[0]))["series"]
    for end in ends:
        totals = model.predict_distribution(history(end)).sum(names, draws=4000)
        orders.append(pd.Series(totals.quantile(SERVICE), names.unique())[wide.columns])
    return np.array(orders)


def rival(wide, ends):
    def orders(ends, smoothing, size):
        means = HORIZON * wide.ewm(alpha=smoothing).mean().to_numpy()[np.subtract(ends, 1)] + 1e-9
        return nbinom.ppf(SERVICE, size, size / (size + means))

    last = [ends[0] - HORIZON]
    best = min(product(SMOOTHINGS, SIZES), key=lambda choice: losses(wide, last, orders(last, *choice))[0].mean())
    return orders(ends, *best)


def work(data, job, name, _):
    (wide, learned), start = panel(data, name), time.process_time()
    ends = range(learned, len(wide) - HORIZON + 1, HORIZON)
    orders = {"ours": ours, "rival": rival}[job](wide, ends)
    loss, enough = losses(wide, ends, orders)
    never_sold = np.array([wide[:end].sum() == 0 for end in ends])
    figures = {"loss": loss.mean(), "enough": enough.mean(), "orders": len(loss)}
    return {job: figures | {"never_sold": orders[never_sold].max(initial=0), "seconds": time.process_time() - start}}


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    data, folder = Path(sys.argv[1]), Path(sys.argv[2])
    jobs = [(job, name, 0) for job in ("rival", "ours") for name in ("prescriptions", *SIMULATED)]
    study.run_missing(folder, jobs, partial(work, data))
    table = study.results(folder).drop(columns="fold").set_index(["name", "table"]).sort_index()
    table["loss_ratio"] = table["loss"].div(table.loc["rival", "loss"], level="table")
    study.publish("series_slow", table)
    print(table.round(3).to_string())
