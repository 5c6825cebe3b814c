"""The audit study: python benchmarks/audit.py DATA_FOLDER RESULTS_FOLDER [JOB ...]

A job is WHO-FAULT, and `:2` after it runs the first two folds only. WHO is `audit`, or `peers` for cleanlab and a
robust z-score. FAULT is `clean`, `typos` or `batch`; for a batch, the audit has 300 trusted rows.
Faults are planted in rows that neither test nor are trusted. Each table's figures go to results/audit.csv.
"""

import sys
import time
import zlib
from dataclasses import replace
from functools import partial
from pathlib import Path

import study  # first, since it sets the threads

# isort: split
import faults
import numpy as np
from sklearn.metrics import average_precision_score

from paris_lightning.basics.tails import TAIL, in_tail
from paris_lightning.contracts import Context
from paris_lightning.diagnostics.auditing.datasets import auditor_of
from paris_lightning.diagnostics.auditing.inputs import with_inputs

TABLES = [name for name in study.TUNED_ON + study.HELD_OUT if name not in ("a1", "concrete")]
FAULTS = {"typos": faults.typos, "batch": faults.batch}
TRUSTED = 300
LONG_SKEWED = ["car_claims", "doctor_visits", "gifts", "hourly_rain", "medical_costs"]
EVERY_JOB = "audit-clean:1 audit-typos:1 audit-batch:1 peers-clean:1 peers-typos:1 peers-batch:1"


def cleanlab(rows, threads=1):
    """Its scores, higher for likelier wrong, and the rows that it flags."""
    from cleanlab.regression.learn import CleanLearning
    from lightgbm import LGBMRegressor

    issues = CleanLearning(LGBMRegressor(n_jobs=threads, verbose=-1), seed=0).fit(rows.x, rows.y).get_label_issues()
    return -issues["label_quality"].to_numpy(), issues["is_label_issue"].to_numpy()


def z_score(rows):
    """The distance from the median in robust deviations, and those over 3.5."""
    distances = np.abs(rows.y - np.median(rows.y))
    scores = distances / (1.4826 * np.median(distances) or 1.2533 * distances.mean())
    return scores, scores > 3.5


def planted(dataset, fault, name, fold):
    """The dataset with the fault, the rows that may have it, their true labels, and the mask of the wrong ones."""
    rows, rng = dataset.pooled(), np.random.default_rng([zlib.crc32(f"{fault} {name}".encode()), fold])
    in_val = np.isin(rows.info["row"], dataset.val.info["row"])
    if fault == "batch":
        in_val = rng.permutation(len(rows)) < TRUSTED
        rows, trusted = rows[~in_val], rows[in_val]
    y, wrong = FAULTS[fault](rows, rng) if fault in FAULTS else (rows.y, np.zeros(len(rows), bool))
    dirty = replace(rows, y=y)
    if fault == "batch":
        dataset = replace(dataset, trusted_val=True).with_rows(dirty, trusted)
        return dataset, dataset.train, rows.y, wrong
    return dataset.with_rows(dirty[~in_val], dirty[in_val]), dirty, rows.y, wrong


def work(data, job, name, fold):
    who, fault = job.split("-")
    dataset = study.load(next(data.glob(f"*/{name}.csv")).parent, name, fold)
    if fault == "batch" and len(dataset.pooled()) < 800:
        return {}
    (dataset, rows, truth, wrong), start = planted(dataset, fault, name, fold), time.process_time()

    def found(scores, flagged):
        lost = flagged & ~wrong
        own = {"flagged": flagged.mean(), "total_lost": np.abs(truth)[lost].sum() / np.abs(truth).sum()}
        own |= {"tail_lost": lost[in_tail(truth, TAIL, dataset.side)].mean(), "seconds": time.process_time() - start}
        own |= {"precision": wrong[flagged].mean()} if wrong.any() and flagged.any() else {}
        return own | ({"ap": average_precision_score(wrong, scores)} if wrong.any() else {})

    if who == "peers":
        return {f"{fault}: z-score": found(*z_score(rows)), f"{fault}: cleanlab": found(*cleanlab(rows))}
    auditor = auditor_of(dataset, Context())
    table = (auditor.audit if fault in FAULTS else with_inputs(auditor, dataset.recipe, Context())).table
    scores = {"doubtful": (table["verdict"] == "doubtful").mean()}
    if fault == "batch":
        scores["deletion_ap"] = average_precision_score(wrong, auditor.analysis.trials.ranking)
    return {f"{fault}: ours": scores | found(table["score"], (table["verdict"] == "wrong").to_numpy())}


def by_table(lines):
    by_name = lines.groupby(["name", "table"])
    shares = ["flagged", "doubtful", "total_lost", "tail_lost", "precision"]
    return by_name.mean().assign(folds=by_name.size()).reindex(columns=["folds", *shares, "ap", "deletion_ap"])


def summary(table):
    means = table.groupby("name").mean().assign(most_lost=table.groupby("name")["total_lost"].max())
    ratios = ["ap", "deletion_ap"]
    means[ratios] = np.exp(np.log(table[ratios]).groupby("name").mean())
    return means.round(4).to_string()


if __name__ == "__main__":
    data, folder = Path(sys.argv[1]), Path(sys.argv[2])
    sets = {"skewed": [file.stem for file in sorted(data.glob("skewed/*.csv"))], "tables": TABLES}
    jobs = [
        (job, name, fold + 1)
        for job, folds in ((*job.split(":"), 5)[:2] for job in sys.argv[3:] or EVERY_JOB.split())
        for fold in range(int(folds))
        for name in TABLES + (LONG_SKEWED if job.endswith("batch") else sets["skewed"])
    ]
    study.run_missing(folder, jobs, partial(work, data))
    study.publish("audit", table := by_table(study.results(folder)))
    for kind, names in sets.items():
        print(kind, summary(table[table.index.isin(names, level="table")]), "", sep="\n")
