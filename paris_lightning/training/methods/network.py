"""The method that trains the ensemble once, and the predictor that it gives."""

import copy
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

import numpy as np
import pytorch_lightning
import torch
from torch.utils.data import TensorDataset

from paris_lightning.basics import defaults
from paris_lightning.basics.notes import Note
from paris_lightning.basics.storable import stored_as
from paris_lightning.contracts import Context, Fit, Monitor, RidgeHead, Rows, Validation
from paris_lightning.errors import choice, whole
from paris_lightning.pruning.ridge import DEFAULT_RIDGE
from paris_lightning.training.methods.resampling import resample
from paris_lightning.training.methods.stored import StoredNetwork
from paris_lightning.training.networks.custom import CustomEnsemble
from paris_lightning.training.networks.ensemble import Ensemble
from paris_lightning.training.networks.forecast_sizes import BRIEF_NETWORK, THOROUGH_NETWORK, in_place_of_defaults
from paris_lightning.training.networks.frozen import MANY_ROWS, FrozenNetwork, mean_and_spread
from paris_lightning.training.networks.losses import MSE
from paris_lightning.training.networks.mlp import EnsembleMLP
from paris_lightning.training.networks.sizing import resolve_auto_sizes
from paris_lightning.training.networks.tabular import TabularEnsemble
from paris_lightning.training.samplers.base import Sampler
from paris_lightning.training.stacked import CrossFitDataModule, StackedDataModule
from paris_lightning.training.trainer import STEP_COUNTING_SETTINGS, auxiliary_settings, make_trainer, train_network

MODELS: dict[str, Any] = {"mlp": EnsembleMLP, "tabular": TabularEnsemble, "custom": CustomEnsemble}
"""The keys are stored in files. A subclass comes after its base."""
MAX_CHEAP_MEMBERS = 3


@stored_as(StoredNetwork)
@dataclass(frozen=True)
class NetworkPredictor:
    """The ensemble, with the scaling of its target."""

    module: Ensemble
    mean: float
    scale: float
    float32_from: int | None = None
    """See `Layers`."""

    def tensors(self, rows: Rows) -> TensorDataset:
        """The rows as tensors: inputs, standardised targets, and the weights if there are any."""
        columns = [(rows.y - self.mean) / self.scale]
        if rows.weights is not None:
            columns.append(rows.weights)
        tensors = [torch.tensor(column).float() for column in columns]
        return TensorDataset(torch.from_numpy(rows.x), *tensors)

    def with_weights(self, state: dict[str, torch.Tensor]) -> "NetworkPredictor":
        """A copy whose module has this `state_dict`."""
        module = copy.deepcopy(self.module)
        module.load_state_dict(state)
        return replace(self, module=module)

    def predict(self, rows: Rows) -> tuple[np.ndarray, np.ndarray | None]:
        """The members' mean, and their standard deviation if there are several, in the target's unit."""
        if isinstance(self.module, EnsembleMLP):  # so that a run and its stored model give the same digits
            no_folder = Path()  # a network writes no files of its own
            return FrozenNetwork.load(self.save(no_folder), no_folder).predict(rows)
        outputs = self.module.member_predictions(torch.from_numpy(rows.x))
        return mean_and_spread(outputs, self.mean, self.scale)

    def save(self, folder: Path) -> dict[str, Any]:
        is_ours = isinstance(self.module, EnsembleMLP)
        kinds = [kind for kind, model in MODELS.items() if isinstance(self.module, model)]
        return {
            "model": kinds[-1],  # the most specific
            "state_dict": self.module.arrays() if is_ours else dict(self.module.state_dict()),
            "hyper_parameters": dict(self.module.hparams),
            "pytorch-lightning_version": str(pytorch_lightning.__version__),
            "target_mean": self.mean,
            "target_scale": self.scale,
            "float32_from": self.float32_from,
        }

    @classmethod
    def load(cls, saved: dict[str, Any], folder: Path) -> "NetworkPredictor":
        kind = saved.get("model", "mlp")
        settings = saved["hyper_parameters"]
        state = saved["state_dict"]
        if kind != "custom":  # the arrays say how large the network is, whatever the settings claim
            state = {name: torch.as_tensor(value) for name, value in state.items()}
            settings = settings | _read_sizes(FrozenNetwork.load(saved, folder), kind)
        module = MODELS[kind](**settings)
        module.load_state_dict(state, assign=True)
        return cls(module, saved["target_mean"], saved["target_scale"], saved.get("float32_from"))


def _read_sizes(layers: FrozenNetwork, kind: str) -> dict[str, Any]:
    """Return the arguments that give a module of that `kind` the shapes of these layers."""
    n_ramps = len(layers.sources)
    first_width, *hidden = [weight.shape[1] for weight in layers.weights]
    sizes = {"ensemble_size": layers.members, "hidden": hidden, "n_inputs": first_width - n_ramps}
    if kind == "tabular":
        sizes["n_ramps"] = n_ramps
    return sizes


