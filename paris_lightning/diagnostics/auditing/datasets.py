"""Auditing a `Dataset`, and measuring what setting its wrong rows aside would gain."""

from dataclasses import replace

import numpy as np
import pandas as pd

from paris_lightning.contracts import Context, Dataset, Rows
from paris_lightning.diagnostics.auditing.auditor import Audit, Auditor
from paris_lightning.diagnostics.auditing.judges import Judge

EFFECT_ROWS_SEEN = 30_000
MIN_EFFECT_EPOCHS = 3
"""The two models that show the effect of cleaning need only be alike, so they train this briefly."""


def suspect_rows(dataset: Dataset) -> Rows:
    """The rows to audit, in the file's order: the training rows, and the validation rows unless they are trusted."""
    return dataset.train if dataset.trusted_val else dataset.pooled()


def auditor_of(dataset: Dataset, context: Context, *, for_fit: bool = False) -> Auditor:
    """Audit the dataset's labels. A validation file of the user's own gives the trusted rows."""
    side = "auto" if "side" in dataset.detected else dataset.side
    trusted = audit_inputs(dataset.val, dataset) if dataset.trusted_val else None
    return Auditor(audit_inputs(suspect_rows(dataset), dataset), trusted, context, side, dataset.target, for_fit)


def audit_inputs(rows: Rows, dataset: Dataset) -> Rows:
    """Add the standardised log exposure as an input, since the audit judges a label as it stands and not as a rate."""
    if rows.exposure is None:
        return rows
    training_logs = np.log(dataset.train.row_exposure)
    standardised = (np.log(rows.exposure) - training_logs.mean()) / (training_logs.std() or 1)
    return replace(rows, x=np.column_stack([rows.x, standardised]).astype(np.float32))


def effect(dataset: Dataset, audit: Audit, context: Context) -> pd.DataFrame:
    """The RMSE of a model trained with and without the wrong rows: out of fold on the others, and on trusted rows."""
    if not audit.wrong.any():
        return pd.DataFrame()
    rows = suspect_rows(dataset)
    kept = ~audit.wrong
    table = pd.DataFrame({"scored on": ["the rows that were kept", "the trusted rows, which also steered the audit"]})
    training_masks = {"trained on every row": np.ones(len(rows), bool), "trained without the wrong rows": kept}
    epochs = max(EFFECT_ROWS_SEEN // len(rows), MIN_EFFECT_EPOCHS)
    context = replace(context, trainer={**context.trainer, "max_epochs": epochs})
    for name, use in training_masks.items():
        context.monitor.status(f"measuring a model {name}")
        mean = rows.y[use].mean()
        scale = rows.y[use].std() or 1.0
        targets = (rows.y - mean) / scale * use
        judge = Judge.fit(rows, targets, context, use=use)
        errors = judge.out_of_fold * scale + mean - rows.y
        trusted_errors = judge.predict(dataset.val.x) * scale + mean - dataset.val.y
        table[name] = [np.sqrt(np.mean(values**2)) for values in (errors[kept], trusted_errors)]
    return table if dataset.trusted_val else table[:1]
