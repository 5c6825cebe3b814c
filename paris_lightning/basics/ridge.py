"""Ridge regression: the solution for one penalty, and the choice of the penalty by cross-validation."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

PENALTIES = np.geomspace(1e-3, 1e4, 22)
"""For standardised inputs and a loss that is summed over the rows."""
CHUNK_ROWS = 1 << 14


class RidgeFit(NamedTuple):
    coefficients: np.ndarray
    """With shape (inputs + 1,). The intercept is last."""
    out_of_fold: np.ndarray
    """Each row's prediction by a fit that held it out. A row that no split holds out gets the weighted mean."""


def solve_ridge(x: np.ndarray, y: np.ndarray, penalty: float, weights: np.ndarray | None = None) -> np.ndarray:
    """The coefficients b that minimise Σ weight × (y - x·b)² + penalty × |b|². There is no intercept.

    Args:
        x: the inputs, with shape (rows, inputs).
        y: the targets, with shape (rows,) or (rows, targets).
        weights: one for each row. Without them, each row counts once.
    """
    if weights is None:
        gram = x.T @ x
        moments = x.T @ y
    else:
        gram = x.T * weights @ x
        moments = x.T @ (weights * y.T).T
    return np.linalg.solve(gram + penalty * np.eye(len(gram)), moments)


def cross_validated_ridge(
    x: np.ndarray, y: np.ndarray, weights: np.ndarray, splits: Sequence[tuple[np.ndarray, np.ndarray]]
) -> RidgeFit:
    """The regression of one target `y`, with a free intercept, at the one of `PENALTIES` with the least error."""
    return cross_validated_ridges(x, y[:, None], weights, splits)[0]


def cross_validated_ridges(
    x: np.ndarray, targets: np.ndarray, weights: np.ndarray, splits: Sequence[tuple[np.ndarray, np.ndarray]]
) -> list[RidgeFit]:
    """`cross_validated_ridge` for each of several targets, at little more than the cost of one.

    Args:
        x: the inputs, with shape (rows, inputs).
        targets: with shape (rows, targets).
        weights: one for each row.
        splits: the positions of the rows that train, and of those that are held out.
    """
    inputs = x.shape[1]
    means = weights @ targets / weights.sum()
    targets = targets - means
    all_products = _cross_products(x, targets, weights)
    paths = []
    losses = np.zeros((len(means), len(PENALTIES)))
    for train, held in splits:
        if len(train) + len(held) == len(x):
            products = all_products - _cross_products(x[held], targets[held], weights[held])
        else:
            products = _cross_products(x[train], targets[train], weights[train])
        path = _ridge_path(products, inputs)
        paths.append(path)
        errors = np.tensordot(x[held], path[:-1], 1) + path[-1] - targets[held, :, None]
        losses += np.tensordot(weights[held], errors**2, 1)

    def at_best_penalties(path: np.ndarray) -> np.ndarray:
        return path[:, np.arange(len(means)), losses.argmin(axis=1)]

    out_of_fold = np.zeros_like(targets)
    for (_, held), path in zip(splits, paths, strict=True):
        coefficients = at_best_penalties(path)
        out_of_fold[held] = x[held] @ coefficients[:-1] + coefficients[-1]
    coefficients = at_best_penalties(_ridge_path(all_products, inputs))
    coefficients[-1] += means
    out_of_fold += means
    return [RidgeFit(coefficients[:, target], out_of_fold[:, target]) for target in range(len(means))]


def _cross_products(x: np.ndarray, targets: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """AᵀWA, for A = [x, 1, targets]."""
    size = x.shape[1] + 1 + targets.shape[1]
    products = np.zeros((size, size))
    for start in range(0, len(x), CHUNK_ROWS):
        chunk = slice(start, start + CHUNK_ROWS)
        block = np.c_[x[chunk], np.ones(len(x[chunk])), targets[chunk]] * np.sqrt(weights[chunk, None])
        products += block.T @ block
    return products


def _ridge_path(products: np.ndarray, inputs: int) -> np.ndarray:
    """The coefficients (inputs + 1, targets, penalties). The intercept is last, and is not penalised."""
    sums = products[inputs]
    means = sums / sums[inputs]
    centred = products - np.outer(sums, means)
    eigenvalues, eigenvectors = np.linalg.eigh(centred[:inputs, :inputs])
    rotated_moments = eigenvectors.T @ centred[:inputs, inputs + 1 :]
    denominators = eigenvalues.clip(0)[:, None, None] + PENALTIES
    slopes = np.tensordot(eigenvectors, rotated_moments[..., None] / denominators, 1)
    intercepts = means[inputs + 1 :, None] - np.tensordot(means[:inputs], slopes, 1)
    return np.concatenate([slopes, intercepts[None]])
