"""A DataModule that can hand on a copy of itself with fewer training rows."""

import copy
from collections.abc import Iterable, Sequence
from typing import Any, Self

import numpy as np
from pytorch_lightning import LightningDataModule
from torch.utils.data import DataLoader, Subset

from paris_lightning import moves
from paris_lightning.errors import UserError, whole


class PrunableDataModule(LightningDataModule):
    """Any two map-style Datasets of (x, y), of which the training set can lose rows.

    Args:
        train_set: the rows to prune.
        val_set: the rows that your module validates on.
        batch_size: for both.
        steer_set: the rows whose error steers the pruning; `val_set` if not given.
        weights: one for each row of `train_set`, if your loss weights them. They weight the ridge head.
        **loader_options: passed to every DataLoader, such as `num_workers` or `collate_fn`.

    Attributes:
        kept: the positions in `train_set` that are left, ascending.
    """

    def __init__(
        self,
        train_set: Any,
        val_set: Any,
        batch_size: int = 256,
        *,
        steer_set: Any = None,
        weights: Any = None,
        **loader_options: Any,
    ) -> None:
        super().__init__()
        self.train_set, self.val_set = train_set, val_set
        self.steer_set = val_set if steer_set is None else steer_set
        for name in ("train_set", "val_set", "steer_set"):
            dataset = getattr(self, name)
            if not (hasattr(dataset, "__len__") and hasattr(dataset, "__getitem__") and len(dataset)):
                raise UserError(f"{name} must be a Dataset with a length and at least one row, not a DataLoader")
        self.weights = None if weights is None else np.asarray(weights, np.float64)
        if self.weights is not None and self.weights.shape != (len(train_set),):
            raise UserError(f"weights must hold one number for each of the {len(train_set)} rows of train_set")
        self.batch_size = whole("batch_size", batch_size)
        self.shuffle, self.drop_last = loader_options.pop("shuffle", True), loader_options.pop("drop_last", False)
        self.loader_options = loader_options
        self.kept = self.unpruned = np.arange(len(train_set))

    def without(self, positions: Sequence[int] | np.ndarray) -> Self:
        """A new DataModule that lacks these positions of `train_set`. This one is untouched."""
        pruned = copy.copy(self)
        pruned.trainer, pruned.kept = None, self.kept[~np.isin(self.kept, positions)]
        return pruned

    def train_dataloader(self) -> Iterable:
        # Pruning can leave a last batch of one row, on which batch norm fails.
        left_over = len(self.kept) % self.batch_size
        drop_last = len(self.kept) > self.batch_size and (self.drop_last or left_over == 1)
        rows = Subset(self.train_set, self.kept.tolist())
        return DataLoader(rows, self.batch_size, self.shuffle, drop_last=drop_last, **self.loader_options)

    def val_dataloader(self) -> Iterable:
        return DataLoader(self.val_set, self.batch_size, **self.loader_options)

    def in_order(self, dataset: Any, positions: np.ndarray | None = None) -> Iterable:
        """Batches of the dataset's rows at `positions` (all if None): unshuffled, none dropped."""
        rows = dataset if positions is None else Subset(dataset, positions.tolist())
        return DataLoader(rows, self.batch_size, **self.loader_options)


__getattr__ = moves.forwarding(__name__)
