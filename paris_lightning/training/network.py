"""The methods that train the ensemble: once, or through the pruning cycles."""

import copy
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pytorch_lightning
import torch
from torch.utils.data import TensorDataset

from paris_lightning.contracts import Context, Fit, Monitor, RidgeHead, Validation
from paris_lightning.data.dataset import Rows
from paris_lightning.data.splits import stratified_share
from paris_lightning.errors import flag, share, whole
from paris_lightning.pruning.ridge import DEFAULT_RIDGE
from paris_lightning.training.callback import PARISCallback
from paris_lightning.training.cycles import CycleResult, check_settings, run_cycles
from paris_lightning.training.datamodule import StackedDataModule
from paris_lightning.training.losses import MSE
from paris_lightning.training.mlp import EnsembleMLP
from paris_lightning.training.sizing import sized
from paris_lightning.training.trainer import make_trainer, quiet_lightning


@dataclass(frozen=True)
class NetworkPredictor:
    """The ensemble, with the scaling of its target."""

    module: EnsembleMLP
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
            "state_dict": dict(self.module.state_dict()),
            "hyper_parameters": dict(self.module.hparams),
            "pytorch-lightning_version": str(pytorch_lightning.__version__),
            "target_mean": self.mean,
            "target_scale": self.scale,
        }

    @classmethod
    def load(cls, saved: dict[str, Any], folder: Path) -> "NetworkPredictor":
        module = EnsembleMLP(**saved["hyper_parameters"])
        module.load_state_dict(saved["state_dict"], assign=True)
        return cls(module, saved["target_mean"], saved["target_scale"])


class Network:
    """The ensemble, trained once on every row.

    Args:
        model: arguments of `EnsembleMLP`, and `batch_size`. `sized` settles those that are "auto".
        trainer: arguments of Lightning's Trainer.
    """

    def __init__(self, *, model: Mapping[str, Any], loss: MSE, trainer: Mapping[str, Any]) -> None:
        self.model, self.loss, self.trainer = model, loss, trainer
        self._module(1, 1, 0)  # bad settings fail here, before any training
        make_trainer(trainer, Monitor())

    def fit(self, train: Rows, val: Rows, context: Context) -> Fit:
        predictor, data = self._prepare(train, val, context)
        self._train(predictor, data, context)
        return Fit(predictor, head=_head(data, data.kept, DEFAULT_RIDGE))

    def _module(self, rows: int, n_inputs: int, seed: int) -> tuple[EnsembleMLP, int]:
        model = sized(self.model, rows)
        batch_size = whole("batch_size", model.pop("batch_size"))
        return EnsembleMLP(n_inputs, seed=seed, loss=self.loss, **model), batch_size

    def _prepare(self, train: Rows, val: Rows, context: Context) -> tuple[NetworkPredictor, StackedDataModule]:
        module, batch_size = self._module(*train.x.shape, context.seed)
        predictor = NetworkPredictor(module, float(train.y.mean()), float(train.y.std()) or 1.0)
        data = StackedDataModule(
            *(predictor.tensors(train), predictor.tensors(val), batch_size),
            weights=self.loss.row_weights(train.y),
            members=module.ensemble_size,
            seed=context.seed,
        )
        return predictor, data

    def _train(self, predictor: NetworkPredictor, data: StackedDataModule, context: Context) -> None:
        context.monitor.status(f"training on {len(data.kept):,} rows")
        with quiet_lightning():
            make_trainer(self.trainer, context.monitor).fit(predictor.module, datamodule=data)


