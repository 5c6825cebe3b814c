"""Exposure and censored labels: python benchmarks/claims.py DATA_FOLDER RESULTS_FOLDER [JOB ...]

A fold is a row's number modulo 5, and `JOB:2` runs the first two only. The jobs are:

ours, peers   the deviance on each table of exposure/, against a flat rate, a GLM and LightGBM
censored      the Brier score on each table of censored/, against Cox's regression and against ignoring the flag
french        freMTPL2 with its published split, with the time and the memory

Each table's figures go to results/claims.csv. The peers need lightgbm and statsmodels.
"""

import resource
import sys
import time
import warnings
from functools import partial
from pathlib import Path

import study  # first, since it sets the threads

# isort: split
import numpy as np
import pandas as pd
from claims_peers import glm, lightgbm
from sklearn.metrics import mean_tweedie_deviance

from paris_lightning import PARISRegressor

AMOUNTS = ("australian_costs", "belgian_costs", "work_losses")
MARKS = (20, 40, 60, 80, 90)


def parts(table, fold):
    tested = np.arange(len(table)) % 5 == fold
    return table[~tested], table[tested]


def deviance(test, means, power):
    exposure = test["exposure"].to_numpy(float)
    return mean_tweedie_deviance(test.iloc[:, 0] / exposure, means / exposure, sample_weight=exposure, power=power)


def ours(train, test, power):
    start, y = time.process_time(), test.iloc[:, 0].to_numpy(float)
    model = PARISRegressor(exposure="exposure").fit(train.iloc[:, 1:], train.iloc[:, 0])
    seconds, distribution = time.process_time() - start, model.predict_distribution(test.iloc[:, 1:])
    claims = train.iloc[:, 0][train.iloc[:, 0] > 0]
    large, tenth = claims.quantile(0.9), test.iloc[:, 1:].assign(exposure=test["exposure"] / 10)
    return {
        "deviance": deviance(test, distribution.mean(), power),
        "tenth_off": np.abs(10 * model.predict_distribution(tenth).mean() / distribution.mean() - 1).max(),
        "expected_any": distribution.above(0).sum(),
        "true_any": (y > 0).sum(),
        "expected_large": distribution.above(large).sum(),
        "true_large": (y > large).sum(),
        "expected_layer": distribution.layer(large).sum(),
        "true_layer": (y - large).clip(0).sum(),
        "expected_total": distribution.mean().sum(),
        "true_total": y.sum(),
        "seconds": seconds,
    }


def kaplan_meier(times, events, at):
    """The survival just before each time in `at`."""
    moments = np.unique(times[events])
    factors = [1 - np.sum(events & (times == moment)) / np.sum(times >= moment) for moment in moments]
    return np.r_[1, np.cumprod(factors)][np.searchsorted(moments, at)]


def brier(chances, train, test, marks):
    """Graf's score, with inverse-probability-of-censoring weights. `chances` (rows, marks) are of a higher value."""
    times, censored = train.iloc[:, 0].to_numpy(float), train["censored"].to_numpy(bool)
    y, exact = test.iloc[:, 0].to_numpy(float)[:, None], test["censored"].to_numpy()[:, None] == 0
    at_label, at_mark = kaplan_meier(times, censored, y), kaplan_meier(times, censored, marks + 1e-9)
    losses = (y > marks) * (1 - chances) ** 2 / at_mark + (y <= marks) * exact * chances**2 / at_label.clip(1e-9)
    return losses.mean()


def cox(train, test, marks):
    from statsmodels.duration.hazard_regression import PHReg

    both = pd.concat([train, test]).iloc[:, 2:]
    for name, column in both.select_dtypes("number").items():
        both[name] = np.searchsorted(np.sort(train[name]), column) / len(train)
    x = pd.get_dummies(both, drop_first=True).to_numpy(float)
    times, events = train.iloc[:, 0].to_numpy(float), train["censored"].to_numpy() == 0
    risks = np.exp(x @ PHReg(times, x[: len(train)], events).fit().params)
    moments = np.unique(times[events])
    steps = [np.sum(events & (times == moment)) / risks[: len(train)][times >= moment].sum() for moment in moments]
    return np.exp(-np.outer(risks[len(train) :], np.cumsum(steps)[np.searchsorted(moments, marks, "right") - 1]))


