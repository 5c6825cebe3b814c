"""What a sampler gives, and the bins of rare and common targets that most of them use."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from paris_lightning.basics.tails import check_control_points, relevance
from paris_lightning.errors import share


@dataclass(frozen=True)
class Resampled:
    """A redrawn training set: copies of the given rows, and then any invented ones."""

    copies: np.ndarray
    """Positions of the given rows, which may repeat."""
    invented: np.ndarray
    """With shape (rows, inputs + 1). The last column is the target."""
    origins: np.ndarray
    """For each invented row, the position of its source row. It has that row's weight, and is pruned with it."""

    @classmethod
    def of_copies(cls, copies: np.ndarray, x: np.ndarray) -> "Resampled":
        """A training set with no invented rows."""
        return cls(copies, invented=np.zeros((0, x.shape[1] + 1)), origins=copies[:0])


class Sampler:
    """The base of the samplers. `relevance` holds the user's control points, or is None for the box plot's."""

    def __init__(self, *, threshold: float = 0.5, relevance: Any = None) -> None:
        self.threshold = share("threshold", threshold)
        self.control_points = check_control_points(relevance)

    def resample(self, x: np.ndarray, y: np.ndarray, generator: np.random.Generator) -> Resampled:
        """Redraw the rows with inputs `x` (rows, inputs) and targets `y`, which are in their own unit."""
        raise NotImplementedError

    def relevance(self, y: np.ndarray) -> np.ndarray:
        return relevance(y, y, points=self.control_points)

    def is_rare(self, y: np.ndarray) -> np.ndarray:
        return self.relevance(y) >= self.threshold


Invent = Callable[[np.ndarray, np.ndarray, np.ndarray], np.ndarray]
"""Makes a new row for each seed row. It takes a bin's rows (rows, inputs + 1), the seeds' positions among them, and a
mask of the columns that have only two values."""


def balance(
    x: np.ndarray, y: np.ndarray, is_rare: np.ndarray, invent: Invent, generator: np.random.Generator
) -> Resampled:
    """Cut the sorted targets into B bins wherever `is_rare` changes, and bring each bin to N/B rows.

    A larger one is thinned out, and a smaller one gets more rows from `invent`.
    """
    order = np.argsort(y, kind="stable")
    bin_starts = np.flatnonzero(np.diff(is_rare[order])) + 1
    bins = np.split(order, bin_starts)
    size = round(len(y) / len(bins))
    table = np.column_stack([x, y]).astype(np.float64)
    two_valued = ((table == table.min(0)) | (table == table.max(0))).all(0)  # one-hot columns, flags, constants
    copies = []
    invented = [table[:0]]
    origins = [np.zeros(0, np.int64)]
    for rows in bins:
        copies.append(rows if len(rows) <= size else generator.choice(rows, size, replace=False))
        if len(rows) < size:
            seeds = np.resize(generator.permutation(len(rows)), size - len(rows))
            invented.append(invent(table[rows], seeds, two_valued))
            origins.append(rows[seeds])
    return Resampled(np.concatenate(copies), np.concatenate(invented), np.concatenate(origins))
