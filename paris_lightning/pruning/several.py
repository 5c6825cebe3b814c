"""The greedy search for several outputs, which share A and h. docs/method/pruning.md defines the symbols."""

from collections.abc import Iterator

import numpy as np

from paris_lightning.errors import UserError
from paris_lightning.pruning.kernels import FRAGILE_SLACK, MIN_SLACK
from paris_lightning.pruning.ridge import RidgeFit, WeightedRows
from paris_lightning.pruning.search import Strategy

REFRESH_EVERY = 256  # deletions between refactorisations
CHUNK_ROWS = 8192


class SeveralSearch:
    """As `Search`, for targets of shape (rows, outputs) and the exact rule. A step is a few products with Φ."""

    def __init__(self, train: WeightedRows, val: WeightedRows, ridge: float, strategy: Strategy) -> None:
        if (strategy.rule, strategy.solver) != ("exact", "cholesky"):
            raise UserError("several outputs and classes need rule='exact' and solver='cholesky', the defaults")
        self.train = train
        self.ridge = ridge
        self.strategy = strategy
        self.gram, self.moment = _moments(train)
        self.val_features, self.val_targets = _apply_weights(val)
        self.weights = self._inverse() @ self.moment

    def _inverse(self) -> np.ndarray:
        """A⁻¹. It does not depend on the targets, so zeros take their place in the moments."""
        width = len(self.gram)
        moments = np.vstack([self.gram, np.zeros(width)])
        return RidgeFit(moments, self.ridge).solve(np.eye(width))

    def delete(self, block: np.ndarray, count: int) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Delete up to `count` of the positions in `block`. Yields positions and scores in runs."""
        while count > 0:
            phi, y = _apply_weights(self.train[block])
            rows, scores = self._run(phi, y, min(count, REFRESH_EVERY))
            if not rows:
                return
            self.gram = self.gram - phi[rows].T @ phi[rows]
            self.moment = self.moment - phi[rows].T @ y[rows]
            self.weights = self._inverse() @ self.moment
            yield block[rows], np.array(scores)
            block = np.delete(block, rows)
            count -= len(rows)

    def _run(self, phi: np.ndarray, y: np.ndarray, steps: int) -> tuple[list[int], list[float]]:
        """Delete up to `steps` rows by rank-one updates, and return their positions and scores.

        Deleting row k changes the watched error by Σ c (2 · linear + c · curvature), summed over the outputs, where
        c = e / (1 - h) is its leave-one-out residual.
        """
        inverse = self._inverse()
        focus_all = self.strategy.focus == "all"
        score_to_beat = 0 if self.strategy.only_helpful else np.inf
        residuals = y - phi @ self.weights
        val_residuals = self.val_targets - self.val_features @ self.weights
        val_gram = self.val_features.T @ self.val_features  # G
        solved_rows = phi @ inverse
        slack = 1 - (solved_rows * phi).sum(1)  # 1 - h
        linear = solved_rows @ (self.val_features.T @ val_residuals)
        curvature = ((solved_rows @ val_gram) * solved_rows).sum(1)  # q
        rows: list[int] = []
        scores: list[float] = []
        for _ in range(steps):
            if not focus_all:
                squared_errors = (val_residuals**2).sum(1)
                hardest = np.argsort(-squared_errors, kind="stable")[: self.strategy.hardest]
                couplings = phi @ (inverse @ self.val_features[hardest].T)
                linear = couplings @ val_residuals[hardest]
                curvature = (couplings**2).sum(1)
            c = residuals / np.maximum(slack, MIN_SLACK)[:, None]
            changes = (c * (2 * linear + c * curvature[:, None])).sum(1)
            changes = np.where(slack > MIN_SLACK, changes, np.inf)
            best = int(changes.argmin())
            if changes[best] >= score_to_beat:
                break
            rows.append(best)
            scores.append(float(changes[best]))
            if slack[best] < FRAGILE_SLACK:
                break

            u = inverse @ phi[best]
            g = 1 / slack[best]
            a = phi @ u
            val_shifts = self.val_features @ u
            val_residuals += np.outer(val_shifts, c[best])
            if focus_all:
                couplings = phi @ (inverse @ (val_gram @ u))  # ΦA⁻¹Gu
                linear += np.outer(couplings, c[best]) + g * np.outer(a, val_shifts @ val_residuals)
                curvature += g * a * (2 * couplings + g * a * (val_shifts @ val_shifts))
            residuals += np.outer(a, c[best])
            slack -= g * a**2
            slack[best] = 0
            inverse = inverse + g * np.outer(u, u)
        return rows, scores


def _apply_weights(rows: WeightedRows) -> tuple[np.ndarray, np.ndarray]:
    """√ω Φ and √ω Y."""
    return rows.features * rows.scale[:, None], rows.targets * rows.scale[:, None]


def _moments(rows: WeightedRows) -> tuple[np.ndarray, np.ndarray]:
    """ΦᵀΩΦ and ΦᵀΩY, summed a few rows at a time."""
    width = rows.features.shape[1]
    total = np.zeros((width, width + rows.targets.shape[1]))
    n_chunks = len(rows) // CHUNK_ROWS + 1
    for chunk in np.array_split(np.arange(len(rows)), n_chunks):
        phi, y = _apply_weights(rows[chunk])
        total += phi.T @ np.hstack([phi, y])
    return total[:, :width], total[:, width:]
