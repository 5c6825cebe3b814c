"""The columns that describe a row's label and are no inputs: its exposure, its weight, and whether it is censored."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from paris_lightning.basics.notes import Note
from paris_lightning.basics.phrases import counted, listed
from paris_lightning.contracts import Bounds, Dataset, Rows
from paris_lightning.errors import UserError
from paris_lightning.tables.bounded_cells import as_strict_bounds
from paris_lightning.tables.parsing.dtypes import as_labels, as_numbers
from paris_lightning.tables.table import Roles, Table

YES = {"1", "true", "yes", "y", "t"}
NO = {"0", "false", "no", "n", "f", ""}
EXPOSURE_NAME = re.compile(
    r"(.*[ _.])?(exposures?|expo|exp[ _.]weights?|(person|policy|car|vehicle)[ _.-]?(years|time))([ _.].*)?"
)
MIN_UNCENSORED_ROWS = 5
MIN_DISTINCT_AMOUNTS = 10
MIN_ZERO_SHARE = 0.1


def split_off(table: Table, roles: Roles) -> Table:
    """Move those columns that the table has from its inputs to their fields, and check them."""
    moved = [name for name in roles.of_labels if name in table.frame]
    return replace(read_roles(table, roles), frame=table.frame.drop(columns=moved))


def read_roles(table: Table, roles: Roles) -> Table:
    """Like `split_off`, but the columns also stay in the frame."""
    frame = table.frame
    labelled = ~np.isnan(table.y)
    if table.censoring is not None:
        y, censoring = as_strict_bounds(table.y, table.censoring)
        table = replace(table, y=y, censoring=censoring)
    if roles.exposure is not None and roles.exposure in frame:
        needed = labelled if table.is_labelled else np.ones(len(frame), bool)
        table = replace(table, exposure=_read_not_negative(table, roles.exposure, "an exposure", needed))
    if roles.weight is not None and roles.weight in frame:
        table = replace(table, weights=_read_not_negative(table, roles.weight, "a weight", labelled))
    if roles.censored is not None and roles.censored in frame:
        table = with_lower_bounds(table, frame[roles.censored], repr(roles.censored))
    return table


def with_lower_bounds(table: Table, flags: pd.Series, name: str) -> Table:
    """Mark the labels that `flags`, called `name`, says are only lower bounds."""
    codes, labels = as_labels(flags)
    words = np.array([label.lower() for label in labels])[codes]
    odd = ~np.isin(words, [*YES, *NO])
    if odd.any():
        raise UserError(
            f"{table.name}: {name} holds {str(words[odd][0])!r} in {_describe_rows(table, odd)}. "
            "Write 1 where the true value is higher than the label, and else 0"
        )
    others = np.zeros(len(words), np.int8) if table.censoring is None else table.censoring
    return replace(table, censoring=np.where(np.isin(words, list(YES)), 1, others).astype(np.int8))


def drop_unlearnable_labels(table: Table, target: str, needed: int = 1) -> tuple[Table, list[str]]:
    """Check the labels against their exposure and censoring, and unlabel the rows with no exposure or no weight.

    That must leave at least `needed` rows.
    """
    y = table.y
    notes: list[str] = []
    if table.censoring is not None and not table.censoring[~np.isnan(y)].any():
        table = replace(table, censoring=None)
    if table.exposure is not None:
        _check_rate_labels(table, table.exposure, target)
    for what, values in (("an exposure", table.exposure), ("a weight", table.weights)):
        if values is None:
            continue
        idle = (values == 0) & ~np.isnan(y)
        skipped = int(idle.sum())
        if not skipped:
            continue
        notes.append(Note("idle_rows", f"Skipped {counted(skipped, 'row')} with {what} of 0.", rows=skipped))
        y = np.where(idle, np.nan, y)
        left = int(np.sum(~np.isnan(y)))
        if left < needed:
            raise UserError(
                f"{table.name} has {counted(left, 'row')} with {what} above 0, and it takes {needed}. "
                "Add rows, or check that the right column is named"
            )
    labelled = ~np.isnan(y)
    if table.weights is not None and labelled.any():
        used = table.weights[labelled]
        weights = table.weights / used.mean() if np.ptp(used) else None  # equal weights are the same as none
        table = replace(table, weights=weights)
    return replace(table, y=y), notes


def _check_rate_labels(table: Table, exposure: np.ndarray, target: str) -> None:
    negative = table.y < 0
    if negative.any():
        raise UserError(
            f"{table.name}: {target} is negative in {_describe_rows(table, negative)}, and a rate cannot be. "
            "Set such labels to 0, or fit without an exposure"
        )
    if fault := _unexposed_claims(table, exposure, target):
        raise UserError(f"{table.name}: {fault}. Correct the exposure, or delete those rows")


def unexposed_notes(table: Table, rows: Rows, target: str) -> list[str]:
    """For the `rows` of a `table` that is to be predicted, a warning of claims that no exposure could have led to."""
    if rows.exposure is None:
        return []
    fault = _unexposed_claims(table, rows.exposure, target)
    if not fault:
        return []
    return [Note("unexposed_claims", f"{fault}. Their prediction is 0, so check the exposure.", "warning")]


def _unexposed_claims(table: Table, exposure: np.ndarray, target: str) -> str | None:
    unexposed = (exposure == 0) & (table.y > 0)
    if not unexposed.any():
        return None
    return f"{target} is above 0 with an exposure of 0 in {_describe_rows(table, unexposed)}"


def check_bounds(bounds: str | Bounds, roles: Roles) -> None:
    """Refuse any bound but 0 beside an exposure: a mean that is proportional to it takes every value from 0 up."""
    if roles.exposure is None or isinstance(bounds, str):
        return
    low, high = bounds
    if (low is not None and low > 0) or high is not None:
        raise UserError(
            f"a mean in proportion to {roles.exposure} can keep to no bound but 0. Leave out data.bounds. "
            "For losses that were cut at a limit use data.censored, and to price a limit use --layer 0:LIMIT"
        )


def exposure_notes(rows: Rows, roles: Roles) -> list[str]:
    """Say what the exposure does; or, where an input looks like one, suggest the option."""
    assert rows.raw is not None
    if roles.exposure is not None:
        if not rows.y.any():
            raise UserError(f"{roles.target} is 0 in every training row, so there is no rate to learn. Add claims")
        text = f"The mean of {roles.target} is proportional to {roles.exposure}, which is not an input."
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
    train = _with_censoring(dataset.train)
    val = _with_censoring(dataset.val)
    rows = Rows.joined([train, val])
    assert rows.censoring is not None
    if not rows.censoring.any():
        return dataset, []
    exact = int(np.sum(rows.censoring == 0))
    if exact < MIN_UNCENSORED_ROWS:
        raise UserError(
            f"{dataset.target} has {counted(exact, 'uncensored label')}, and it takes "
            f"{MIN_UNCENSORED_ROWS}. Check that 1 marks the censored rows, and not the complete ones"
        )
    completed = _fill_in_bounds(rows, learned=np.ones(len(rows), bool), draw=True)
    train = replace(train, y=completed[: len(train)], written=train.y)
    val = replace(val, y=completed[len(train) :], written=val.y)
    return replace(dataset, train=train, val=val), [_censoring_note(rows, dataset.target)]


def with_expected_labels(train: Rows, *others: Rows) -> list[Rows]:
    """These sets of rows with each censored label's expected true value, by one model of the training rows."""
    parts = [train, *others]
    if not any(rows.censoring is not None and rows.censoring.any() for rows in parts):
        return [replace(rows, censoring=None) for rows in parts]
    joined = Rows.joined([_as_written(rows) for rows in parts])
    expected = _fill_in_bounds(joined, learned=np.arange(len(joined)) < len(train), draw=False)
    by_part = np.split(expected, np.cumsum([len(rows) for rows in parts[:-1]], dtype=int))
    return [replace(rows, y=y, censoring=None, written=None) for rows, y in zip(parts, by_part, strict=True)]


