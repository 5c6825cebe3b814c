"""Auditing a `Dataset`, and measuring what setting its wrong rows aside would gain."""

from dataclasses import replace

import numpy as np
import pandas as pd

from paris_lightning.contracts import Context, Dataset, Rows
from paris_lightning.diagnostics.auditing.auditor import Audit, Auditor
from paris_lightning.diagnostics.auditing.judges import Judge


def suspect_rows(dataset: Dataset) -> Rows:
    """Training and validation rows in the file's order; but the user's own validation rows are trusted."""
    return dataset.train if dataset.trusted_val else dataset.pooled()


def auditor_of(dataset: Dataset, context: Context) -> Auditor:
    side = "auto" if "side" in dataset.detected else dataset.side
    trusted = audit_inputs(dataset.val, dataset) if dataset.trusted_val else None
    return Auditor(audit_inputs(suspect_rows(dataset), dataset), trusted, context, side, dataset.target)


def audit_inputs(rows: Rows, dataset: Dataset) -> Rows:
    """The audit judges a label as it stands, so for it alone the exposure is a further input."""
    if rows.exposure is None:
        return rows
    logs = np.log(dataset.train.row_exposure)
    return replace(rows, x=np.c_[rows.x, (np.log(rows.exposure) - logs.mean()) / (logs.std() or 1)].astype(np.float32))


def effect(dataset: Dataset, audit: Audit, context: Context) -> pd.DataFrame:
    """The RMSE of a model trained with and without the wrong rows: out of fold on the others, and on trusted rows."""
    if not audit.wrong.any():
        return pd.DataFrame()
    rows = suspect_rows(dataset)
    kept = ~audit.wrong
    table = pd.DataFrame({"scored on": ["the rows that were kept", "the trusted rows, which also steered the audit"]})
    for name, use in {"trained on every row": np.ones(len(rows), bool), "trained without the wrong rows": kept}.items():
        context.monitor.status(f"measuring a model {name}")
        mean = rows.y[use].mean()
        scale = rows.y[use].std() or 1.0
        judge = Judge.fit(rows, (rows.y - mean) / scale * use, context, None, use)
        errors = (
            (judge.out_of_fold * scale + mean - rows.y)[kept],
            judge.predict(dataset.val.x) * scale + mean - dataset.val.y,
        )
        table[name] = [np.sqrt(np.mean(values**2)) for values in errors]
    return table[: 1 + dataset.trusted_val]
