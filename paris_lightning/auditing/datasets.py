"""Auditing a `Dataset`: for a run, which then trains without the wrong rows, and for the audit command."""

from dataclasses import replace

import numpy as np
import pandas as pd

from paris_lightning.auditing.auditor import Audit, Auditor
from paris_lightning.auditing.judges import Judge
from paris_lightning.auditing.reasons import share_of_total
from paris_lightning.basics.phrases import counted, listed
from paris_lightning.contracts import Context, Dataset, Fit, Rows
from paris_lightning.tables.checks import natural_bounds
from paris_lightning.tails import detect_side


def suspect_rows(dataset: Dataset) -> Rows:
    """Training and validation rows in the file's order; but the user's own validation rows are trusted."""
    return dataset.train if dataset.trusted_val else dataset.pooled()


def auditor_of(dataset: Dataset, context: Context) -> Auditor:
    side = "auto" if "side" in dataset.detected else dataset.side
    return Auditor(suspect_rows(dataset), dataset.val if dataset.trusted_val else None, context, side, dataset.target)


def cleaned(dataset: Dataset, audit: Audit) -> Dataset:
    """Without the wrong rows, and with all that was worked out from them worked out again."""
    wrong = audit.table["row"][audit.wrong]
    if wrong.empty:
        return dataset
    train, val = (rows[~rows.info["row"].isin(wrong).to_numpy()] for rows in (dataset.train, dataset.val))
    if dataset.trusted_val:
        val = dataset.val
    elif len(dataset.val) and not len(val):
        train, val = train[np.arange(1, len(train))], train[np.arange(1)]
    again = {"side": detect_side(train.y), "bounds": natural_bounds(np.r_[train.y, val.y])}
    return replace(dataset, **{name: again[name] for name in dataset.detected}).with_rows(train, val)  # type: ignore[arg-type]


def bounded(dataset: Dataset, audit: Audit) -> Dataset:
    """With the labels that a model should learn: the doubtful ones pull only so far."""
    if audit.bounded is None or np.array_equal(audit.bounded, audit.table["y"]):
        return dataset
    labels = pd.Series(audit.bounded, audit.table["row"])
    train, val = (replace(own, y=labels.reindex(own.info["row"]).to_numpy()) for own in (dataset.train, dataset.val))
    return replace(dataset, train=train, val=dataset.val if dataset.trusted_val else val)


def audited(fit: Fit, train: Rows, auditor: Auditor, tested: pd.DataFrame) -> Fit:
    """The fit with audit.csv, with the wrong rows first in pruning.csv, and with notes on them."""
    own, parts = auditor.audit.table, [auditor.audit.table.assign(part="train"), tested.assign(part="test")]
    wrong = own[auditor.audit.wrong].sort_values("score", ascending=False, kind="stable")
    first = auditor.rows[wrong.index.to_numpy()].info.assign(
        y=wrong["y"].to_numpy(), kept=False, cycle=0, order=np.arange(len(wrong)) + 1, score=wrong["score"].to_numpy()
    )
    rest = (
        train.info.assign(y=train.y, kept=True, cycle=pd.NA, order=pd.NA, score=np.nan)
        if fit.pruning is None
        else fit.pruning
    )
    rest = rest.assign(y=train.y) if len(rest) == len(train) else rest  # as given, not as bounded
    whole = {"cycle": "Int64", "order": "Int64"}
    rest = rest.astype(whole).assign(order=lambda table: table["order"] + len(wrong))

    def named(rows: pd.DataFrame) -> str:
        return f": row{'s' * (len(rows) > 1)} {listed(map(str, rows['row']), 8)}" * bool(len(rows))

    notes = [f"The audit set aside {counted(len(wrong), 'row')} as wrong{named(wrong)}."] * bool(auditor.expectation)
    if len(wrong):
        notes[0] += f" They hold {share_of_total(own)} of the sum of {auditor.target}; audit=none keeps them."
    if doubts := int((own["verdict"] == "doubtful").sum()):
        notes[0] += f" It doubts {doubts:,}, which stay."
    if len(wrong) or doubts:
        notes[0] += " audit.csv has the reasons."
    if len(untrue := tested[tested["verdict"] == "wrong"]):
        notes.append(f"It also finds {counted(len(untrue), 'test row')} wrong, left in the test scores{named(untrue)}.")
    return replace(
        fit,
        audit=pd.concat(parts[: 1 + bool(len(tested))], ignore_index=True),
        pruning=pd.concat([first.astype(whole), rest][not len(wrong) :], ignore_index=True),
        notes=[*notes, *auditor.audit.notes, *fit.notes],
    )


def effect(dataset: Dataset, audit: Audit, context: Context) -> pd.DataFrame:
    """The RMSE of a model trained with and without the wrong rows: out of fold on the others, and on trusted rows."""
    if not audit.wrong.any():
        return pd.DataFrame()
    rows, kept = suspect_rows(dataset), ~audit.wrong
    table = pd.DataFrame({"scored on": ["the rows that were kept", "the trusted rows, which also steered the audit"]})
    for name, use in {"trained on every row": np.ones(len(rows), bool), "trained without the wrong rows": kept}.items():
        context.monitor.status(f"measuring a model {name}")
        mean, scale = rows.y[use].mean(), rows.y[use].std() or 1.0
        judge = Judge.fit(rows, (rows.y - mean) / scale * use, context, None, use)
        errors = (
            (judge.out_of_fold * scale + mean - rows.y)[kept],
            judge.predict(dataset.val.x) * scale + mean - dataset.val.y,
        )
        table[name] = [np.sqrt(np.mean(own**2)) for own in errors]
    return table[: 1 + dataset.trusted_val]