def _as_written(rows: Rows) -> Rows:
    """The rows with their bounds in place of any draws."""
    y = rows.y if rows.written is None else rows.written
    return replace(_with_censoring(rows), y=y, written=None, weights=rows.row_weights)


def _fill_in_bounds(rows: Rows, learned: np.ndarray, draw: bool) -> np.ndarray:
    """The labels with a draw or the expected value for each bound, by a model of the rows in the mask `learned`."""
    from paris_lightning.uncertainty.censoring import TransformationModel

    assert rows.censoring is not None
    x = rows.x
    if rows.exposure is not None:
        log_exposure = np.log(rows.exposure / np.median(rows.exposure))
        x = np.column_stack([x, log_exposure])
    used = _informative_rows(rows.y, rows.censoring)
    learned = learned & used
    model = TransformationModel.fit(x[learned], rows.y[learned], rows.censoring[learned], rows.row_weights[learned])
    completed = rows.y.copy()
    fill_in = model.complete if draw else model.expect
    completed[used] = fill_in(x[used], rows.y[used], rows.censoring[used])
    return completed


def _with_censoring(rows: Rows) -> Rows:
    """Rows that say nothing of censoring are marked as all exact."""
    return rows if rows.censoring is not None else replace(rows, censoring=np.zeros(len(rows), np.int8))


