"""What each training row does to a prediction or to the validation error, with nothing deleted."""

import numpy as np

from paris_lightning.pruning.ridge import RidgeFit, WeightedRows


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
    fit, watched = RidgeFit(train.moments(), ridge), val.moments()
    gram, gradient = watched[:-1], watched[-1] - watched[:-1] @ fit.weights
    leverages, curvature = fit.leverages_and_curvature(train, gram)
    shift = _shifts(train, fit, leverages)
    linear = (train.features @ fit.solve(gradient)) * train.scale
    return shift * (2 * linear + shift * curvature)
