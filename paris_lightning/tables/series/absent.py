"""What a time with no row means: a missing label or, as in an export of sales, a label of 0."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from paris_lightning.basics.notes import Note
from paris_lightning.basics.phrases import counted
from paris_lightning.errors import UserError
from paris_lightning.tables.series.panel import Series
from paris_lightning.tables.table import Table

MEANINGS = ("zero", "missing")
MANY_ABSENT_SHARE = 0.2
"""If no label is 0, the user must say what is meant once this share of the times has no row."""
MANY_ABSENT_UNITS_SHARE = 0.05
"""So few will do in the series that count down to a single unit."""
MIN_ABSENT = 5
MAX_GAP = 28
"""A longer run of absent times is an outage, and does not count, except in those series."""
MAX_NEGATIVE_SHARE = 0.05
"""Sales have a few returns. Labels that are negative more often are no amounts."""


def check_is_clear(table: Table, panel: list[Series], target: str) -> None:
    """Raise a `UserError` if the times with no row could well be the zeros that the labels lack."""
    labels = table.y[np.isfinite(table.y)]
    if not labels.all() or np.mean(labels < 0) > MAX_NEGATIVE_SHARE:
        return
    are_whole = not (labels % 1).any()
    counting = [series for series in panel if are_whole and (series.values(table.y) == 1).any()]
    if _are_many_absent(panel, MANY_ABSENT_SHARE, MAX_GAP) or _are_many_absent(counting, MANY_ABSENT_UNITS_SHARE):
        has_row = np.concatenate([series.rows >= 0 for series in panel])
        raise UserError(
            f"{table.name} has no row for {np.sum(~has_row):,} of its {len(has_row):,} times, and {target} is never 0. "
            'If a time with no row means 0, as in an export of sales, add --absent zero (absent="zero" in Python). '
            "If it was not recorded, add --absent missing"
        )


def _are_many_absent(panel: list[Series], share: float, max_gap: float = np.inf) -> bool:
    if not panel:
        return False
    gaps = np.concatenate([np.diff(np.flatnonzero(series.rows >= 0)) - 1 for series in panel])
    absent = gaps[gaps <= max_gap].sum()
    return bool(absent >= max(MIN_ABSENT, share * (absent + len(gaps))))


def fill_with_zeros(table: Table, panel: list[Series], marks: Sequence[str]) -> tuple[Table, list[Series], list[str]]:
    """Give each series a label of 0 wherever it has no row, from its first row up to the table's latest label.

    A new row repeats the other cells of the row before it, such as the price, since a cell that is empty just where the
    label is 0 would give the label away. It leaves empty the columns of `marks`, in which that means "none".
    """
    labelled = (series.ticks()[np.isfinite(series.values(table.y))] for series in panel)
    last_tick = max((ticks[-1] for ticks in labelled if len(ticks)), default=None)
    if last_tick is None:
        return table, panel, []
    given = len(table.y)
    count = given
    sources = [np.arange(given)]
    filled = []
    for series in panel:
        series = series.extended_to(last_tick)
        is_absent = (series.rows < 0) & (series.ticks() <= last_tick)
        previous = np.maximum.accumulate(np.where(series.rows >= 0, np.arange(len(series.rows)), 0))
        sources.append(series.rows[previous[is_absent]])
        rows = series.rows.copy()
        rows[is_absent] = count + np.arange(is_absent.sum())
        count += int(is_absent.sum())
        filled.append(replace(series, rows=rows))
    table = table.take(np.concatenate(sources))
    is_new = np.arange(count) >= given
    frame = table.frame.assign(**{name: table.frame[name].mask(is_new) for name in marks})
    censoring = None if table.censoring is None else np.where(is_new, 0, table.censoring)
    table = replace(table, frame=frame, y=np.where(is_new, 0.0, table.y), censoring=censoring)
    note = Note("absent", f"Taken as 0: {counted(count - given, 'time')} with no row.", times=count - given)
    return table, filled, [note] if count > given else []
