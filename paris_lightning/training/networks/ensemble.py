"""The base LightningModule of all our networks: members that train side by side, and stop early one by one."""

from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import numpy as np
import torch
from pytorch_lightning import LightningModule
from torch import Tensor

from paris_lightning.errors import SettingError, UserError, number, whole
from paris_lightning.training.networks.learner import Learner
from paris_lightning.training.networks.losses import MSE, to_widest_float
from paris_lightning.training.networks.objectives import Objective, ObjectiveStep

PRECISIONS = {"32-true": torch.float32, "bf16-mixed": torch.bfloat16, "64-true": torch.float64}
LR_DROP_FACTOR = 4
WEIGHTS_STREAM = 1
"""The last part of the seed, which keeps the initial weights' random numbers apart from a member's others."""
Members = Sequence[int] | slice
FIT_ATTRIBUTES = (
    "_learner",
    "_criterion",
    "_rows",
    "_best",
    "_loss_to_beat",
    "_active",
    "_stale_epochs",
    "_train_loss",
    "_val_errors",
    "_val_rows",
)
"""These exist only during a fit."""


class DeviceRows(NamedTuple):
    """All rows of a `StackedDataModule` on the ensemble's device, from which it gathers its own batches."""

    x: Tensor
    y: Tensor
    train_weights: Tensor | None  # the user's, times those of the loss
    val_weights: Tensor  # the user's alone
    batch_size: int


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
        self._set_hparams(arguments | {name: getattr(self, name) for name in names})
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
        """Make the working copy that trains, from the present weights."""
        raise NotImplementedError

    def _keep_weights(self, places: Tensor, members: Tensor) -> None:
        """Take the learner's results at `places` as the weights of `members`."""
        raise NotImplementedError

    @torch.no_grad()
    def reset_parameters(self) -> None:
        """Draw new weights. A member's draw does not depend on the ensemble's size."""
        self._draws += 1
        self._drops = 0
        self._objective = None
        for member in range(self.ensemble_size):
            self._draw_weights(member, [self.seed, self._draws, member, WEIGHTS_STREAM])

    def member_outputs(self, x: Tensor) -> Tensor:
        """Every member's predictions, with shape (members, rows)."""
        weights, biases = self.heads()
        result = weights.new_empty(len(weights), len(x))  # gathering pieces would fragment the heap
        for start in range(0, len(x), self.chunk_rows):
            part = slice(start, start + self.chunk_rows)
            products = self.features(x[part]) @ weights[:, :, None]
            result[:, part] = products[:, :, 0]
        return result + biases[:, None]

    @torch.no_grad()
    def member_predictions(self, x: Tensor) -> np.ndarray:
        """`member_outputs` as an array of float64."""
        return self.member_outputs(x.to(self.device)).cpu().double().numpy()

    @torch.no_grad()
    def current_outputs(self, x: Tensor) -> Tensor:
        """During a fit, the mean prediction of the members that still train, by their present weights."""
        return self._learner.outputs(self._share_inputs(x)).mean(0)

    def _share_inputs(self, x: Tensor) -> Tensor:
        """Prepare the rows `x` for the learner, and give the same ones to every member that still trains."""
        return self._learner.prepare_inputs(x).expand(self._learner.size, -1, -1)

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
        self._best = to_widest_float(torch.full((self.ensemble_size,), torch.inf, device=self.device))
        self._loss_to_beat = self._best.clone()
        data = self._stacked_data()
        if data is not None:
            self._rows = self._load_rows(data)

    def _stacked_data(self) -> Any:
        """The Trainer's DataModule if it gives row numbers, as a `StackedDataModule` does, and otherwise None."""
        data = getattr(self.trainer, "datamodule", None)
        return data if getattr(data, "gives_row_numbers", False) else None

    def _load_rows(self, data: Any) -> DeviceRows:
        x, y, *user_weights = [tensor.to(self.device) for tensor in data.train_set.tensors]
        return DeviceRows(
            x=self._learner.prepare_inputs(x),
            y=y,
            train_weights=None if data.weights is None else torch.tensor(data.weights).to(y),
            val_weights=user_weights[0] if user_weights else y.new_ones(len(y)),
            batch_size=data.batch_size,
        )

    def _start_all(self, dtype: torch.dtype) -> None:
        """Start every member from its best weights, with a new optimiser at the current learning rate."""
        self._learner = self._new_learner(dtype, self.lr / LR_DROP_FACTOR**self._drops)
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
        if isinstance(batch, Tensor):
            self._train_on_row_numbers(batch[self._active])
        else:
            x = self._share_inputs(batch[0])
            y = batch[1].reshape(1, -1).expand(len(x), -1)
            self._step(x, y, None, 1 / x.shape[1])

    def _train_on_row_numbers(self, numbers: Tensor) -> None:
        """Take one step for every `batch_size` columns of `numbers` (members, rows)."""
        x, y, weights, _, batch_size = self._rows
        rank = self.global_rank
        n_processes = self.trainer.world_size
        most_rows = len(numbers) * min(batch_size, numbers.shape[1])
        buffer = x.new_empty(most_rows, x.shape[1])
        for batch in numbers.split(batch_size, dim=1):
            size = batch.shape[1]
            first = min(rank, size - 1)  # each process takes a part of the batch, and at least one row
            rows = batch[:, first::n_processes]
            inputs = torch.index_select(x, 0, rows.flatten(), out=buffer[: rows.numel()])
            row_weights = None if weights is None else weights[rows]
            scale = min(size, n_processes) / size  # the processes' gradients are averaged
            self._step(inputs.view(*rows.shape, -1), y[rows], row_weights, scale)

    def _step(self, x: Tensor, y: Tensor, weights: Tensor | None, scale: float) -> None:
        """One optimiser step on `x` (members, rows, width). `scale` turns the summed loss into the batch's mean."""

        def slope(output: Tensor) -> Tensor:
            losses, slopes = self._criterion(output, y, self._active)
            if weights is not None:
                losses = losses * weights
                has_several_outputs = slopes.ndim > 2
                slopes = slopes * (weights[..., None] if has_several_outputs else weights)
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
        """Bind the `objective` to one batch's targets and weights."""

        def calibrate(features: Tensor, places: slice) -> Tensor:
            return objective.calibrate(features, y[places].to(features), self._active[places])

        def total(outputs: Tensor, features: Tensor | None) -> Tensor:
            losses = objective.losses(outputs, y.to(outputs), features, self._active)
            if weights is not None:
                losses = losses * weights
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
            x = torch.nn.functional.embedding(rows.clamp_min(0), self._rows.x)  # gathers the rows
            outputs = self._learner.outputs(x)
            y = self._rows.y[rows]
            weights = self._rows.val_weights[rows] * (rows >= 0)
        else:
            x = batch[0]
            y = batch[1].reshape(-1)
            weights = batch[2] if len(batch) > 2 else torch.ones_like(y)
            outputs = self._learner.outputs(self._share_inputs(x)) if self._fitting else self.member_outputs(x)
        losses = to_widest_float(self.loss.judged(outputs, y))
        self._val_errors += (losses * weights).sum(1)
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
        self._validation_due = False
        self._keep_improved(loss)
        self._count_stale_epochs(loss)
        if self.logs_losses:
            self._log_losses(loss)
        if self.current_epoch + 1 >= (self.trainer.min_epochs or 0):
            has_patience = self._stale_epochs[self._active] < self.patience
            self._continue_with(torch.nonzero(has_patience)[:, 0])

    def _keep_improved(self, loss: Tensor) -> None:
        """Keep the weights of each active member whose validation `loss` is its lowest so far."""
        is_better = loss < self._best[self._active]
        improved = self._active[is_better]
        self._best[improved] = loss[is_better]
        self._keep_weights(torch.nonzero(is_better)[:, 0], improved)

    def _count_stale_epochs(self, loss: Tensor) -> None:
        """Reset the count of each active member whose `loss` fell by `min_gain`, and add one to the others'."""
        active = self._active
        to_beat = self._loss_to_beat[active]
        has_gained = loss < to_beat * (1 - self.min_gain * to_beat.sign())  # a user's loss may be negative
        self._loss_to_beat[active[has_gained]] = loss[has_gained]
        self._stale_epochs[active] = torch.where(has_gained, 0, self._stale_epochs[active] + 1)

    def _log_losses(self, loss: Tensor) -> None:
        learned = self._objective.learned() if self._objective else {}
        self.log_dict(
            {
                "train/loss": self._train_loss / self._train_rows,
                "val/loss": loss.mean(),
                "val/best_loss": self._best.mean(),
                "train/members": float(len(self._active)),
                **{f"loss/{name}": value for name, value in learned.items()},
            }
        )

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
        is_at_limit = trainer.global_step == trainer.max_steps or self.current_epoch + 1 == trainer.max_epochs
        is_ending = is_at_limit or trainer.should_stop
        if self._validation_due and is_ending and trainer.val_dataloaders is not None:
            self.on_validation_epoch_start()
            for batch in trainer.val_dataloaders:
                on_device = self.transfer_batch_to_device(batch, self.device, 0)
                self.validation_step(on_device, 0)
            self.on_validation_epoch_end()

    def on_train_end(self) -> None:
        """Drop the fit's working tensors, which would not follow the module to another device."""
        for name in FIT_ATTRIBUTES:
            vars(self).pop(name, None)
