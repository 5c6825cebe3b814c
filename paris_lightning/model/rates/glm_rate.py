"""The predictor of a rate that trains no network."""

from dataclasses import dataclass

import numpy as np

from paris_lightning.basics.storable import storable
from paris_lightning.contracts import Rows
from paris_lightning.model.rates.glm import Glm
from paris_lightning.model.rates.likelihoods import MAX_LOG_RATE


@storable
@dataclass(frozen=True)
class GlmRate:
    """A GLM's rate. It is what training rows are traced through, as they otherwise are through the network."""

    mean: float
    """The average rate, to which the `glm`'s are relative."""
    glm: Glm
    max_log_rate: float = MAX_LOG_RATE

    def predict(self, rows: Rows) -> tuple[np.ndarray, None]:
        return self.mean * self._relative_rates(rows.x), None

    def gradients(self, x: np.ndarray) -> np.ndarray:
        """Of the relative rate by the coefficients, and then a 1. The shape is (rows, coefficients + 1)."""
        by_coefficient = self.glm.design(x) * self._relative_rates(x)[:, None]
        return np.column_stack([by_coefficient, np.ones(len(x))]).astype(np.float32)

    def _relative_rates(self, x: np.ndarray) -> np.ndarray:
        return np.exp(self.glm(x).clip(-self.max_log_rate, self.max_log_rate))
