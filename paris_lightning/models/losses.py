"""Losses. Each is a squared error times weights that carry no gradient."""

import numpy as np
from torch import Tensor

from paris_lightning.errors import number
from paris_lightning.tails import dense_weights


class MSE:
    def row_weights(self, targets: np.ndarray) -> np.ndarray | None:
        """Weights fitted once, before any pruning. They also weight the ridge head."""
        return None

    def batch_weights(self, squared_errors: Tensor) -> Tensor | None:
        """Weights that exist only within a batch, for errors of shape (members, rows)."""
        return None


class DenseWeight(MSE):
    """Rare targets weigh more: max(1 - α·density, 1e-6), divided by its mean."""

    def __init__(self, *, alpha: float) -> None:
        self.alpha = number("alpha", alpha, zero=True)

    def row_weights(self, targets: np.ndarray) -> np.ndarray:
        return dense_weights(targets, targets, self.alpha)


class Focal(MSE):
    """Hard rows weigh more: α·n^γ, where n is the squared error scaled to [0, 1] in a member's batch."""

    def __init__(self, *, alpha: float, gamma: float) -> None:
        self.alpha, self.gamma = number("alpha", alpha), number("gamma", gamma, zero=True)

    def batch_weights(self, squared_errors: Tensor) -> Tensor:
        low, high = squared_errors.aminmax(dim=1, keepdim=True)
        return self.alpha * ((squared_errors - low) / (high - low).clamp_min(1e-30)) ** self.gamma