class PrunedNetwork(Network):
    """The ensemble, trained and pruned in cycles.

    Args:
        pruning: arguments of `callback`.
        cycles: arguments of `run_cycles`, and `retrain`: also train new weights on the last cycle's rows alone;
            `held_out`: the share of the validation rows that choose the cycle and do not steer the pruning.
        callback: what deletes the rows.
    """

    def __init__(
        self,
        *,
        pruning: Mapping[str, Any],
        cycles: Mapping[str, Any],
        callback: Callable[..., PARISCallback] = PARISCallback,
        **network: Any,
    ) -> None:
        super().__init__(**network)
        self.pruning, self.cycles, self.callback = pruning, dict(cycles), callback
        self.retrain = flag("retrain", self.cycles.pop("retrain"))
        self.held_out = share("held_out", self.cycles.pop("held_out"), zero=True)
        callback(**pruning)
        check_settings(**self.cycles)

    def fit(self, train: Rows, val: Rows, context: Context) -> Fit:
        predictor, data = self._prepare(train, val, context)
        monitor, paris = context.monitor, self.callback(seed=context.seed, side=context.side, **self.pruning)
        paris.progress = lambda done, count: monitor.status(f"deleted {done:,} of {count:,} rows")

        judge_set, judging = None, _held_out(val, self.held_out)
        if judging.any():
            data.steer_set, judge_set = (predictor.tensors(val[np.flatnonzero(rows)]) for rows in (~judging, judging))

        def in_units(errors: Any) -> Any:
            return {**errors, **{name: errors[name] * predictor.scale for name in ("val_rmse", "val_tail_rmse")}}

        monitor.status(f"cycle 0: training on {len(train):,} rows")
        with quiet_lightning():
            result = run_cycles(
                *(predictor.module, data, paris, lambda: make_trainer(self.trainer, monitor)),
                judge_set=judge_set,
                on_cycle=lambda line: monitor.cycle(in_units(line)),
                **self.cycles,
            )
        alternatives: dict[str, Any] = {"last": predictor.with_weights(result.last_state)}
        if self.retrain:
            fresh = alternatives["retrained"] = predictor.with_weights(result.last_state)
            fresh.module.reset_parameters()
            self._train(fresh, data.without(result.deletions["position"].to_numpy()), context)
        notes = []
        if result.suspect_labels:
            notes.append(
                "The training rows fit worse than the validation rows, so some labels may be wrong. "
                "pruning.csv ranks the suspects by `order`."
            )
        if result.chosen == 0:
            notes.append("No pruning won: no pruned cycle did better on validation rows, so the result is cycle 0.")
        if floored := int(result.cycles["lambda_floored"].sum()):
            notes.append(f"λ fell to its floor in {floored} of {result.cycles['lambda'].count()} cycles.")
        cycles = pd.DataFrame(in_units(result.cycles))
        unpruned, pruning = (
            predictor.with_weights(result.unpruned_state),
            _pruning_table(train, result, predictor.scale),
        )
        return Fit(
            predictor,
            unpruned,
            cycles,
            pruning,
            alternatives,
            notes,
            _head(data, result.kept, paris.ridge or DEFAULT_RIDGE),
            Validation(unsteered=judging),
        )


def _held_out(val: Rows, share: float) -> np.ndarray:
    """A mask of that share of the rows, spread over the targets. Storms and groups stay whole."""
    name = next((name for name in ("storm", "group") if name in val.info and val.info[name].nunique() > 1), None)
    if not share or len(val) < 2:
        return np.zeros(len(val), bool)
    if name is None:
        return stratified_share(val.y, share)
    units = pd.factorize(val.info[name])[0]
    return stratified_share(np.bincount(units, val.y) / np.bincount(units), share)[units]


def _head(data: StackedDataModule, kept: np.ndarray, ridge: float) -> RidgeHead:
    return RidgeHead(kept, np.ones(len(kept)) if data.weights is None else data.weights[kept], ridge)


def _pruning_table(train: Rows, result: CycleResult, scale: float) -> pd.DataFrame:
    deletions = result.deletions.assign(order=np.arange(len(result.deletions)) + 1).set_index("position")
    deletions = deletions.reindex(range(len(train))).reset_index(drop=True)
    return train.info.assign(
        y=train.y,
        kept=np.isin(np.arange(len(train)), result.kept),
        cycle=deletions["cycle"].astype("Int64"),
        order=deletions["order"].astype("Int64"),
        score=deletions["score"] * scale**2,
    )
