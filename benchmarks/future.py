"""The study of dated tables: python benchmarks/future.py DATA_FOLDER RESULTS_FOLDER [JOB ...]

Each table in DATA_FOLDER/dated has three futures, its last three tenths, and is fitted on all rows before each.
A job is `peers` or `default`, and `:1` after it runs the last future only.
Each table's figures go to results/future.csv.
"""

import sys
import time
from functools import partial
from pathlib import Path

import study  # first, since it sets the threads

# isort: split
import numpy as np
import pandas as pd
import peers

from paris_lightning import PARISRegressor
from paris_lightning.uncertainty import scores

LEVELS = np.r_[scores.LEVELS, 0.05, 0.95]
EVERY_JOB = "peers default"


def cut(table, start, end):
    """The rows before the share `start` of them, and those from there to `end`. No date lies on both sides."""
    first, last = (
        table["date"].iloc[round(share * len(table))] if share < 1 else pd.Timestamp.max for share in (start, end)
    )
    return table[table["date"] < first], table[table["date"].between(first, last, "left")]


def scored(quantiles, y):
    low, high = quantiles[:, -2:].T
    own = {"crps": scores.crps(quantiles[:, :-2], y).mean(), "interval": scores.interval_score(low, high, y).mean()}
    return own | {"covered": np.mean((low <= y) & (y <= high))}


def forest(past, later):
    x, new = (_with_calendar(own) for own in (past, later))
    return peers.forest(x, past.iloc[:, 0].to_numpy(float), new, LEVELS)


def _with_calendar(table):
    date = table["date"].dt
    days = (table["date"] - pd.Timestamp(0)) / pd.Timedelta(days=1)
    return table.iloc[:, 1:].assign(date=days, year=date.dayofyear, week=date.weekday, day=date.hour + date.minute / 60)


def rivals(past, later):
    """The careful forest is stretched by the factor that does best on the last fifth of the past."""
    from catboost import CatBoostRegressor

    def stretched(quantiles, factor):
        middle = quantiles[:, 49:51].mean(1, keepdims=True)
        return (middle + factor * (quantiles - middle)).clip(0 if past.iloc[:, 0].min() >= 0 else None)

    y, (early, late) = later.iloc[:, 0].to_numpy(float), cut(past, 0.8, 1)
    plain, trial = forest(past, later), forest(early, late)
    factor = min(
        np.geomspace(0.5, 8, 41), key=lambda own: scored(stretched(trial, own), late.iloc[:, 0].to_numpy())["crps"]
    )
    x = _with_calendar(shuffled := past.sample(frac=1, random_state=0))
    model = CatBoostRegressor(thread_count=1, cat_features=peers.text_columns(x), verbose=0, allow_writing_files=False)
    errors = model.fit(x, shuffled.iloc[:, 0]).predict(_with_calendar(later)) - y
    lines = {"forest": scored(plain, y), "careful": scored(stretched(plain, factor), y)}
    return lines | {"catboost": {"rmse": np.sqrt(np.mean(errors**2))}}


def work(data, job, name, fold):
    table = pd.read_csv(data / f"dated/{name}.csv", parse_dates=["date"])
    past, later = cut(table, 1 - fold / 10, 1.1 - fold / 10)
    if job == "peers":
        return rivals(past, later)
    start, y = time.process_time(), later.iloc[:, 0].to_numpy(float)
    model = PARISRegressor().fit(past.iloc[:, 1:], past.iloc[:, 0])
    own = {
        "seconds": time.process_time() - start,
        "rmse": np.sqrt(np.mean((model.predict(later.iloc[:, 1:]) - y) ** 2)),
    }
    own["lost"] = past.iloc[model.removed_indices_, 0].abs().sum() / past.iloc[:, 0].abs().sum()
    if model.backtests_ is not None:
        own["backtest_rmse"] = np.sqrt(((model.backtests_["y_pred"] - model.backtests_["y_true"]) ** 2).mean())
    return {job: own | scored(model.predict_distribution(later.iloc[:, 1:]).quantile(LEVELS), y)}


def by_table(lines):
    """Means over the futures. Ratios are to the better forest, and for the RMSE to CatBoost, on the same futures."""
    parts = {}
    for name, own in lines.groupby("name"):
        same = lines.merge(own[["table", "fold"]]).groupby(["name", "table"]).mean()
        best = same.loc[["forest", "careful"]].groupby("table").min().assign(rmse=same.loc["catboost"]["rmse"])
        ratios = (same.loc[name] / best)[["crps", "interval", "rmse"]].add_suffix("_ratio")
        parts[name] = same.loc[name].join(ratios).assign(fold=own.groupby("table").size())
    return pd.concat(parts, names=["name"]).rename(columns={"fold": "futures"})


if __name__ == "__main__":
    data, folder = Path(sys.argv[1]), Path(sys.argv[2])
    names = [file.stem for file in sorted(data.glob("dated/*.csv"))]
    wanted = [(*job.split(":"), 3)[:2] for job in sys.argv[3:] or EVERY_JOB.split()]
    study.run_missing(
        folder,
        [(job, name, fold + 1) for job, folds in wanted for fold in range(int(folds)) for name in names],
        partial(work, data),
    )
    study.publish("future", table := by_table(study.results(folder)))
    means = np.exp(np.log(table.filter(like="_ratio")).groupby("name").mean())
    print(
        table.round(3).to_string(), means.join(table.groupby("name")["covered"].agg(["mean", "min"])).round(3), sep="\n"
    )
