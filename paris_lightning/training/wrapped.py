"""A user's own DataModule, kept to Lightning's contract across many fits."""

import random
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import torch
from torch.utils.data import DataLoader, RandomSampler, SequentialSampler, Subset

from paris_lightning.errors import UserError
from paris_lightning.training.packages import is_overridden
from paris_lightning.training.sampling import rows_of

LOADER_OPTIONS = (
    "collate_fn",
    "num_workers",
    "pin_memory",
    "timeout",
    "worker_init_fn",
    "multiprocessing_context",
    "generator",
    "prefetch_factor",
    "persistent_workers",
)
FALLBACK_BATCH_SIZE = 32
"""For reading rows in order, where both of the user's loaders have batch samplers."""


class Wrapped:
    """Calls a user's DataModule's `setup` once, and again only after its `teardown`. All pruned copies share one.

    Every `setup` starts from the random states at the time of wrapping, so all processes and fits get the same
    split.
    """

    def __init__(self, datamodule: Any) -> None:
        self.datamodule = datamodule
        self.states = _random_states()
        self.prepared = False
        self.held = False
        self.parts: tuple[dict[str, Any], dict[str, Any]] | None = None
        """While it is set up: the arguments of a `PrunableDataModule`, and the validation loader's options."""

    def prepare(self, trainer: Any) -> None:
        if not self.prepared:
            self.datamodule.trainer = trainer
            self.prepared = True
            self.datamodule.prepare_data()

    def open(self, trainer: Any) -> tuple[dict[str, Any], dict[str, Any]]:
        """Set the DataModule up, unless it is, and return its `parts`."""
        self.datamodule.trainer = trainer
        if self.parts is None:
            with _using_random_states(self.states):
                self.datamodule.setup("fit")
                self.parts = _read_loaders(self.datamodule)
        return self.parts

    def close(self) -> None:
        if self.parts is not None and not self.held and is_overridden(self.datamodule.teardown):
            self.parts = None
            self.datamodule.teardown("fit")


def _random_states() -> tuple:
    return torch.get_rng_state().numpy(), np.random.get_state(), random.getstate()


def _set_random_states(states: tuple) -> None:
    torch_state, numpy_state, python_state = states
    torch.set_rng_state(torch.from_numpy(torch_state))
    np.random.set_state(numpy_state)
    random.setstate(python_state)


@contextmanager
def _using_random_states(states: tuple) -> Iterator[None]:
    before = _random_states()
    _set_random_states(states)
    try:
        yield
    finally:
        _set_random_states(before)


def _read_loaders(datamodule: Any) -> tuple[dict[str, Any], dict[str, Any]]:
    """Read the arguments of a `PrunableDataModule`, and the validation options, off the user's DataLoaders."""
    train = _only_loader(datamodule, "train_dataloader")
    val = _only_loader(datamodule, "val_dataloader")
    arguments = {name: getattr(train, name) for name in (*LOADER_OPTIONS, "drop_last")}
    sampler = train.sampler
    plain = type(sampler) in (SequentialSampler, RandomSampler) and not getattr(sampler, "replacement", False)
    if train.batch_size is None:
        arguments["batch_sampler"] = train.batch_sampler
    elif plain and len(sampler) == len(train.dataset):
        arguments["shuffle"] = isinstance(sampler, RandomSampler)
    else:
        arguments["sampler"] = sampler
    val_rows = rows_of(val.sampler)
    val_set = val.dataset if val_rows is None else Subset(val.dataset, val_rows.tolist())
    arguments |= {
        "train_set": train.dataset,
        "val_set": val_set,
        "batch_size": train.batch_size or val.batch_size or FALLBACK_BATCH_SIZE,
    }
    return arguments, {name: getattr(val, name) for name in LOADER_OPTIONS}


def _only_loader(datamodule: Any, name: str) -> Any:
    try:
        loader = getattr(datamodule, name)()
    except Exception as error:
        raise UserError(f"PARIS needs {type(datamodule).__name__}.{name}(), which fails: {error}") from error
    if isinstance(loader, list | tuple) and len(loader) == 1:
        loader = loader[0]
    if not isinstance(loader, DataLoader) or (loader.batch_size is None and loader.batch_sampler is None):
        raise UserError(f"{name}() must give one DataLoader that batches its rows. Or pass the Datasets themselves")
    return loader
