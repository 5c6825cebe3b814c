"""Splitting rows into training, validation and test sets. The split depends only on the rows, and on no method or seed.

The four splitters share two methods. `test(fold, folds)` returns the positions that may train or validate, and those
that test, with `fold` counted from 1. `validation(rows, share)` returns a mask over the positions `rows`, which marks
about that share of them for validation.
"""

import math
from collections.abc import Sequence

import numpy as np
import pandas as pd

from paris_lightning.contracts import Rows, Split
from paris_lightning.errors import UserError

VAL_SHARE = 0.25
"""The default share of the rows outside the test fold that are used for validation."""
GOLDEN = (5**0.5 - 1) / 2
"""The golden ratio less 1. Its multiples, modulo 1, are spread evenly over [0, 1)."""


def _draws(count: int, stream: int) -> np.ndarray:
    """Return fixed pseudo-random numbers in [0, 1). NumPy promises that RandomState's stream never changes."""
    return np.random.RandomState(stream).random_sample(count)


def _order_by_target(y: np.ndarray) -> np.ndarray:
    """Return the positions by ascending target. Ties are shuffled, so that the file's order leaves no pattern."""
    return np.lexsort((_draws(len(y), stream=0), np.asarray(y).ravel()))


def _balanced_parts(count: int, parts: int, stream: int) -> np.ndarray:
    """Return `count` part numbers, in consecutive blocks that are each a permutation of 0 to `parts` - 1."""
    blocks = math.ceil(count / parts)
    permutations = _draws(blocks * parts, stream).reshape(blocks, parts).argsort(axis=1)
    return permutations.ravel()[:count]


def stratified_parts(y: np.ndarray, parts: int) -> np.ndarray:
    """Give each row a part from 0 to `parts` - 1. In order of target, each block of `parts` rows has one of each."""
    result = np.empty(len(y), np.int64)
    result[_order_by_target(y)] = _balanced_parts(len(y), parts, stream=1)
    return result


def stratified_share(y: np.ndarray, share: float) -> np.ndarray:
    """Return a mask of about `share` of the rows, with one row from each equal block in order of target."""
    count = min(max(round(share * len(y)), 1), len(y) - 1)
    edges = np.arange(count + 1) * len(y) // max(count, 1)
    places_in_blocks = (_draws(count, stream=2) * np.diff(edges)).astype(int)
    chosen = _order_by_target(y)[edges[:-1] + places_in_blocks]
    mask = np.zeros(len(y), bool)
    mask[chosen] = True
    return mask


class Stratified:
    """A split in which each fold, and the validation set, gets its share of every range of the target."""

    def __init__(self, y: np.ndarray) -> None:
        self.y = y

    def test(self, fold: int, folds: int) -> tuple[np.ndarray, np.ndarray]:
        """Return the positions that may train or validate, and those that test. `fold` counts from 1."""
        tested = stratified_parts(self.y, folds) == fold - 1
        return np.flatnonzero(~tested), np.flatnonzero(tested)

    def validation(self, rows: np.ndarray, share: float) -> np.ndarray:
        """Return a mask over `rows` of those that validate."""
        return stratified_share(self.y[rows], share)


