"""Replaying a history: the forecasts from each of its labels since some time, a chunk at a time."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from paris_lightning.basics.notes import Note
from paris_lightning.basics.phrases import counted, listed, with_and
from paris_lightning.contracts import Rows
from paris_lightning.errors import UserError
from paris_lightning.tables.series.baseline import private
from paris_lightning.tables.series.panel import Series
from paris_lightning.tables.table import Table

MAX_FORECASTS = 2_000_000
"""The most forecasts of one replay. They are worked out `CHUNK_FORECASTS` at a time."""
CHUNK_FORECASTS = 50_000
MAX_JOINT_FORECASTS = 500_000
"""The most that are held at once, for totals or as one `Distribution`."""

Origins = list[tuple[Series, np.ndarray]]
"""Some series, each with the places among its ticks from which it is forecast."""


def own_origins(table: Table, panel: list[Series], since: float | None) -> Origins:
    """Each series' last label, or all its labels `since` a time."""
    origins = []
    for series in panel:
        labelled = np.flatnonzero(np.isfinite(series.rates(table)))
        origins.append((series, labelled[-1:] if since is None else labelled[series.times()[labelled] >= since]))
    return origins


def shared_origins(table: Table, origins: Origins, replays: bool, max_delay: int) -> tuple[Origins, list[str]]:
    """For a total across series: the latest of the `origins`, or in a replay each of them, for all series alike.

    A series whose last label is more than `max_delay` steps before an origin has ended. The notes name the series
    that are late or have ended at the last origin.
    """
    ticks = np.unique(np.concatenate([series.first_tick + places for series, places in origins]))
    ticks = ticks if replays else ticks[-1:]
    shared = []
    late = []
    ended = []
    for series, _ in origins:
        labelled = series.ticks()[np.isfinite(series.rates(table))]
        delays = ticks - np.r_[-np.inf, labelled][np.searchsorted(labelled, ticks, side="right")]
        shared.append((series, ticks[delays <= max_delay] - series.first_tick))
        if 0 < delays[-1] <= max_delay:
            late.append(str(series))
        elif max_delay < delays[-1] < np.inf:
            ended.append(str(series))
    notes: list[str] = []
    if late:
        text = f"Late, and so forecast further ahead to the others' times: {len(late):,} series ({listed(late, 5)})."
        notes.append(Note("late_series", text, series=late))
    if ended:
        text = (
            f"Left out, with no label in the last {counted(max_delay + 1, 'step')}: {len(ended):,} series "
            f"({listed(ended, 5)}). If they have not ended, add their later rows."
        )
        notes.append(Note("ended_series", text, "warning", series=ended))
    return shared, notes


def at_shared_times(rows: Rows) -> Rows:
    """Series may differ in their weekday, say. Give all forecasts of one tick its latest time, and so for origins."""
    assert rows.raw is not None
    origins = rows.info["origin"].groupby(rows.raw[private("origin")]).transform("max")
    times = rows.info["time"].groupby(np.asarray(rows.times)).transform("max")
    return replace(rows, info=rows.info.assign(origin=origins, time=times))


def check_count(origins: Origins, horizon: int, limit: int) -> None:
    count = horizon * sum(len(places) for _, places in origins)
    if count > limit:
        raise UserError(
            f"that would be {count:,} forecasts, and the limit is {limit:,}. Give a later --since, or fewer series"
        )


def in_chunks(origins: Origins, horizon: int) -> Iterator[Origins]:
    """The same origins in order, about `CHUNK_FORECASTS` forecasts at a time. No chunk holds a series twice."""
    size = max(CHUNK_FORECASTS // horizon, 1)
    chunk: Origins = []
    count = 0
    for series, places in origins:
        for start in range(0, len(places), size):
            part = places[start : start + size]
            chunk.append((series, part))
            count += len(part)
            if count >= size:
                yield chunk
                chunk = []
                count = 0
    if chunk:
        yield chunk


class UnknownInputs:
    """Leaves out the forecasts for whose time a column that must be known in advance has no value, and counts them.

    So it does with those for a time of the week at which their series is closed.
    """

    def __init__(self) -> None:
        self.left_out = 0
        self.closed = 0
        self.kept = 0
        self.times: set[Any] = set()
        self.columns: dict[str, None] = {}

    def leave_out(self, rows: Rows, known: Sequence[str], exposure: str | None) -> Rows:
        assert rows.raw is not None
        is_closed = rows.raw[private("closed")].to_numpy()
        if is_closed.any():
            self.closed += int(is_closed.sum())
            return self.leave_out(rows[np.flatnonzero(~is_closed)], known, exposure)
        missing = {column: rows.raw[private(f"lacks {column}")].to_numpy() for column in known}
        missing[str(exposure)] = rows.raw[private("exposure")].isna().to_numpy()
        lacking = np.any(list(missing.values()), axis=0)
        self.left_out += int(lacking.sum())
        self.kept += int((~lacking).sum())
        self.times |= set(rows.info["time"][lacking].drop_duplicates())
        self.columns |= {column: None for column, mask in missing.items() if mask.any()}
        return rows[np.flatnonzero(~lacking)] if lacking.any() else rows

    def notes(self, file: str, target: str) -> list[str]:
        """Return a warning on the forecasts that were left out, or raise a `UserError` if all were."""
        return [*self._unknown_notes(file, target), *self._closed_notes(target)]

    def _closed_notes(self, target: str) -> list[str]:
        if not self.closed:
            return []
        cause = "for times of the week at which their series has had no row lately"
        mend = f"To forecast such a time, give it a row with {target} empty"
        if not self.kept:
            raise UserError(f"all the forecasts would be {cause}. {mend}, or fit a longer horizon")
        return [Note("closed", f"Left out {counted(self.closed, 'forecast')} {cause}. {mend}.", forecasts=self.closed)]

    def _unknown_notes(self, file: str, target: str) -> list[str]:
        if not self.left_out:
            return []
        times = [str(time).removesuffix(" 00:00:00") for time in sorted(self.times)]
        cause = f"{file} lacks {' or '.join(self.columns)} for {listed(times, 6)}"
        mend = (
            f"Give {with_and(list(self.columns))} for each such time, in a row with {target} empty if it is yet to come"
        )
        if not self.kept:
            raise UserError(f"{cause}, so nothing can be forecast. {mend}")
        text = f"Left out {counted(self.left_out, 'forecast')}: {cause}. {mend}."
        return [Note("missing_known", text, "warning", times=times)]
