"""The DataModule of our own ensembles, which take row numbers and gather their batches themselves."""

import copy
import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import torch
from torch import Tensor
from torch.utils.data import TensorDataset

from paris_lightning.contracts import Split
from paris_lightning.training.datamodule import PrunableDataModule

CHUNK_ROWS = 8192
MAX_VALIDATION_ROWS = 32_768
"""A cross-fitted member picks its best epoch on an even sample of its held-out rows, of at most this size."""


class MemberOrders:
    """An epoch's row numbers, shuffled for each member on its own, as tensors (members, rows).

    Args:
        rows: each member's training rows. A member with fewer than the others repeats some.
        length: how many rows of each member a tensor holds.
    """

    def __init__(self, rows: list[np.ndarray], length: int, seed: Sequence[int]) -> None:
        self.rows = rows
        self.length = length
        self.generators = [np.random.default_rng([*seed, member]) for member in range(len(rows))]
        self.size = max(map(len, self.rows))

    def __len__(self) -> int:
        return math.ceil(self.size / self.length)

    def __iter__(self) -> Iterator[Tensor]:
        pairs = zip(self.generators, self.rows, strict=True)
        orders = np.stack([np.resize(generator.permutation(rows), self.size) for generator, rows in pairs])
        yield from torch.from_numpy(orders).split(self.length, dim=1)


class Slices:
    """Consecutive batches cut straight from a TensorDataset."""

    def __init__(self, dataset: TensorDataset, positions: np.ndarray | None, length: int) -> None:
        self.dataset = dataset
        rows = torch.arange(len(dataset)) if positions is None else torch.tensor(positions)
        self.parts = rows.split(length)

    def __len__(self) -> int:
        return len(self.parts)

    def __iter__(self) -> Iterator[tuple[Tensor, ...]]:
        return (self.dataset[rows] for rows in self.parts)


class Batches:
    """Wraps a sequence of batches, which Lightning would otherwise take for several loaders."""

    def __init__(self, batches: Sequence[Tensor]) -> None:
        self.batches = batches

    def __len__(self) -> int:
        return len(self.batches)

    def __iter__(self) -> Iterator[Tensor]:
        return iter(self.batches)


@dataclass(frozen=True)
class Draw:
    """What a sampler drew for a member."""

    rows: np.ndarray
    """Positions in `train_set`, which may repeat. Invented rows follow the real ones there."""
    origins: np.ndarray
    """For each, the position of the real row that it is, or that it was made from."""


class StackedDataModule(PrunableDataModule):
    """TensorDatasets of (x, y), or of (x, y, weights) where the user weights the rows.

    With `draws`, one for each member, `kept` holds only real rows. A member trains on what was drawn from those.
    """

    gives_row_numbers = True
    steps_per_batch = 64  # one of Lightning's batches carries many steps, which spreads its overhead

    def __init__(self, *arguments: Any, members: int, seed: int, **options: Any) -> None:
        super().__init__(*arguments, **options)
        self.members = members
        self.seed = seed
        self.cycle = 0
        self.draws: Sequence[Draw] = ()
        self.is_resampled = False

    def use_draws(self, draws: Sequence[Draw], real_rows: int) -> None:
        """Train on `draws`. Only the first `real_rows` of `train_set` can be pruned."""
        self.draws = draws
        self.kept = self.unpruned = np.arange(real_rows)
        changed = (not np.array_equal(np.sort(draw.rows), self._kept_of(member)) for member, draw in enumerate(draws))
        self.is_resampled = any(changed)

    def _kept_of(self, member: int) -> np.ndarray:
        """The member's real training rows that are left."""
        return self.kept

    def _epoch_of(self, member: int) -> np.ndarray:
        """The rows of one of the member's epochs."""
        kept = self._kept_of(member)
        if not self.draws:
            return kept
        draw = self.draws[member]
        drawn = draw.rows[np.isin(draw.origins, kept, kind="table")]
        return drawn if len(drawn) else kept

    def without(self, positions: Sequence[int] | np.ndarray) -> Self:
        pruned = super().without(positions)
        pruned.cycle = self.cycle + 1  # new batch orders, even if nothing was deleted
        return pruned

    @property
    def has_user_weights(self) -> bool:
        return len(self.train_set.tensors) > 2

    @property
    def epoch_rows(self) -> int:
        return self.train_dataloader().size

    def train_dataloader(self) -> MemberOrders:
        rows = [self._epoch_of(member) for member in range(self.members)]
        return MemberOrders(rows, self.batch_size * self.steps_per_batch, (self.seed, self.cycle))

    def val_dataloader(self) -> Iterable:
        return self.in_order(self.val_set)

    def in_order(self, dataset: Any, positions: np.ndarray | None = None) -> Iterable:
        return Slices(dataset, positions, CHUNK_ROWS)


