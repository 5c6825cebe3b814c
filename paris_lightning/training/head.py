"""Training the quantile head, cross-fitted."""

import copy
from collections.abc import Mapping, Sequence
from typing import Any, Self

import numpy as np
import torch
from torch.utils.data import TensorDataset

from paris_lightning.basics import defaults
from paris_lightning.basics.warp import Warp
from paris_lightning.contracts import Context, Monitor, Rows, Split
from paris_lightning.errors import whole
from paris_lightning.training.networks.forecast_sizes import BRIEF_HEAD, THOROUGH_HEAD, in_place_of_defaults
from paris_lightning.training.networks.frozen import MANY_ROWS, FrozenQuantiles
from paris_lightning.training.networks.quantiles import KnotLoss, QuantileEnsemble
from paris_lightning.training.networks.sizing import resolve_auto_sizes
from paris_lightning.training.stacked import CrossFitDataModule
from paris_lightning.training.trainer import auxiliary_settings, train_network

MAX_ROWS_SEEN = 1_500_000
"""On a long table, the epochs are cut so that epochs × rows stays within this."""


class QuantileHead:
    """An ensemble of `members` small tabular networks, which learn each row's quantiles (its knots) under `loss`.

    `trainer` holds the run's Trainer settings: see `auxiliary_settings`. The other arguments replace those of
    conf/model/tabular.yaml.
    """

    def __init__(self, *, members: int, loss: Any, trainer: Mapping[str, Any] | None = None, **network: Any) -> None:
        self.members = whole("members", members)
        self.loss = KnotLoss(loss)
        self.network = network
        self.share = 1 / max(self.members, 2)
        self.trainer = auxiliary_settings(trainer or {})

    def __eq__(self, other: object) -> bool:
        """Whether the two learn the same model, on whatever device. The distribution then reuses the audit's head."""
        return isinstance(other, QuantileHead) and type(other) is type(self) and other._identity() == self._identity()

    def _identity(self) -> tuple:
        loss = self.loss.function
        return type(loss), vars(loss), self.members, self.network, self.trainer["max_epochs"]

    def for_forecasts(self, thorough: bool) -> Self:
        usual = defaults.read("model/tabular") | defaults.read("distribution/learned")["experts"]["head"]
        head = copy.copy(self)
        head.network = in_place_of_defaults(THOROUGH_HEAD if thorough else BRIEF_HEAD, self.network, usual)
        return head

    def fit(self, rows: Rows, splits: Sequence[Split], warp: Warp, context: Context) -> FrozenQuantiles:
        """Learn the quantiles of the labels on the scale of `warp`, with one member for each split."""
        whole("members", self.members, 2)  # one alone would leave half of the rows with no out-of-fold knots
        return self.learned(rows.x, np.column_stack(warp.cell(rows.y)), rows.weights, splits, context.seed)

    def learned(
        self, x: np.ndarray, ends: np.ndarray, weights: np.ndarray | None, splits: Sequence[Split], seed: int
    ) -> FrozenQuantiles:
        """Train on `x` (rows, inputs). `ends` (rows, 2 × targets) has the interval in which each label lies."""
        splits = [splits[member % len(splits)] for member in range(max(self.members, len(splits)))]
        settings = defaults.read("model/tabular") | self.network | {"ensemble_size": len(splits)}
        settings = resolve_auto_sizes(settings, len(x))
        del settings["kind"]
        most_epochs = max(MAX_ROWS_SEEN // len(x), 1)
        settings["epochs"] = min(settings["epochs"], most_epochs)
        batch_size = settings.pop("batch_size")
        mean = float(ends.mean())
        scale = float(ends.std()) or 1.0
        module = QuantileEnsemble.for_inputs(x, targets=ends.shape[1] // 2, seed=seed, loss=self.loss, **settings)
        columns = [(ends - mean) / scale]
        if weights is not None:
            columns.append(weights)
        tensors = TensorDataset(torch.from_numpy(x), *(torch.tensor(column).float() for column in columns))
        data = CrossFitDataModule(tensors, batch_size, splits, weights=weights, seed=seed)
        train_network(module, data, self.trainer, Monitor())
        return FrozenQuantiles(*FrozenQuantiles.of(module.arrays()), mean, scale, float32_from=MANY_ROWS)
