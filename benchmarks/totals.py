"""Totals, maxima and the far tail: python benchmarks/totals.py DATA_FOLDER RESULTS_FOLDER [KIND ...]

`KIND:3` runs only the first three folds or seeds. The kinds are:

dated     each future of dated/, cut into four stretches: the total of each, against independent draws
undated   the total of each fold's test rows, on skewed/ and exposure/
grouped   the total of each new group, on groups/ and on work_losses, which has an exposure
growth    simulated claims with an exposure, whose rate grows and wanders: the total of each quarter of the next year
rivers    the 2, 10 and 100-year levels of 2019, against a GEV fitted by L-moments
alarms    the Brier score of passing the 98th percentile within three days, against LightGBM's classifier
speed     the time and memory that the total of 200,000 simulated policies takes
book, maximum, pareto   simulated laws, against their true quantiles
typos     the RMSE of y_mean with planted typos, against the clean table's

Each table's figures go to results/totals.csv.
"""

import sys
import time
import tracemalloc
import warnings
from functools import partial
from pathlib import Path

import study  # first, since it sets the threads

# isort: split
import faults
import future
import numpy as np
import pandas as pd
import series
import series_peers
from scipy.signal import lfilter
from scipy.special import gamma

from paris_lightning import PARISForecaster, PARISRegressor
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


