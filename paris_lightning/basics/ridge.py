"""Ridge regression: the solution for one penalty, and the choice of the penalty by cross-validation."""

import numpy as np


def solve_ridge(x: np.ndarray, y: np.ndarray, penalty: float, weights: np.ndarray | None = None) -> np.ndarray:
    """The coefficients b that minimise Σ weight × (y - x·b)² + penalty × |b|². There is no intercept.

    Args:
        x: the inputs, with shape (rows, inputs).
        y: the targets, with shape (rows,) or (rows, targets).
        weights: one for each row. Without them, each row counts once.
    """
    weighted = x.T if weights is None else x.T * weights
    gram = weighted @ x + penalty * np.eye(x.shape[1])
    return np.linalg.solve(gram, weighted @ y)
