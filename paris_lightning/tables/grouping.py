"""Finding the columns by which rows repeat, such as a customer, a shop or a site."""

from dataclasses import dataclass, replace

import numpy as np

from paris_lightning.basics.notes import Note
from paris_lightning.basics.ridge import cross_validated_ridge
from paris_lightning.basics.warp import Warp
from paris_lightning.contracts import Rows
from paris_lightning.tables.features import Encoder
from paris_lightning.tables.splits import can_split, cross_splits
from paris_lightning.tables.table import Table
from paris_lightning.uncertainty.effects import GroupEffect

MIN_GROUPS = 9
"""A column with fewer repeated values is taken for a fixed list, such as the weekdays."""
MIN_CORRELATION = 0.05
"""Groups that share less of the variance than this matter to a total of their rows, but hardly to one row."""
MAX_INPUTS = 1000


@dataclass(frozen=True)
class GroupColumn:
    name: str
    groups: np.ndarray
    """Each row's group, as `Encoder.codes` numbers it."""
    effect: GroupEffect
    """On what a regression on the other inputs leaves unexplained."""

    @property
    def count(self) -> int:
        return len(np.unique(self.groups))


def group_columns(rows: Rows, encoder: Encoder) -> list[GroupColumn]:
    """The columns whose groups differ beyond what the other inputs explain, with those that differ most first.

    The labels of `rows` must be on a scale on which effects add up.
    """
    assert rows.raw is not None
    columns = []
    for name in encoder.categorical:
        groups = encoder.codes(name, rows.raw)
        if repeats(groups) and can_split(rows):
            residuals = linear_residuals(rows, without=encoder.places[name])
            columns.append(GroupColumn(name, groups, GroupEffect.measure(groups, residuals, rows.weights)))
    significant = [column for column in columns if column.effect.is_significant]
    return sorted(significant, key=lambda column: -column.effect.between)


def ignored_group_notes(table: Table, train: Rows) -> list[str]:
    """A warning for each ignored column by which the rows repeat. Other inputs can still give its groups away."""
    if table.groups is not None or not can_split(train):
        return []
    numbers = train.info["row"].to_numpy()
    notes: list[str] = []
    positions = numbers if table.row_numbers is None else np.searchsorted(table.row_numbers, numbers)
    for name, labels in table.ignored.items():
        groups = labels[positions]
        if not repeats(groups):
            continue
        warped = replace(train, y=Warp.smooth(train.y).plain(train.y))
        effect = GroupEffect.measure(groups, linear_residuals(warped))
        if effect.is_significant and effect.correlation >= MIN_CORRELATION:
            text = (
                f"Warning: the rows repeat by {name}, which is ignored, so the reported error is for a known {name}. "
                f"For a new one it may be far larger. data.group={name} measures that, and calibrates for it."
            )
            notes.append(Note("ignored_groups", text, "warning", column=name))
    return notes


def repeats(groups: np.ndarray) -> bool:
    """Whether there are enough groups of several rows, and they hold a good part of the rows."""
    sizes = np.unique(groups, return_counts=True)[1]
    repeated = sizes[sizes > 1]
    return bool(len(repeated) >= MIN_GROUPS and repeated.sum() >= len(groups) / 5)


def linear_residuals(rows: Rows, without: slice = slice(0)) -> np.ndarray:
    """The out-of-fold residuals of a ridge regression on all inputs but `without`."""
    x = np.delete(rows.x, without, axis=1)[:, :MAX_INPUTS]
    ridge = cross_validated_ridge(x, rows.y, rows.row_weights, cross_splits(rows, 5, 0.2))
    return rows.y - ridge.out_of_fold
