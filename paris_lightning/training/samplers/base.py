"""What a sampler gives, and the bins of rare and common targets that most of them use."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from paris_lightning.tails import relevance


@dataclass(frozen=True)
class Resampled:
    """A redrawn training set: copies of the given rows, and then any invented ones."""

    copies: np.ndarray
    """Positions of the given rows, which may repeat."""
    invented: np.ndarray
    """With shape (rows, inputs + 1). The last column is the target."""
    origins: np.ndarray
    """For each invented row, the position of the row that it was made from. It has that row's weight and fate."""

    @classmethod
    def of_copies(cls, copies: np.ndarray, x: np.ndarray) -> "Resampled":
        return cls(copies, np.zeros((0, x.shape[1] + 1)), copies[:0])


class Sampler(Protocol):
    def resample(self, x: np.ndarray, y: np.ndarray, generator: np.random.Generator) -> Resampled:
        """Redraw the rows with inputs `x` (rows, inputs) and targets `y`, which are in their own unit."""


def relevance_bins(y: np.ndarray, threshold: float) -> list[np.ndarray]:
    """The rows' positions by ascending target, cut wherever their relevance crosses `threshold`."""
    order = np.argsort(y, kind="stable")
    is_rare = relevance(y, y[order]) >= threshold
    return np.split(order, np.flatnonzero(np.diff(is_rare)) + 1)


Invent = Callable[[np.ndarray, np.ndarray, np.ndarray], np.ndarray]
"""From a bin's rows (rows, inputs + 1), the positions of some seeds among them, and a mask of the columns that have
only two values, to a new row for each seed."""


def balance(
    x: np.ndarray, y: np.ndarray, threshold: float, invent: Invent, generator: np.random.Generator
) -> Resampled:
    """Bring each of the B bins to N/B rows: thin out a larger one, and `invent` more rows for a smaller one."""
    bins = relevance_bins(y, threshold)
    size = round(len(y) / len(bins))
    table = np.column_stack([x, y]).astype(np.float64)
    two_valued = ((table == table.min(0)) | (table == table.max(0))).all(0)  # one-hot columns, flags, constants
    copies, invented, origins = [], [table[:0]], [np.zeros(0, np.int64)]
    for rows in bins:
        copies.append(rows if len(rows) <= size else generator.choice(rows, size, replace=False))
        if len(rows) < size:
            seeds = np.resize(generator.permutation(len(rows)), size - len(rows))
            invented.append(invent(table[rows], seeds, two_valued))
            origins.append(rows[seeds])
    return Resampled(np.concatenate(copies), np.concatenate(invented), np.concatenate(origins))
