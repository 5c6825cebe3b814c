"""The columns that describe a row's label and are no inputs: its exposure, its weight, and whether it is censored."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from paris_lightning.basics.notes import Note
from paris_lightning.basics.phrases import counted, listed
from paris_lightning.contracts import Dataset, Rows
from paris_lightning.errors import UserError
from paris_lightning.tables.parsing.dtypes import as_labels, as_numbers
from paris_lightning.tables.table import Roles, Table

YES, NO = {"1", "true", "yes", "y", "t"}, {"0", "false", "no", "n", "f", ""}
EXPOSURE_NAME = re.compile(
    r"(.*[ _.])?(exposures?|expo|exp[ _.]weights?|(person|policy|car|vehicle)[ _.-]?(years|time))([ _.].*)?"
)
MIN_UNCENSORED_ROWS = 5


def split_off(table: Table, roles: Roles) -> Table:
    """Move those columns that the table has from its inputs to their fields, and check them."""
    frame, labelled = table.frame, ~np.isnan(table.y)
    if roles.exposure is not None and roles.exposure in frame:
        needed = labelled if table.is_labelled else np.ones(len(frame), bool)
        table = replace(table, exposure=_not_negative(table, roles.exposure, "an exposure", needed))
    if roles.weight is not None and roles.weight in frame:
        table = replace(table, weights=_not_negative(table, roles.weight, "a weight", labelled))
    if roles.censored is not None and roles.censored in frame:
        table = with_lower_bounds(table, frame[roles.censored], repr(roles.censored))
    return replace(table, frame=frame.drop(columns=[name for name in roles.of_labels if name in frame]))


def with_lower_bounds(table: Table, flags: pd.Series, name: str) -> Table:
    """Mark the labels that `flags`, called `name`, says are only lower bounds."""
    codes, labels = as_labels(flags)
    words = np.array([label.lower() for label in labels])[codes]
    if (odd := ~np.isin(words, [*YES, *NO])).any():
        raise UserError(
            f"{table.name}: {name} holds {str(words[odd][0])!r} in {_rows(table, odd)}. "
            "Write 1 where the true value is higher than the label, and else 0"
        )
    others = np.zeros(len(words), np.int8) if table.censoring is None else table.censoring
    return replace(table, censoring=np.where(np.isin(words, list(YES)), 1, others).astype(np.int8))


def learnable(table: Table, target: str) -> tuple[Table, list[str]]:
    """Check the labels against their exposure and censoring, and unlabel the rows with no exposure or no weight."""
    y, notes = table.y, []
    if table.censoring is not None and not table.censoring[~np.isnan(y)].any():
        table = replace(table, censoring=None)
    if table.exposure is not None:
        if (negative := y < 0).any():
            raise UserError(
                f"{table.name}: {target} is negative in {_rows(table, negative)}, and a rate cannot be. "
                "Set such labels to 0, or fit without an exposure"
            )
        if (unexposed := (table.exposure == 0) & (y > 0)).any():
            raise UserError(
                f"{table.name}: {target} is above 0 with an exposure of 0 in {_rows(table, unexposed)}. "
                "Correct the exposure, or delete those rows"
            )
    for what, values in (("an exposure", table.exposure), ("a weight", table.weights)):
        if values is not None and (idle := (values == 0) & ~np.isnan(y)).any():
            notes.append(
                Note("idle_rows", f"Skipped {counted(int(idle.sum()), 'row')} with {what} of 0.", rows=int(idle.sum()))
            )
            y = np.where(idle, np.nan, y)
    if table.weights is not None and len(used := table.weights[~np.isnan(y)]):
        table = replace(table, weights=table.weights / used.mean() if np.ptp(used) else None)
    return replace(table, y=y), list(notes)


def exposure_notes(rows: Rows, roles: Roles) -> list[str]:
    """Say what the exposure does; or, where an input looks like one, suggest the option."""
    assert rows.raw is not None
    if roles.exposure is not None:
        if not rows.y.any():
            raise UserError(f"{roles.target} is 0 in every training row, so there is no rate to learn. Add claims")
        text = f"The mean of {roles.target} is proportional to {roles.exposure}, which is no input."
        return [Note("exposure", text, column=roles.exposure)]
    for name, column in rows.raw.select_dtypes("number").items():
        if EXPOSURE_NAME.fullmatch(str(name).lower()) and column.min() >= 0 and rows.y.min() >= 0:
            text = (
                f"{name} looks like an exposure, but is an ordinary input. To make the mean proportional to it, "
                f"use --exposure {name} (data.exposure, or exposure= in Python)."
            )
            return [Note("looks_like_exposure", text, column=name)]
    return []


def with_completed_labels(dataset: Dataset) -> tuple[Dataset, list[str]]:
    """Replace each censored label of the training and validation rows by a draw of its true value."""
    train, val = (
        rows if rows.censoring is not None else replace(rows, censoring=np.zeros(len(rows), np.int8))
        for rows in (dataset.train, dataset.val)
    )
    rows = Rows.joined([train, val])
    assert rows.censoring is not None
    if not rows.censoring.any():
        return dataset, []
    if np.sum(rows.censoring == 0) < MIN_UNCENSORED_ROWS:
        raise UserError(
            f"only {np.sum(rows.censoring == 0)} labels of {dataset.target} are not censored, and it takes "
            f"{MIN_UNCENSORED_ROWS}. Check that 1 marks the censored rows, and not the complete ones"
        )
    from paris_lightning.uncertainty.censoring import TransformationModel

    x = rows.x if rows.exposure is None else np.c_[rows.x, np.log(rows.exposure / np.median(rows.exposure))]
    completed = TransformationModel.fit(x, rows.y, rows.censoring, rows.row_weights).completed(
        x, rows.y, rows.censoring
    )
    train = replace(train, y=completed[: len(train)], written=train.y)
    val = replace(val, y=completed[len(train) :], written=val.y)
    return replace(dataset, train=train, val=val), [_censoring_note(rows, dataset.target)]


def _censoring_note(rows: Rows, target: str) -> Note:
    assert rows.censoring is not None
    seen, parts, ends = rows.y[rows.censoring == 0], [], []
    for side, bound, word, end in ((1, "a lower", "above", seen.max()), (-1, "an upper", "below", seen.min())):
        if count := int((rows.censoring == side).sum()):
            parts.append(f"only {bound} bound in {counted(count, 'row')}")
            ends.append(f"{word} {end:,.10g}")
    text = (
        f"{target} is {' and '.join(parts)}. The distribution is that of the true value. No exact label lies "
        f"{' or '.join(ends)}, so there it is an extrapolation."
    )
    return Note("censored", text, rows=int(np.count_nonzero(rows.censoring)), lowest=seen.min(), highest=seen.max())


def _not_negative(table: Table, name: str, what: str, needed: np.ndarray) -> np.ndarray:
    values = as_numbers(name, table.frame[name])
    faults = {"missing": ~np.isfinite(values) & needed, "negative": (values < 0) & needed}
    if found := [f"{fault} in {_rows(table, rows)}" for fault, rows in faults.items() if rows.any()]:
        raise UserError(
            f"{table.name}: {name!r} is {' and '.join(found)}, and {what} must be 0 or more. "
            "Correct those cells, or delete the rows"
        )
    return values


def _rows(table: Table, mask: np.ndarray) -> str:
    numbers = np.flatnonzero(mask) if table.row_numbers is None else table.row_numbers[mask]
    return f"{counted(len(numbers), 'row')} ({listed(map(str, numbers), 5)}; counted from 0)"