class ByGroup:
    """A split that keeps each group whole. Folds get about equally many rows, and groups of every mean target."""

    def __init__(self, y: np.ndarray, groups: np.ndarray) -> None:
        self.y = y
        self.groups = groups

    def _summary(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return each row's group index, each group's size, and the groups by ascending mean target."""
        group = np.unique(self.groups[rows], return_inverse=True)[1]
        sizes = np.bincount(group)
        means = np.bincount(group, self.y[rows]) / sizes
        return group, sizes, _order_by_target(means)

    def test(self, fold: int, folds: int) -> tuple[np.ndarray, np.ndarray]:
        group, sizes, ranked = self._summary(np.arange(len(self.y)))
        if len(sizes) < folds:
            mend = f"Set data.folds={len(sizes)}, or" if len(sizes) > 2 else "A split needs at least 3:"
            raise UserError(f"data.group has {len(sizes)} groups for {folds} folds. {mend} choose a finer column")
        # Groups of at least a quarter of a fold are placed first, so that the small ones can even out the sizes.
        is_small = sizes[ranked] * folds * 4 < len(self.y)
        ranked = ranked[np.argsort(is_small, kind="stable")]
        part = np.empty(len(sizes), int)
        fold_sizes = np.zeros(folds, int)
        for turn, start in enumerate(range(0, len(ranked), folds)):
            block = ranked[start : start + folds]
            for member in block[np.argsort(-sizes[block], kind="stable")]:
                # Each group joins the emptiest fold. The fold that wins a tie changes with every block.
                emptiest = (np.roll(fold_sizes, -turn).argmin() + turn) % folds
                part[member] = emptiest
                fold_sizes[emptiest] += sizes[member]
        tested = part[group] == fold - 1
        return np.flatnonzero(~tested), np.flatnonzero(tested)

    def validation(self, rows: np.ndarray, share: float) -> np.ndarray:
        group, sizes, ranked = self._summary(rows)
        if len(sizes) < 2:
            raise UserError("data.group leaves one group for both training and validation. Choose a finer column")
        # Every prefix of this order is spread evenly over the range of the target.
        golden_sequence = (np.arange(len(sizes)) + 1) * GOLDEN % 1
        order = ranked[np.argsort(golden_sequence)]
        chosen = np.zeros(len(sizes), bool)
        rows_needed = share * len(rows)
        for member in order:
            if sizes[member] < 2 * rows_needed:  # Taking this group comes closer to the share than leaving it.
                chosen[member] = True
                rows_needed -= sizes[member]
        if not chosen.any():
            chosen[sizes.argmin()] = True
        if chosen.all():
            chosen[sizes.argmax()] = False
        return chosen[group]


class ByTime:
    """A split in time order: train, then validate, then test. The later half is cut into folds, with fold 1 last."""

    def __init__(self, times: np.ndarray) -> None:
        self.times = times

    def test(self, fold: int, folds: int) -> tuple[np.ndarray, np.ndarray]:
        moments, moment, sizes = np.unique(self.times, return_inverse=True, return_counts=True)
        if len(moments) < folds + 2:
            raise UserError(
                f"data.time has {len(moments)} different values, and {folds} folds need {folds + 2}. "
                "Lower data.folds, or choose a finer column"
            )
        rows_before = np.cumsum(sizes) - sizes
        starts = [len(moments)]
        for step in range(1, folds + 1):  # rows of one moment stay together, and every fold gets a moment
            wanted_rows_before = len(moment) * (1 - step / (2 * folds))
            nearest = int(np.abs(rows_before - wanted_rows_before).argmin())
            earliest = 2 + folds - step  # leaves a moment to train, one to validate, and one for each earlier fold
            latest = starts[-1] - 1
            starts.append(min(max(nearest, earliest), latest))
        start = starts[fold]
        end = starts[fold - 1]
        return np.flatnonzero(moment < start), np.flatnonzero((moment >= start) & (moment < end))

    def validation(self, rows: np.ndarray, share: float) -> np.ndarray:
        moments, moment, sizes = np.unique(self.times[rows], return_inverse=True, return_counts=True)
        if len(moments) < 2:
            raise UserError("data.time leaves one moment for both training and validation. Choose a finer column")
        rows_so_far = np.cumsum(sizes)[:-1]
        last_training_moment = np.abs(rows_so_far - (1 - share) * len(rows)).argmin()
        return moment > last_training_moment


class WithCopies:
    """A stratified split that keeps duplicate rows together. Rows with the same number in `copies` are duplicates."""

    def __init__(self, y: np.ndarray, copies: np.ndarray) -> None:
        self.y = y
        self.copies = copies

    def test(self, fold: int, folds: int) -> tuple[np.ndarray, np.ndarray]:
        _, first, distinct_row = np.unique(self.copies, return_index=True, return_inverse=True)
        tested = stratified_parts(self.y[first], folds)[distinct_row] == fold - 1
        return np.flatnonzero(~tested), np.flatnonzero(tested)

    def validation(self, rows: np.ndarray, share: float) -> np.ndarray:
        _, first, distinct_row = np.unique(self.copies[rows], return_index=True, return_inverse=True)
        return stratified_share(self.y[rows][first], share)[distinct_row]


def can_split(rows: Rows) -> bool:
    """Return whether any row can be held out, which needs two rows, and two times or groups if there are any."""
    units = rows.groups if rows.times is None else rows.times
    return len(rows) > 1 and (units is None or bool((units != units[0]).any()))


def cross_splits(rows: Rows, members: int, share: float) -> list[Split]:
    """Return the training and held-out positions for each of `members` cross-validation fits.

    Each member holds out the next `share` of the rows. Once all have been held out, they are shuffled into new parts.
    The unit that stays whole is a time, a group or else a row. With times, a part is a stretch of time, the latest
    first. Otherwise each part gets every range of the target.
    """
    unit = _number_units(rows)
    sizes = np.bincount(unit)
    if len(sizes) < 2:
        raise UserError("all rows are in one group or at one time, so none can be held out. Choose a finer column")
    wanted_parts = math.ceil(1 / share - 0.01)  # so that a share of 0.333 gives 3
    parts = min(max(2, wanted_parts), len(sizes))
    width = max(share, 1 / parts)
    ranked = _order_by_target(np.bincount(unit, rows.y) / sizes)
    splits = []
    for member in range(members):
        repeat, part = divmod(member, parts)
        if part == 0:
            # Line the units up, and find the middle of each as a share of the rows. A part is a window on that line.
            if rows.times is not None:
                order = np.arange(len(sizes))[::-1]
            else:
                part_of_rank = _balanced_parts(len(sizes), parts, stream=3 + repeat)
                order = ranked[np.argsort(part_of_rank, kind="stable")]
            middles = (np.cumsum(sizes[order]) - sizes[order] / 2) / len(rows)
        start = min(part * width, 1 - width)
        inside = (middles >= start) & (middles < start + width + 1e-12)
        if not inside.any() or inside.all():  # With a few large groups, take the one nearest to the window.
            nearest = np.abs(middles - start - width / 2).argmin()
            inside = np.arange(len(sizes)) == nearest
        held = np.isin(unit, order[inside], kind="table")
        splits.append((np.flatnonzero(~held), np.flatnonzero(held)))
    return splits


def held_rows(splits: Sequence[Split]) -> np.ndarray:
    """Return the positions, rising, of the rows that any of the splits holds out."""
    return np.flatnonzero(np.bincount(np.concatenate([held for _, held in splits])))


def _number_units(rows: Rows) -> np.ndarray:
    """Return the number of each row's time, in rising order; or else of its group; or else of the row itself."""
    if rows.times is not None:
        return pd.factorize(rows.times, sort=True)[0]
    if rows.groups is not None:
        return pd.factorize(rows.groups)[0]
    return np.arange(len(rows))


def splitter_for(rows: Rows, folds: int) -> Stratified | ByGroup | ByTime | WithCopies:
    """By time or by the user's groups where the rows have them. Else stratified, with the copies of a row together."""
    if rows.times is not None:
        return ByTime(rows.times)
    if rows.groups is not None and "group" in rows.info:
        return ByGroup(rows.y, pd.factorize(rows.groups)[0])
    if rows.groups is not None and len(pd.unique(rows.groups)) >= 2 * folds:
        return WithCopies(rows.y, rows.groups)
    return Stratified(rows.y)
