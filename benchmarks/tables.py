"""The table study of docs/results.md: python benchmarks/tables.py DATA_FOLDER RESULTS_FOLDER [JOB ...]

It runs the jobs that are missing, and prints the results. The peers need `pip install ".[benchmarks]"`.
"""

import sys
from functools import partial
from pathlib import Path

import study  # first, since it sets the threads

# isort: split
import pandas as pd
from hydra.utils import instantiate

SETTINGS = {
    "default": "experiment=fit",
    "leaning": "experiment=fit cycles.tradeoff=0.025",
}
EVERY_JOB = "catboost default leaning plain"
ORDER = ["default", "leaning", "plain", "recalibrated"]


class Once:
    """A method that trains once, however many pipelines are put around it."""

    def __init__(self, method):
        self.method, self.cross_fits, self.members, self.done = method, method.cross_fits, method.members, None

    def fit(self, *arguments):
        self.done = self.done or self.method.fit(*arguments)
        return self.done


def plain(dataset):
    method = Once(instantiate(study.composed("method=mse").method, _convert_="all"))
    first, second = (study.ours(dataset, f"method=mse recalibration={step}", method)[0] for step in ("none", "tail"))
    return {"plain": first, "recalibrated": second | {"seconds": first["seconds"] + second["seconds"]}}


def work(tables, job, name, fold):
    dataset = study.load(tables, name, fold)
    if job in SETTINGS:
        return {job: study.ours(dataset, SETTINGS[job])[0]}
    return plain(dataset) if job == "plain" else {job: study.catboost(dataset)}


def summary(results):
    """Each score is a mean over folds, divided by CatBoost's on the same folds."""
    scores = ["rmse", "tail", "seconds"]
    rival = results[results["name"] == "catboost"].set_index(["table", "fold"])[scores]
    means = results.join(rival.add_suffix("_rival"), on=["table", "fold"]).groupby(["name", "table"]).mean()
    ratios = pd.DataFrame({score: means[score] / means[f"{score}_rival"] for score in scores})
    names, every = [name for name in ORDER if name in ratios.index], study.TUNED_ON + study.HELD_OUT

    def cells(own):
        pairs = {table: own.loc[table] for table in (*every, study.NO_MEAN) if table in own.index}
        for label, part in {"tuned on": study.TUNED_ON, "held out": study.HELD_OUT, "all 13": every}.items():
            pairs[f"**{label}**"] = study.geometric(own.reindex(part))
        pairs["median"] = own.reindex(every).median()
        times = {"time, median": f"{own['seconds'].median():.1f}×"}
        return {label: f"{pair['rmse']:.2f} / {pair['tail']:.2f}" for label, pair in pairs.items()} | times

    print(study.markdown(pd.DataFrame({name: cells(ratios.loc[name]) for name in names})))
    own = means.loc[names[0]]
    details = {
        "CatBoost's RMSE / tail": own["rmse_rival"].map("{:.4g}".format) + own["tail_rival"].map(" / {:.4g}".format),
        "seconds: ours / CatBoost's": own["seconds"].map("{:.1f}".format)
        + own["seconds_rival"].map(" / {:.1f}".format),
        "in the 90% interval": own["covered"].map("{:.1%}".format),
        "of the extreme tenth": own["extreme"].map("{:.1%}".format),
        "folds pruned": (results[results["name"] == names[0]].set_index("table")["pruned"] > 0).groupby("table").sum(),
    }
    print(study.markdown(pd.DataFrame(details).reindex([*every, study.NO_MEAN])))
    study.publish("tables", ratios.join(means[scores].add_suffix("_absolute")).filter(regex="rmse|tail"))
    print(ratios.drop(study.NO_MEAN, level="table").groupby("name").agg(study.geometric).round(3))


if __name__ == "__main__":
    tables, folder = Path(sys.argv[1], "tables"), Path(sys.argv[2])
    jobs = [
        (job, name, fold)
        for job in sys.argv[3:] or EVERY_JOB.split()
        for fold in range(1, 6)
        for name in (*study.TUNED_ON, *study.HELD_OUT, study.NO_MEAN)
        if job != "none"
    ]
    study.run_missing(folder, jobs, partial(work, tables))
    summary(study.results(folder))
