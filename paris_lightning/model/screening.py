"""Auditing the labels, and setting the wrong rows aside before anything else is learned."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from paris_lightning.basics.notes import Note
from paris_lightning.basics.phrases import counted, listed
from paris_lightning.contracts import Context, Dataset, Fit, Rows, Split
from paris_lightning.diagnostics.auditing.auditor import Audit, Auditor
from paris_lightning.diagnostics.auditing.datasets import audit_inputs, auditor_of
from paris_lightning.diagnostics.auditing.reasons import share_of_total
from paris_lightning.tables import prepare
from paris_lightning.uncertainty.members import CrossFitted


@dataclass(frozen=True)
class AuditedData:
    """Three views of the same rows. Without an audit, they are one.

    The point predictor learns `winsorised`, the distribution learns `weighted_by_credibility`, and scores use
    `as_given`.
    """

    as_given: Dataset
    """Without the wrong rows, and with the other labels as they were given. Only a lone one is capped."""
    winsorised: Dataset
    """The same rows with the doubtful labels drawn in, so that none pulls the point predictor far."""
    splits: Sequence[Split] | None
    """The user's own splits, as positions among the rows that are left."""
    auditor: Auditor | None = None
    test_verdicts: pd.DataFrame | None = None

    @property
    def quantile_head(self) -> CrossFitted | None:
        """The audit's quantile head, if it learned from just these rows. The distribution need not fit it again."""
        return self.auditor.reusable if self.auditor else None

    @property
    def wrong_numbers(self) -> np.ndarray:
        """The user's numbers for the rows that were set aside, the likeliest error first."""
        return _wrong_rows(self.auditor)["row"].to_numpy() if self.auditor else np.zeros(0, np.int64)

    @property
    def weighted_by_credibility(self) -> Dataset:
        """The rows, each weighted by the probability that its label is right, so no typo decides the tail."""
        audit = self.auditor.audit if self.auditor else None
        if audit is None or audit.weights is None or (audit.weights == 1).all():
            return self.as_given
        probabilities = pd.Series(audit.weights, audit.table["row"])

        def reweigh(rows: Rows) -> Rows:
            return replace(rows, weights=rows.row_weights * _look_up(probabilities, rows))

        return _change_audited_rows(self.as_given, reweigh)

    def add_findings(self, fit: Fit) -> Fit:
        """The fit with audit.csv, with the wrong rows first in pruning.csv, and with notes on them."""
        if self.auditor is None or self.test_verdicts is None:
            return fit
        tables = [self.auditor.audit.table.assign(part="train")]
        if len(self.test_verdicts):
            tables.append(self.test_verdicts.assign(part="test"))
        return replace(
            fit,
            audit=pd.concat(tables, ignore_index=True),
            pruning=_pruning_table(self.auditor, self.as_given.train, fit.pruning),
            notes=[*_notes(self.auditor, self.test_verdicts), *self.auditor.audit.notes, *fit.notes],
        )


def unaudited(dataset: Dataset, splits: Sequence[Split] | None) -> AuditedData:
    return AuditedData(dataset, dataset, splits)


def audit_labels(dataset: Dataset, splits: Sequence[Split] | None, context: Context) -> AuditedData:
    """Test rows are judged too, but only to be reported: they stay, and influence nothing."""
    auditor = auditor_of(dataset, context, for_fit=True)
    kept = _cap_lone_labels(_without_wrong_rows(dataset, auditor.audit), auditor.audit)
    if splits:
        splits = _splits_without(splits, auditor.audit.wrong)
    winsorised = _winsorise(kept, auditor.audit)
    test_verdicts = auditor.judged(audit_inputs(dataset.test, dataset))
    return AuditedData(kept, winsorised, splits, auditor, test_verdicts)


def _look_up(by_number: pd.Series, rows: Rows) -> np.ndarray:
    """The values for these rows, from a series that is indexed by the user's row numbers."""
    return by_number.reindex(rows.info["row"]).to_numpy()


def _change_audited_rows(dataset: Dataset, change: Callable[[Rows], Rows]) -> Dataset:
    """Apply `change` to the training rows, and to the validation rows unless they are trusted."""
    val = dataset.val if dataset.trusted_val else change(dataset.val)
    return replace(dataset, train=change(dataset.train), val=val)


def _without_wrong_rows(dataset: Dataset, audit: Audit) -> Dataset:
    wrong = audit.table["row"][audit.wrong]
    if wrong.empty:
        return dataset

    def drop_wrong(rows: Rows) -> Rows:
        is_wrong = rows.info["row"].isin(wrong).to_numpy()
        return rows[~is_wrong]

    kept = _change_audited_rows(dataset, drop_wrong)
    train = kept.train
    val = kept.val
    if len(dataset.val) and not len(val):  # something must still validate
        val = train[np.arange(1)]
        train = train[np.arange(1, len(train))]
    return prepare.with_rows(dataset, train, val)


