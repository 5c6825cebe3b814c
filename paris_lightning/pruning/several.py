"""The greedy search for several outputs, which share A and h. docs/method.md has the maths."""

from collections.abc import Iterator

import numpy as np

from paris_lightning.errors import UserError
from paris_lightning.pruning.kernels import FRAGILE_SLACK, MIN_SLACK
from paris_lightning.pruning.ridge import RidgeFit, WeightedRows
from paris_lightning.pruning.search import Strategy

REFRESH_EVERY = 256


class SeveralSearch:
    """As `Search`, for targets of shape (rows, outputs) and the exact rule. A step is a few products with Φ."""

    def __init__(self, train: WeightedRows, val: WeightedRows, ridge: float, strategy: Strategy) -> None:
        if (strategy.rule, strategy.solver) != ("exact", "cholesky"):
            raise UserError("several outputs and classes need rule='exact' and solver='cholesky', the defaults")
        self.train = train
        self.ridge = ridge
        self.strategy = strategy
        self.gram, self.moment = _moments(train)
        self.v, self.t = _scaled(val)
        self.weights = self._inverse() @ self.moment

    def _inverse(self) -> np.ndarray:
        return RidgeFit(np.vstack([self.gram, 0 * self.gram[0]]), self.ridge).solve(np.eye(len(self.gram)))

    def delete(self, block: np.ndarray, count: int) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Delete up to `count` of the positions in `block`. Yields positions and scores in runs."""
        while count > 0:
            phi, y = _scaled(self.train[block])
            rows, scores = self._run(phi, y, min(count, REFRESH_EVERY))
            if not rows:
                return
            self.gram = self.gram - phi[rows].T @ phi[rows]
            self.moment = self.moment - phi[rows].T @ y[rows]
            self.weights = self._inverse() @ self.moment
            yield block[rows], np.array(scores)
            block = np.delete(block, rows)
            count = count - len(rows)

    def _run(self, phi: np.ndarray, y: np.ndarray, steps: int) -> tuple[list[int], list[float]]:
        """Delete up to `steps` rows by rank-one updates, and return their positions and scores.

        `e` and `r` are the training and validation residuals, `slack` is 1 - h, and `c` is e / (1 - h). Deleting
        row k changes the watched error by Σ c (2 · linear + c · curvature), summed over the outputs.
        """
        inverse = self._inverse()
        focus_all = self.strategy.focus == "all"
        e = y - phi @ self.weights
        r = self.t - self.v @ self.weights
        reach = phi @ inverse
        slack = 1 - (reach * phi).sum(1)
        watched = self.v.T @ self.v
        linear = reach @ (self.v.T @ r)
        curvature = ((reach @ watched) * reach).sum(1)
        rows: list[int] = []
        scores: list[float] = []
        for _ in range(steps):
            if not focus_all:
                hardest = np.argsort(-(r**2).sum(1), kind="stable")[: self.strategy.hardest]
                moves = phi @ (inverse @ self.v[hardest].T)
                linear = moves @ r[hardest]
                curvature = (moves**2).sum(1)
            c = e / np.maximum(slack, MIN_SLACK)[:, None]
            changes = np.where(slack > MIN_SLACK, (c * (2 * linear + c * curvature[:, None])).sum(1), np.inf)
            k = int(changes.argmin())
            if changes[k] >= (0 if self.strategy.only_helpful else np.inf):
                break
            rows.append(k)
            scores.append(float(changes[k]))
            if slack[k] < FRAGILE_SLACK:
                break
            u = inverse @ phi[k]
            g = 1 / slack[k]
            a = phi @ u
            moved = self.v @ u
            r += np.outer(moved, c[k])
            if focus_all:
                bend = phi @ (inverse @ (watched @ u))
                linear += np.outer(bend, c[k]) + g * np.outer(a, moved @ r)
                curvature += g * a * (2 * bend + g * a * (moved @ moved))
            e += np.outer(a, c[k])
            slack -= g * a**2
            slack[k] = 0
            inverse = inverse + g * np.outer(u, u)
        return rows, scores


def _scaled(rows: WeightedRows) -> tuple[np.ndarray, np.ndarray]:
    return rows.features * rows.scale[:, None], rows.targets * rows.scale[:, None]


def _moments(rows: WeightedRows) -> tuple[np.ndarray, np.ndarray]:
    parts = (_scaled(rows[part]) for part in np.array_split(np.arange(len(rows)), len(rows) // 8192 + 1))
    width = rows.features.shape[1]
    total = np.sum([phi.T @ np.hstack([phi, y]) for phi, y in parts], axis=0)
    return total[:, :width], total[:, width:]
