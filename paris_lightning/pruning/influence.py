"""What each training row does to a prediction or to the validation error, with nothing deleted."""

import numpy as np

from paris_lightning.pruning.ridge import RidgeFit, WeightedRows

GRADIENT_RIDGE = 0.5
"""λ for gradient features, whose kernel has a mean diagonal of 1."""


def landmark_count(rows: int) -> int:
    """How many dimensions the gradient features of so many training rows keep. Up to 2,048 rows lose nothing."""
    return 2048 if rows <= 20_000 else 1024


def many_pushes(train: WeightedRows, queries: np.ndarray, ridge: float, errors: np.ndarray | None = None) -> np.ndarray:
    """V A⁻¹ Φᵀ Ω diag(e), with shape (queries, rows).

    e are the rows' held-out `errors`. Where there are none, the fit's own leave-one-out errors stand in, and each
    entry is then exactly the prediction less that of a refit without the row.
    """
    fit = RidgeFit(train.moments(), ridge)
    shifts = np.full(len(train), np.nan) if errors is None else errors * train.scale
    if (unknown := np.isnan(shifts)).any():
        shifts[unknown] = fit.leave_one_out(train if unknown.all() else train[unknown])
    solved = fit.solve(queries.T.astype(float)).T
    result = np.empty((len(queries), len(train)))
    start = 0
    for phi, _ in train.chunks():
        result[:, start : start + len(phi)] = solved @ phi.T * shifts[start : start + len(phi)]
        start += len(phi)
    return result


def contributions(train: WeightedRows, query: np.ndarray, ridge: float) -> np.ndarray:
    """One row of S: α_k φ_kᵀv with α = e/λ, for every row k. They sum to the head's prediction vᵀw."""
    fit = RidgeFit(train.moments(), ridge)
    return train.residuals(fit.weights) / ridge * (train.features @ query) * train.scale


def pushes(train: WeightedRows, query: np.ndarray, ridge: float) -> np.ndarray:
    """The head's prediction vᵀw minus what a refit without row k predicts, for every k: c_k vᵀA⁻¹φ_k."""
    fit = RidgeFit(train.moments(), ridge)
    return _shifts(train, fit, fit.leverages(train)) * (train.features @ fit.solve(query)) * train.scale


def _shifts(train: WeightedRows, fit: RidgeFit, leverages: np.ndarray) -> np.ndarray:
    """How far each row pulls the fit: its leave-one-out residual, e / (1 - h)."""
    return train.residuals(fit.weights) / (1 - leverages)


def deletion_scores(train: WeightedRows, val: WeightedRows, ridge: float) -> np.ndarray:
    """The exact change in Σ ω r² from deleting row k alone, for every k: 2c φᵀA⁻¹VᵀΩr + c²q."""
    fit = RidgeFit(train.moments(), ridge)
    watched = val.moments()
    gram = watched[:-1]
    gradient = watched[-1] - watched[:-1] @ fit.weights
    leverages, curvature = fit.leverages_and_curvature(train, gram)
    shift = _shifts(train, fit, leverages)
    linear = (train.features @ fit.solve(gradient)) * train.scale
    return shift * (2 * linear + shift * curvature)
