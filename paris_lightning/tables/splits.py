"""Which rows train, validate and test. Only the rows themselves decide it: no method and no seed."""

import math

import numpy as np
import pandas as pd

from paris_lightning.contracts import Rows, Split
from paris_lightning.errors import UserError

VAL_SHARE = 0.25
GOLDEN = (5**0.5 - 1) / 2


def _draws(count: int, stream: int) -> np.ndarray:
    """Fixed numbers in [0, 1). RandomState, because NumPy promises that its stream never changes."""
    return np.random.RandomState(stream).random_sample(count)


def _ranked(y: np.ndarray) -> np.ndarray:
    """The positions by ascending target. Ties are shuffled, so that the file's order leaves no pattern."""
    return np.lexsort((_draws(len(y), 0), np.asarray(y).ravel()))


def stratified_parts(y: np.ndarray, parts: int) -> np.ndarray:
    """A part from 0 to `parts` - 1 for each row. Every `parts` neighbours in the target go to different parts."""
    blocks = -(-len(y) // parts)
    dealt = _draws(blocks * parts, 1).reshape(blocks, parts).argsort(axis=1).ravel()
    result = np.empty(len(y), np.int64)
    result[_ranked(y)] = dealt[: len(y)]
    return result


def stratified_share(y: np.ndarray, share: float) -> np.ndarray:
    """A mask of about `share` of the rows, one from each run of neighbours in the target."""
    count = min(max(round(share * len(y)), 1), len(y) - 1)
    edges = np.arange(count + 1) * len(y) // max(count, 1)
    mask = np.zeros(len(y), bool)
    mask[_ranked(y)[edges[:-1] + (_draws(count, 2) * np.diff(edges)).astype(int)]] = True
    return mask


class Stratified:
    """Each fold, and the validation rows, get their share of every range of the target."""

    def __init__(self, y: np.ndarray) -> None:
        self.y = y

    def test(self, fold: int, folds: int) -> tuple[np.ndarray, np.ndarray]:
        """The positions that may train or validate, and those that test. `fold` counts from 1."""
        tested = stratified_parts(self.y, folds) == fold - 1
        return np.flatnonzero(~tested), np.flatnonzero(tested)

    def validation(self, rows: np.ndarray, share: float) -> np.ndarray:
        """The mask of those `rows` that validate."""
        return stratified_share(self.y[rows], share)


class ByGroup:
    """No group is in two places. Folds get about equal numbers of rows, and groups of every mean target."""

    def __init__(self, y: np.ndarray, groups: np.ndarray) -> None:
        self.y, self.groups = y, groups

    def _summary(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each row's group, each group's size, and the groups by ascending mean target."""
        group = np.unique(self.groups[rows], return_inverse=True)[1]
        sizes = np.bincount(group)
        return group, sizes, _ranked(np.bincount(group, self.y[rows]) / sizes)

    def test(self, fold: int, folds: int) -> tuple[np.ndarray, np.ndarray]:
        group, sizes, ranked = self._summary(np.arange(len(self.y)))
        if len(sizes) < folds:
            mend = f"Set data.folds={len(sizes)}, or" if len(sizes) > 2 else "A split needs at least 3:"
            raise UserError(f"data.group has {len(sizes)} groups for {folds} folds. {mend} choose a finer column")
        ranked = ranked[np.argsort(sizes[ranked] * folds * 4 < len(self.y), kind="stable")]  # large groups first
        part, filled = np.empty(len(sizes), int), np.zeros(folds, int)
        for start in range(0, len(ranked), folds):
            block = ranked[start : start + folds]
            for member in block[np.argsort(-sizes[block], kind="stable")]:
                part[member] = emptiest = (np.roll(filled, -(start // folds)).argmin() + start // folds) % folds
                filled[emptiest] += sizes[member]
        tested = part[group] == fold - 1
        return np.flatnonzero(~tested), np.flatnonzero(tested)

    def validation(self, rows: np.ndarray, share: float) -> np.ndarray:
        group, sizes, ranked = self._summary(rows)
        if len(sizes) < 2:
            raise UserError("data.group leaves one group for both training and validation. Choose a finer column")
        # Any first few in this order are spread evenly over the target.
        order = ranked[np.argsort((np.arange(len(sizes)) + 1) * GOLDEN % 1)]
        chosen, wanted = np.zeros(len(sizes), bool), share * len(rows)
        for member in order:
            if sizes[member] < 2 * wanted:  # taking it comes closer to the share
                chosen[member], wanted = True, wanted - sizes[member]
        if not chosen.any():
            chosen[sizes.argmin()] = True
        if chosen.all():
            chosen[sizes.argmax()] = False
        return chosen[group]


class ByTime:
    """Train, then validate, then test. The later half is cut into the folds, and fold 1 is the latest."""

    def __init__(self, times: np.ndarray) -> None:
        self.times = times

    def test(self, fold: int, folds: int) -> tuple[np.ndarray, np.ndarray]:
        moments, moment, sizes = np.unique(self.times, return_inverse=True, return_counts=True)
        if len(moments) < folds + 2:
            raise UserError(
                f"data.time has {len(moments)} different values, and {folds} folds need {folds + 2}. "
                "Lower data.folds, or choose a finer column"
            )
        before, starts = np.cumsum(sizes) - sizes, [len(moments)]
        for step in range(1, folds + 1):  # rows of one moment stay together, and every fold gets a moment
            nearest = int(np.abs(before - len(moment) * (1 - step / (2 * folds))).argmin())
            starts.append(min(max(nearest, 2 + folds - step), starts[-1] - 1))
        start, end = starts[fold], starts[fold - 1]
        return np.flatnonzero(moment < start), np.flatnonzero((moment >= start) & (moment < end))

    def validation(self, rows: np.ndarray, share: float) -> np.ndarray:
        moments, moment, sizes = np.unique(self.times[rows], return_inverse=True, return_counts=True)
        if len(moments) < 2:
            raise UserError("data.time leaves one moment for both training and validation. Choose a finer column")
        return moment > np.abs(np.cumsum(sizes)[:-1] - (1 - share) * len(rows)).argmin()


class WithCopies:
    """Stratified, with all copies of a row in one place. `copies` numbers the different rows."""

    def __init__(self, y: np.ndarray, copies: np.ndarray) -> None:
        self.y, self.copies = y, copies

    def test(self, fold: int, folds: int) -> tuple[np.ndarray, np.ndarray]:
        _, first, own = np.unique(self.copies, return_index=True, return_inverse=True)
        tested = stratified_parts(self.y[first], folds)[own] == fold - 1
        return np.flatnonzero(~tested), np.flatnonzero(tested)

    def validation(self, rows: np.ndarray, share: float) -> np.ndarray:
        _, first, own = np.unique(self.copies[rows], return_index=True, return_inverse=True)
        return stratified_share(self.y[rows][first], share)[own]


def can_split(rows: Rows) -> bool:
    units = rows.groups if rows.times is None else rows.times
    return len(rows) > 1 and (units is None or bool((units != units[0]).any()))


def cross_splits(rows: Rows, members: int, share: float) -> list[Split]:
    """Each member holds out the next `share` of the rows. Once all have been held out, they are dealt anew.

    Each part gets every range of the target. A group stays whole, and with times a part is a stretch of time.
    """
    labels = rows.times if rows.times is not None else rows.groups
    unit = np.arange(len(rows)) if labels is None else pd.factorize(labels, sort=rows.times is not None)[0]
    sizes = np.bincount(unit)
    if len(sizes) < 2:
        raise UserError("all rows are in one group or at one time, so none can be held out. Choose a finer column")
    parts = min(max(2, math.ceil(1 / share - 0.01)), len(sizes))
    ranked, splits = _ranked(np.bincount(unit, rows.y) / sizes), []
    for member in range(members):
        deal, part = divmod(member, parts)
        if not part:
            blocks = -(-len(sizes) // parts)
            dealt = _draws(blocks * parts, 3 + deal).reshape(blocks, parts).argsort(axis=1).ravel()[: len(sizes)]
            order = np.arange(len(sizes))[::-1] if rows.times is not None else ranked[np.argsort(dealt, kind="stable")]
            middles = (np.cumsum(sizes[order]) - sizes[order] / 2) / len(rows)
        width = max(share, 1 / parts)
        start = min(part * width, 1 - width)
        inside = (middles >= start) & (middles < start + width + 1e-12)
        if not inside.any() or inside.all():  # a few large groups
            inside = np.arange(len(sizes)) == np.abs(middles - start - width / 2).argmin()
        held = np.isin(unit, order[inside], kind="table")
        splits.append((np.flatnonzero(~held), np.flatnonzero(held)))
    return splits
