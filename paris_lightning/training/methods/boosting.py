"""XGBoost, as an ensemble over seeds with early stopping on the validation rows."""

import sys
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import torch  # noqa: F401  It must be imported before xgboost: see `_thread_limit`.
import xgboost

from paris_lightning.basics.storable import storable
from paris_lightning.contracts import Context, Fit, Rows
from paris_lightning.errors import UserError, whole
from paris_lightning.training.networks.frozen import mean_and_spread
from paris_lightning.training.networks.sizing import resolve_auto_sizes


@storable
@dataclass(frozen=True)
class BoostedPredictor:
    """One booster for each member, with the scaling of their target."""

    boosters: list[xgboost.Booster]
    mean: float
    scale: float

    def predict(self, rows: Rows) -> tuple[np.ndarray, np.ndarray | None]:
        outputs = np.array([booster.inplace_predict(rows.x) for booster in self.boosters], np.float64)
        return mean_and_spread(outputs, self.mean, self.scale)

    def save(self, folder: Path) -> dict[str, Any]:
        trees = [bytes(booster.save_raw("ubj")) for booster in self.boosters]
        return {"trees": trees, "target_mean": self.mean, "target_scale": self.scale}

    @classmethod
    def load(cls, saved: dict[str, Any], folder: Path) -> "BoostedPredictor":
        if "trees" in saved:
            trees = saved["trees"]
        else:
            trees = [_read_member(folder, member) for member in range(saved["members"])]
        boosters = [xgboost.Booster(_thread_limit(), model_file=bytearray(content)) for content in trees]
        return cls(boosters, saved["target_mean"], saved["target_scale"])


def _read_member(folder: Path, member: int) -> bytes:
    """Up to format 4, each member has a file beside the model's."""
    file = folder / f"xgboost-{member}.ubj"
    if not file.exists() or file.stat().st_size == 0:
        raise UserError(f"{file} is missing or empty. Copy the whole run folder")
    return file.read_bytes()


def _thread_limit() -> dict[str, Any]:
    """On macOS, XGBoost and torch each bring an OpenMP runtime, and the two can crash if both start threads."""
    return {"nthread": 1} if sys.platform == "darwin" else {}


class Boosting:
    """The method that trains `ensemble_size` boosters. `parameters` go to XGBoost as they are."""

    def __init__(self, *, ensemble_size: int | str, max_rounds: int, patience: int, parameters: dict[str, Any]) -> None:
        self.size = {"ensemble_size": ensemble_size}
        self.parameters = parameters
        self.max_rounds = whole("max_rounds", max_rounds)
        self.patience = whole("patience", patience)

    def fit(self, train: Rows, val: Rows, context: Context) -> Fit:
        # XGBoost holds labels as float32, so they are standardised to keep their precision.
        mean = float(train.y.mean())
        scale = float(train.y.std()) or 1.0
        threads = _thread_limit()
        train_matrix = xgboost.QuantileDMatrix(train.x, (train.y - mean) / scale, weight=train.weights, **threads)
        val_matrix = xgboost.QuantileDMatrix(
            val.x, (val.y - mean) / scale, weight=val.weights, ref=train_matrix, **threads
        )
        members = whole("ensemble_size", resolve_auto_sizes(self.size, len(train))["ensemble_size"])
        seeds = np.random.SeedSequence(context.seed).generate_state(members)
        boosters = []
        for member, seed in enumerate(seeds):
            context.monitor.status(f"training member {member + 1} of {members}")
            try:
                booster = xgboost.train(
                    {**self.parameters, **threads, "seed": int(seed)},
                    train_matrix,
                    self.max_rounds,
                    evals=[(val_matrix, "val")],
                    early_stopping_rounds=self.patience,
                    verbose_eval=False,
                )
            except xgboost.core.XGBoostError as error:
                raise UserError(f"XGBoost refuses method.parameters: {str(error).splitlines()[0]}") from None
            boosters.append(booster[: booster.best_iteration + 1])
        return Fit(BoostedPredictor(boosters, mean, scale))
