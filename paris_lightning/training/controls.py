"""The simple alternatives that could explain a gain from pruning, for `run_cycles(controls=True)`."""

import copy
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import torch
from pytorch_lightning import LightningModule, Trainer
from torch import Tensor, nn
from torch.utils.data import ConcatDataset, Subset

from paris_lightning.errors import UserError
from paris_lightning.training import signals
from paris_lightning.training.callback import PARISCallback
from paris_lightning.training.datamodule import PrunableDataModule
from paris_lightning.training.stacked import StackedDataModule


class LinearlyMapped(nn.Module):
    """A module's output times a slope, plus an intercept. It returns what the module does.

    Of a module that returns several values, the output of the layer `head` is mapped.
    """

    slope: Tensor
    intercept: Tensor

    def __init__(
        self, module: nn.Module, predictions: np.ndarray, targets: np.ndarray, head: str | None = None
    ) -> None:
        """Each output is fitted to its target by least squares."""
        super().__init__()
        predictions = predictions.reshape(len(targets), -1)
        targets = targets.reshape(len(targets), -1)
        centred = predictions - predictions.mean(0)
        sum_of_squares = np.square(centred).sum(0).clip(min=1e-300)  # a constant output gets a slope of 0
        slope = (centred * targets).sum(0) / sum_of_squares
        intercept = targets.mean(0) - slope * predictions.mean(0)
        self.module = module
        self.head = head
        dtype = next((weight.dtype for weight in module.parameters()), torch.float32)  # Apple's MPS has no float64
        self.register_buffer("slope", torch.tensor(slope, dtype=dtype))
        self.register_buffer("intercept", torch.tensor(intercept, dtype=dtype))

    def map_predictions(self, predictions: np.ndarray) -> np.ndarray:
        return predictions * self.slope.cpu().double().numpy() + self.intercept.cpu().double().numpy()

    def forward(self, *inputs: Any, **named: Any) -> Any:
        if self.head is None:
            return self._map(self.module(*inputs, **named))
        head = self.module.get_submodule(self.head)
        with head.register_forward_hook(lambda _, __, outputs: self._map(outputs)):
            return self.module(*inputs, **named)

    def _map(self, outputs: Tensor) -> Tensor:
        return outputs * self.slope.to(outputs) + self.intercept.to(outputs)


def check_controls(paris: PARISCallback, data: PrunableDataModule) -> None:
    if paris.classes or isinstance(data, StackedDataModule):
        raise UserError("controls=True is for your own module with numeric targets. Leave it out")


def fit_controls(
    unpruned: LightningModule,
    data: PrunableDataModule,
    paris: PARISCallback,
    trainer: Callable[[], Trainer],
    counts: Sequence[int],
    restart: Callable[[nn.Module], None],
) -> dict[str, nn.Module]:
    """Each control starts from a copy of the module of cycle 0, and trains as often as the chosen cycle did.

    Args:
        counts: how many rows went before each later cycle, up to the chosen one.
        restart: is called before each fit, and may draw new weights.
    """

    def train(rows_by_cycle: list[PrunableDataModule]) -> LightningModule:
        module = copy.deepcopy(unpruned)
        for rows in rows_by_cycle:
            restart(module)
            fitter: Any = trainer()
            fitter.callbacks = [held for held in fitter.callbacks if not isinstance(held, PARISCallback)]
            signals.fit(fitter, module, rows)
        return module

    reader = paris.reader(unpruned, data)
    order = np.random.default_rng([paris.seed, 2]).permutation(data.kept)
    randomly_pruned = [data.without(order[:count]) for count in np.cumsum(counts, dtype=int)]
    return {
        "no pruning": train([data] * len(counts)),
        "random pruning": train(randomly_pruned),
        "linear map": LinearlyMapped(unpruned, *reader.predictions(data.steer_set), reader.predicting_layer()),
        "trusted rows added": train([_with_trusted_rows(data)] * max(len(counts), 1)),
    }


def _with_trusted_rows(data: PrunableDataModule) -> PrunableDataModule:
    """Join the steering rows to the kept ones. A user's sampler knows only the latter, so a shuffle replaces it."""
    joined = data.without([])
    joined.train_set = ConcatDataset([Subset(data.train_set, data.kept.tolist()), data.steer_set])
    joined.kept = joined.unpruned = np.arange(len(joined.train_set))
    joined.weights = None
    joined.sampler = None
    joined.batch_sampler = None
    joined.shuffle = True
    return joined
