"""The linear member: a ridge regression that is averaged with the method's predictor, by its held-out error."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from paris_lightning.basics.ridge import cross_validated_ridge, cross_validated_ridges
from paris_lightning.basics.storable import storable
from paris_lightning.basics.warp import Warp
from paris_lightning.contracts import Rows, Split

CHUNK_ROWS = 1 << 14
SMEARING_LIMITS = (0.5, 5)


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
    plain_fit, log_fit = cross_validated_ridges(rows.x, np.c_[rows.y, warped], weights, splits)
    candidates = [(_as_member(plain_fit.coefficients), plain_fit.out_of_fold)]

    limits = float(warped.min()), float(warped.max())
    medians = link.scale * np.sinh(log_fit.out_of_fold.clip(*limits))
    smearing = (weights * medians) @ (rows.y - link.centre) / (weights @ medians**2 + 1e-300)
    smearing = float(np.clip(smearing, *SMEARING_LIMITS))
    log_linear = replace(_as_member(log_fit.coefficients), link=link, limits=limits, smearing=smearing)
    candidates.append((log_linear, log_linear.in_target_units(log_fit.out_of_fold)))

    if units is not None:
        unscaled_fit = cross_validated_ridge(rows.x * units, rows.y, weights, splits)
        coefficients = unscaled_fit.coefficients * np.append(units, 1)  # the last one is the intercept
        candidates.append((_as_member(coefficients), unscaled_fit.out_of_fold))
    losses = [weights @ (out_of_fold - rows.y) ** 2 for _, out_of_fold in candidates]
    return candidates[int(np.argmin(losses))]


def _as_member(coefficients: np.ndarray) -> LinearMember:
    return LinearMember(coefficients[:-1], float(coefficients[-1]))


def _products(x: np.ndarray, coefficients: np.ndarray) -> np.ndarray:
    chunks = range(0, max(len(x), 1), CHUNK_ROWS)
    return np.concatenate([x[start : start + CHUNK_ROWS] @ coefficients for start in chunks])
