"""The ridge head: its normal equations, their solution, and what follows for each row.

Φ (N×D) are features, y (N) targets and ω (N) row weights. A = ΦᵀΩΦ + λI and w = A⁻¹ΦᵀΩy.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.linalg import LinAlgError, cho_solve, cholesky, solve_triangular

from paris_lightning.errors import UserError

DEFAULT_RIDGE = 10.0
RIDGE_FLOOR = 1e-5
"""The paper's floor under its estimate of λ, which is often not positive."""
CHUNK_ROWS = 2048


@dataclass(frozen=True)
class WeightedRows:
    """Features as the caller holds them (float32, memory-mapped), with targets and √ω."""

    features: np.ndarray
    targets: np.ndarray
    scale: np.ndarray

    @classmethod
    def of(cls, features: np.ndarray, targets: np.ndarray, weights: np.ndarray | None) -> "WeightedRows":
        scale = np.ones(len(targets)) if weights is None else np.sqrt(weights, dtype=np.float64)
        return cls(features, np.asarray(targets, np.float64), scale)

    @property
    def weights(self) -> np.ndarray:
        return self.scale**2

    def __len__(self) -> int:
        return len(self.targets)

    def __getitem__(self, rows: np.ndarray) -> "WeightedRows":
        return WeightedRows(self.features[rows], self.targets[rows], self.scale[rows])

    def chunks(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """√ω Φ and √ω y in float64, a few rows at a time."""
        for start in range(0, len(self), CHUNK_ROWS):
            rows = slice(start, start + CHUNK_ROWS)
            yield self.features[rows] * self.scale[rows, None], self.targets[rows] * self.scale[rows]

    def moments(self) -> np.ndarray:
        """ΦᵀΩΦ with ΦᵀΩy as a last row. The moments of disjoint sets of rows add up."""
        width = self.features.shape[1]
        total = np.zeros((width + 1, width))
        for phi, y in self.chunks():
            total[:-1] += phi.T @ phi
            total[-1] += y @ phi
        return total

    def residuals(self, weights: np.ndarray) -> np.ndarray:
        """√ω (y - Φw). Equal rows get equal bits, which BLAS does not promise; ties depend on it."""
        return (self.targets - np.einsum("ij,j->i", self.features, weights)) * self.scale

    def squared_norms(self, basis: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Σ_j weights[i, j] · (√ω φ_kᵀ basis)_j², for every line i of weights and every row k."""
        products = (phi @ basis for phi, _ in self.chunks())
        squares = (np.square(product, out=product) for product in products)
        return np.hstack([np.einsum("ij,kj->ik", weights, square) for square in squares])


class RidgeFit:
    """The solution of the normal equations with the given moments."""

    def __init__(self, moments: np.ndarray, ridge: float) -> None:
        try:
            self.factor = np.ascontiguousarray(cholesky(moments[:-1] + ridge * np.eye(moments.shape[1])))
        except LinAlgError:
            raise UserError(
                f"ridge={ridge:g} is lost in rounding beside these features, so the head has no unique fit. "
                "Raise ridge, or scale the features down"
            ) from None
        self.weights = self.solve(moments[-1])

    def solve(self, right: np.ndarray) -> np.ndarray:
        """A⁻¹ right."""
        return cho_solve((self.factor, False), right)

    def leverages(self, rows: WeightedRows) -> np.ndarray:
        """h_k = φ_kᵀA⁻¹φ_k."""
        return rows.squared_norms(self.whitening(), np.ones((1, len(self.factor))))[0]

    def leave_one_out(self, rows: WeightedRows) -> np.ndarray:
        """√ω e / (1 - h): each row's residual under the fit without it, which is how far it pulls this one."""
        return rows.residuals(self.weights) / (1 - self.leverages(rows))

    def leverages_and_curvature(self, rows: WeightedRows, gram: np.ndarray) -> np.ndarray:
        """h_k and q_k = φ_kᵀA⁻¹GA⁻¹φ_k from one product, in the basis where A is I and G is diagonal."""
        whitening = self.whitening()
        values, vectors = np.linalg.eigh(whitening.T @ gram @ whitening)
        return rows.squared_norms(whitening @ vectors, np.stack([np.ones(len(values)), values.clip(0)]))

    def whitening(self) -> np.ndarray:
        """W with WWᵀ = A⁻¹."""
        return solve_triangular(self.factor, np.eye(len(self.factor)))


def dual_coefficients_cg(rows: WeightedRows, ridge: float) -> np.ndarray:
    """α = (ΦΦᵀ + λI)⁻¹y by conjugate gradients, applying the N×N matrix as two products."""
    from scipy.sparse.linalg import LinearOperator, cg

    phi = rows.features * rows.scale[:, None]
    operator = LinearOperator((len(phi),) * 2, lambda v: phi @ (v @ phi) + ridge * v, dtype=np.float64)
    # The matrix has D + 1 distinct eigenvalues: that many steps in theory, a few times more in float64.
    return cg(operator, rows.targets * rows.scale, rtol=1e-13, maxiter=50 * (phi.shape[1] + 1))[0]


def estimate_ridge(rows: WeightedRows, weights: np.ndarray, bias: float) -> float:
    """The paper's λ̂ = wᵀΦᵀ(y - b - Φw) / ‖w‖², or its floor. Here Φ has no column of ones."""
    size = float(weights @ weights)
    residuals = rows.residuals(weights)
    fitted = rows.targets * rows.scale - residuals
    estimate = float(fitted @ (residuals - bias * rows.scale)) / size if size > 0 else 0.0
    return max(estimate, RIDGE_FLOOR)
