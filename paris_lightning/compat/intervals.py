"""The intervals of runs stored in format versions 1 and 2. Newer runs read theirs from a `Distribution`."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from paris_lightning.compat import formats
from paris_lightning.contracts import Bounds
from paris_lightning.uncertainty.noise import Noise
from paris_lightning.warp import within

FEWEST_ROWS, FEWEST_FOR_SHAPE = 20, 100
GAP_FACTOR = 2.0
"""Distances count this many times in a row whose inputs were filled."""


@dataclass(frozen=True)
class Intervals:
    """Half the width is a + b·(distance above `centre`) + c·(distance below), times the row's `noise` if set."""

    level: float
    centre: float
    coefficients: list[float]
    noise: dict[str, Any] | None = None
    limits: Bounds = (None, None)
    ends: list[float] | None = None
    """The edges of the lowest and the highest tenth of the predictions, and a further factor beyond each."""

    @classmethod
    def fit(
        cls,
        level: float,
        truth: np.ndarray,
        predictions: np.ndarray,
        info: pd.DataFrame,
        *,
        x: np.ndarray | None = None,
        excess: np.ndarray | None = None,
        limits: Bounds = (None, None),
    ) -> "Intervals | None":
        """For released programs: split conformal intervals, or None from too few rows. `excess` is not used."""
        rank = int(np.ceil((len(truth) + 1) * level))
        if len(truth) < max(FEWEST_ROWS, rank):
            return None
        errors, noise, factors = np.abs(truth - predictions), None, np.ones(len(truth))
        if len(truth) >= FEWEST_FOR_SHAPE and errors.any():
            inputs = np.zeros((len(truth), 0)) if x is None else x
            noise, factors = Noise.fit(inputs, predictions, errors / errors.mean())
        return cls(
            level, 0.0, [float(np.sort(errors / factors)[rank - 1]), 0, 0], vars(noise) if noise else None, limits
        )

    def bounds(self, predictions: np.ndarray, info: pd.DataFrame, x: np.ndarray | None = None) -> dict[str, np.ndarray]:
        offset = (predictions - self.centre) * (np.where(info["filled"], GAP_FACTOR, 1) if "filled" in info else 1)
        half = np.column_stack([np.ones(len(offset)), offset.clip(0), (-offset).clip(0)]) @ self.coefficients
        if self.noise and (x is not None or not self.noise["inputs"]):
            half = half * formats.noise(self.noise)(np.zeros((len(half), 0)) if x is None else x, predictions)
        if self.ends:
            half = half * np.select([predictions <= self.ends[0], predictions >= self.ends[1]], self.ends[2:], 1.0)
        return {"y_low": within(predictions - half, self.limits), "y_high": within(predictions + half, self.limits)}
