"""Turning the hourly series into the model's inputs."""

from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from paris_lightning.errors import whole
from paris_lightning.spaceweather import physics
from paris_lightning.spaceweather.series import DRIVERS, held


@dataclass(frozen=True)
class Inputs:
    """Bx, By, Bz, |B|, density, speed, dipole tilt and hour of year, for `history` hours before the target."""

    history: int = 7

    def __post_init__(self) -> None:
        whole("history", self.history, 1, 48)

    def table(self, series: pd.DataFrame, issued: np.ndarray) -> np.ndarray:
        """Unscaled inputs of the forecasts whose last known hour is at the positions `issued`."""
        time = pd.DatetimeIndex(series.index)
        hours = np.column_stack([held(series[DRIVERS]), physics.dipole_tilt(time), physics.hour_of_year(time)])
        return hours[(issued[:, None] - np.arange(self.history)).clip(0)].reshape(len(issued), -1)


@dataclass(frozen=True)
class StormRecipe:
    inputs: Inputs
    mean: np.ndarray
    scale: np.ndarray

    @classmethod
    def fit(cls, inputs: Inputs, train: np.ndarray) -> "StormRecipe":
        scale = train.std(axis=0)
        return cls(inputs, train.mean(axis=0), np.where(scale > 1e-9, scale, 1.0))

    def scaled(self, table: np.ndarray) -> np.ndarray:
        return ((table - self.mean) / self.scale).astype(np.float32)

    def save(self, folder: Path) -> dict[str, Any]:
        return {"inputs": asdict(self.inputs), "mean": self.mean.tolist(), "scale": self.scale.tolist()}

    @classmethod
    def load(cls, saved: dict[str, Any], folder: Path) -> "StormRecipe":
        return cls(Inputs(**saved["inputs"]), np.array(saved["mean"]), np.array(saved["scale"]))
