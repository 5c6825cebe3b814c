"""A DataModule that can hand on a copy of itself with fewer training rows."""

import copy
import math
import os
import uuid
import weakref
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, Self

import numpy as np
import torch
from torch.utils.data import DataLoader, DistributedSampler, Subset

from paris_lightning.errors import UserError, whole
from paris_lightning.training.packages import DataModule, package_of
from paris_lightning.training.sampling import KeptSampler, OpaqueLoader, ShardedBatches, rows_of
from paris_lightning.training.wrapped import Wrapped

LAZY_ATTRIBUTES = (
    "train_set",
    "val_set",
    "steer_set",
    "weights",
    "batch_size",
    "kept",
    "unpruned",
    "loader_options",
    "val_options",
    "shuffle",
    "drop_last",
    "sampler",
    "batch_sampler",
)
"""Reading one of these sets a wrapped DataModule up, if Lightning has not done so yet."""
BY_TOKEN: "weakref.WeakValueDictionary[str, PrunableDataModule]" = weakref.WeakValueDictionary()
"""Every live DataModule by its `token`, so that a process which Lightning spawned can say which one it pruned."""


def _delegate(name: str) -> Any:
    """Make a property that gives the wrapped DataModule's hook, or else the default of the Trainer's own package.

    Lightning would take any other for an override, and call it in place of the LightningModule's.
    """

    def hook(self: "PrunableDataModule") -> Any:
        if self.source is not None:
            self.source.trainer = self.trainer
            return getattr(self.source, name)
        default = getattr(package_of(self.trainer).LightningDataModule, name)
        return default.__get__(self)  # bound to this DataModule

    return property(hook)


