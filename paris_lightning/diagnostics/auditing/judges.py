"""The small cross-fitted ensemble that predicts each label from the other rows."""

from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor
from torch.utils.data import TensorDataset

from paris_lightning.basics import defaults
from paris_lightning.contracts import Context, Rows
from paris_lightning.tables.splits import cross_splits
from paris_lightning.training.networks.losses import MSE, Huber
from paris_lightning.training.networks.sizing import resolve_auto_sizes
from paris_lightning.training.networks.tabular import TabularEnsemble
from paris_lightning.training.stacked import CrossFitDataModule
from paris_lightning.training.trainer import auxiliary_settings, train_network

MEMBERS = 5
NETWORK_SETTINGS = {"ensemble_size": MEMBERS, "hidden": [63, 63], "bins": 24, "epochs": 12}
"""These do not grow with the table, so that an audit's time is at most linear in its rows."""
CHUNK_ROWS = 2048


class HuberStopping(Huber):
    """The Huber loss, used for early stopping too, so that no single wrong label decides when a member stops."""

    def judged(self, outputs: Tensor, targets: Tensor) -> Tensor:
        return self._with_slopes(outputs, targets, outputs)[0]


@dataclass(frozen=True)
class Judge:
    """Five cross-fitted tabular networks, with each row's `out_of_fold` prediction.

    The targets should be standardised, and the predictions are on their scale.
    """

    module: TabularEnsemble
    data: CrossFitDataModule
    out_of_fold: np.ndarray

    @classmethod
    def fit(
        cls, rows: Rows, targets: np.ndarray, context: Context, loss: MSE | None = None, use: np.ndarray | None = None
    ) -> "Judge":
        """Train and stop on the rows in the mask `use`. Every row gets an out-of-fold prediction."""
        settings = resolve_auto_sizes(defaults.read("model/tabular") | NETWORK_SETTINGS, len(rows))
        del settings["kind"]
        batch_size = settings.pop("batch_size")
        splits = cross_splits(rows, MEMBERS, 1 / MEMBERS)
        module = TabularEnsemble.for_inputs(rows.x, seed=context.seed, loss=loss, **settings)
        weights = np.ones(len(rows)) if use is None else np.maximum(use, 1e-9)
        tensors = TensorDataset(*(torch.tensor(values).float() for values in (rows.x, targets, weights)))
        data = CrossFitDataModule(tensors, batch_size, splits, seed=context.seed)
        if use is not None:
            data = data.without(np.flatnonzero(~use))
        train_network(module, data, auxiliary_settings(context.trainer), context.monitor)
        module.cpu()
        judge = cls(module, data, np.zeros(len(rows)))
        for member, (_, held) in enumerate(splits):
            judge.out_of_fold[held] = judge._outputs(rows.x[held], member)
        return judge

    def predict(self, x: np.ndarray) -> np.ndarray:
        """The members' mean prediction for new rows."""
        return np.mean([self._outputs(x, member) for member in range(self.module.ensemble_size)], axis=0)

    def _outputs(self, x: np.ndarray, member: int) -> np.ndarray:
        weights, biases = self.module.heads()
        coefficients = np.append(weights[member].detach().numpy(), biases[member].detach().numpy())
        return self.features(x, member) @ coefficients.astype(np.float64)

    @torch.no_grad()
    def features(self, x: np.ndarray, member: int) -> np.ndarray:
        """One member's penultimate features, with a column of ones."""
        chunks = torch.tensor(x).split(CHUNK_ROWS)
        features = torch.cat([self.module.features(chunk, [member])[0] for chunk in chunks])
        return torch.nn.functional.pad(features, (0, 1), value=1.0).numpy()
