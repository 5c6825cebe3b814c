"""A user's own sampler, held to the rows that are left."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from torch.utils.data import Sampler


class KeptSampler(Sampler):
    """What `sampler` draws from the whole set, less the deleted rows, as positions in `kept`.

    Every epoch is as long as the first, as Lightning expects. With `batches`, it is a batch sampler.
    """

    def __init__(self, sampler: Any, kept: np.ndarray, batches: bool = False) -> None:
        self.sampler, self.places, self.batches = sampler, {row: k for k, row in enumerate(kept.tolist())}, batches
        self.length = len(self._drawn())

    def _drawn(self) -> list:
        if not self.batches:
            return [self.places[row] for row in map(int, self.sampler) if row in self.places]
        batches = ([self.places[row] for row in map(int, batch) if row in self.places] for batch in self.sampler)
        return [batch for batch in batches if batch]

    def __len__(self) -> int:
        return self.length

    def __iter__(self) -> Iterator:
        drawn = self._drawn()
        return (drawn[place % len(drawn)] for place in range(self.length if drawn else 0))

    def set_epoch(self, epoch: int) -> None:
        if hasattr(self.sampler, "set_epoch"):
            self.sampler.set_epoch(epoch)


def rows_of(sampler: Any) -> np.ndarray | None:
    """The rows of a sampler that draws from a fixed part of its dataset, as one that makes a split does."""
    rows = sampler if isinstance(sampler, list | range | np.ndarray) else getattr(sampler, "indices", None)
    return None if rows is None else np.unique(np.asarray(rows, np.int64))
