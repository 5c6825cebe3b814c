"""`model=tabular`: a ReLU network on binned inputs, trained by Muon on a schedule."""

import math
from collections.abc import Sequence
from typing import Any, Self

import numpy as np
import torch
from torch import Tensor, nn

from paris_lightning.errors import number, whole
from paris_lightning.training.networks.bins import Bins
from paris_lightning.training.networks.ensemble import Members
from paris_lightning.training.networks.frozen import Layers
from paris_lightning.training.networks.mlp import EnsembleMLP
from paris_lightning.training.networks.muon import MuonStack
from paris_lightning.training.networks.ramps import Ramps
from paris_lightning.training.networks.stack import pack

RAMP_HEIGHT = 0.25
"""It is low beside the inputs' standard deviation of 1, so that training starts from smooth functions."""
MIN_STEPS = 250
MAX_STEPS = 5000
MAX_ROWS_SEEN = 3_800_000
"""With large batches, a member's schedule ends after about so many rows, which is before `MAX_STEPS`."""
INFINITE_PATIENCE = 2**31
VALIDATIONS = 10
"""Without a `patience`, a fit validates only about this many times, however many short epochs it has."""
MAX_OVERFIT = 0.03
MAX_STALE_SHARE = 0.3
MIN_SHARE = 0.15
"""It then ends once the median member's held-out loss is `MAX_OVERFIT` above its lowest, or once most members have not
improved for `MAX_STALE_SHARE` of the schedule; but not within the first `MIN_SHARE` of it."""
LOW_NOISE_LOSS = 0.005
"""Below this held-out loss on standardised labels, even the gradient's weakest directions are signal and not noise.
Muon's step is then worth taking more exactly, and the schedule becomes `LOW_NOISE_STRETCH` times as long."""
LOW_NOISE_STRETCH = 1.5
FINE_TUNING_STEPS = 0.12
FINE_TUNING_RATE = 0.25
"""A later fit only fine-tunes: for this share of the steps, at this share of the learning rate."""


