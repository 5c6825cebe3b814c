"""Does the closed form foretell a retraining? python benchmarks/attribution.py DATA_FOLDER RESULTS_FOLDER [KIND ...]

`KIND:3` runs only the first three parts. The kinds are:

halves    retrain on 30 random halves of 800 rows; `again` does so with another seed. `lds` needs both
lds       the linear datamodeling score of our pushes, of the last layer's, and of the nearest neighbours' errors.
          With PYDVL_PYTHON set, as `make bench` does, also of pyDVL's influence functions on each member
sources   20 plantings of one biased source among eight, valued against trusted rows and against held-out rows
ranks     sources with different planted faults, and the real ones of groups/: their values against retraining
text      the CRPS on property_claims.csv, against a ridge regression on TF-IDF
speed     the pushes of 100,000 simulated rows on 100 queries, against that table's fit

The figures go to results/attribution.csv.
"""

import os
import resource
import subprocess
import sys
import tempfile
import time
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
from paris_lightning.contracts import Rows
from paris_lightning.diagnostics.attribution import GradientRegression, TrainingRows
from paris_lightning.diagnostics.valuation import LANDMARKS, Valuation
from paris_lightning.training.networks.frozen import FrozenNetwork
from paris_lightning.uncertainty import scores

TABLES, HALVES = ("concrete", "Abalone", "cpuSm", "california"), 30


def sample(data, name, rows, seed=0):
    table = pd.read_csv(data / f"tables/{name}.csv")
    table = table.sample(min(rows, len(table)), random_state=seed).reset_index(drop=True)
    return table.iloc[:, 1:], table.iloc[:, 0].to_numpy(float)


def plain(seed=0):
    return PARISRegressor(audit="none", recalibration="none", random_state=seed)


def half(number):
    return np.random.default_rng(number).permutation(800) < 400


def halves(data, folder, name, number, seed=0):
    x, y = sample(data, name, 1000)
    model = plain(seed).fit(x[:800][half(number)], y[:800][half(number)])
    np.save(folder / f"{name}_{number}_{seed}.npy", model.predict(x[800:900]))
    return {}


def rank_correlation(one, other):
    """Spearman's, down each column, averaged over the columns."""
    one, other = (ranks - ranks.mean(0) for ranks in (rankdata(one, axis=0), rankdata(other, axis=0)))
    return np.mean((one * other).sum(0) / np.sqrt((one**2).sum(0) * (other**2).sum(0) + 1e-12))


def lds(data, folder, name, _):
    (x, y), chosen = sample(data, name, 1000), np.array([half(number) for number in range(HALVES)])
    first, second = ([np.load(folder / f"{name}_{number}_{seed}.npy") for number in range(HALVES)] for seed in (0, 1))
    model, result = plain().fit(x[:800], y[:800]), {"two seeds": {"score": rank_correlation(first, second)}}
    contenders = {"gradients": PARISRegressor.influence, "last layer": last_layer, "neighbours": neighbours}
    for label, pushes in (contenders | ({"pyDVL": pydvl} if "PYDVL_PYTHON" in os.environ else {})).items():
        start = time.process_time()
        values = pushes(model, x[800:900])
        values, seconds = values if isinstance(values, tuple) else (values, time.process_time() - start)
        result[label] = {"score": rank_correlation(chosen @ values.T, first), "seconds": seconds}
    return result


def last_layer(model, queries):
    """Each member's last layer as a ridge regression, with its training errors: the push of version 0.3."""
    import torch

    from paris_lightning.pruning.influence import influence_matrix
    from paris_lightning.pruning.ridge import WeightedRows
    from paris_lightning.tables.splits import cross_splits

    rows, module = training_rows(model), model.predictor_.predictor.module
    with torch.no_grad():
        features = module.features(torch.tensor(np.r_[rows.x, model._rows(queries).x]))
    members = torch.nn.functional.pad(features, (0, 1), value=1.0).numpy()
    labelled = Rows(rows.x, rows.y, pd.DataFrame(index=range(len(rows.y))))
    total = 0
    for phi, (train, _) in zip(members, cross_splits(labelled, len(members), 1 / len(members)), strict=True):
        weights = np.isin(np.arange(len(rows.y)), train).astype(float)
        total += influence_matrix(WeightedRows.of(phi[:800], rows.y - rows.y.mean(), weights), phi[800:], 1.0)
    return total / len(members)


def training_rows(model):
    return TrainingRows.of(model._influence.rows, model._influence.head)


def neighbours(model, queries):
    rows = training_rows(model)
    distances = ((model._rows(queries).x[:, None] - rows.x) ** 2).sum(2)
    return (rankdata(distances, "ordinal", axis=1) <= 10) * rows.errors


