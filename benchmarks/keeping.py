"""What a share of the rows is worth to a model that trains on them alone.

    python benchmarks/keeping.py TABLES FOLDER [shares] [typos]

TABLES holds the smooth tables. A subset is chosen among the rows outside fold 1, which tests. The students are our
plain network with another seed, and LightGBM, which had no part in the choice.
"""

import sys
from dataclasses import replace
from pathlib import Path

import study  # first, since it sets the threads

# isort: split
import faults
import numpy as np
from lightgbm import LGBMRegressor

from paris_lightning.contracts import Context
from paris_lightning.model import keeping, predictors, screening
from paris_lightning.runs.experiment import default_chooser, pipeline_of
from paris_lightning.tables import prepare
from paris_lightning.tables.splits import stratified_share

TUNED_ON = ["Abalone", "california", "concrete", "cpuSm", "diamonds", "sulfur", "wages"]
"""The settings were chosen on the validation rows of these. The others had no part in that."""
TABLES = sorted([*study.TUNED_ON, *study.HELD_OUT, study.NO_MEAN])
SHARES = (0.1, 0.25)
RANDOM_SUBSETS = 3


def whole_table(name):
    return keeping.with_all_candidates(study.load(Path(sys.argv[1]), name, 1))


def network_errors(dataset):
    method = pipeline_of(study.composed("method=mse", "model=tabular")).method
    cross_fits = predictors.can_cross_fit(method, dataset)
    dataset = dataset.pool() if cross_fits else dataset
    fit = predictors.train(method, dataset, None, Context(seed=1), cross_fits)
    return study.errors(dataset, fit.predictor.predict(dataset.test)[0])


def score(whole, positions):
    """The students' test errors. Their scaling and early stopping see only the rows at `positions`."""
    dataset = keeping.chosen_dataset(keeping.Choice(screening.unaudited(whole, None), positions), whole)
    pooled = dataset.pool()
    trees = LGBMRegressor(n_jobs=1, verbose=-1).fit(pooled.train.x, pooled.train.y)
    students = {
        "network": network_errors(dataset),
        "lightgbm": study.errors(pooled, trees.predict(pooled.test.x)),
    }
    return {f"{student} {name}": value for student, errors in students.items() for name, value in errors.items()}


def mean_score(whole, subsets):
    return study.pd.DataFrame(score(whole, subset) for subset in subsets).mean().to_dict()


def choose(whole, criterion, count):
    chooser = default_chooser(criterion)[0]
    numbers = keeping.choose(chooser, keeping.screen(chooser, whole, Context()), count, Context()).numbers
    return np.searchsorted(whole.train.info["row"], numbers)


def shares(name):
    whole = whole_table(name)
    rows = len(whole.train)
    scores = {"all rows": score(whole, np.arange(rows))}
    for share in SHARES:
        count = round(share * rows)
        random = [np.random.default_rng(seed).permutation(rows)[:count] for seed in range(RANDOM_SUBSETS)]
        scores[f"{share:.0%} random"] = mean_score(whole, random)
        scores[f"{share:.0%} stratified"] = score(whole, np.flatnonzero(stratified_share(whole.train.y, share)))
        scores[f"{share:.0%} selection"] = score(whole, choose(whole, "selection", count))
    return scores


def typos(name):
    """Planted in the candidates. The score is their share of the subset, over their share of the table."""
    whole = whole_table(name)
    labels, wrong = faults.typos(whole.train, np.random.default_rng(1))
    whole = prepare.with_rows(whole, replace(whole.train, y=labels), whole.val)
    chosen = choose(whole, "selection", round(SHARES[0] * len(labels)))
    return {"10% with typos": {"typos kept": wrong[chosen].mean() / wrong.mean()}}


def draw(table, file):
    """The README's picture: each table's errors from a chosen and from a random tenth."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(9, 3.9), layout="constrained")
    chosen, random = (table.xs(f"10% {name}", level="name") for name in ("selection", "random"))
    order = random["network tail"].sort_values().index
    titles = {"network rmse": "RMSE", "network tail": "RMSE in the rarest tenth"}
    for axes, (score, title) in zip(figure.subplots(1, 2, sharey=True), titles.items(), strict=True):
        axes.axvline(1, color="black", linewidth=0.8)
        axes.hlines(order, chosen[score][order], random[score][order], color="lightgrey", zorder=1)
        axes.scatter(random[score][order], order, color="grey", marker="s", label="a random 10% of the rows")
        axes.scatter(chosen[score][order], order, color="#0072b2", label="the 10% that PARIS keeps")
        axes.set_xlabel(f"{title}, relative to training on all rows")
        axes.spines[["top", "right"]].set_visible(False)
    axes.legend(loc="lower right", frameon=False)
    figure.savefig(file, dpi=110)


def summarise(folder):
    table = study.results(folder).drop(columns="fold").set_index(["table", "name"]).sort_index()
    errors = table.filter(regex="rmse|tail")
    table[errors.columns] = errors.div(errors.xs("all rows", level="name"), level="table")
    table = table.drop("all rows", level="name")
    study.publish("keeping", table)
    table = table.drop(study.NO_MEAN, errors="ignore")
    draw(table, Path(__file__).parents[1] / "docs/figures/keeping.png")
    is_tuned = table.index.get_level_values("table").isin(TUNED_ON)
    for title, part in {"All": table, "Tuned on": table[is_tuned], "Others": table[~is_tuned]}.items():
        print(title, part[errors.columns].groupby("name").agg(study.geometric).round(3).to_string(), sep="\n")
    if "typos kept" in table:
        print("Typos kept:", table["typos kept"].dropna().agg(["mean", "max"]).round(2).to_dict())


if __name__ == "__main__":
    works = {work.__name__: work for work in (shares, typos)}
    jobs = [(kind, name, 1) for kind in sys.argv[3:] or works for name in TABLES]
    study.run_missing(Path(sys.argv[2]), jobs, lambda kind, name, _: works[kind](name))
    summarise(Path(sys.argv[2]))
