"""A DataModule that can hand on a copy of itself with fewer training rows."""

import copy
import uuid
import weakref
from collections.abc import Iterable, Sequence
from typing import Any, Self

import numpy as np
import torch
from torch.utils.data import DataLoader, DistributedSampler, RandomSampler, SequentialSampler, Subset

from paris_lightning import moves
from paris_lightning.errors import UserError, whole
from paris_lightning.training.packages import DataModule, package_of
from paris_lightning.training.sampling import KeptSampler, rows_of

LOADER_OPTIONS = (
    *("collate_fn", "num_workers", "pin_memory", "timeout", "worker_init_fn", "multiprocessing_context"),
    *("generator", "prefetch_factor", "persistent_workers"),
)
ALIVE: "weakref.WeakValueDictionary[str, PrunableDataModule]" = weakref.WeakValueDictionary()
"""By `token`, so that a process which Lightning spawned can say which one it pruned."""


def _passed_on(name: str) -> Any:
    """The wrapped DataModule's hook, or else the default of the Trainer's own package.

    Lightning would take any other for an override, and call it in place of the LightningModule's.
    """

    def hook(self: "PrunableDataModule") -> Any:
        if self.source is not None:
            self.source.trainer = self.trainer
            return getattr(self.source, name)
        return getattr(package_of(self.trainer).LightningDataModule, name).__get__(self)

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
    on_before_batch_transfer = _passed_on("on_before_batch_transfer")
    transfer_batch_to_device = _passed_on("transfer_batch_to_device")
    on_after_batch_transfer = _passed_on("on_after_batch_transfer")
    test_dataloader = _passed_on("test_dataloader")
    predict_dataloader = _passed_on("predict_dataloader")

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
        self.sampler, self.batch_sampler = (
            loader_options.pop("sampler", None),
            loader_options.pop("batch_sampler", None),
        )
        self.loader_options = self.val_options = loader_options
        drawn = rows_of(self.sampler)
        self.kept = self.unpruned = np.arange(len(train_set)) if drawn is None else drawn
        self._register()

    @classmethod
    def wrap(cls, datamodule: Any, *, steer_set: Any = None, weights: Any = None) -> "PrunableDataModule":
        """Your own LightningDataModule, with its hooks, samplers, collate functions and workers.

        It is prepared and set up for fitting here, once, so that its split stays the same in every cycle.
        """
        datamodule.prepare_data()
        datamodule.setup("fit")
        train, val = (_only_loader(datamodule, name) for name in ("train_dataloader", "val_dataloader"))
        own, sampler = {name: getattr(train, name) for name in LOADER_OPTIONS}, train.sampler
        plain = type(sampler) in (SequentialSampler, RandomSampler) and not getattr(sampler, "replacement", False)
        if train.batch_size is None:
            own["batch_sampler"] = train.batch_sampler
        elif plain and len(sampler) == len(train.dataset):
            own["shuffle"] = isinstance(sampler, RandomSampler)
        else:
            own["sampler"] = sampler
        val_set = val.dataset if (rows := rows_of(val.sampler)) is None else Subset(val.dataset, rows.tolist())
        size = train.batch_size or val.batch_size or 32
        data = cls(train.dataset, val_set, size, steer_set=steer_set, weights=weights, drop_last=train.drop_last, **own)
        data.source, data.val_options = datamodule, {name: getattr(val, name) for name in LOADER_OPTIONS}
        return data

    def _register(self) -> None:
        self.token = uuid.uuid4().hex
        ALIVE[self.token] = self

    def without(self, positions: Sequence[int] | np.ndarray) -> Self:
        """A new DataModule that lacks these positions of `train_set`. This one is untouched."""
        pruned = copy.copy(self)
        pruned.trainer, pruned.kept = None, self.kept[~np.isin(self.kept, positions)]
        pruned._register()
        return pruned

    def setup(self, stage: str) -> None:
        if self.source is not None and stage in ("test", "predict"):
            self.source.setup(stage)

    def train_dataloader(self) -> Iterable:
        rows, options = Subset(self.train_set, self.kept.tolist()), self.loader_options
        if self.batch_sampler is not None:
            return DataLoader(rows, batch_sampler=KeptSampler(self.batch_sampler, self.kept, batches=True), **options)
        own = self.sampler
        sampler: Any = None
        if isinstance(own, DistributedSampler):  # dealt anew, or the processes would get unequal shares
            sampler = DistributedSampler(rows, own.num_replicas, own.rank, own.shuffle, own.seed, own.drop_last)
        elif own is not None:
            sampler = KeptSampler(own, self.kept)
        # Pruning can leave a last batch of one row, on which batch norm fails.
        count = -(-len(rows if sampler is None else sampler) // (self.trainer.world_size if self.trainer else 1))
        drop_last = count > self.batch_size and (self.drop_last or count % self.batch_size == 1)
        shuffle = self.shuffle and sampler is None
        return DataLoader(
            rows, batch_size=self.batch_size, shuffle=shuffle, sampler=sampler, drop_last=drop_last, **options
        )

    def val_dataloader(self) -> Iterable:
        if self.source is not None:
            return self.source.val_dataloader()
        return DataLoader(self.val_set, batch_size=self.batch_size, **self.val_options)

    def in_order(self, dataset: Any, positions: np.ndarray | None = None) -> Iterable:
        """Batches of the dataset's rows at `positions` (all if None): unshuffled, none dropped."""
        rows = dataset if positions is None else Subset(dataset, positions.tolist())
        own = self.loader_options if dataset is self.train_set else self.val_options
        options: dict[str, Any] = own | {"persistent_workers": False}
        return DataLoader(rows, batch_size=self.batch_size, **options)

    def state_dict(self) -> dict[str, Any]:
        own = {} if self.source is None else self.source.state_dict()
        return {"kept": torch.tensor(self.kept), "rows": len(self.train_set), "source": own}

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


def _only_loader(datamodule: Any, name: str) -> Any:
    try:
        loader = getattr(datamodule, name)()
    except Exception as error:
        raise UserError(f"PARIS needs {type(datamodule).__name__}.{name}(), which fails: {error}") from error
    loader = loader[0] if isinstance(loader, list | tuple) and len(loader) == 1 else loader
    if not isinstance(loader, DataLoader) or (loader.batch_size is None and loader.batch_sampler is None):
        raise UserError(f"{name}() must give one DataLoader that batches its rows. Or pass the Datasets themselves")
    return loader


__getattr__ = moves.forwarding(__name__)
