"""The intervals of runs stored in format versions 1 and 2. Newer runs read theirs from a `Distribution`."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from paris_lightning.basics.warp import within
from paris_lightning.contracts import Bounds
from paris_lightning.runs.upgrades import formats

GAP_FACTOR = 2.0
"""If missing values in a row's inputs were filled, its prediction's distance from the centre is multiplied by this."""


@dataclass(frozen=True)
class Intervals:
    """Half the width is a + b·(distance above `centre`) + c·(distance below), times the row's `noise` if set."""

    level: float
    centre: float
    coefficients: list[float]
    noise: dict[str, Any] | None = None
    limits: Bounds = (None, None)
    ends: list[float] | None = None
    """Four numbers: the predictions' 10% and 90% quantiles, then the width's factors below and above that range."""

    def bounds(self, predictions: np.ndarray, info: pd.DataFrame, x: np.ndarray | None = None) -> dict[str, np.ndarray]:
        offset = predictions - self.centre
        if "filled" in info:
            offset = offset * np.where(info["filled"], GAP_FACTOR, 1)
        terms = np.column_stack([np.ones(len(offset)), offset.clip(0), (-offset).clip(0)])
        half = terms @ self.coefficients
        if self.noise and (x is not None or not self.noise["inputs"]):
            noise = formats.noise(self.noise)
            inputs = np.zeros((len(half), 0)) if x is None else x
            half = half * noise(inputs, predictions)
        if self.ends:
            low, high, *factors = self.ends
            half = half * np.select([predictions <= low, predictions >= high], factors, default=1.0)
        return {"y_low": within(predictions - half, self.limits), "y_high": within(predictions + half, self.limits)}
