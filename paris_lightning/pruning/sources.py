"""What deleting a whole block of rows does to a ridge fit. Single rows' scores do not add up to that.

With U = √Ω Φ A^(-1/2), the hat matrix is UUᵀ. Without the block S, Woodbury's identity turns the inverse Hessian I into
I + BBᵀ, where BBᵀ = U_Sᵀ (I - U_S U_Sᵀ)⁻¹ U_S. The weights then move by -(I + BBᵀ) U_Sᵀ r_S, for the residuals r.
"""

import numpy as np
from scipy.linalg import cholesky, solve_triangular

from paris_lightning.pruning.ridge import RidgeFit, WeightedRows


class BlockDeletion:
    """A ridge fit to `train`, which says what it would predict without any one block of those rows."""

    def __init__(self, train: WeightedRows, ridge: float) -> None:
        fit = RidgeFit(train.moments(), ridge)
        self.whitening = fit.whitening().astype(train.features.dtype)
        self.scale = train.scale
        self.rows = train.features @ self.whitening
        self.rows *= train.scale[:, None]
        self.leverages = np.einsum("ij,ij->i", self.rows, self.rows, dtype=float)
        self.weights = fit.weights
        self.residuals = train.residuals(fit.weights)

    def held_out_errors(self, rows: np.ndarray) -> np.ndarray:
        """The leave-one-out errors of the training rows at these positions, with nothing deleted."""
        return self.residuals[rows] / (1 - self.leverages[rows]) / self.scale[rows]

    def held_out_errors_without(self, block: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """The same once the `block` is deleted, for rows that lie outside it."""
        basis, move = self._downdate(block)
        whitened = self.rows[rows]
        leverages = self.leverages[rows] + np.square(whitened @ basis).sum(1)
        return (self.residuals[rows] - whitened @ move) / (1 - leverages).clip(1e-6) / self.scale[rows]

    def shifts_without(self, block: np.ndarray, features: np.ndarray) -> np.ndarray:
        """How much the predictions for new rows rise once the `block` is deleted."""
        _, move = self._downdate(block)
        return features @ (self.whitening @ move)

    def _downdate(self, block: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """B, and the move of the whitened weights."""
        rows = self.rows[block].astype(float)
        gradient = self.residuals[block] @ rows
        if len(rows) > rows.shape[1]:  # any rows with the same Gram matrix will do
            rows = cholesky(rows.T @ rows + 1e-10 * np.eye(rows.shape[1]))
        factor = cholesky((1 + 1e-9) * np.eye(len(rows)) - rows @ rows.T, lower=True)
        basis = solve_triangular(factor, rows, lower=True).T
        move = -(gradient + basis @ (gradient @ basis))
        return basis.astype(self.rows.dtype), move.astype(self.rows.dtype)
