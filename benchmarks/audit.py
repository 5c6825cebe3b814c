"""The audit study of docs/results.md: python benchmarks/audit.py TABLES_FOLDER RESULTS_FOLDER [JOB ...]

Faults are planted in rows that neither test nor are trusted. The clean references are the table study's,
so give the same RESULTS_FOLDER, after running that. cleanlab is slow, and runs on fold 1 only.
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
import pandas as pd
from sklearn.metrics import average_precision_score

from paris_lightning.auditing.datasets import auditor_of
from paris_lightning.auditing.judges import Judge
from paris_lightning.contracts import Context
from paris_lightning.tails import TAIL, in_tail

TABLES = [name for name in study.TUNED_ON + study.HELD_OUT if name not in ("a1", "concrete")]
FAULTS = {"typos": faults.typos, "batch": faults.batch, "instrument": faults.instrument}
TRUSTED = 300


def cleanlab(rows, threads=1):
    """Its scores, higher for likelier wrong; the rows that it flags; and the LightGBM that it trains on the rest."""
    from cleanlab.regression.learn import CleanLearning
    from lightgbm import LGBMRegressor

    learner = CleanLearning(LGBMRegressor(n_jobs=threads, verbose=-1), seed=0).fit(rows.x, rows.y)
    issues = learner.get_label_issues()
    return -issues["label_quality"].to_numpy(), issues["is_label_issue"].to_numpy(), learner


def planted(dataset, fault, name, fold):
    """The dataset with the fault, the rows that may have it, their true labels, and the mask of the wrong ones."""
    rows, rng = dataset.pooled(), np.random.default_rng([zlib.crc32(f"{fault} {name}".encode()), fold])
    in_val = np.isin(rows.info["row"], dataset.val.info["row"])
    if fault in ("batch", "instrument"):
        in_val = rng.permutation(len(rows)) < TRUSTED
        rows, trusted = rows[~in_val], rows[in_val]
    y, wrong = FAULTS[fault](rows, rng) if fault in FAULTS else (rows.y, np.zeros(len(rows), bool))
    dirty = replace(rows, y=y)
    if fault in ("batch", "instrument"):
        dataset = replace(dataset, trusted_val=True).with_rows(dirty, trusted)
        return dataset, dataset.train, rows.y, wrong
    return dataset.with_rows(dirty[~in_val], dirty[in_val]), dirty, rows.y, wrong


def work(tables, job, name, fold):
    who, fault = job.split("-")
    dataset, rows, truth, wrong = planted(study.load(tables, name, fold), fault, name, fold)
    true_tail, mean, scale = in_tail(truth, TAIL, dataset.side) & ~wrong, rows.y.mean(), rows.y.std()

    def found(scores, flagged=None):
        precision = {"precision": average_precision_score(wrong, scores)} if wrong.any() else {}
        return precision | (
            {} if flagged is None else {"flagged": flagged.mean(), "true_tail": flagged[true_tail].mean()}
        )

    if who == "cleanlab":
        start = time.process_time()
        theirs, issues, learner = cleanlab(rows)
        own = {"seconds": time.process_time() - start} | study.errors(dataset, learner.predict(dataset.test.x))
        return {f"{fault}: cleanlab": own | found(theirs, issues)}
    if who == "perfect":  # what is left of the loss when exactly the planted rows go
        return {f"{fault}: perfect": study.ours(dataset.with_rows(rows[~wrong], dataset.val), "audit=none")[0]}
    if fault == "instrument":  # only the ranking is at stake
        scores, table = {}, auditor_of(dataset, Context()).audit.table
    else:
        scores, _, fit = study.ours(dataset, "")
        table = fit.audit[fit.audit["part"] == "train"]
    flagged, judge = (table["verdict"] == "wrong").to_numpy(), Judge.fit(rows, (rows.y - mean) / scale, Context())
    lines = {"ours": scores | found(table["score"], flagged)}
    lines["residual"] = found(np.abs(judge.out_of_fold * scale + mean - rows.y))
    lines["unaudited"] = study.errors(dataset, judge.predict(dataset.test.x) * scale + mean)
    if dataset.trusted_val:
        alone = Judge.fit(dataset.val, (dataset.val.y - mean) / scale, Context())
        lines["trusted alone"] = found(np.abs(alone.predict(rows.x) * scale + mean - rows.y))
    if fault == "typos":
        lines["catboost"] = study.catboost(dataset, rows[~flagged])
    return {f"{fault}: {name}": own for name, own in lines.items()}


def summary(results):
    means = results[results["table"].isin(TABLES)].groupby(["name", "table"]).mean()

    def ratio(name, clean):
        folds = results[results["name"] == name]["fold"].unique()
        same = (
            results[(results["name"] == clean) & results["fold"].isin(folds)].groupby("table")[["rmse", "tail"]].mean()
        )
        own = (means.loc[name][["rmse", "tail"]] / same).reindex(TABLES)
        own.loc["**mean**"], own.loc["held out"] = study.geometric(own), study.geometric(own.reindex(study.HELD_OUT))
        return own["rmse"].map("{:.2f}".format) + own["tail"].map(" / {:.2f}".format)

    def score(name, column, form="{:.2f}"):
        own, mean = means.loc[name][column].reindex(TABLES), study.geometric if column == "precision" else np.mean
        own["**mean**"], own["held out"] = mean(own), mean(own.reindex(study.HELD_OUT))
        return own.map(form.format)

    for fault in ("typos", "clean", "batch", "instrument"):
        own = {name.partition(": ")[2]: name for name in means.index.unique("name") if name.startswith(f"{fault}: ")}
        own |= {"ours": "default"} if fault == "clean" else {}
        columns, clean = {}, {"ours": "recalibrated" if fault == "clean" else "default", "catboost": "catboost"}
        clean |= {"perfect": "default", "cleanlab": "plain", "unaudited": "plain"}
        for who in [who for who in clean if who in own and fault != "instrument" and clean[who] in means.index]:
            columns[f"error: {who}"] = ratio(own[who], clean[who])
        for who in [
            who for who in ("ours", "cleanlab", "residual", "trusted alone") if who in own and fault != "clean"
        ]:
            columns[f"AP: {who}"] = score(own[who], "precision")
        for who in [who for who in ("ours", "cleanlab") if who in own and fault != "instrument"]:
            what = "true_tail" if fault == "typos" else "flagged"
            columns[f"{what}: {who}"] = score(own[who], what, "{:.1%}" if fault != "clean" else "{:.2%}")
        print(f"{fault}\n{study.markdown(pd.DataFrame(columns))}")


if __name__ == "__main__":
    tables, folder = Path(sys.argv[1]), Path(sys.argv[2])
    wanted = sys.argv[3:] or [
        *(f"audit-{fault}" for fault in FAULTS),
        "perfect-batch",
        *(f"cleanlab-{fault}" for fault in (*FAULTS, "clean")),
    ]
    jobs = [(job, name, fold) for job in wanted if job != "none" for fold in range(1, 6) for name in TABLES]
    jobs = [job for job in jobs if job[2] == 1 or not job[0].startswith("cleanlab")]
    study.run_missing(folder, jobs, partial(work, tables))
    summary(study.results(folder))
