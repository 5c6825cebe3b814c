"""Prediction intervals that widen with activity, calibrated on validation rows (split conformal prediction)."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

FEWEST_ROWS = 20
FEWEST_FOR_SHAPE = 100
GAP_FACTOR = 2.0
"""Distances count this many times in a solar-wind gap. Too few storms have one to fit it."""


@dataclass(frozen=True)
class Intervals:
    """Half the width is a + b·(distance above `centre`) + c·(distance below)."""

    level: float
    centre: float
    coefficients: list[float]

    @classmethod
    def fit(cls, level: float, truth: np.ndarray, predictions: np.ndarray, info: pd.DataFrame) -> "Intervals | None":
        """The shape is a fit to the absolute errors, stretched until it covers `level` of them. None if too few."""
        from scipy.optimize import nnls

        rank = int(np.ceil((len(truth) + 1) * level))
        if len(truth) < max(FEWEST_ROWS, rank):
            return None
        errors, candidates = np.abs(truth - predictions), []
        for centre in np.percentile(predictions, [2, 50, 98]).tolist():  # the quietest values may lie at either end
            terms, shape = _terms(predictions, centre, info), np.array([errors.mean() or 1.0, 0, 0])
            floor = 0.1 * shape[0]
            for _ in range(3 if len(truth) >= FEWEST_FOR_SHAPE else 0):  # larger errors scatter more, so reweight
                scale = terms @ shape
                shape = nnls(terms / scale[:, None], errors / scale)[0]
                shape[0] = max(shape[0], floor)
            scale = terms @ shape
            misfit = np.mean(np.log(scale) + errors / scale)  # as for Laplace errors
            candidates.append((misfit, centre, (shape * np.sort(errors / scale)[rank - 1]).tolist()))
        return cls(level, *min(candidates)[1:])

    def bounds(self, predictions: np.ndarray, info: pd.DataFrame) -> dict[str, np.ndarray]:
        half = _terms(predictions, self.centre, info) @ self.coefficients
        return {"y_low": predictions - half, "y_high": predictions + half}


def _terms(predictions: np.ndarray, centre: float, info: pd.DataFrame) -> np.ndarray:
    offset = (predictions - centre) * (np.where(info["filled"], GAP_FACTOR, 1) if "filled" in info else 1)
    return np.column_stack([np.ones(len(offset)), offset.clip(0), (-offset).clip(0)])
