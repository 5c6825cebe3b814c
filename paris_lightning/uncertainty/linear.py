"""The linear member: a ridge regression that is averaged with the method's predictor, by its held-out error."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from paris_lightning.basics.storable import storable
from paris_lightning.basics.warp import Warp
from paris_lightning.contracts import Rows, Split

PENALTIES = np.geomspace(1e-3, 1e4, 22)
"""For standardised inputs and a loss that is summed over the rows."""
CHUNK_ROWS = 1 << 14


@storable
@dataclass(frozen=True)
class LinearMember:
    coefficients: np.ndarray
    intercept: float
    link: Warp | None = None
    """If set, the regression is on this scale, which for positive labels is nearly the logarithm."""
    limits: tuple[float, float] = (-1e300, 1e300)
    """On that scale, the range of the training labels. Beyond it, a straight line would be an exponential."""
    smearing: float = 1.0
    """Duan's factor, which turns the back-transformed median into a mean."""
    weight: float = 0.0
    """Its share in the average."""

    def __call__(self, x: np.ndarray) -> np.ndarray:
        return self.in_target_units(_products(x, self.coefficients) + self.intercept)

    def in_target_units(self, values: np.ndarray) -> np.ndarray:
        if self.link is None:
            return values
        return self.link.centre + self.smearing * self.link.scale * np.sinh(values.clip(*self.limits))

    def straight_part(self, x: np.ndarray) -> np.ndarray:
        """What it adds to the average, if that is a straight line in the target's unit; and else 0."""
        return self.weight * self(x) if self.link is None else np.zeros(len(x))

    def average(self, predictions: np.ndarray, linear: np.ndarray) -> np.ndarray:
        return predictions + self.weight * (linear - predictions)


def fit_linear(rows: Rows, splits: Sequence[Split], units: np.ndarray | None = None) -> tuple[LinearMember, np.ndarray]:
    """The better of a plain and a log-linear regression, with no weight yet, and its out-of-fold predictions.

    `units` are the inputs' standard deviations before scaling. With them, a penalty on that scale is tried too,
    which suits columns that share a unit, such as the channels of a spectrum.
    """
    link = Warp.smooth(rows.y)
    weights = rows.row_weights
    warped = link.plain(rows.y)
    (plain, plain_held), (log, log_held) = cross_validated_ridge(rows.x, np.c_[rows.y, warped], weights, splits)
    limits = float(warped.min()), float(warped.max())
    medians = link.scale * np.sinh(log_held.clip(*limits))
    smearing = np.clip((weights * medians) @ (rows.y - link.centre) / (weights @ medians**2 + 1e-300), 0.5, 5)
    log_linear = LinearMember(log[:-1], float(log[-1]), link, limits, float(smearing))
    candidates = [
        (LinearMember(plain[:-1], float(plain[-1])), plain_held),
        (log_linear, log_linear.in_target_units(log_held)),
    ]
    if units is not None:
        ((unscaled, held_out),) = cross_validated_ridge(rows.x * units, rows.y[:, None], weights, splits)
        candidates.append((LinearMember(unscaled[:-1] * units, float(unscaled[-1])), held_out))
    return min(candidates, key=lambda candidate: weights @ (candidate[1] - rows.y) ** 2)


def cross_validated_ridge(
    x: np.ndarray, targets: np.ndarray, weights: np.ndarray, splits: Sequence[Split]
) -> list[tuple[np.ndarray, np.ndarray]]:
    """For each column of `targets`: the coefficients, with the intercept last, and the out-of-fold predictions.

    The penalty is the one with the least held-out error. A row that no split holds out gets the weighted mean.
    """
    means = weights @ targets / weights.sum()
    targets = targets - means
    paths = []
    total = _cross_products(x, targets, weights)
    losses = np.zeros((targets.shape[1], len(PENALTIES)))
    for train, held in splits:
        if len(train) + len(held) == len(x):
            products = total - _cross_products(x[held], targets[held], weights[held])
        else:
            products = _cross_products(x[train], targets[train], weights[train])
        paths.append(path := _ridge_path(products, x.shape[1]))
        errors = np.tensordot(x[held], path[:-1], 1) + path[-1] - targets[held, :, None]
        losses += np.tensordot(weights[held], errors**2, 1)
    best = (slice(None), np.arange(len(means)), losses.argmin(1))
    held_out = np.zeros_like(targets)
    for (_, held), path in zip(splits, paths, strict=True):
        held_out[held] = x[held] @ path[best][:-1] + path[best][-1]
    coefficients = _ridge_path(total, x.shape[1])[best]
    coefficients[-1] += means
    return list(zip(coefficients.T, (held_out + means).T, strict=True))


def _cross_products(x: np.ndarray, targets: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """AᵀWA, for A = [x, 1, targets]."""
    products = np.zeros((x.shape[1] + 1 + targets.shape[1],) * 2)
    for start in range(0, len(x), CHUNK_ROWS):
        chunk = slice(start, start + CHUNK_ROWS)
        block = np.c_[x[chunk], np.ones(len(x[chunk])), targets[chunk]] * np.sqrt(weights[chunk, None])
        products += block.T @ block
    return products


def _ridge_path(products: np.ndarray, inputs: int) -> np.ndarray:
    """The coefficients (inputs + 1, targets, penalties). The intercept is last, and is not penalised."""
    means = products[inputs] / products[inputs, inputs]
    centred = products - np.outer(products[inputs], means)
    eigenvalues, eigenvectors = np.linalg.eigh(centred[:inputs, :inputs])
    rotated = eigenvectors.T @ centred[:inputs, inputs + 1 :]
    slopes = np.tensordot(eigenvectors, rotated[..., None] / (eigenvalues.clip(0)[:, None, None] + PENALTIES), 1)
    return np.concatenate([slopes, means[None, inputs + 1 :, None] - np.tensordot(means[None, :inputs], slopes, 1)])


def _products(x: np.ndarray, coefficients: np.ndarray) -> np.ndarray:
    chunks = range(0, max(len(x), 1), CHUNK_ROWS)
    return np.concatenate([x[start : start + CHUNK_ROWS] @ coefficients for start in chunks])
