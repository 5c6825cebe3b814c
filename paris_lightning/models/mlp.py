"""The LightningModule: an ensemble of MLPs that train side by side and stop one by one."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np
import torch
from pytorch_lightning import LightningModule
from torch import Tensor, nn

from paris_lightning.errors import SettingError, UserError, number, whole
from paris_lightning.models.losses import MSE
from paris_lightning.models.stack import Stack, pack, with_ones

PRECISIONS = {"32-true": torch.float32, "bf16-mixed": torch.bfloat16, "64-true": torch.float64}


class EnsembleMLP(LightningModule):
    """ReLU networks with their own initial weights, batch order, early stopping and best weights.

    Training happens on a working copy (`Stack`). The module's parameters always hold each member's
    best weights of the current fit, judged by plain validation MSE, so nothing has to be restored.

    Args:
        patience: a member stops after this many epochs without improving.
        min_gain: the share by which its MSE must fall to count as improving.
        averaging: validate and keep a moving average of the weights over this many steps; 0 is off.
        lr_drops: once all have stopped, go on from the best weights at a quarter of the learning rate,
            this many times. Later fits keep the lowered rate.
    """

    def __init__(
        self,
        n_inputs: int,
        *,
        hidden: Sequence[int] = (100, 100, 50),
        ensemble_size: int = 20,
        lr: float = 2e-3,
        patience: int = 8,
        min_gain: float = 0.0,
        averaging: float = 0.0,
        lr_drops: int = 0,
        seed: int = 0,
        loss: MSE | None = None,
    ) -> None:
        super().__init__()
        if not isinstance(hidden, Sequence) or not hidden:
            raise SettingError("hidden", "a list of layer widths, such as [100,100,50]", hidden)
        widths = [int(n_inputs), *(whole("hidden", width) for width in hidden), 1]
        self.ensemble_size, self.seed = whole("ensemble_size", ensemble_size), whole("seed", seed, 0)
        self.lr, self.patience = number("lr", lr), whole("patience", patience)
        self.min_gain = number("min_gain", min_gain, zero=True)
        self.averaging, self.lr_drops = number("averaging", averaging, zero=True), whole("lr_drops", lr_drops, 0)
        names = ("ensemble_size", "lr", "patience", "min_gain", "averaging", "lr_drops", "seed")
        plain = {"n_inputs": widths[0], "hidden": widths[1:-1], **{name: getattr(self, name) for name in names}}
        self.save_hyperparameters(plain, logger=False)  # plain values, which load with weights_only=True
        self.loss = loss or MSE()
        self.weights = nn.ParameterList(torch.empty(ensemble_size, a, b) for a, b in pairwise(widths))
        self.biases = nn.ParameterList(torch.empty(ensemble_size, b) for b in widths[1:])
        self.automatic_optimization = False
        self._draws = 0
        self.reset_parameters()

    @torch.no_grad()
    def reset_parameters(self) -> None:
        """Draw new weights as nn.Linear would. A member's draw does not depend on the ensemble's size."""
        self._draws, self._drops = self._draws + 1, 0
        for member in range(self.ensemble_size):
            generator = np.random.default_rng([self.seed, self._draws, member, 1])
            for weight, bias in zip(self.weights, self.biases, strict=True):
                bound = weight.shape[1] ** -0.5
                for values in (weight[member], bias[member]):
                    values.copy_(torch.from_numpy(generator.uniform(-bound, bound, values.shape)))

    def features(self, x: Tensor, members: Sequence[int] | slice = slice(None)) -> Tensor:
        """The penultimate features, with shape (members, rows, width)."""
        x = x.to(self.weights[0].dtype)
        for weight, bias in zip(list(self.weights)[:-1], self.biases, strict=False):
            x = torch.relu_(x @ weight[members] + bias[members, None])
        return x

    def member_outputs(self, x: Tensor) -> Tensor:
        """Every member's predictions, with shape (members, rows)."""
        parts = [(self.features(part) @ self.weights[-1])[:, :, 0] for part in x.split(512)]
        return torch.cat(parts, 1) + self.biases[-1]

    def forward(self, x: Tensor) -> Tensor:
        return self.member_outputs(x).mean(0)

    def configure_optimizers(self) -> list:
        return []  # the stack steps itself, because it shrinks as members stop

    def on_train_start(self) -> None:
        if self.trainer.precision not in PRECISIONS:
            raise SettingError("precision", "one of auto, " + ", ".join(PRECISIONS), self.trainer.precision)
        dtype = PRECISIONS[self.trainer.precision]
        self._start_all(dtype)
        self._best = torch.full((self.ensemble_size,), torch.inf, dtype=torch.float64, device=self.device)
        self._bar = self._best.clone()
        data: Any = getattr(self.trainer, "datamodule", None)
        if getattr(data, "gives_row_numbers", False):
            x, y = (tensor.to(self.device) for tensor in data.train_set.tensors)
            weights = None if data.weights is None else torch.tensor(data.weights).to(y)
            self._rows: tuple | None = with_ones(x, dtype), y, weights, data.batch_size

    def _start_all(self, dtype: torch.dtype) -> None:
        layers = pack(list(self.weights), list(self.biases))
        self._stack = Stack(layers, dtype, self.lr / 4**self._drops, self.averaging)
        self._active = torch.arange(self.ensemble_size, device=self.device)
        self._waited = torch.zeros_like(self._active)

    def on_train_epoch_start(self) -> None:
        self._train_loss, self._train_rows = torch.zeros((), device=self.device), 0

    @torch.no_grad()
    def training_step(self, batch: Any, _: int) -> None:
        """Take (x, y), shared by all members, or a `StackedDataModule`'s row numbers for each."""
        if not isinstance(batch, Tensor):
            x, y = with_ones(batch[0], self._stack.dtype), batch[1].reshape(1, -1)
            self._step(x.expand(self._stack.size, -1, -1), y, None, 1 / len(x))
            return
        assert self._rows is not None
        x, y, weights, batch_size = self._rows
        rank, ranks = self.global_rank, self.trainer.world_size
        for whole_batch in batch[self._active].split(batch_size, dim=1):
            size = whole_batch.shape[1]
            rows = whole_batch[:, min(rank, size - 1) :: ranks]  # each process takes a part of the batch
            inputs = x.index_select(0, rows.flatten()).view(*rows.shape, -1)
            self._step(inputs, y[rows], None if weights is None else weights[rows], min(size, ranks) / size)

    def _step(self, x: Tensor, y: Tensor, weights: Tensor | None, scale: float) -> None:
        def slope(output: Tensor) -> Tensor:
            error = output - y
            weighted = error if weights is None else error * weights
            if (hardness := self.loss.batch_weights(error * error)) is not None:
                weighted = weighted * hardness
            self._train_loss += (weighted * error).sum()
            self._train_rows += error.numel()
            return weighted * (2 * scale)

        self._stack.backward(x, slope)
        if self.trainer.world_size > 1:
            self._stack.gradient.copy_(self.trainer.strategy.reduce(self._stack.gradient, reduce_op="mean"))
        self._stack.step()

    def on_validation_epoch_start(self) -> None:
        self._val_errors: Any = 0.0
        self._val_rows = 0

    def validation_step(self, batch: Any, _: int) -> None:
        x, y = batch[0], batch[1].reshape(-1)
        if self._fitting:
            self._val_errors += self._stack.squared_errors(with_ones(x, self._stack.dtype), y)
        else:
            self._val_errors += (self.member_outputs(x) - y).square().sum(1)
        self._val_rows += len(y)

    @property
    def _fitting(self) -> bool:
        return self.trainer.state.fn == "fit" and not self.trainer.sanity_checking

    @torch.no_grad()
    def on_validation_epoch_end(self) -> None:
        mse = self.trainer.strategy.reduce(self._val_errors / self._val_rows, reduce_op="mean")
        if not self._fitting:
            self.log("val/loss", mse.mean())
            return
        if not mse.isfinite().all():
            raise UserError(
                f"the loss turned NaN or infinite in epoch {self.current_epoch + 1}. "
                f"Lower model.lr (now {self.lr:g}), or look for huge values in the inputs"
            )
        active, better = self._active, mse < self._best[self._active]
        self._best[active[better]] = mse[better]
        for weight, bias, layer in zip(self.weights, self.biases, self._stack.layers(self._stack.result), strict=True):
            best = layer[better][:, :, : weight.shape[2]]
            weight[active[better]], bias[active[better]] = best[:, :-1], best[:, -1]
        gained = mse < self._bar[active] * (1 - self.min_gain)
        self._bar[active[gained]] = mse[gained]
        self._waited[active] = (self._waited[active] + 1) * ~gained
        self.log_dict(
            {
                "train/loss": self._train_loss / self._train_rows,
                "val/loss": mse.mean(),
                "val/best_loss": self._best.mean(),
                "train/members": float(len(active)),
            }
        )
        going = torch.nonzero(self._waited[active] < self.patience)[:, 0]
        if len(going) == 0 and self._drops < self.lr_drops:
            self._drops += 1
            self._start_all(self._stack.dtype)
        elif len(going) == 0:
            self.trainer.should_stop = True
        elif len(going) < len(active):
            self._active = active[going]
            self._stack.keep(going)

    def on_train_end(self) -> None:
        self._rows = None
        del self._stack
