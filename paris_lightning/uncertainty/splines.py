"""The basis of piecewise linear functions."""

import numpy as np


def linear_basis(values: np.ndarray, knots: np.ndarray) -> np.ndarray:
    """The linear B-splines (values, knots): `linear_basis(v, knots) @ heights` interpolates, and extrapolates."""
    left = np.searchsorted(knots, values).clip(1, len(knots) - 1) - 1
    fraction = (values - knots[left]) / np.diff(knots)[left]
    basis, rows = np.zeros((len(values), len(knots))), np.arange(len(values))
    basis[rows, left], basis[rows, left + 1] = 1 - fraction, fraction
    return basis
