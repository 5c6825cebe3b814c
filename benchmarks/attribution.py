"""Does the closed form foretell a retraining? python benchmarks/attribution.py DATA_FOLDER RESULTS_FOLDER [KIND ...]

`KIND:3` runs only the first three parts. The kinds are:

halves    retrain on 30 random halves of 800 rows, for `lds`
lds       the linear datamodeling score of our influences, and of the nearest neighbours' errors
sources   20 plantings of one biased source among eight, valued against trusted rows and against held-out rows

The figures go to results/attribution.csv.
"""

import sys
import warnings
from dataclasses import replace
from functools import partial
from pathlib import Path

import study  # first, since it sets the threads

# isort: split
import numpy as np
import pandas as pd
from scipy.stats import rankdata

from paris_lightning import PARISRegressor
from paris_lightning.diagnostics.attribution import GradientRegression, TrainingRows
from paris_lightning.diagnostics.valuation import LANDMARKS, Valuation

TABLES, HALVES = ("concrete", "Abalone", "cpuSm", "california"), 30


def sample(data, name, rows, seed=0):
    table = pd.read_csv(data / f"tables/{name}.csv")
    table = table.sample(min(rows, len(table)), random_state=seed).reset_index(drop=True)
    return table.iloc[:, 1:], table.iloc[:, 0].to_numpy(float)


def plain():
    return PARISRegressor(audit="none", recalibration="none")


def half(number):
    return np.random.default_rng(number).permutation(800) < 400


def halves(data, folder, name, number):
    x, y = sample(data, name, 1000)
    model = plain().fit(x[:800][half(number)], y[:800][half(number)])
    np.save(folder / f"{name}_{number}.npy", model.predict(x[800:900]))
    return {}


def rank_correlation(one, other):
    """Spearman's, down each column, averaged over the columns."""
    one, other = (ranks - ranks.mean(0) for ranks in (rankdata(one, axis=0), rankdata(other, axis=0)))
    return np.mean((one * other).sum(0) / np.sqrt((one**2).sum(0) * (other**2).sum(0) + 1e-12))


def lds(data, folder, name, _):
    (x, y), chosen = sample(data, name, 1000), np.array([half(number) for number in range(HALVES)])
    retrained = [np.load(folder / f"{name}_{number}.npy") for number in range(HALVES)]
    model = plain().fit(x[:800], y[:800])
    influences = {"gradients": model.influence(x[800:900]), "neighbours": neighbours(model, x[800:900])}
    return {label: {"score": rank_correlation(chosen @ values.T, retrained)} for label, values in influences.items()}


def training_rows(model):
    return TrainingRows.of(model._influence.rows, model._influence.head)


def neighbours(model, queries):
    rows = training_rows(model)
    distances = ((model._rows(queries).x[:, None] - rows.x) ** 2).sum(2)
    return (rankdata(distances, "ordinal", axis=1) <= 10) * rows.errors


def valued(model, sources, trusted=None):
    """As `paris value` does it. `trusted` are inputs and labels."""
    training = training_rows(model)
    numbers = model._influence.record.numbers[training.positions]
    judges = None if trusted is None else replace(model._rows(trusted[0]), y=trusted[1])
    regression = GradientRegression(model.predictor_.predictor, training, LANDMARKS)
    return Valuation(regression, sources[numbers], judges).table()


def sources(data, _, name, seed):
    """2,000 rows train, and 1,000 are trusted. Each of five seeds is planted in each of the four tables."""
    (x, y), rng = sample(data, name, 3000, seed), np.random.default_rng(seed)
    count = len(y) * 2 // 3
    dealt = rng.permutation(count) % 8
    model = PARISRegressor().fit(x[:count], y[:count] + (dealt == 0) * rng.choice([-0.5, 0.5]) * y.std())
    result = {}
    for label, trusted in {"trusted": (x[count:], y[count:]), "held out": None}.items():
        hurts = valued(model, dealt, trusted)["verdict"] == "hurts"
        result[label] = {"biased_hurts": float(hurts[0]), "clean_hurts": hurts[1:].mean()}
    return result


KINDS = {
    "halves": (halves, TABLES, HALVES),
    "lds": (lds, TABLES, 1),
    "sources": (sources, TABLES, 5),
}


def work(data, folder, kind, name, part):
    return {f"{kind}: {label}": line for label, line in KINDS[kind][0](data, folder, name, part).items()}


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    data, folder, jobs = Path(sys.argv[1]), Path(sys.argv[2]), []
    for kind, _, most in (argument.partition(":") for argument in sys.argv[3:] or KINDS):
        jobs += [(kind, name, part) for part in range(int(most or KINDS[kind][2])) for name in KINDS[kind][1]]
    study.run_missing(folder, jobs, partial(work, data, folder))
    if len(lines := study.results(folder)):
        study.publish("attribution", table := lines.groupby(["name", "table"]).mean().drop(columns="fold"))
        print(table.round(3).to_string(na_rep=""), table.groupby("name").mean().round(3).to_string(na_rep=""), sep="\n")