class CrossFitDataModule(StackedDataModule):
    """Each member trains on its own part of `train_set`, and validates on the rows that it holds out.

    Attributes:
        steers: a mask of the rows that may steer the pruning where they are held out.
    """

    def __init__(self, rows: TensorDataset, batch_size: int, splits: Sequence[Split], **options: Any) -> None:
        super().__init__(rows, rows, batch_size, members=len(splits), **options)
        self.splits = splits
        self.steers = np.ones(len(rows), bool)
        self.held = np.unique(np.concatenate([held for _, held in splits]))

    def _kept_of(self, member: int) -> np.ndarray:
        """The member's training rows that are left, or all of them if pruning would leave it none."""
        train, _ = self.splits[member]
        kept = train[np.isin(train, self.kept, kind="table")]
        return kept if len(kept) else train

    def train_dataloader(self) -> MemberOrders:
        """The last batch is filled up by repeats: a step on a few left-over rows is as long as any other, and noisy."""
        orders = super().train_dataloader()
        if orders.size > self.batch_size:
            orders.size = math.ceil(orders.size / self.batch_size) * self.batch_size
        return orders

    def val_dataloader(self) -> Iterable:
        """The members' held-out row numbers, as tensors (members, rows). The shorter lines are padded with -1."""
        samples = []
        for _, held in self.splits:
            stride = len(held) // MAX_VALIDATION_ROWS + 1
            samples.append(torch.from_numpy(held[::stride].copy()))
        padded = torch.nn.utils.rnn.pad_sequence(samples, batch_first=True, padding_value=-1)
        return Batches(padded.split(CHUNK_ROWS, dim=1))

    def for_member(self, member: int) -> StackedDataModule:
        """The rows as that member sees them, for pruning."""
        view = copy.copy(self)
        train, held = self.splits[member]
        steering = held[self.steers[held]]
        if not len(steering):
            steering = held
        view.kept = self._kept_of(member)
        view.unpruned = train
        view.steer_set = TensorDataset(*self.train_set[steering])
        return view

    def out_of_fold(self, module: Any) -> tuple[np.ndarray, np.ndarray]:
        """Predict each of the rows `held` by the k members that held it out.

        Returns:
            Their mean prediction, and its excess variance s² (1/k - 1/members): how much more this mean varies than
            the whole ensemble's. s² is the variance of the other members' predictions for the row.
        """
        held_out = np.zeros((self.members, len(self.train_set)), bool)
        for member, (_, held) in enumerate(self.splits):
            held_out[member, held] = True
        x = self.train_set.tensors[0][self.held]
        held_out = held_out[:, self.held]
        outputs = module.member_predictions(x)
        held_counts = held_out.sum(0)
        held_mean = (outputs * held_out).sum(0) / held_counts

        is_other = ~held_out
        other_counts = np.maximum(self.members - held_counts, 1)
        other_mean = (outputs * is_other).sum(0) / other_counts
        deviations = (outputs - other_mean) * is_other
        variance = (deviations**2).sum(0) / np.maximum(other_counts - 1, 1)
        return held_mean, variance * (1 / held_counts - 1 / self.members)
