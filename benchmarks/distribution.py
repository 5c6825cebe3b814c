"""The study of distributions: python benchmarks/distribution.py DATA_FOLDER RESULTS_FOLDER [JOB ...]

DATA_FOLDER holds tables/ and skewed/. It runs the jobs that are missing, prints the results, and writes each
table's to results/distribution.csv. A job is a peer, or one of `OURS`; `JOB:2` runs the first two folds only.
"""

import sys
import time
from dataclasses import replace
from functools import partial
from pathlib import Path

import study  # first, since it sets the threads

# isort: split
import numpy as np
import pandas as pd
import peers

from paris_lightning.uncertainty import scores
from paris_lightning.uncertainty.calibration import DistributionModel

LEVELS = np.r_[scores.LEVELS, 0.05, 0.95, 0.99]
OURS = {"default": "experiment=fit", "no_audit": "experiment=fit audit=none"}
EVERY_JOB = "default forest catboost:1"
SCORES = ["crps", "tail_crps", "interval"]


def scored(dataset, quantiles):
    """`quantiles` are the test rows', at `LEVELS`."""
    y, grid, (low, high, far) = dataset.test.y, quantiles[:, :-3], quantiles[:, -3:].T
    inside, middle = (low <= y) & (y <= high), grid.mean(1)
    return {
        "crps": scores.crps(grid, y).mean(),
        "tail_crps": scores.tail_crps(grid, y, dataset.pooled().y, dataset.side).mean(),
        "interval": scores.interval_score(low, high, y).mean(),
        "covered": inside.mean(),
        "covered_top": inside[middle >= np.quantile(middle, 0.9)].mean(),
        "over_99": (y > far).sum(),
        "rows": len(y),
    }


def ours(dataset, job):
    """The job, and the control that the same model would have had."""
    errors, seen, fit = study.ours(dataset, OURS[job])
    checked, rows, result = fit.validation, dataset.pooled(), {}
    held, edge = checked.rows(seen), np.quantile(rows.y, 0.95)
    before = checked.predictions if checked.unrecalibrated is None else checked.unrecalibrated
    models = {job: fit.predictor}
    if not fit.predictor.head.deviance_power:  # a table of rare claims is modelled as a rate, which has no control
        control = DistributionModel.fit(held, before, fit.predictor.warp, excess=checked.excess)[0]
        models[f"{job}, control"] = replace(fit.predictor, head=replace(fit.predictor.head, distribution=control))
    for name, model in models.items():
        distribution, trained = model.answer(seen.test).distribution, model.answer(seen.recipe.encode(rows))
        totals = {"mean_total": trained.distribution.mean().sum() / rows.y.sum()}
        totals["pred_total"] = trained.prediction.sum() / rows.y.sum()
        passing = {"promised_95": distribution.above(edge).sum(), "passed_95": (dataset.test.y > edge).sum()}
        result[name] = errors | scored(dataset, distribution.quantile(LEVELS)) | totals | passing
    return result


def work(data, job, name, fold):
    dataset = study.load(next(data.glob(f"*/{name}.csv")).parent, name, fold)
    if job in OURS:
        return ours(dataset, job)
    rows, start = dataset.pooled(), time.process_time()
    given = study.for_peers(rows)[0], rows.y, study.for_peers(dataset.test)[0]
    quantiles = getattr(peers, job)(*given, LEVELS)
    return {job: scored(dataset, quantiles) | {"seconds": time.process_time() - start}}


def by_table(lines):
    """Means over folds. Each ratio is to the better peer, on the folds that both have."""
    table = lines.groupby(["table", "name"]).mean(numeric_only=True).drop(columns="fold")
    table["folds"] = lines.groupby(["table", "name"]).size()
    for score in SCORES:
        wide = lines.pivot(index=["table", "fold"], columns="name", values=score)
        ratios = []
        for peer in wide.columns.intersection(["forest", "catboost"]):
            theirs = wide.notna().mul(wide[peer], axis=0).groupby("table").sum()
            ratios.append((wide[wide[peer].notna()].groupby("table").sum(min_count=1) / theirs).stack())
        table[f"{score}_ratio"] = pd.concat(ratios, axis=1).max(axis=1)
    return table


def summary(table):
    def line(own):
        large, rows = own[own["rows"] >= 200], own["rows"].sum()
        return pd.Series(
            {f"{score}": study.geometric(own[f"{score}_ratio"]) for score in SCORES}
            | {"covered": own["covered"].mean(), "least": large["covered"].min(), "top": large["covered_top"].min()}
            | {
                "over 99": own["over_99"].sum() / rows,
                "promised/passed": own["promised_95"].sum() / own["passed_95"].sum(),
            }
            | {"total off": (off := (own["mean_total"] - 1).abs()).median(), "over 10% off": (off > 0.1).sum()}
            | {"tables": len(own), "folds": own["folds"].min()}
        )

    with np.errstate(invalid="ignore"):
        return table.groupby("name").apply(line).round(3).to_string()


if __name__ == "__main__":
    data, folder = Path(sys.argv[1]), Path(sys.argv[2])
    sets = {kind: [file.stem for file in sorted(data.glob(f"{kind}/*.csv"))] for kind in ("skewed", "tables")}
    names = sets["skewed"] + sets["tables"]
    wanted = [(*job.split(":"), 5)[:2] for job in sys.argv[3:] or EVERY_JOB.split()]
    jobs = [(job, name, fold + 1) for job, folds in wanted for fold in range(int(folds)) for name in names]
    study.run_missing(folder, jobs, partial(work, data))
    table = by_table(study.results(folder).query("~name.str.contains(': ')").dropna(axis=1, how="all"))
    study.publish("distribution", table)
    sets["skewed, without hurricanes"] = [name for name in sets["skewed"] if name != "hurricanes"]
    for kind, own in sets.items():
        print(kind, summary(table[table.index.isin(set(own) - {study.NO_MEAN}, level="table")]), "", sep="\n")
