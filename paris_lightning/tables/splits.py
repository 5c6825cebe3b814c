"""Which rows train, validate and test. Only the rows themselves decide it: no method and no seed."""

import numpy as np

from paris_lightning.errors import UserError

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
