"""Totals, maxima and the far tail: python benchmarks/totals.py DATA_FOLDER RESULTS_FOLDER [KIND ...]

`KIND:3` runs only the first three folds or seeds. The kinds are:

dated     each future of dated/, cut into four stretches: the total of each, against independent draws
undated   the total of each fold's test rows, on skewed/ and exposure/
grouped   the total of each new group, on groups/ and on work_losses, which has an exposure
rivers    the 2, 10 and 100-year levels of 2019, against a GEV fitted by L-moments
pareto    the quantile at 0.9999 of simulated Pareto tails, against the true one

Each table's figures go to results/totals.csv.
"""

import sys
import warnings
from functools import partial
from pathlib import Path

import study  # first, since it sets the threads

# isort: split
import future
import numpy as np
import pandas as pd
from scipy.special import gamma

from paris_lightning import PARISRegressor
from paris_lightning.uncertainty import scores


def fitted(table, **settings):
    return PARISRegressor(**settings).fit(table.iloc[:, 1:], table.iloc[:, 0])


def total_scores(distribution, y, stretches):
    truth, joint = np.bincount(stretches, y), distribution.sum(stretches, draws=4000)
    independent = pd.DataFrame(distribution.sample(1000, 0)).groupby(stretches).sum()
    result = {}
    for name, quantiles in {
        "": joint.quantile(scores.LEVELS),
        "independent_": np.quantile(independent, scores.LEVELS, 1).T,
    }.items():
        low, high = quantiles[:, 4:6].mean(1), quantiles[:, 94:96].mean(1)
        result[f"{name}crps"] = scores.crps(quantiles, truth).mean()
        result[f"{name}covered"] = np.mean((low <= truth) & (truth <= high))
    return result


def dated(data, name, fold):
    past, later = future.cut(
        pd.read_csv(data / f"dated/{name}.csv", parse_dates=["date"]), 0.9 - fold / 10, 1 - fold / 10
    )
    dates = pd.factorize(later["date"], sort=True)[0]
    distribution = fitted(past).predict_distribution(later.iloc[:, 1:])
    return total_scores(distribution, later.iloc[:, 0].to_numpy(float), dates * 4 // (dates.max() + 1))


def undated(data, name, fold):
    table = pd.read_csv(next(data.glob(f"[se][kx]*/{name}.csv*")))
    tested = np.arange(len(table)) % 5 == fold
    model = fitted(table[~tested], exposure="exposure" if "exposure" in table else None)
    distribution = model.predict_distribution(table[tested].iloc[:, 1:])
    return total_scores(distribution, table[tested].iloc[:, 0].to_numpy(float), np.zeros(tested.sum(), int))


def grouped(data, name, fold):
    """Every third group is new."""
    table = pd.read_csv(next(data.glob(f"*/{name}.csv*"))).rename(columns={"CL": "group"})
    tested = pd.factorize(table["group"], sort=True)[0] % 3 == fold
    model = fitted(table[~tested], exposure="exposure" if "exposure" in table else None)
    new = table[tested]
    distribution = model.predict_distribution(new.iloc[:, 1:])
    return total_scores(distribution, new.iloc[:, 0].to_numpy(float), pd.factorize(new["group"])[0])


def gev_levels(maxima, levels):
    """By L-moments, with Hosking's approximation of the shape."""
    x, ranks, n = np.sort(maxima), np.arange(len(maxima)), len(maxima)
    b0, b1, b2 = x.mean(), np.mean(x * ranks / (n - 1)), np.mean(x * ranks * (ranks - 1) / (n - 1) / (n - 2))
    c = (2 * b1 - b0) / (3 * b2 - b0) - np.log(2) / np.log(3)
    k = 7.859 * c + 2.9554 * c**2
    scale = (2 * b1 - b0) * k / (gamma(1 + k) * (1 - 2**-k))
    return b0 + scale * (gamma(1 + k) - 1) / k + scale * (1 - (-np.log(levels)) ** k) / k


def rivers(data, name, _):
    table, levels = pd.read_csv(data / f"rivers/{name}.csv", parse_dates=["date"]), np.array([0.5, 0.9, 0.99])
    years = table.groupby(table["date"].dt.year)["flow"]
    days = pd.DataFrame({"date": pd.date_range("2019-01-01", "2019-12-31")})
    ratios = fitted(table).predict_distribution(days).max().quantile(levels)[0] / gev_levels(
        years.max()[years.count() >= 300], levels
    )
    return dict(zip(("years_2", "years_10", "years_100"), ratios, strict=True))


def pareto(_, name, seed):
    rng, index = np.random.default_rng(seed), float(name.removeprefix("pareto "))
    x = rng.normal(size=(1500, 1))
    model = PARISRegressor().fit(x, np.exp(0.3 * x[:, 0]) * (1 + rng.pareto(index, 1500)))
    return {"ratio": model.predict_distribution([[0.0]]).quantile(0.9999)[0] / 10_000 ** (1 / index)}


KINDS = {kind.__name__: kind for kind in (dated, undated, grouped, rivers, pareto)}
EVERY_KIND = "dated undated:2 grouped rivers pareto:10"


def jobs_of(data):
    """By kind, the tables and the number of folds or seeds."""

    def names(*folders):
        return [file.name.split(".")[0] for folder in folders for file in sorted(data.glob(f"{folder}/*.csv*"))]

    return {
        "dated": (names("dated"), 3),
        "undated": (names("skewed", "exposure"), 5),
        "grouped": ([*names("groups"), "work_losses"], 3),
        "rivers": (names("rivers"), 1),
        "pareto": (["pareto 1.5", "pareto 3"], 20),
    }


def work(data, kind, name, part):
    return {kind: KINDS[kind](data, name, part)}


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    data, folder, jobs = Path(sys.argv[1]), Path(sys.argv[2]), []
    for kind, _, most in (argument.partition(":") for argument in sys.argv[3:] or EVERY_KIND.split()):
        tables, parts = jobs_of(data)[kind]
        jobs += [(kind, name, part) for part in range(int(most or parts)) for name in tables]
    study.run_missing(folder, jobs, partial(work, data))
    lines = study.results(folder).groupby(["name", "table"])
    table = lines.mean().assign(fold=lines.size()).rename(columns={"fold": "parts"})
    if "ratio" in table:
        table["ratio"] = lines["ratio"].median()
    if "crps" in table:
        table["crps_ratio"] = table.pop("crps") / table.pop("independent_crps")
    study.publish("totals", table)
    means = table.groupby("name").mean()
    means.update(table.filter(like="years").groupby("name").median())
    means.update(np.exp(np.log(table.filter(like="crps_ratio")).groupby("name").mean()))
    print(table.round(3).to_string(na_rep=""), means.round(3).to_string(na_rep=""), sep="\n")
