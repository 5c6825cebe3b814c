"""Training the quantile head, cross-fitted."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import torch
from torch.utils.data import TensorDataset

from paris_lightning.basics import defaults
from paris_lightning.contracts import Context, Monitor, Rows, Split
from paris_lightning.errors import whole
from paris_lightning.models.frozen import FrozenQuantiles
from paris_lightning.models.quantiles import KnotLoss, QuantileEnsemble
from paris_lightning.models.sizing import sized
from paris_lightning.training import signals
from paris_lightning.training.stacked import CrossFitDataModule
from paris_lightning.training.trainer import make_trainer, quiet_lightning
from paris_lightning.warp import Warp

SHARED = ("accelerator", "precision", "max_epochs")
"""The run's Trainer settings that hold for the head too. It trains on one device, with no callbacks or loggers."""
MOST_SEEN = 1_500_000
"""On a long table, it trains for only as many epochs as show it so many rows."""


class QuantileHead:
    """`members` small tabular networks, which learn each row's knots under `loss`.

    The other arguments replace those of conf/model/tabular.yaml.
    """

    def __init__(self, *, members: int, loss: Any, trainer: Mapping[str, Any] | None = None, **network: Any) -> None:
        self.members, self.loss, self.network = whole("members", members), KnotLoss(loss), network
        self.share = 1 / max(self.members, 2)
        self.trainer = {"accelerator": "cpu", "devices": 1, "precision": "auto", "max_epochs": 1000}
        self.trainer |= {name: value for name, value in (trainer or {}).items() if name in SHARED}

    def __eq__(self, other: object) -> bool:
        """Whether the two learn the same, on whatever device."""

        def deciding(head: Any) -> tuple:
            return type(loss := head.loss.function), vars(loss), head.members, head.network, head.trainer["max_epochs"]

        return type(other) is type(self) and deciding(other) == deciding(self)

    def fit(self, rows: Rows, splits: Sequence[Split], warp: Warp, context: Context) -> FrozenQuantiles:
        whole("members", self.members, 2)  # one alone would leave half of the rows with no out-of-fold knots
        return self.learned(rows.x, np.column_stack(warp.cell(rows.y)), rows.weights, splits, context.seed)

    def learned(
        self, x: np.ndarray, ends: np.ndarray, weights: np.ndarray | None, splits: Sequence[Split], seed: int
    ) -> FrozenQuantiles:
        """`ends` has two columns for each target, between which its label lies."""
        splits = [splits[member % len(splits)] for member in range(max(self.members, len(splits)))]
        settings = sized(defaults.read("model/tabular") | self.network | {"ensemble_size": len(splits)}, len(x))
        del settings["kind"]
        settings["epochs"] = min(settings["epochs"], max(MOST_SEEN // len(x), 1))
        batch_size, mean, scale = settings.pop("batch_size"), float(ends.mean()), float(ends.std()) or 1.0
        module = QuantileEnsemble.for_inputs(x, targets=ends.shape[1] // 2, seed=seed, loss=self.loss, **settings)
        columns = [(ends - mean) / scale, *[weights] * (weights is not None)]
        tensors = TensorDataset(torch.from_numpy(x), *(torch.tensor(column).float() for column in columns))
        data = CrossFitDataModule(tensors, batch_size, splits, weights=weights, seed=seed)
        with quiet_lightning():
            signals.fit(make_trainer(self.trainer, Monitor()), module, data)
        return FrozenQuantiles(*FrozenQuantiles.of(module.arrays()), mean, scale)