class Network:
    """The ensemble, trained once on every row.

    Args:
        model: its `kind`, that class's arguments, and `batch_size`.
            `resolve_auto_sizes` settles those that are "auto".
        trainer: arguments of Lightning's Trainer.
        sampler: redraws each member's training rows.
    """

    def __init__(
        self, *, model: Mapping[str, Any], loss: MSE, trainer: Mapping[str, Any], sampler: Sampler | None = None
    ) -> None:
        self.model = model
        self.loss = loss
        self.trainer = trainer
        self.sampler = sampler
        # Build both once, so that bad settings fail before any training.
        module, _ = self._build_module(np.zeros((1, 0), np.float32), seed=0)
        make_trainer(trainer, Monitor())
        self.cross_fits = module.cross_fits
        if not module.tolerates_bfloat16 and trainer["precision"] == "auto":
            self.trainer = {**trainer, "precision": "32-true"}

    @property
    def is_plain(self) -> bool:
        """Whether it is the default for tables, with no widths, loss or sampler of the user's choice."""
        is_default_model = self.model.get("kind") == "tabular" and self.model["hidden"] == "auto"
        return is_default_model and type(self.loss) is MSE and self.sampler is None

    def members(self, rows: int) -> int:
        """The size of the ensemble for a table of so many rows."""
        return resolve_auto_sizes(self.model, rows)["ensemble_size"]

    def cheaper(self) -> "Network":
        """The method for backtests: a few members, on one device, and no pruning."""
        trainer = auxiliary_settings(self.trainer)
        model = {**self.model, "ensemble_size": min(self.members(rows=0), MAX_CHEAP_MEMBERS)}
        return Network(model=model, loss=self.loss, trainer=trainer, sampler=self.sampler)

    def for_forecasts(self, thorough: bool) -> Self:
        method = copy.copy(self)
        if self.model.get("kind") == "tabular":
            sizes = THOROUGH_NETWORK if thorough else BRIEF_NETWORK
            method.model = in_place_of_defaults(sizes, self.model, defaults.read("model/tabular"))
        return method

    def fit(self, train: Rows, val: Rows, context: Context) -> Fit:
        predictor, data = self._prepare(train, val, context)
        self._train(predictor, data, context)
        head = ridge_head(data, data.kept, DEFAULT_RIDGE)
        return Fit(predictor, head=head, validation=out_of_fold(predictor, data), notes=sampling_notes(data))

    def _build_module(self, x: np.ndarray, seed: int, rows: int = 0, **fixed: Any) -> tuple[Ensemble, int]:
        """Build an untrained ensemble for the inputs `x`, sized for `rows`. Return it and the batch size."""
        model = resolve_auto_sizes(self.model, rows or len(x)) | fixed
        batch_size = whole("batch_size", model.pop("batch_size"))
        kind = choice("kind", model.pop("kind", "mlp"), MODELS)
        return MODELS[kind].for_inputs(x, seed=seed, loss=self.loss, **model), batch_size

    def _prepare(
        self, train: Rows, val: Rows, context: Context, scaled_like: NetworkPredictor | None = None
    ) -> tuple[NetworkPredictor, StackedDataModule]:
        """Build the untrained predictor and its DataModule, which cross-fits if the context has splits.

        The targets are standardised by `train`, or as another predictor has them.
        """
        splits = context.splits
        weights = self._row_weights(train)
        sizes = {}
        if splits:
            trained_on, held_out = splits[0]
            sizes = {"ensemble_size": len(splits), "rows": len(trained_on) + len(held_out)}
        module, batch_size = self._build_module(train.x, context.seed, **sizes)
        if scaled_like is None:
            scale = float(train.y.std()) or 1.0
            predictor = NetworkPredictor(module, float(train.y.mean()), scale, float32_from=MANY_ROWS)
        else:
            predictor = replace(scaled_like, module=module)

        resampling = None
        if self.sampler is not None:
            context.monitor.status("resampling")
            resampling = resample(self.sampler, train, module.ensemble_size, context)
            weights = None if weights is None else weights[resampling.origins]

        rows = predictor.tensors(resampling.rows if resampling else train)
        options: dict[str, Any] = {"weights": weights, "seed": context.seed}
        data: StackedDataModule
        if splits:
            data = CrossFitDataModule(rows, batch_size, splits, **options)
        else:
            data = StackedDataModule(rows, predictor.tensors(val), batch_size, members=module.ensemble_size, **options)
        if resampling:
            data.use_draws(resampling.draws, real_rows=len(train))
        if set(STEP_COUNTING_SETTINGS) & set(self.trainer):
            data.steps_per_batch = 1
        return predictor, data

    def _row_weights(self, train: Rows) -> np.ndarray | None:
        """Multiply the user's weights by those of the loss. The result is None if neither has any."""
        loss_weights = self.loss.row_weights(train.y)
        if train.weights is None:
            return loss_weights
        if loss_weights is None:
            return train.weights.copy()
        return train.weights * loss_weights

    def _train(self, predictor: NetworkPredictor, data: StackedDataModule, context: Context) -> None:
        context.monitor.status(f"training on {len(data.kept):,} rows")
        train_network(predictor.module, data, self.trainer, context.monitor, context.folder)


def out_of_fold(predictor: NetworkPredictor, data: StackedDataModule) -> Validation:
    """The out-of-fold predictions in the target's unit. The result is empty if the members did not cross-fit."""
    if not isinstance(data, CrossFitDataModule):
        return Validation()
    predictions, excess = data.out_of_fold(predictor.module)
    predictions = predictions * predictor.scale + predictor.mean
    return Validation(predictions, held=data.held, excess=excess * predictor.scale**2)


def sampling_notes(data: StackedDataModule) -> list[str]:
    """Say so if a sampler left every member's rows as they were."""
    if data.draws and not data.is_resampled:
        return [Note("nothing_resampled", "The target has no outliers, so nothing was resampled.")]
    return []


def ridge_head(data: StackedDataModule, kept: np.ndarray, ridge: float) -> RidgeHead | None:
    """Describe the last layer as a ridge regression on the `kept` rows, for `paris explain`.

    After resampling, the network trained on other rows than these, and the result is None.
    """
    if data.is_resampled:
        return None
    weights = np.ones(len(kept)) if data.weights is None else data.weights[kept]
    trains_on = None  # a mask (members, kept rows)
    if isinstance(data, CrossFitDataModule):
        trains_on = np.array([np.isin(kept, train) for train, _ in data.splits])
    return RidgeHead(kept, weights, ridge, trains_on)