def _informative_rows(y: np.ndarray, censoring: np.ndarray) -> np.ndarray:
    """A mask of the rows from which the true values are learned. For capped claims, it leaves out the zeros.

    A capped claim is known to be a claim, so only the distribution of their sizes matters. A smooth transformation
    that also had to fit the mass at 0 would get their tail wrong.
    """
    claims = y > 0
    only_claims_are_capped = y.min() == 0 and (censoring >= 0).all() and not censoring[~claims].any()
    are_amounts = len(np.unique(y[claims & (censoring == 0)])) >= MIN_DISTINCT_AMOUNTS
    has_mass = only_claims_are_capped and are_amounts and np.mean(~claims) >= MIN_ZERO_SHARE
    return claims if has_mass else np.ones(len(y), bool)


def _censoring_note(rows: Rows, target: str) -> Note:
    assert rows.censoring is not None
    seen = rows.y[rows.censoring == 0]
    parts = []
    ends = []
    for side, bound, word, end in ((1, "a lower", "above", seen.max()), (-1, "an upper", "below", seen.min())):
        if count := int((rows.censoring == side).sum()):
            parts.append(f"only {bound} bound in {counted(count, 'row')}")
            ends.append(f"{word} {end:,.10g}")
    text = (
        f"{target} is {' and '.join(parts)}. The distribution is that of the true value. No exact label lies "
        f"{' or '.join(ends)}, so there it is an extrapolation."
    )
    return Note("censored", text, rows=int(np.count_nonzero(rows.censoring)), lowest=seen.min(), highest=seen.max())


def _read_not_negative(table: Table, name: str, what: str, needed: np.ndarray) -> np.ndarray:
    values = as_numbers(name, table.frame[name])
    faults = {"missing": ~np.isfinite(values) & needed, "negative": (values < 0) & needed}
    found = [f"{fault} in {_describe_rows(table, rows)}" for fault, rows in faults.items() if rows.any()]
    if found:
        raise UserError(
            f"{table.name}: {name!r} is {' and '.join(found)}, and {what} must be 0 or more. "
            "Correct those cells, or delete the rows"
        )
    return values


def _describe_rows(table: Table, mask: np.ndarray) -> str:
    numbers = np.flatnonzero(mask) if table.row_numbers is None else table.row_numbers[mask]
    return f"{counted(len(numbers), 'row')} ({listed(map(str, numbers), 5)}; counted from 0)"
