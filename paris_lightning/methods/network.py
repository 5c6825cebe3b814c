"""The method that trains the ensemble once, and the predictor that it gives."""

import copy
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pytorch_lightning
import torch
from torch.utils.data import TensorDataset

from paris_lightning.contracts import Context, Fit, Monitor, RidgeHead, Rows
from paris_lightning.errors import choice, whole
from paris_lightning.methods.sizing import sized
from paris_lightning.models.custom import CustomEnsemble
from paris_lightning.models.ensemble import Ensemble
from paris_lightning.models.losses import MSE
from paris_lightning.models.mlp import EnsembleMLP
from paris_lightning.pruning.ridge import DEFAULT_RIDGE
from paris_lightning.training.datamodule import StackedDataModule
from paris_lightning.training.trainer import COUNT_STEPS, make_trainer, quiet_lightning

MODELS: dict[str, Any] = {"mlp": EnsembleMLP, "custom": CustomEnsemble}
"""The keys are stored in files."""


@dataclass(frozen=True)
class NetworkPredictor:
    """The ensemble, with the scaling of its target."""

    module: Ensemble
    mean: float
    scale: float

    def tensors(self, rows: Rows) -> TensorDataset:
        return TensorDataset(torch.from_numpy(rows.x), torch.from_numpy((rows.y - self.mean) / self.scale).float())

    def with_weights(self, state: dict[str, torch.Tensor]) -> "NetworkPredictor":
        module = copy.deepcopy(self.module)
        module.load_state_dict(state)
        return replace(self, module=module)

    def predict(self, rows: Rows) -> tuple[np.ndarray, np.ndarray | None]:
        with torch.no_grad():
            outputs = self.module.member_outputs(torch.from_numpy(rows.x)).double().numpy()
        return outputs.mean(0) * self.scale + self.mean, outputs.std(0) * self.scale if len(outputs) > 1 else None

    def save(self, folder: Path) -> dict[str, Any]:
        return {
            "model": next(name for name, kind in MODELS.items() if type(self.module) is kind),
            "state_dict": dict(self.module.state_dict()),
            "hyper_parameters": dict(self.module.hparams),
            "pytorch-lightning_version": str(pytorch_lightning.__version__),
            "target_mean": self.mean,
            "target_scale": self.scale,
        }

    @classmethod
    def load(cls, saved: dict[str, Any], folder: Path) -> "NetworkPredictor":
        module = MODELS[saved.get("model", "mlp")](**saved["hyper_parameters"])
        module.load_state_dict(saved["state_dict"], assign=True)
        return cls(module, saved["target_mean"], saved["target_scale"])


class Network:
    """The ensemble, trained once on every row.

    Args:
        model: its `kind`, that class's arguments, and `batch_size`.
            `sized` settles those that are "auto".
        trainer: arguments of Lightning's Trainer.
    """

    def __init__(self, *, model: Mapping[str, Any], loss: MSE, trainer: Mapping[str, Any]) -> None:
        self.model, self.loss, self.trainer = model, loss, trainer
        if not self._module(1, 0, 0)[0].tolerates_bfloat16 and trainer["precision"] == "auto":
            self.trainer = {**trainer, "precision": "32-true"}
        make_trainer(trainer, Monitor())  # bad settings fail here, before any training

    def fit(self, train: Rows, val: Rows, context: Context) -> Fit:
        predictor, data = self._prepare(train, val, context)
        self._train(predictor, data, context)
        return Fit(predictor, head=ridge_head(data, data.kept, DEFAULT_RIDGE))

    def _module(self, rows: int, n_inputs: int, seed: int) -> tuple[Ensemble, int]:
        model = sized(self.model, rows)
        batch_size = whole("batch_size", model.pop("batch_size"))
        kind = MODELS[choice("kind", model.pop("kind", "mlp"), MODELS)]
        return kind(n_inputs, seed=seed, loss=self.loss, **model), batch_size

    def _prepare(self, train: Rows, val: Rows, context: Context) -> tuple[NetworkPredictor, StackedDataModule]:
        module, batch_size = self._module(len(train), train.x.shape[1], context.seed)
        predictor = NetworkPredictor(module, float(train.y.mean()), float(train.y.std()) or 1.0)
        data = StackedDataModule(
            *(predictor.tensors(train), predictor.tensors(val), batch_size),
            weights=self.loss.row_weights(train.y),
            members=module.ensemble_size,
            seed=context.seed,
        )
        if set(COUNT_STEPS) & set(self.trainer):
            data.steps_per_batch = 1
        return predictor, data

    def _train(self, predictor: NetworkPredictor, data: StackedDataModule, context: Context) -> None:
        context.monitor.status(f"training on {len(data.kept):,} rows")
        with quiet_lightning():
            make_trainer(self.trainer, context.monitor, context.folder).fit(predictor.module, datamodule=data)


def ridge_head(data: StackedDataModule, kept: np.ndarray, ridge: float) -> RidgeHead:
    return RidgeHead(kept, np.ones(len(kept)) if data.weights is None else data.weights[kept], ridge)