def _cap_lone_labels(dataset: Dataset, audit: Audit) -> Dataset:
    if audit.capped is None:
        return dataset
    capped = _with_labels(dataset, audit.capped, audit)
    return prepare.with_rows(capped, capped.train, capped.val)


def _winsorise(dataset: Dataset, audit: Audit) -> Dataset:
    if audit.bounded is None or np.array_equal(audit.bounded, audit.table["y"]):
        return dataset
    return _with_labels(dataset, audit.bounded, audit)


def _with_labels(dataset: Dataset, labels: np.ndarray, audit: Audit) -> Dataset:
    """`labels` has one value for each line of the audit's table."""
    by_number = pd.Series(labels, audit.table["row"])
    return _change_audited_rows(dataset, lambda rows: replace(rows, y=_look_up(by_number, rows)))


def _splits_without(splits: Sequence[Split], wrong: np.ndarray) -> list[Split]:
    """The splits as positions among the rows that are left. A part with none left takes one from the other part."""
    new_positions = np.cumsum(~wrong) - 1
    result = []
    for old_train, old_held in splits:
        train = new_positions[old_train[~wrong[old_train]]]
        held = new_positions[old_held[~wrong[old_held]]]
        if len(train) and len(held):
            result.append((train, held))
        else:
            both = np.concatenate([train, held])
            result.append((both[1:], both[:1]))
    return result


def _wrong_rows(auditor: Auditor) -> pd.DataFrame:
    """Their lines of the audit's table, the likeliest first."""
    return auditor.audit.table[auditor.audit.wrong].sort_values("score", ascending=False, kind="stable")


def unpruned_table(train: Rows) -> pd.DataFrame:
    """pruning.csv, if every row is kept."""
    never = pd.Series(np.nan, train.info.index).astype("Int64")
    return train.info.assign(y=train.y, kept=True, cycle=never, order=never, score=np.nan)


def _pruning_table(auditor: Auditor, train: Rows, pruned: pd.DataFrame | None) -> pd.DataFrame:
    """The method's pruning.csv, after a line with cycle 0 for each row that the audit set aside."""
    wrong = _wrong_rows(auditor)
    integers = {"cycle": "Int64", "order": "Int64"}
    if pruned is None:
        pruned = unpruned_table(train)
    elif len(pruned) == len(train):
        pruned = pruned.assign(y=train.y)  # as given, not as bounded
    pruned = pruned.astype(integers).assign(order=lambda table: table["order"] + len(wrong))
    if wrong.empty:
        return pruned.reset_index(drop=True)
    set_aside = auditor.rows[wrong.index.to_numpy()].info.assign(
        y=wrong["y"].to_numpy(), kept=False, cycle=0, order=np.arange(len(wrong)) + 1, score=wrong["score"].to_numpy()
    )
    return pd.concat([set_aside.astype(integers), pruned], ignore_index=True)


def _row_list(rows: pd.DataFrame) -> str:
    """Such as ": rows 3, 17", or nothing if there are none."""
    if not len(rows):
        return ""
    noun = "rows" if len(rows) > 1 else "row"
    return f": {noun} {listed(map(str, rows['row']), 8)}"


def _notes(auditor: Auditor, test_verdicts: pd.DataFrame) -> list[str]:
    if auditor.expectation is None:
        return []
    table = auditor.audit.table
    wrong = _wrong_rows(auditor)
    doubtful = int((table["verdict"] == "doubtful").sum())
    text = f"The audit set aside {counted(len(wrong), 'row')} as wrong{_row_list(wrong)}."
    share = share_of_total(table) if len(wrong) else "0%"
    if len(wrong):
        text += f" They hold {share} of the sum of {auditor.target}; audit=none keeps them."
    if doubtful:
        text += f" It doubts {doubtful:,}, which {'stays' if doubtful == 1 else 'stay'}."
    weights = auditor.audit.weights
    light = 0 if weights is None else int((weights < 0.5).sum())
    if light:
        text += f" As the table shows typos, {light:,} of those count for less than half in the distribution."
    if len(wrong) or doubtful:
        text += " audit.csv has the reasons."
    notes: list[str] = [Note("audit", text, wrong=wrong["row"].tolist(), doubtful=doubtful, share=share)]
    wrong_tests = test_verdicts[test_verdicts["verdict"] == "wrong"]
    if len(wrong_tests):
        count = counted(len(wrong_tests), "test row")
        text = f"It also finds {count} wrong, left in the test scores{_row_list(wrong_tests)}."
        notes.append(Note("audit_of_test_rows", text, wrong=wrong_tests["row"].tolist()))
    return notes