class PrunableDataModule(DataModule):
    """Any two map-style Datasets, of which the training set can lose rows. `wrap` makes one from your own DataModule.

    Args:
        train_set: the rows to prune.
        val_set: the rows that your module validates on.
        batch_size: for both.
        steer_set: the rows whose error steers the pruning; `val_set` if not given.
        weights: one for each row of `train_set`, if your loss weights them. They weight the ridge head.
        **loader_options: passed to every DataLoader, such as `num_workers` or `collate_fn`. `shuffle`, `drop_last`,
            `sampler` and `batch_sampler` are for training alone; a sampler draws from all of `train_set`.

    Attributes:
        kept: the positions in `train_set` that are left, ascending.
    """

    source: Any = None
    _wrapped: Wrapped | None = None
    _given: dict[str, Any]
    on_before_batch_transfer = _delegate("on_before_batch_transfer")
    transfer_batch_to_device = _delegate("transfer_batch_to_device")
    on_after_batch_transfer = _delegate("on_after_batch_transfer")
    test_dataloader = _delegate("test_dataloader")
    predict_dataloader = _delegate("predict_dataloader")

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
        self.train_set = train_set
        self.val_set = val_set
        self.steer_set = val_set if steer_set is None else steer_set
        for name in ("train_set", "val_set", "steer_set"):
            dataset = getattr(self, name)
            if not (hasattr(dataset, "__len__") and hasattr(dataset, "__getitem__") and len(dataset)):
                raise UserError(f"{name} must be a Dataset with a length and at least one row, not a DataLoader")
        self.weights = None if weights is None else np.asarray(weights, np.float64)
        if self.weights is not None and self.weights.shape != (len(train_set),):
            raise UserError(f"weights must hold one number for each of the {len(train_set)} rows of train_set")
        self.batch_size = whole("batch_size", batch_size)
        self.shuffle = loader_options.pop("shuffle", True)
        self.drop_last = loader_options.pop("drop_last", False)
        self.sampler = loader_options.pop("sampler", None)
        self.batch_sampler = loader_options.pop("batch_sampler", None)
        self.loader_options = self.val_options = loader_options
        drawn = rows_of(self.sampler)
        self.kept = self.unpruned = np.arange(len(train_set)) if drawn is None else drawn
        self._register()

    @classmethod
    def wrap(cls, datamodule: Any, *, steer_set: Any = None, weights: Any = None) -> "PrunableDataModule":
        """Your own LightningDataModule, with its hooks, samplers, collate functions and workers.

        The Trainer prepares it and sets it up as it would without PARIS, and its split stays the same in every cycle.
        If you ask for its rows before that, it is set up then, with no Trainer.
        """
        data = cls.__new__(cls)
        DataModule.__init__(data)
        data.source = datamodule
        data._wrapped = Wrapped(datamodule)
        data._given = {"steer_set": steer_set, "weights": weights}
        data.prepare_data_per_node = getattr(datamodule, "prepare_data_per_node", True)
        data._register()
        return data

    def __getattr__(self, name: str) -> Any:
        if name not in LAZY_ATTRIBUTES or self._wrapped is None:
            raise AttributeError(f"{type(self).__name__!r} object has no attribute {name!r}")
        if os.environ.get("LOCAL_RANK", "0") == "0":
            self._wrapped.prepare(self.trainer)
        self._open(self._wrapped)
        return vars(self)[name]

    def _open(self, wrapped: Wrapped) -> None:
        """Set the wrapped DataModule up and take over its datasets and options. Deleted rows stay deleted."""
        parts, val_options = wrapped.open(self.trainer)
        if vars(self).get("_parts") is parts:
            return
        before = dict(vars(self))
        PrunableDataModule.__init__(self, **parts, **self._given)
        if "kept" in before:
            earlier_split = _split_signature(before["train_set"], before["unpruned"])
            if _split_signature(self.train_set, self.unpruned) != earlier_split:
                raise UserError("setup() gave other training rows than before teardown(). Seed its split")
        for name in ("trainer", "token", "kept", "prepare_data_per_node"):  # `__init__` has reset these
            if name in before:
                setattr(self, name, before[name])
        self._parts = parts
        self.val_options = val_options

    @contextmanager
    def held_open(self) -> Iterator[None]:
        """A wrapped DataModule is torn down at the end of this, and not after each fit within it."""
        if self._wrapped is None:
            yield
            return
        self._wrapped.held = True
        try:
            yield
        finally:
            self._wrapped.held = False
            self._wrapped.close()

    def _register(self) -> None:
        self.token = uuid.uuid4().hex
        BY_TOKEN[self.token] = self

    @property
    def kept_weights(self) -> np.ndarray | None:
        """The `weights` of the rows that are left."""
        return None if self.weights is None else self.weights[self.kept]

    def without(self, positions: Sequence[int] | np.ndarray) -> Self:
        """A new DataModule that lacks these positions of `train_set`. This one is untouched."""
        kept = self.kept[~np.isin(self.kept, positions)]
        pruned = copy.copy(self)
        pruned.trainer = None
        pruned.kept = kept
        pruned._register()
        return pruned

    def prepare_data(self) -> None:
        if self._wrapped:
            self._wrapped.prepare(self.trainer)

    def setup(self, stage: str) -> None:
        if self._wrapped and stage in ("fit", "validate"):
            self._open(self._wrapped)
        elif self.source is not None:
            self.source.trainer = self.trainer
            self.source.setup(stage)

    def teardown(self, stage: str) -> None:
        if self._wrapped and stage in ("fit", "validate"):
            self._wrapped.close()
        elif self.source is not None:
            self.source.teardown(stage)

    def on_exception(self, exception: BaseException) -> None:
        if self.source is not None:
            self.source.on_exception(exception)

    def train_dataloader(self) -> Iterable:
        rows = Subset(self.train_set, self.kept.tolist())
        options = self.loader_options
        if self.batch_sampler is not None and self._world_size > 1:
            sharded = ShardedBatches(self.batch_sampler, self.kept)
            return OpaqueLoader(DataLoader(rows, batch_sampler=sharded, **options))
        if self.batch_sampler is not None:
            return DataLoader(rows, batch_sampler=KeptSampler(self.batch_sampler, self.kept, batches=True), **options)

        sampler = self._sampler_of(rows)
        epoch_rows = len(rows if sampler is None else sampler)
        rows_per_process = math.ceil(epoch_rows / self._world_size)
        ends_in_one_row = rows_per_process % self.batch_size == 1  # pruning can cause that, and batch norm fails on it
        drop_last = rows_per_process > self.batch_size and (self.drop_last or ends_in_one_row)
        shuffle = self.shuffle and sampler is None
        return DataLoader(
            rows, batch_size=self.batch_size, shuffle=shuffle, sampler=sampler, drop_last=drop_last, **options
        )

    @property
    def _world_size(self) -> int:
        return 1 if self.trainer is None else self.trainer.world_size

    def _sampler_of(self, rows: Subset) -> Any:
        """The user's sampler, if there is one, restricted to the kept `rows`."""
        given = self.sampler
        if given is None:
            return None
        if not isinstance(given, DistributedSampler):
            return KeptSampler(given, self.kept)
        # The kept rows are sharded anew, or the processes would get unequal shares.
        options: dict[str, Any] = {"shuffle": given.shuffle, "seed": given.seed, "drop_last": given.drop_last}
        if self.trainer is not None and self.trainer.world_size > 1:
            return DistributedSampler(rows, self.trainer.world_size, self.trainer.global_rank, **options)
        return DistributedSampler(rows, given.num_replicas, given.rank, **options)

    def val_dataloader(self) -> Iterable:
        if self.source is not None:
            return self.source.val_dataloader()
        return DataLoader(self.val_set, batch_size=self.batch_size, **self.val_options)

    def in_order(self, dataset: Any, positions: np.ndarray | None = None) -> Iterable:
        """Batches of the dataset's rows at `positions` (all if None): unshuffled, none dropped."""
        rows = dataset if positions is None else Subset(dataset, positions.tolist())
        given = self.loader_options if dataset is self.train_set else self.val_options
        options: dict[str, Any] = given | {"persistent_workers": False}
        return DataLoader(rows, batch_size=self.batch_size, **options)

    def state_dict(self) -> dict[str, Any]:
        source_state = {} if self.source is None else self.source.state_dict()
        return {"kept": torch.tensor(self.kept), "rows": len(self.train_set), "source": source_state}

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        """Rows that either the checkpoint or this DataModule lacks stay deleted."""
        if state_dict["rows"] != len(self.train_set):
            raise UserError(
                f"the checkpoint was pruned from {state_dict['rows']:,} rows, and there are {len(self.train_set):,}. "
                "Resume with the same rows, or load the weights alone"
            )
        self.kept = np.intersect1d(self.kept, state_dict["kept"].cpu().numpy())
        if self.source is not None and state_dict["source"]:
            self.source.load_state_dict(state_dict["source"])


def _split_signature(dataset: Any, rows: np.ndarray) -> tuple:
    """A value that differs between two different training splits."""
    indices = list(map(int, dataset.indices)) if isinstance(dataset, Subset) else None
    return len(dataset), rows.tolist(), indices
