"""What a share of the rows is worth to a model that trains on them alone.

    python benchmarks/keeping.py TABLES FOLDER [shares] [typos] [stream]

TABLES holds the smooth tables. A subset is chosen among the rows outside fold 1, which tests. The students are our
plain network with another seed, the paper's network (`model=mlp`), which had no part in the choice, and LightGBM.
"""

import sys
from dataclasses import replace
from pathlib import Path

import study  # first, since it sets the threads

# isort: split
import faults
import numpy as np
from lightgbm import LGBMRegressor

from paris_lightning import PARISUnderSampler
from paris_lightning.contracts import Context
from paris_lightning.model import keeping, predictors, screening
from paris_lightning.runs.experiment import default_chooser, pipeline_of
from paris_lightning.tables import prepare
from paris_lightning.tables.splits import stratified_share

TUNED_ON = ["Abalone", "california", "concrete", "cpuSm", "diamonds", "sulfur", "wages"]
"""The settings were chosen on the validation rows of these. The others had no part in that."""
TABLES = sorted([*study.TUNED_ON, *study.HELD_OUT, study.NO_MEAN])
SHARES = (0.1, 0.25)
RANDOM_SUBSETS, STREAM_PARTS = 5, 10


def whole_table(name):
    return keeping.with_all_candidates(study.load(Path(sys.argv[1]), name, 1))


def network_errors(dataset, model):
    method = pipeline_of(study.composed("method=mse", f"model={model}")).method
    cross_fits = predictors.can_cross_fit(method, dataset)
    dataset = dataset.pool() if cross_fits else dataset
    fit = predictors.train(method, dataset, None, Context(seed=1), cross_fits)
    return study.errors(dataset, fit.predictor.predict(dataset.test)[0])


def score(whole, positions, with_mlp=False):
    """The students' test errors. Their scaling and early stopping see only the rows at `positions`."""
    dataset = keeping.chosen_dataset(keeping.Choice(screening.unaudited(whole, None), positions), whole)
    pooled = dataset.pool()
    trees = LGBMRegressor(n_jobs=1, verbose=-1).fit(pooled.train.x, pooled.train.y)
    students = {
        "network": network_errors(dataset, "tabular"),
        "lightgbm": study.errors(pooled, trees.predict(pooled.test.x)),
    }
    if with_mlp:
        students["mlp"] = network_errors(dataset, "mlp")
    return {f"{student} {name}": value for student, errors in students.items() for name, value in errors.items()}


def mean_score(whole, subsets):
    return (
        study.pd.DataFrame(score(whole, subset, with_mlp=not place) for place, subset in enumerate(subsets))
        .mean()
        .to_dict()
    )


def choose(whole, criterion, count):
    chooser = default_chooser(criterion)[0]
    numbers = keeping.choose(chooser, keeping.screen(chooser, whole, Context()), count, Context()).numbers
    return np.searchsorted(whole.train.info["row"], numbers)


def shares(name):
    whole = whole_table(name)
    rows = len(whole.train)
    scores = {"all rows": score(whole, np.arange(rows), with_mlp=True)}
    clusters = choose(whole, "clusters", round(max(SHARES) * rows))  # a prefix of its choice is its smaller choice
    for share in SHARES:
        count = round(share * rows)
        random = [np.random.default_rng(seed).permutation(rows)[:count] for seed in range(RANDOM_SUBSETS)]
        scores[f"{share:.0%} random"] = mean_score(whole, random)
        scores[f"{share:.0%} stratified"] = score(whole, np.flatnonzero(stratified_share(whole.train.y, share)))
        scores[f"{share:.0%} clusters"] = score(whole, clusters[:count])
        scores[f"{share:.0%} selection"] = score(whole, choose(whole, "selection", count), with_mlp=True)
    return scores


def typos(name):
    """Planted in the candidates. The score is their share of the subset, over their share of the table."""
    whole = whole_table(name)
    labels, wrong = faults.typos(whole.train, np.random.default_rng(1))
    whole = prepare.with_rows(whole, replace(whole.train, y=labels), whole.val)
    chosen = choose(whole, "selection", round(SHARES[0] * len(labels)))
    return {"10% with typos": {"typos kept": wrong[chosen].mean() / wrong.mean()}}


def stream(name):
    """The rows come in ten parts, and a tenth is held. A reservoir sample is a random subset, which `shares` scores."""
    whole = whole_table(name)
    order = np.random.default_rng(0).permutation(len(whole.train))
    sampler = PARISUnderSampler(keep=round(SHARES[0] * len(order)))
    for part in np.array_split(order, STREAM_PARTS):
        sampler.partial_fit(whole.train.raw.iloc[part], whole.train.y[part])
    return {"10% stream": score(whole, order[sampler.sample_indices_])}


def summarise(folder):
    table = study.results(folder).drop(columns="fold").set_index(["table", "name"]).sort_index()
    errors = table.filter(regex="rmse|tail")
    table[errors.columns] = errors.div(errors.xs("all rows", level="name"), level="table")
    table = table.drop("all rows", level="name")
    study.publish("keeping", table)
    table = table.drop(study.NO_MEAN, errors="ignore")
    is_tuned = table.index.get_level_values("table").isin(TUNED_ON)
    for title, part in {"All": table, "Tuned on": table[is_tuned], "Others": table[~is_tuned]}.items():
        print(title, part[errors.columns].groupby("name").agg(study.geometric).round(3).to_string(), sep="\n")
    if "typos kept" in table:
        print("Typos kept:", table["typos kept"].dropna().agg(["mean", "max"]).round(2).to_dict())


if __name__ == "__main__":
    works = {work.__name__: work for work in (shares, typos, stream)}
    jobs = [(kind, name, 1) for kind in sys.argv[3:] or works for name in TABLES]
    study.run_missing(Path(sys.argv[2]), jobs, lambda kind, name, _: works[kind](name))
    summarise(Path(sys.argv[2]))
