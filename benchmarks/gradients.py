"""Pruning on gradient features: python benchmarks/gradients.py DATA_FOLDER RESULTS_FOLDER [KIND ...]

storms    the 20 storms over three seeds, with ensembles of two members
batches   a bad batch planted in at most 3,000 rows of each smooth table, with 300 trusted rows, over three seeds
added     the further control for those batches: training on the trusted rows too
tuning    the choice of λ for both, by validation errors alone

The figures go to results/gradients.csv.
"""

import sys
import time
import warnings
from dataclasses import replace
from functools import partial
from pathlib import Path

import study  # first, since it sets the threads

# isort: split
import audit
import numpy as np
from hydra import compose, initialize_config_dir
from hydra.utils import instantiate

from paris_lightning.basics.defaults import CONF
from paris_lightning.contracts import Context, Monitor, Rows
from paris_lightning.runs.experiment import pipeline_of

PRUNERS = ("paris", "paris_gradients", "random_pruning")
FOR_WRONG_LABELS = (
    "audit=none recalibration=none distribution=control linear_member=false model.ensemble_size=2 pruning.members=2 "
    "pruning.fraction=0.08 pruning.tail_weight=1 pruning.watch_training=false cycles.select=best "
    "cycles.max_pruned=0.16 cycles.fresh=true cycles.patience=null cycles.held_out=0.3"
)


def fitted(settings, dataset, seed):
    with initialize_config_dir(str(CONF), version_base="1.3"):
        config = compose("config", settings.split())
    dataset = (
        instantiate(config.data, _convert_="all").load(dataset, Monitor()) if isinstance(dataset, int) else dataset
    )
    start = time.process_time()
    dataset, fit = pipeline_of(config, instantiate(config.method, _convert_="all")).fit(dataset, Context(seed))
    return dataset, fit, time.process_time() - start


def on_storms(data, settings, fold, seed):
    return fitted(f"data=omni data.path={data / 'omni'} model.ensemble_size=2 {settings}", fold, seed)


def storms(data, fold, seed):
    contenders = {name: f"method={name}" for name in PRUNERS[:2]}
    contenders |= {"recalibrated": "method=mse recalibration=tail cycles.tradeoff=0.05"}
    contenders |= {"random_pruning": "method=random_pruning cycles.patience=2"}
    result = {}
    for name, settings in contenders.items():
        dataset, fit, seconds = on_storms(data, settings, int(fold), seed)
        for label, model in ({name: fit.predictor} | ({"no pruning": fit.unpruned} if name == "paris" else {})).items():
            squares, deep = (model.predict(dataset.test)[0] - dataset.test.y) ** 2, dataset.test.y <= -100
            result[label] = {"rmse": squares.mean() ** 0.5, "deep_squares": squares[deep].sum(), "deep": deep.sum()}
        result[name]["seconds"] = seconds
    return result


def with_batch(data, name, seed):
    study.MOST_ROWS = 3750
    return audit.planted(study.load(data / "tables", name, seed + 1), "batch", name, seed + 1)[0]


def batches(data, name, seed):
    dataset, predictions = with_batch(data, name, seed), {}
    for method in PRUNERS:
        fit = fitted(f"data=table method={method} {FOR_WRONG_LABELS}", dataset, seed)[1]
        predictions[method] = fit.predictor.predict(dataset.test)[0]
    predictions["no pruning"] = fit.unpruned.predict(dataset.test)[0]
    line = np.polyfit(fit.unpruned.predict(dataset.val)[0], dataset.val.y, 1)
    predictions["linear map"] = np.polyval(line, predictions["no pruning"])
    errors = {label: np.sqrt(np.mean((values - dataset.test.y) ** 2)) for label, values in predictions.items()}
    return {label: {"ratio": error / errors["no pruning"]} for label, error in errors.items()}


def added(data, name, seed):
    """Both models stop early on the same 30% of the trusted rows, and one also trains on the others."""
    dataset = with_batch(data, name, seed)
    stops = np.arange(len(dataset.val)) % 10 < 3
    errors = []
    for train in (Rows.joined([dataset.train, dataset.val[~stops]]), dataset.train):
        rows = replace(dataset, train=train, val=dataset.val[stops])
        model = fitted("data=table method=mse model.ensemble_size=2", rows, seed)[1].predictor
        errors.append(np.sqrt(np.mean((model.predict(dataset.test)[0] - dataset.test.y) ** 2)))
    return {"trusted rows added": {"ratio": errors[0] / errors[1]}}


def tuning(data, name, _):
    result = {}
    for ridge in (0.5, 5, 50) if name == "storms" else (0.1, 0.5, 2.5):
        settings = f"method=paris_gradients pruning.ridge={ridge}"
        if name == "storms":
            _, fit, seconds = on_storms(data, settings, 20, 0)
        else:
            _, fit, seconds = fitted(f"data=table {settings} {FOR_WRONG_LABELS}", with_batch(data, name, 0), 0)
        chosen = fit.cycles[fit.cycles["chosen"]].iloc[0]
        result[f"λ={ridge}"] = {"rmse": chosen["val_rmse"], "tail": chosen["val_tail_rmse"], "seconds": seconds}
    return result


KINDS = {
    "storms": (storms, [str(fold) for fold in range(1, 21)], 3),
    "batches": (batches, audit.TABLES, 3),
    "added": (added, audit.TABLES, 3),
    "tuning": (tuning, ["storms", "Abalone", "california", "cpuSm"], 1),
}


def work(data, kind, name, seed):
    return {f"{kind}: {label}": line for label, line in KINDS[kind][0](data, name, seed).items()}


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    data, folder = Path(sys.argv[1]), Path(sys.argv[2])
    kinds = sys.argv[3:] or ["storms", "batches", "added"]
    jobs = [(kind, name, seed) for kind in kinds for seed in range(KINDS[kind][2]) for name in KINDS[kind][1]]
    study.run_missing(folder, jobs, partial(work, data))
    study.publish("gradients", table := study.results(folder).groupby(["name", "table"]).mean().drop(columns="fold"))
    means = table.groupby("name").mean()
    means.update(table.filter(like="ratio").dropna().groupby("name").agg(study.geometric))
    if "deep" in means:
        means["rmse_below_100"] = np.sqrt(means.pop("deep_squares") / means.pop("deep"))
    print((table if "tuning" in sys.argv else means).round(3).to_string(na_rep=""))
