"""Restricting a user's own sampler to the rows that pruning has left."""

import itertools
from collections.abc import Iterable, Iterator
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
        self.places = {row: place for place, row in enumerate(kept.tolist())}
        self.batches = batches
        self.length = len(self._draw())

    def _draw(self) -> list:
        """Draw an epoch: its positions in `kept`, or its batches of them."""
        if not self.batches:
            return self._places_of(self.sampler)
        batches = map(self._places_of, self.sampler)
        return [batch for batch in batches if batch]

    def _places_of(self, rows: Iterable) -> list[int]:
        return [self.places[row] for row in map(int, rows) if row in self.places]

    def __len__(self) -> int:
        return self.length

    def __iter__(self) -> Iterator:
        return itertools.islice(itertools.cycle(self._draw()), self.length)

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

    def _draw(self) -> list:
        processes = distributed.get_world_size()
        draws: list = [None] * processes
        distributed.all_gather_object(draws, super()._draw())
        first_rows = set(itertools.chain.from_iterable(draws[0]))
        second_rows = set(itertools.chain.from_iterable(draws[1]))
        is_sharded = len(first_rows & second_rows) <= len(first_rows) / 2
        batches = list(itertools.chain.from_iterable(draws)) if is_sharded else draws[0]
        shortfall = -len(batches) % processes
        padded = batches + batches[:1] * shortfall
        return padded[distributed.get_rank() :: processes]


class OpaqueLoader:
    """A loader that Lightning leaves as it is. It would rebuild a DataLoader around a sampler of its own."""

    def __init__(self, loader: Any) -> None:
        self.loader = loader
        self.sampler = loader.batch_sampler  # Lightning calls its `set_epoch`

    def __len__(self) -> int:
        return len(self.loader)

    def __iter__(self) -> Iterator:
        return iter(self.loader)


def rows_of(sampler: Any) -> np.ndarray | None:
    """The rows of a sampler that draws from a fixed part of its dataset, as one that makes a split does."""
    rows = sampler if isinstance(sampler, list | range | np.ndarray) else getattr(sampler, "indices", None)
    return None if rows is None else np.unique(np.asarray(rows, np.int64))