def pydvl(model, queries):
    rows, network = training_rows(model), model.predictor_.predictor
    frozen = FrozenNetwork.load(network.save(Path()), Path())
    slopes, intercepts, lowest, highest = frozen.ramps
    x = np.r_[rows.x, model._rows(queries).x]
    arrays = {f"weight{depth}": weight for depth, weight in enumerate(frozen.weights)}
    arrays |= {f"bias{depth}": bias for depth, bias in enumerate(frozen.biases)}
    x = np.c_[x, (x[:, frozen.sources] * slopes + intercepts).clip(lowest, highest)]
    with tempfile.TemporaryDirectory() as folder:
        np.savez(file := Path(folder, "network.npz"), x=x, y=(rows.y - frozen.mean) / frozen.scale, **arrays)
        subprocess.run([os.environ["PYDVL_PYTHON"], Path(__file__).with_name("pydvl_pushes.py"), file], check=True)
        saved = np.load(file)
        return saved["pushes"], float(saved["seconds"])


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


def ranks(data, _, name, seed):
    """Six of eight sources get a bias or noise of their own size. Real groups are judged on a fifth of all rows."""
    rng = np.random.default_rng(seed)
    if name in TABLES:
        x, y = sample(data, name, 3000)
        dealt, trusted = rng.permutation(len(y)) % 8, np.arange(len(y)) >= len(y) * 2 // 3
        biases, noises = np.array([0, 0, 0.25, 0.5, 1, 0, 0, 0]), np.array([0, 0, 0, 0, 0, 0.3, 0.6, 1])
        y = y + ~trusted * y.std() * (biases[dealt] + noises[dealt] * rng.normal(size=len(y)))
    else:
        table = pd.read_csv(data / f"groups/{name}.csv")
        table = table.sample(min(len(table), 3000), random_state=0)
        x, y = table.iloc[:, 1:].drop(columns="group"), table.iloc[:, 0].to_numpy(float)
        dealt, trusted = pd.factorize(table["group"])[0] % 8, rng.random(len(y)) < 0.2

    def rmse(model):
        return np.sqrt(np.mean((model.predictor_.unadjusted(model._rows(x[trusted])) - y[trusted]) ** 2))

    worth = valued(plain().fit(x[~trusted], y[~trusted]), dealt[~trusted], (x[trusted], y[trusted]))["worth"]
    retrained = [rmse(plain().fit(x[kept], y[kept])) for kept in (~trusted & (dealt != source) for source in range(8))]
    return {"planted" if name in TABLES else "real": {"score": rank_correlation(worth, retrained)}}


def text(data, *_):
    from sklearn.feature_extraction.text import TfidfVectorizer
    from sklearn.linear_model import Ridge, RidgeCV
    from sklearn.model_selection import KFold, cross_val_predict

    table = pd.read_csv(data / "property_claims.csv").fillna({"text": ""})
    tested, logs = np.arange(len(table)) % 5 == 0, np.log1p(table["Loss"].to_numpy())
    words = TfidfVectorizer(ngram_range=(1, 2), min_df=2, sublinear_tf=True).fit(table["text"][~tested])
    x, folds = words.transform(table["text"]), KFold(5, shuffle=True, random_state=0)
    ridge = Ridge(RidgeCV([0.3, 1, 3, 10], cv=folds).fit(x[~tested], logs[~tested]).alpha_)
    errors = logs[~tested] - cross_val_predict(ridge, x[~tested], logs[~tested], cv=folds)
    theirs = ridge.fit(x[~tested], logs[~tested]).predict(x[tested])[:, None] + np.quantile(errors, scores.LEVELS)
    model = PARISRegressor().fit(table[["text"]][~tested], table["Loss"][~tested])
    ours = np.log1p(model.predict_distribution(table[["text"]][tested]).quantile(scores.LEVELS))
    return {name: {"crps": scores.crps(q, logs[tested]).mean()} for name, q in {"ours": ours, "TF-IDF": theirs}.items()}


def speed(*_):
    rng = np.random.default_rng(0)
    x, start = rng.normal(size=(100_100, 18)), time.process_time()
    model = PARISRegressor().fit(x[100:], np.exp(x[100:, 0] / 2) + np.sin(x[100:, 1]) + rng.normal(size=100_000))
    middle = time.process_time()
    model.influence(x[:100])
    seconds, peak = time.process_time() - middle, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3
    return {"pushes": {"seconds": seconds, "fit_seconds": middle - start, "megabytes": peak}}


KINDS = {
    "halves": (halves, TABLES, HALVES),
    "again": (partial(halves, seed=1), TABLES, HALVES),
    "lds": (lds, TABLES, 1),
    "sources": (sources, TABLES, 5),
    "ranks": (ranks, (*TABLES, "cigarette_sales", "exam_scores", "milk_protein"), 1),
    "text": (text, ["property_claims"], 1),
    "speed": (speed, ["simulated"], 1),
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