def censored(train, test):
    marks = np.percentile(train.iloc[:, 0][train["censored"] == 0], MARKS)
    lines = {"cox": {"brier": brier(cox(train, test, marks), train, test, marks)}}
    for name, flags in {"ours": train["censored"], "flag ignored": None}.items():
        model = PARISRegressor().fit(train.iloc[:, 2:], train.iloc[:, 0], censored=flags)
        distribution = model.predict_distribution(test.iloc[:, 2:])
        chances = np.column_stack([distribution.above(mark) for mark in marks])
        lines[name] = {"brier": brier(chances, train, test, marks)}
    return lines


def french(data):
    from sklearn.metrics import mean_poisson_deviance

    table = pd.read_parquet(data / "exposure/french_motor.parquet")
    train, test = (table[table["test"] == part].drop(columns="test") for part in (0, 1))
    start = time.process_time()
    model = PARISRegressor(exposure="exposure").fit(train.iloc[:, 1:], train.iloc[:, 0])
    cost = {"seconds": time.process_time() - start, "gb": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6}
    flat = test["exposure"] * train.iloc[:, 0].sum() / train["exposure"].sum()
    scores = [100 * mean_poisson_deviance(test.iloc[:, 0], means) for means in (model.predict(test.iloc[:, 1:]), flat)]
    return {"ours": {"deviance": scores[0]} | cost, "flat": {"deviance": scores[1]}}


def work(data, job, name, fold):
    if job == "french":
        return french(data)
    if job == "censored":
        return censored(*parts(pd.read_csv(data / f"censored/{name}.csv"), fold))
    table, power = pd.read_csv(data / f"exposure/{name}.csv.gz"), 1.5 if name in AMOUNTS else 1
    train, test = parts(table, fold)
    if job != "peers":
        return {job: ours(train, test, power)}
    flat = test["exposure"] * train.iloc[:, 0].sum() / train["exposure"].sum()
    means = {"flat": flat, "glm": glm(train, test, power), "lightgbm": lightgbm(train, test, power)}
    return {peer: {"deviance": deviance(test, values.to_numpy(), power)} for peer, values in means.items()}


def by_table(lines):
    """Means over the folds. Each ratio is to the better peer, on the folds that we have run."""
    lines = lines.merge(lines.loc[lines["name"] == "ours", ["table", "fold"]].drop_duplicates())
    table = lines.groupby(["table", "name"]).mean().assign(fold=lines.groupby(["table", "name"]).size())
    score = table.reindex(columns=["deviance", "brier"]).sum(axis=1)
    peers = score[score.index.isin(["glm", "lightgbm", "cox"], level="name")].groupby("table").min()
    table["ratio"] = score.div(peers, level="table")
    for what in ("any", "large", "layer", "total") if "true_any" in table else ():
        table[what] = table.pop(f"expected_{what}") / table.pop(f"true_{what}")
    return table.rename(columns={"fold": "folds"})


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    data, folder = Path(sys.argv[1]), Path(sys.argv[2])
    exposed = [file.name.split(".")[0] for file in sorted(data.glob("exposure/*.csv.gz"))]
    tables = {"ours": exposed, "peers": exposed, "french": ["french_motor"]}
    tables["censored"] = [file.stem for file in sorted(data.glob("censored/*.csv"))]
    wanted = [(*job.split(":"), 1 if job == "french" else 5)[:2] for job in sys.argv[3:] or tables]
    jobs = [(job, name, fold) for job, folds in wanted for fold in range(int(folds)) for name in tables[job]]
    study.run_missing(folder, jobs, partial(work, data))
    study.publish("claims", table := by_table(study.results(folder)))
    print(table.round(4).to_string(na_rep=""))
    for kind in ("ours", "censored"):
        ratios = table["ratio"].xs("ours", level="name").reindex(tables[kind]).dropna()
        print(f"{kind}: {study.geometric(ratios):.4f} of the better peer, on {len(ratios)} tables")
