"""The linear forecast from which a series' labels are measured, so that all series and horizons share one scale."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from paris_lightning.basics.storable import storable
from paris_lightning.tables.series.lags import Lags

PENALTY, POOLING = 5.0, 100.0
"""The ridge penalty of all horizons together, and that on each horizon's difference from them."""
MAX_LAG, HUBER_STEPS = 30.0, 3


def private(name: str) -> str:
    """The name, in a forecast's raw columns, of one that is no input."""
    return f"\0{name}"


@storable
@dataclass(frozen=True)
class Baseline:
    """For each horizon, a robust autoregression on the lags. A series with many zeros keeps its 0 where it is."""

    coefficients: np.ndarray
    """With the shape (horizons, lags + 1)."""
    sizes: np.ndarray
    """For each horizon, the mean size of its errors, in spreads."""
    is_intermittent: bool
    max_lag: float = MAX_LAG

    @classmethod
    def fit(cls, raw: pd.DataFrame, y: np.ndarray, lags: Lags, horizon: int) -> "Baseline":
        x, horizons = _lag_matrix(raw, MAX_LAG), raw[private("horizon")].to_numpy()
        knee, level, spread, exposure = (
            raw[private(name)].to_numpy() for name in ("knee", "level", "spread", "exposure")
        )
        targets = (np.arcsinh(y / exposure / knee) - level) / spread
        shared = _huber(x, targets, PENALTY)
        coefficients, sizes = np.tile(shared, (horizon, 1)), np.full(horizon, np.abs(targets - x @ shared).mean())
        for step in np.unique(horizons):
            rows = horizons == step
            coefficients[step - 1] += _huber(x[rows], targets[rows] - x[rows] @ shared, POOLING)
            sizes[step - 1] = (
                np.abs(targets[rows] - x[rows] @ coefficients[step - 1]).sum() + 10 * sizes[step - 1]
            ) / (rows.sum() + 10)
        return cls(coefficients, sizes.clip(1e-3), lags.is_intermittent)

    def inputs_and_scaling(self, raw: pd.DataFrame) -> tuple[pd.DataFrame, np.ndarray]:
        """The columns that the model reads, and `Rows.scaling`."""
        horizons = raw[private("horizon")].to_numpy()
        knee, level, spread, exposure, record = (
            raw[private(name)].to_numpy() for name in ("knee", "level", "spread", "exposure", "record")
        )
        forecast = np.einsum("ij,ij->i", _lag_matrix(raw, self.max_lag), self.coefficients[horizons - 1])
        inputs = {}
        for name, column in raw.items():
            if str(name).startswith("\1"):
                inputs[str(name)[1:] + " "] = column if self.is_intermittent else column - forecast
            elif not str(name).startswith("\0"):
                inputs[str(name)] = column
        inputs |= {"linear forecast ": forecast, "forecast level ": level + spread * forecast, "horizon ": horizons}
        centre, unit = level + spread * forecast, spread * self.sizes[horizons - 1]
        if self.is_intermittent:
            centre, unit = np.zeros(len(raw)), np.ones(len(raw))
        scaling = np.c_[knee * exposure, centre, unit, np.arcsinh(record / knee)]
        return pd.DataFrame(inputs, index=raw.index, copy=False), scaling

    @staticmethod
    def standardised(y: np.ndarray, scaling: np.ndarray) -> np.ndarray:
        knee, centre, unit, _ = scaling.T
        return (np.arcsinh(y / knee) - centre) / unit


def _lag_matrix(raw: pd.DataFrame, limit: float) -> np.ndarray:
    lags = raw[[name for name in raw if name.startswith("\1")]].to_numpy()
    return np.c_[lags.clip(-limit, limit), np.ones(len(raw))]


def _huber(x: np.ndarray, y: np.ndarray, penalty: float) -> np.ndarray:
    """A ridge regression with Huber's loss, by iterated reweighting."""
    weights = 1 / np.maximum(np.abs(y) / 10, 1)
    for _ in range(HUBER_STEPS):
        coefficients = np.linalg.solve(x.T * weights @ x + penalty * np.eye(x.shape[1]), x.T @ (weights * y))
        errors = np.abs(y - x @ coefficients)
        weights = 1 / np.maximum(errors / (1.5 * errors.mean() + 1e-12), 1)
    return coefficients