class TabularEnsemble(EnsembleMLP):
    """`EnsembleMLP` behind `Bins`, with a learned scale for each input and for its ramps. `for_inputs` builds it.

    Args:
        epochs: the length of the schedule, which is held between `min_steps` and `MAX_STEPS` or `MAX_ROWS_SEEN`,
            and shortened to fit the Trainer's limits.
        weight_decay: of the hidden layers.
        patience: with None, all members stop together: when most no longer improve, or at the end of the schedule.
        min_steps: if given, it replaces the class's own.
    """

    cross_fits = True
    chunk_rows = 2048
    min_steps = MIN_STEPS
    low_noise_loss = LOW_NOISE_LOSS
    low_noise_stretch = LOW_NOISE_STRETCH

    def __init__(
        self,
        n_inputs: int,
        *,
        n_ramps: int,
        hidden: Sequence[int],
        epochs: int,
        weight_decay: float,
        patience: int | None,
        min_steps: int | None = None,
        **training: Any,
    ) -> None:
        if patience is None:
            patience = INFINITE_PATIENCE
        super().__init__(n_inputs + n_ramps, hidden=hidden, patience=patience, **training)
        self.epochs = whole("epochs", epochs)
        self.min_steps = whole("min_steps", min_steps or self.min_steps)
        self.weight_decay = number("weight_decay", weight_decay, zero=True)
        self._remember(n_inputs=int(n_inputs), n_ramps=n_ramps, epochs=self.epochs, weight_decay=self.weight_decay)
        self.bins = Bins(n_ramps)
        self.scales = nn.Parameter(torch.ones(self.ensemble_size, 2 * n_inputs))

    @classmethod
    def for_inputs(cls, x: np.ndarray, **settings: Any) -> Self:
        n_bins = whole("bins", settings.pop("bins"), 0)
        bins = Bins.fit(x, n_bins, RAMP_HEIGHT)
        module = cls(x.shape[1], n_ramps=len(bins.sources), **settings)
        module.bins = bins
        return module

    @torch.no_grad()
    def reset_parameters(self) -> None:
        super().reset_parameters()
        self._fits = 0
        if hasattr(self, "scales"):  # the base class calls this before they exist
            self.scales.fill_(1)

    @property
    def _sources(self) -> Tensor:
        """For each input and each ramp of the first layer, the position of its learned scale."""
        n_inputs = self.scales.shape[1] // 2
        return torch.cat([torch.arange(n_inputs, device=self.device), n_inputs + self.bins.sources])

    def features(self, x: Tensor, members: Members = slice(None)) -> Tensor:
        first = self.weights[0][members] * self.scales[members][:, self._sources, None]
        side_by_side = first.transpose(0, 1).flatten(1)  # the members share their input, so one product serves all
        x = self.bins(x) @ side_by_side
        x = x.unflatten(1, (len(first), -1)).transpose(0, 1)  # (members, rows, units)
        x = torch.relu_(x + self.biases[0][members, None])
        for weight, bias in zip(list(self.weights)[1:-1], list(self.biases)[1:], strict=False):
            x = torch.relu_(torch.baddbmm(bias[members, None], x, weight[members]))
        return x

    def member_predictions(self, x: Tensor) -> np.ndarray:
        """On the CPU, NumPy's blocks stay in the cache, and take half the time."""
        if not self.scales.is_cpu or self.scales.dtype != torch.float32:
            return super().member_predictions(x)
        layers = Layers(*Layers.of(self.arrays()), mean=0.0, scale=1.0)
        return layers.member_outputs(x.numpy(), np.float32)

    def first_inputs(self, x: Tensor, members: list[int]) -> Tensor:
        return self.bins(x) * self.scales[members][:, None, self._sources]

    def _new_learner(self, dtype: torch.dtype, lr: float) -> MuonStack:
        if self._fits:
            lr = lr * FINE_TUNING_RATE
        length = self._plan_schedule()
        self._last_gain = 0  # the step at which most members last improved
        layers = [*pack(list(self.weights), list(self.biases)), self.scales]
        return MuonStack(layers, dtype, lr, self.averaging, Ramps(self.bins), self._sources, length, self.weight_decay)

    def _plan_schedule(self, stretch: float = 1.0) -> int:
        """Return the number of steps of a schedule that ends on a validation, within the Trainer's limits.

        Without a `patience`, this also makes the Trainer validate less often.
        """
        trainer = self.trainer
        epoch_steps = self._steps_in_an_epoch()
        epochs = math.ceil(stretch * self._steps_wanted(epoch_steps) / epoch_steps)
        if trainer.max_epochs and trainer.max_epochs > 0:
            epochs_left = trainer.max_epochs - trainer.current_epoch
            if self._drops and trainer.global_step:  # a drop of the learning rate comes at the end of an epoch
                epochs_left -= 1
            epochs = min(epochs, epochs_left)

        steps_per_batch = getattr(getattr(trainer, "datamodule", None), "steps_per_batch", 1)
        if self.patience == INFINITE_PATIENCE and steps_per_batch > 1:
            interval = max(1, epochs // VALIDATIONS, trainer.check_val_every_n_epoch or 1)
            trainer.check_val_every_n_epoch = interval
            epochs = max(epochs - epochs % interval, 1)

        steps = epochs * epoch_steps
        if trainer.max_steps > 0:
            steps = min(steps, trainer.max_steps)
        return max(steps, 1)

    def _steps_wanted(self, epoch_steps: int) -> float:
        """The length of the schedule if the Trainer set no limits."""
        max_steps = MAX_STEPS
        data = self._stacked_data()
        if data is not None:
            max_steps = min(max_steps, MAX_ROWS_SEEN // data.batch_size)
        steps = min(self.epochs * epoch_steps, max_steps)
        steps = max(steps, self.min_steps)
        return FINE_TUNING_STEPS * steps if self._fits else steps

    def _steps_in_an_epoch(self) -> int:
        batches = int(self.trainer.num_training_batches)
        data = self._stacked_data()
        if data is None:
            return batches
        return min(batches * data.steps_per_batch, math.ceil(data.epoch_rows / data.batch_size))

    def _keep_improved(self, loss: Tensor) -> None:
        super()._keep_improved(loss)
        best = self._best[self._active]
        self._overfit = float(((loss - best) / best.abs()).median())  # a user's loss may be negative
        if self._overfit == 0:
            self._last_gain = self._learner.steps

    def _continue_with(self, remaining: Tensor) -> None:
        """After a validation, look for labels of little noise, and stop every member if training is over."""
        learner = self._learner
        assert isinstance(learner, MuonStack)
        if not learner.is_thorough and 0 < self._best.mean() < self.low_noise_loss:
            learner.is_thorough = True
            learner.length = max(learner.length, self._plan_schedule(self.low_noise_stretch))
        if learner.steps >= learner.length or self._has_stopped_learning(learner):
            remaining = remaining[:0]
        super()._continue_with(remaining)

    def _has_stopped_learning(self, learner: MuonStack) -> bool:
        """Whether the rest of the schedule would be wasted, since each member keeps only its best weights."""
        if self.patience != INFINITE_PATIENCE or learner.steps < MIN_SHARE * learner.length:
            return False
        if learner.is_thorough:  # the loss then wavers with the steps, and falls again as the learning rate does
            return False
        stale_steps = learner.steps - self._last_gain
        return self._overfit > MAX_OVERFIT or stale_steps >= MAX_STALE_SHARE * learner.length

    def _keep_weights(self, places: Tensor, members: Tensor) -> None:
        super()._keep_weights(places, members)
        scales = self._learner.layers(self._learner.result)[-1]
        self.scales[members] = scales[places]

    def on_train_end(self) -> None:
        super().on_train_end()
        self._fits += 1
