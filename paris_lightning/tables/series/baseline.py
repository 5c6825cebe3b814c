"""The linear forecast from which a series' labels are measured, so that all series and horizons share one scale."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from paris_lightning.basics.ridge import solve_ridge
from paris_lightning.basics.storable import storable
from paris_lightning.contracts import Rows
from paris_lightning.tables.series.lags import Lags

PENALTY = 50.0
"""The ridge penalty of all horizons together."""
POOLING = 300.0
"""The ridge penalty on each horizon's difference from the shared regression."""
MAX_LAG = 30.0
"""A lag is clipped to so many spreads from the level."""
PRIOR_ROWS = 10
"""A horizon's mean error is shrunk towards that of all horizons, which counts as so many rows."""
HUBER_STEPS = 3
HUBER_THRESHOLD = 1.5
"""An error of more than so many times the mean absolute error gets less weight."""
FIRST_HUBER_THRESHOLD = 10
"""In the first step there are no errors yet, so a label of more than so many spreads gets less weight."""

PRIVATE_PREFIX = "\0"
LAG_PREFIX = "\1"
"""The prefixes mark two kinds of a forecast's raw columns. No user's column begins with a control character."""


def private(name: str) -> str:
    """The name, in a forecast's raw columns, of one that is no input."""
    return PRIVATE_PREFIX + name


def private_column(rows: Rows, name: str) -> np.ndarray:
    """The values of such a column."""
    assert rows.raw is not None
    return _private_values(rows.raw, name)


def lag_column(name: str) -> str:
    """The name, in a forecast's raw columns, of one that the baseline regresses on."""
    return LAG_PREFIX + name


def derived_input(name: str) -> str:
    """The name of an input that the baseline makes. Its last space tells it from a user's column, such as "horizon"."""
    return f"{name} "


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
        """Fit one regression for all horizons, and then each horizon's difference from it."""
        x = _lag_matrix(raw, MAX_LAG)
        horizons = _private_values(raw, "horizon")
        knee = _private_values(raw, "knee")
        level = _private_values(raw, "level")
        spread = _private_values(raw, "spread")
        exposure = _private_values(raw, "exposure")
        targets = (np.arcsinh(y / exposure / knee) - level) / spread
        shared = _fit_huber(x, targets, PENALTY)
        coefficients = np.tile(shared, (horizon, 1))
        sizes = np.full(horizon, np.abs(targets - x @ shared).mean())
        for step in np.unique(horizons):
            rows = horizons == step
            coefficients[step - 1] += _fit_huber(x[rows], targets[rows] - x[rows] @ shared, POOLING)
            total_error = np.abs(targets[rows] - x[rows] @ coefficients[step - 1]).sum()
            sizes[step - 1] = (total_error + PRIOR_ROWS * sizes[step - 1]) / (rows.sum() + PRIOR_ROWS)
        return cls(coefficients, sizes.clip(1e-3), lags.is_intermittent)

    def inputs_and_scaling(self, raw: pd.DataFrame) -> tuple[pd.DataFrame, np.ndarray]:
        """The columns that the model reads, and `Rows.scaling`."""
        horizons = _private_values(raw, "horizon")
        knee = _private_values(raw, "knee")
        level = _private_values(raw, "level")
        spread = _private_values(raw, "spread")
        exposure = _private_values(raw, "exposure")
        record = _private_values(raw, "record")
        forecast = np.einsum("ij,ij->i", _lag_matrix(raw, self.max_lag), self.coefficients[horizons - 1])
        inputs = {}
        for name, column in raw.items():
            if name.startswith(LAG_PREFIX):
                lag = column if self.is_intermittent else column - forecast
                inputs[derived_input(name.removeprefix(LAG_PREFIX))] = lag
            elif not name.startswith(PRIVATE_PREFIX):
                inputs[name] = column
        centre = level + spread * forecast
        unit = spread * self.sizes[horizons - 1]
        derived = {"linear forecast": forecast, "forecast level": centre, "horizon": horizons}
        inputs |= {derived_input(name): values for name, values in derived.items()}
        if self.is_intermittent:
            centre = np.zeros(len(raw))
            unit = np.ones(len(raw))
        scaling = np.c_[knee * exposure, centre, unit, np.arcsinh(record / knee)]
        return pd.DataFrame(inputs, index=raw.index, copy=False), scaling

    @staticmethod
    def standardise(y: np.ndarray, scaling: np.ndarray) -> np.ndarray:
        knee, centre, unit, _ = scaling.T
        return (np.arcsinh(y / knee) - centre) / unit

    @staticmethod
    def worth(scaling: np.ndarray) -> np.ndarray:
        """What one unit of the standardised label is worth in the labels' unit, near the baseline's forecast."""
        knee, centre, unit, _ = scaling.T
        return knee * np.cosh(centre) * unit


def _private_values(raw: pd.DataFrame, name: str) -> np.ndarray:
    return raw[private(name)].to_numpy()


def _lag_matrix(raw: pd.DataFrame, limit: float) -> np.ndarray:
    """The clipped lags, and then a column of ones."""
    lags = raw[[name for name in raw if name.startswith(LAG_PREFIX)]].to_numpy()
    return np.c_[lags.clip(-limit, limit), np.ones(len(raw))]


def _fit_huber(x: np.ndarray, y: np.ndarray, penalty: float) -> np.ndarray:
    """A ridge regression with Huber's loss, by iterated reweighting."""
    weights = 1 / np.maximum(np.abs(y) / FIRST_HUBER_THRESHOLD, 1)
    for _ in range(HUBER_STEPS):
        coefficients = solve_ridge(x, y, penalty, weights)
        errors = np.abs(y - x @ coefficients)
        weights = 1 / np.maximum(errors / (HUBER_THRESHOLD * errors.mean() + 1e-12), 1)
    return coefficients
