"""What each training row does to a prediction, with nothing deleted."""

import numpy as np

from paris_lightning.pruning.ridge import RidgeFit, WeightedRows

GRADIENT_RIDGE = 0.5
"""λ for gradient features, whose kernel has a mean diagonal of 1."""


def landmark_count(rows: int) -> int:
    """How many dimensions the gradient features of so many training rows keep. Up to 2,048 rows lose nothing."""
    return 2048 if rows <= 20_000 else 1024


def influence_matrix(
    train: WeightedRows, queries: np.ndarray, ridge: float, errors: np.ndarray | None = None
) -> np.ndarray:
    """Compute each training row's influence on each query: V A⁻¹ Φᵀ Ω diag(e), with shape (queries, rows).

    Args:
        train: the N training rows.
        queries: V, the features of the rows to explain, with shape (queries, D).
        ridge: λ.
        errors: e, the N held-out errors. Where they are None or NaN, the fit's own leave-one-out errors are used.
            The influence is then exactly the prediction minus that of a refit without the row.
    """
    fit = RidgeFit(train.moments(), ridge)
    scaled_errors = np.full(len(train), np.nan) if errors is None else errors * train.scale
    is_missing = np.isnan(scaled_errors)
    if is_missing.any():
        missing_rows = train if is_missing.all() else train[is_missing]  # indexing would copy the features
        scaled_errors[is_missing] = fit.leave_one_out(missing_rows)

    solved_queries = fit.solve(queries.T.astype(float)).T
    influences = np.empty((len(queries), len(train)))
    start = 0
    for phi, _ in train.chunks():
        rows = slice(start, start + len(phi))
        influences[:, rows] = solved_queries @ phi.T * scaled_errors[rows]
        start = rows.stop
    return influences


def contributions(train: WeightedRows, query: np.ndarray, ridge: float) -> np.ndarray:
    """Split the head's prediction vᵀw for one query into a term α_k φ_kᵀv for each training row k.

    The dual coefficients are α = e/λ. The terms are one row of the representer matrix S.
    """
    fit = RidgeFit(train.moments(), ridge)
    dual_coefficients = train.residuals(fit.weights) / ridge
    return dual_coefficients * (train.features @ query) * train.scale