def growth(_, name, seed):
    """Six years of policies. The log rate has a slope of its own, and takes a random step each month."""
    rng = np.random.default_rng(seed)
    days = np.sort(rng.integers(0, 6 * 360, 2400))
    exposure = rng.uniform(0.5, 1, len(days))
    walk = rng.normal(0, rng.choice([0, 0.02]), 72).cumsum()
    rates = rng.choice([0.3, 2]) * np.exp(rng.uniform(-0.1, 0.2) * days / 360 + walk[days // 30])
    labels = rng.poisson(rates * exposure)
    if name == "costs":
        labels = rng.gamma(2 * labels, 500)
    table = pd.DataFrame({name: labels, "date": pd.Timestamp("2018") + pd.to_timedelta(days, "D"), "years": exposure})
    later = days >= 5 * 360
    distribution = fitted(table[~later], exposure="years").predict_distribution(table[later].iloc[:, 1:])
    return total_scores(distribution, labels[later].astype(float), days[later] % 360 // 90)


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


def alarms(data, name, _):
    import lightgbm

    table, cut = series.read(data, name)
    edges = table[table["date"] < cut].groupby("series")["y"].quantile(0.98)
    events = []
    for label, one in series_peers.regular(table, "D"):
        highest = pd.concat([one["y"].shift(-steps) for steps in (1, 2, 3)], axis=1).max(axis=1, skipna=False).dropna()
        events.append(pd.DataFrame({"series": label, "origin": highest.index, "event": highest > edges[label]}))
    events = pd.concat(events, ignore_index=True)
    train, test, inputs = series_peers.by_hand(table, cut, "D", 1, [])
    train, test = train[train["origin"] < cut - np.timedelta64(3, "D")].merge(events), test.merge(events)
    early, late = train[: len(train) * 4 // 5], train[len(train) * 4 // 5 :]
    peer = lightgbm.train(
        {"objective": "binary", "num_leaves": 8, "learning_rate": 0.05, "verbose": -1, "num_threads": 1},
        lightgbm.Dataset(early[inputs], early["event"]),
        1000,
        [lightgbm.Dataset(late[inputs], late["event"])],
        callbacks=[lightgbm.early_stopping(50, verbose=False)],
    )
    model = PARISForecaster(3, series="series").fit(table[table["date"] < cut], "y")
    rows, _ = model.recipe_.new_rows(model.recipe_.read_frame(table), cut)
    days, keys = model.model_.answer(rows).distribution, rows.info[["series", "origin"]]
    groups, lines = keys.groupby(list(keys), sort=False, observed=True).ngroup(), keys.drop_duplicates()
    lines = lines.assign(
        ours=days.max(groups, draws=2000).above(edges[lines["series"]].to_numpy()),
        best_day=pd.Series(days.above(edges[keys["series"]].to_numpy())).groupby(groups).max().to_numpy(),
    ).astype({"series": str, "origin": test["origin"].dtype})
    test = test.assign(theirs=peer.predict(test[inputs])).merge(lines)
    ours, theirs = (np.mean((test[column] - test["event"]) ** 2) for column in ("ours", "theirs"))
    return {"ratio": ours / theirs, "below_one_day": np.sum(test["ours"] < test["best_day"] - 1e-12)}


def speed(*_):
    table = simulated_book(np.random.default_rng(0), 220_000)[0]
    model = fitted(table[:20_000], exposure="exposure")
    tracemalloc.start()
    start = time.process_time()
    model.predict_distribution(table[20_000:].iloc[:, 1:]).sum().quantile(0.995)
    return {"seconds": time.process_time() - start, "megabytes": tracemalloc.get_traced_memory()[1] / 1e6}


def simulated_book(rng, count):
    """The policies, and each one's expected number of claims."""
    x, exposure = rng.normal(size=count), rng.uniform(0.1, 1, count)
    frequencies = 0.08 * np.exp(0.4 * x) * exposure
    owners = np.repeat(np.arange(count), rng.poisson(frequencies))
    costs = np.bincount(owners, rng.lognormal(0, 1.2, len(owners)), count)
    return pd.DataFrame({"cost": costs, "x": x, "exposure": exposure}), frequencies


def book(_, __, seed):
    rng = np.random.default_rng(seed)
    table, frequencies = simulated_book(rng, 40_000)
    truth = np.quantile(
        [rng.lognormal(0, 1.2, count).sum() for count in rng.poisson(frequencies[20_000:].sum(), 20_000)], 0.995
    )
    distribution = fitted(table[:20_000], exposure="exposure").predict_distribution(table[20_000:].iloc[:, 1:])
    return {"ratio": distribution.sum().quantile(0.995)[0] / truth}


def maximum(_, __, seed):
    def simulated(days):
        noise = lfilter([0.6 * 0.7], [1, -0.8], rng.normal(size=len(days) + 100))[100:]
        return np.exp(0.5 * np.sin(2 * np.pi * days / 365.25) + noise)

    rng, dates = np.random.default_rng(seed), pd.date_range("1990-01-01", "2020-12-30")
    table = pd.DataFrame({"flow": simulated(np.arange(len(dates))), "date": dates})
    truth = np.quantile(simulated(np.tile(np.arange(365), 20_000)).reshape(-1, 365).max(1), 0.995)
    return {"ratio": fitted(table[:-365]).predict_distribution(table[["date"]][-365:]).max().quantile(0.995)[0] / truth}


def pareto(_, name, seed):
    rng, index = np.random.default_rng(seed), float(name.removeprefix("pareto "))
    x = rng.normal(size=(1500, 1))
    model = PARISRegressor().fit(x, np.exp(0.3 * x[:, 0]) * (1 + rng.pareto(index, 1500)))
    return {"ratio": model.predict_distribution([[0.0]]).quantile(0.9999)[0] / 10_000 ** (1 / index)}


def typos(data, name, fold):
    dataset, errors = study.load(data / "tables", name, fold + 1), {}
    rows, test = dataset.pooled(), dataset.test
    for kind, labels in {"clean": rows.y, "typos": faults.typos(rows, np.random.default_rng(fold))[0]}.items():
        means = PARISRegressor().fit(rows.raw, labels).predict_distribution(test.raw).mean()
        errors[kind] = np.sqrt(np.mean((means - test.y) ** 2))
    return {"ratio": errors["typos"] / errors["clean"]}


STUDIES = (dated, undated, grouped, growth, rivers, alarms, speed, book, maximum, pareto, typos)
KINDS = {kind.__name__: kind for kind in STUDIES}
EVERY_KIND = "dated undated:2 grouped growth rivers alarms book:10 maximum:10 pareto:10 typos"
"""`speed` is a timing, and runs only if it is named."""


def jobs_of(data):
    """By kind, the tables and the number of folds or seeds."""

    def names(*folders):
        return [file.name.split(".")[0] for folder in folders for file in sorted(data.glob(f"{folder}/*.csv*"))]

    return {
        "dated": (names("dated"), 3),
        "undated": (names("skewed", "exposure"), 5),
        "grouped": ([*names("groups"), "work_losses"], 3),
        "growth": (["claims", "costs"], 12),
        "rivers": (names("rivers"), 1),
        "alarms": (["river", "rivers"], 1),
        "speed": (["book"], 1),
        "book": (["book"], 20),
        "maximum": (["maximum"], 20),
        "pareto": (["pareto 1.5", "pareto 3"], 20),
        "typos": (study.TUNED_ON + study.HELD_OUT, 1),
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
