"""Forecasts from a series' own past: python benchmarks/series.py DATA_FOLDER RESULTS_FOLDER [JOB ...]

Each table of series/ is fitted once, on the first three quarters of its dates, and forecast from every later origin.
Errors are divided by each series' mean absolute one-step change in training. A job is `ours` or one of
`series_peers.PEERS`. Each table's figures go to results/series.csv. Those that begin with `sample_` are of the origins
that Chronos-2 forecasts, and their ratios are to it.
"""

import sys
import time
import warnings
from functools import partial
from pathlib import Path

import study  # first, since it sets the threads

# isort: split
import numpy as np
import pandas as pd
import series_peers

from paris_lightning import PARISForecaster
from paris_lightning.uncertainty import scores

TABLES = {
    "river": ("D", 3, []),
    "rivers": ("D", 3, []),
    "daily_rain": ("D", 3, []),
    "hourly_power": ("h", 24, ["Temperature", "Holiday"]),
    "dust": ("h", 12, []),
    "juice": ("7D", 4, ["price", "deal", "featured"]),
    "daily_views": ("D", 7, []),
    "deaths_by_age": ("7D", 4, []),
    "city_sales": ("MS", 6, []),
}
"""The step, the horizon and the columns that are known in advance."""
LEVELS, DECILES = np.r_[scores.LEVELS, 0.05, 0.95, 0.99], np.arange(1, 10) / 10
KEYS = ["series", "origin", "horizon"]


def read(data, name):
    """The table with its target called y, and the first date that is not learned."""
    table = pd.read_csv(data / f"series/{name}.csv", parse_dates=["date"])
    table = table.rename(columns={table.columns[0]: "y"}).assign(series=table.get("series", "only"))
    dates = np.sort(table["date"].unique())
    return table, dates[len(dates) * 3 // 4]


def ours(table, cut, step, horizon, known):
    model = PARISForecaster(horizon, series="series", known=known).fit(table[table["date"] < cut], "y")
    rows, _ = model.recipe_.new_rows(model.recipe_.read_frame(table), cut)  # one pass gives the names and the quantiles
    return rows.info[KEYS], model.model_.answer(rows).distribution.quantile(np.r_[LEVELS, DECILES])


def scored(table, cut, step, lines, quantiles):
    """`lines` name the forecasts, and `quantiles` are theirs at `LEVELS` and then at the `DECILES`."""
    past = table[table["date"] < cut].groupby("series")["y"]
    usual = pd.DataFrame({"scale": past.agg(lambda y: y.diff().abs().mean()), "edge": past.quantile(0.9)})
    usual = usual[past.count() >= series_peers.SEASONS[step][1]]
    offset = pd.tseries.frequencies.to_offset(step)
    lines = lines.reset_index(drop=True).astype({"origin": table["date"].dtype})
    lines["date"] = pd.concat(part["origin"] + steps * offset for steps, part in lines.groupby("horizon"))
    lines = lines.reset_index().merge(table[["series", "date", "y"]]).join(usual, on="series").dropna()
    y, scale, edge = (lines[name].to_numpy(float) for name in ("y", "scale", "edge"))
    grid, (low, high, far), deciles = (part := quantiles[lines["index"]])[:, :100], part[:, 100:103].T, part[:, 103:]
    return {
        "crps": np.mean(scores.crps(grid, y) / scale),
        "tail_crps": np.mean(scores.crps(np.maximum(grid, edge[:, None]), np.maximum(y, edge)) / scale),
        "deciles": np.mean(scores.pinball(deciles, y, DECILES).mean(1) / scale),
        "covered": np.mean((low <= y) & (y <= high)) if np.isfinite(low).all() else np.nan,
        "over_99": np.mean(y > far) if np.isfinite(far).all() else np.nan,
        "rows": len(y),
    }


def work(data, job, name, _):
    (table, cut), (step, horizon, known), start = read(data, name), TABLES[name], time.process_time()
    if job == "ours":
        lines, quantiles = ours(table, cut, step, horizon, known)
    else:
        lines, quantiles = series_peers.PEERS[job](table, cut, step, horizon, known, np.r_[LEVELS, DECILES])
    figures = {"seconds": time.process_time() - start}
    sample = lines.reset_index(drop=True).astype({"origin": table["date"].dtype}).reset_index()
    sample = sample.merge(series_peers.sampled_origins(table, cut, horizon))
    on_sample = scored(table, cut, step, sample[KEYS], quantiles[sample["index"]])
    figures |= {f"sample_{score}": on_sample[score] for score in ("crps", "tail_crps", "rows")}
    return {job: figures if job == "chronos" else scored(table, cut, step, lines, quantiles) | figures}


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    data, folder = Path(sys.argv[1]), Path(sys.argv[2])
    wanted = sys.argv[3:] or ["ours", *series_peers.PEERS]
    study.run_missing(folder, [(job, name, 0) for job in wanted for name in TABLES], partial(work, data))
    table = study.results(folder).drop(columns="fold").set_index(["name", "table"]).sort_index()
    best = table[table.index.isin(["linear", "lightgbm"], level="name")].groupby("table").min()
    table = table.join(
        table[["crps", "tail_crps", "deciles"]].div(best, level="table").dropna(axis=1, how="all").add_suffix("_ratio")
    )
    if "chronos" in table.index:
        on_sample = table[["sample_crps", "sample_tail_crps"]]
        table = table.join(on_sample.div(on_sample.loc["chronos"], level="table").add_suffix("_ratio"))
    study.publish("series", table)
    means = table.filter(like="_ratio").groupby("name").agg(study.geometric)
    print(
        table.round(3).to_string(), means.join(table.groupby("name")[["covered", "over_99"]].mean()).round(4), sep="\n"
    )
