"""The base LightningModule of all our networks: members that train side by side, and stop early one by one."""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np
import torch
from pytorch_lightning import LightningModule
from torch import Tensor

from paris_lightning.errors import SettingError, UserError, number, whole
from paris_lightning.training.networks.learner import Learner
from paris_lightning.training.networks.losses import MSE, widest
from paris_lightning.training.networks.objectives import Objective, ObjectiveStep

PRECISIONS = {"32-true": torch.float32, "bf16-mixed": torch.bfloat16, "64-true": torch.float64}
Members = Sequence[int] | slice
FIT_ATTRIBUTES = (
    "_learner",
    "_criterion",
    "_rows",
    "_row_weights",
    "_best",
    "_loss_to_beat",
    "_active",
    "_stale_epochs",
    "_train_loss",
    "_val_errors",
    "_val_rows",
)
"""These exist only during a fit."""


class Ensemble(LightningModule):
    """Networks with their own initial weights, batch order, early stopping and best weights.

    Training happens on a working copy, a `Learner`. The module's parameters always hold each member's best
    weights of the current fit, judged on validation rows, so nothing has to be restored.

    Args:
        patience: a member stops after this many epochs without improving.
        min_gain: the share by which its validation loss must fall to count as improving.
        averaging: validate and keep a moving average of the weights over this many steps; 0 is off.
        lr_drops: once all have stopped, go on from the best weights at a quarter of the learning rate,
            this many times. Later fits keep the lowered rate.
    """

    tolerates_bfloat16 = True
    cross_fits = False
    chunk_rows = 512
    logs_losses = True
    """Whether the losses go to the Trainer. On a small table, that takes a good part of the time."""
    clipping: tuple[float, bool] | None = None
    """The limit on each member's gradient, and whether it bounds the values and not the norm."""
    _objective: Objective | None = None  # it lasts from fit to fit, as the weights do

    def __init__(
        self,
        *,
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
        self.ensemble_size = whole("ensemble_size", ensemble_size)
        self.seed = whole("seed", seed, 0)
        self.lr = number("lr", lr)
        self.patience = whole("patience", patience)
        self.min_gain = number("min_gain", min_gain, zero=True)
        self.averaging = number("averaging", averaging, zero=True)
        self.lr_drops = whole("lr_drops", lr_drops, 0)
        self.loss = loss or MSE()
        self.automatic_optimization = False
        self._draws = 0

    @classmethod
    def for_inputs(cls, x: np.ndarray, **settings: Any) -> Self:
        """A new ensemble for these training inputs."""
        return cls(x.shape[1], **settings)  # type: ignore[call-arg]

    def _remember(self, **arguments: Any) -> None:
        """Keep the arguments as plain values, which load with weights_only=True."""
        names = ("ensemble_size", "lr", "patience", "min_gain", "averaging", "lr_drops", "seed")
        self._set_hparams({**arguments, **{name: getattr(self, name) for name in names}})
        self._log_hyperparams = False

    def features(self, x: Tensor, members: Members = slice(None)) -> Tensor:
        """The penultimate features, with shape (members, rows, width)."""
        raise NotImplementedError

    def heads(self) -> tuple[Tensor, Tensor]:
        """The last layer's weights (members, width) and biases (members,)."""
        raise NotImplementedError

    def _draw_weights(self, member: int, seed: list[int]) -> None:
        raise NotImplementedError

    def _new_learner(self, dtype: torch.dtype, lr: float) -> Learner:
        raise NotImplementedError

    def _prepared(self, x: Tensor) -> Tensor:
        return self._learner.prepared(x)

    def _keep_weights(self, places: Tensor, members: Tensor) -> None:
        """Take the learner's results at `places` as the weights of `members`."""
        raise NotImplementedError

    @torch.no_grad()
    def reset_parameters(self) -> None:
        """Draw new weights. A member's draw does not depend on the ensemble's size."""
        self._draws = self._draws + 1
        self._drops = 0
        self._objective = None
        for member in range(self.ensemble_size):
            self._draw_weights(member, [self.seed, self._draws, member, 1])

    def member_outputs(self, x: Tensor) -> Tensor:
        """Every member's predictions, with shape (members, rows)."""
        weights, biases = self.heads()
        result = weights.new_empty(len(weights), len(x))  # gathering pieces would fragment the heap
        for start in range(0, len(x), self.chunk_rows):
            part = slice(start, start + self.chunk_rows)
            result[:, part] = (self.features(x[part]) @ weights[:, :, None])[:, :, 0]
        return result + biases[:, None]

    @torch.no_grad()
    def member_predictions(self, x: Tensor) -> np.ndarray:
        """`member_outputs` as an array of float64."""
        return self.member_outputs(x.to(self.device)).cpu().double().numpy()

    @torch.no_grad()
    def current_outputs(self, x: Tensor) -> Tensor:
        """During a fit, the mean prediction of the members that still train, by their present weights."""
        return self._learner.outputs(self._prepared(x).expand(self._learner.size, -1, -1)).mean(0)

    def forward(self, x: Tensor) -> Tensor:
        return self.member_outputs(x).mean(0)

    def arrays(self) -> dict[str, np.ndarray]:
        """A copy of the `state_dict`, in NumPy."""
        return {name: value.detach().cpu().numpy().copy() for name, value in self.state_dict().items()}

    def configure_optimizers(self) -> Any:
        """The learner steps itself, because it shrinks as members stop. This one only lets Lightning count."""
        return torch.optim.SGD([torch.zeros(1, requires_grad=True)])

    def on_train_start(self) -> None:
        if self.trainer.precision not in PRECISIONS:
            raise SettingError("precision", "one of auto, " + ", ".join(PRECISIONS), self.trainer.precision)
        self._start_all(PRECISIONS[self.trainer.precision])
        self._objective = self._objective or self.loss.objective(self.ensemble_size, self.lr)
        self._best = widest(torch.full((self.ensemble_size,), torch.inf, device=self.device))
        self._loss_to_beat = self._best.clone()
        data: Any = getattr(self.trainer, "datamodule", None)
        if getattr(data, "gives_row_numbers", False):
            x, y, *user_weights = (tensor.to(self.device) for tensor in data.train_set.tensors)
            self._row_weights = user_weights[0] if user_weights else y.new_ones(len(y))
            weights = None if data.weights is None else torch.tensor(data.weights).to(y)
            self._rows = self._prepared(x), y, weights, data.batch_size

    def _start_all(self, dtype: torch.dtype) -> None:
        """Start every member from its best weights, with a new optimiser at the current learning rate."""
        self._learner = self._new_learner(dtype, self.lr / 4**self._drops)
        self._active = torch.arange(self.ensemble_size, device=self.device)
        self._stale_epochs = torch.zeros_like(self._active)
        self._validation_due = False
        self._criterion = self.loss.criterion(self.ensemble_size)

    def on_train_epoch_start(self) -> None:
        self._train_loss = torch.zeros((), device=self.device)
        self._train_rows = 0

    @torch.no_grad()
    def training_step(self, batch: Any, _: int) -> None:
        """Take (x, y), shared by all members, or a `StackedDataModule`'s row numbers for each."""
        self.optimizers().step()  # type: ignore[union-attr]
        self._validation_due = True
        if not isinstance(batch, Tensor):
            x = self._prepared(batch[0])
            y = batch[1].reshape(1, -1)
            self._step(x.expand(self._learner.size, -1, -1), y.expand(self._learner.size, -1), None, 1 / len(x))
            return
        x, y, weights, batch_size = self._rows
        rank = self.global_rank
        ranks = self.trainer.world_size
        gathered = x.new_empty(len(self._active) * min(batch_size, batch.shape[1]), x.shape[1])
        for whole_batch in batch[self._active].split(batch_size, dim=1):
            size = whole_batch.shape[1]
            rows = whole_batch[:, min(rank, size - 1) :: ranks]  # each process takes a part of the batch
            inputs = torch.index_select(x, 0, rows.flatten(), out=gathered[: rows.numel()]).view(*rows.shape, -1)
            self._step(inputs, y[rows], None if weights is None else weights[rows], min(size, ranks) / size)

    def _step(self, x: Tensor, y: Tensor, weights: Tensor | None, scale: float) -> None:
        """One optimiser step on `x` (members, rows, width). `scale` turns the summed loss into the batch's mean."""

        def slope(output: Tensor) -> Tensor:
            losses, slopes = self._criterion(output, y, self._active)
            if weights is not None:
                losses = losses * weights
                slopes = slopes * (weights if slopes.ndim == 2 else weights[..., None])
            self._train_loss += losses.sum()
            self._train_rows += losses.numel()
            return slopes * scale

        learner = self._learner
        with torch.autocast(self.device.type, enabled=False):  # the learner casts what it should
            if self._objective is None:
                learner.backward(x, slope)
            else:
                learner.backward(x, self._objective_step(self._objective, y, weights, scale))
                self._objective.step()
            if self.trainer.world_size > 1:
                learner.gradient.copy_(self.trainer.strategy.reduce(learner.gradient, reduce_op="mean"))
            if self.clipping:
                learner.clip(*self.clipping)
            learner.step()

    def _objective_step(self, objective: Objective, y: Tensor, weights: Tensor | None, scale: float) -> ObjectiveStep:
        def calibrate(features: Tensor, places: slice) -> Tensor:
            return objective.calibrate(features, y[places].to(features), self._active[places])

        def total(outputs: Tensor, features: Tensor | None) -> Tensor:
            losses = objective.losses(outputs, y.to(outputs), features, self._active)
            losses = losses if weights is None else losses * weights
            self._train_loss += losses.detach().sum()
            self._train_rows += losses.numel()
            return losses.sum() * scale

        return ObjectiveStep(calibrate, total, objective.reads_features)

    def on_validation_epoch_start(self) -> None:
        self._val_errors: Any = 0.0
        self._val_rows: Any = 0

    def validation_step(self, batch: Any, _: int) -> None:
        """Take (x, y) or (x, y, weights); or the numbers of the rows that each member holds out, padded with -1."""
        if isinstance(batch, Tensor):
            if not self._fitting:
                return
            rows = batch[self._active]
            outputs = self._learner.outputs(torch.nn.functional.embedding(rows.clamp_min(0), self._rows[0]))
            y = self._rows[1][rows]
            weights = self._row_weights[rows] * (rows >= 0)
        else:
            x = batch[0]
            y = batch[1].reshape(-1)
            weights = batch[2] if len(batch) > 2 else torch.ones_like(y)
            if self._fitting:
                outputs = self._learner.outputs(self._prepared(x).expand(self._learner.size, -1, -1))
            else:
                outputs = self.member_outputs(x)
        self._val_errors += (widest(self.loss.judged(outputs, y)) * weights).sum(1)
        self._val_rows += weights.sum(-1)

    @property
    def _fitting(self) -> bool:
        return self.trainer.state.fn == "fit" and not self.trainer.sanity_checking

    @torch.no_grad()
    def on_validation_epoch_end(self) -> None:
        """Keep the weights of each member that improved, and stop those that have run out of patience."""
        if not isinstance(self._val_errors, Tensor):
            return
        loss = self.trainer.strategy.reduce(self._val_errors / self._val_rows, reduce_op="mean")
        if not self._fitting:
            self.log("val/loss", loss.mean())
            return
        if not loss.isfinite().all():
            raise UserError(
                f"the loss turned NaN or infinite in epoch {self.current_epoch + 1}. "
                f"Lower model.lr (now {self.lr:g}), or look for huge values in the inputs"
            )
        active = self._active
        better = loss < self._best[self._active]
        self._validation_due = False
        self._best[active[better]] = loss[better]
        self._keep_weights(torch.nonzero(better)[:, 0], active[better])
        gained = loss < self._loss_to_beat[active] * (1 - self.min_gain * self._loss_to_beat[active].sign())
        self._loss_to_beat[active[gained]] = loss[gained]
        self._stale_epochs[active] = (self._stale_epochs[active] + 1) * ~gained
        if self.logs_losses:
            learned = self._objective.learned() if self._objective else {}
            self.log_dict(
                {
                    "train/loss": self._train_loss / self._train_rows,
                    "val/loss": loss.mean(),
                    "val/best_loss": self._best.mean(),
                    "train/members": float(len(active)),
                    **{f"loss/{name}": value for name, value in learned.items()},
                }
            )
        if self.current_epoch + 1 >= (self.trainer.min_epochs or 0):
            self._continue_with(torch.nonzero(self._stale_epochs[active] < self.patience)[:, 0])

    def _continue_with(self, remaining: Tensor) -> None:
        """Train on with the active members at these positions. With none, lower the learning rate or end the fit."""
        if len(remaining) == 0 and self._drops < self.lr_drops:
            self._drops += 1
            self._start_all(self._learner.dtype)
        elif len(remaining) == 0:
            self.trainer.should_stop = True
        elif len(remaining) < len(self._active):
            self._active = self._active[remaining]
            self._learner.keep(remaining)

    @torch.no_grad()
    def on_train_epoch_end(self) -> None:
        """Validate a fit that ends between two validations, as at `max_steps`, or its last steps would be lost."""
        if self._objective:
            self._objective.end_epoch()
        trainer = self.trainer
        ends = trainer.global_step == trainer.max_steps or self.current_epoch + 1 == trainer.max_epochs
        if self._validation_due and (ends or trainer.should_stop) and trainer.val_dataloaders is not None:
            self.on_validation_epoch_start()
            for batch in trainer.val_dataloaders:
                self.validation_step(self.transfer_batch_to_device(batch, self.device, 0), 0)
            self.on_validation_epoch_end()

    def on_train_end(self) -> None:
        """Drop the fit's working tensors, which would not follow the module to another device."""
        for name in FIT_ATTRIBUTES:
            vars(self).pop(name, None)
