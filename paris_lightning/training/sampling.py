"""Restricting a user's own sampler to the rows that pruning has left."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from torch import distributed
from torch.utils.data import Sampler


class KeptSampler(Sampler):
    """What `sampler` draws from the whole set, less the deleted rows, as positions in `kept`.

    Every epoch is as long as the first, as Lightning expects. With `batches`, it is a batch sampler.
    """

    def __init__(self, sampler: Any, kept: np.ndarray, batches: bool = False) -> None:
        self.sampler = sampler
        self.places = {row: k for k, row in enumerate(kept.tolist())}
        self.batches = batches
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
        for sampler in (self.sampler, getattr(self.sampler, "sampler", ())):
            if hasattr(sampler, "set_epoch"):
                sampler.set_epoch(epoch)


class ShardedBatches(KeptSampler):
    """A `KeptSampler` for a batch sampler under DDP, which gives every process equally many batches.

    If the processes draw mostly different rows, the sampler has sharded them itself, and all their batches are
    pooled. Otherwise the first process's batches are shared out.
    """

    def __init__(self, sampler: Any, kept: np.ndarray) -> None:
        super().__init__(sampler, kept, batches=True)

    def _drawn(self) -> list:
        draws: list = [None] * distributed.get_world_size()
        distributed.all_gather_object(draws, super()._drawn())
        first, second = ({row for batch in draw for row in batch} for draw in draws[:2])
        batches = draws[0] if len(first & second) > len(first) / 2 else [batch for draw in draws for batch in draw]
        padding = batches[:1] * (-len(batches) % len(draws))
        return (batches + padding)[distributed.get_rank() :: len(draws)]


class OpaqueLoader:
    """A loader that Lightning leaves as it is. It would rebuild a DataLoader around a sampler of its own."""

    def __init__(self, loader: Any) -> None:
        self.loader, self.sampler = loader, loader.batch_sampler  # which Lightning tells the epoch

    def __len__(self) -> int:
        return len(self.loader)

    def __iter__(self) -> Iterator:
        return iter(self.loader)


def rows_of(sampler: Any) -> np.ndarray | None:
    """The rows of a sampler that draws from a fixed part of its dataset, as one that makes a split does."""
    rows = sampler if isinstance(sampler, list | range | np.ndarray) else getattr(sampler, "indices", None)
    return None if rows is None else np.unique(np.asarray(rows, np.int64))
