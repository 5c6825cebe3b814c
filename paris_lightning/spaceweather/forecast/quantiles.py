"""One rotation's quantiles of Dst in each coming hour.

A ridge regression gives the location, a linear model of its absolute error gives the width, and a network gives the
quantiles of the standardised residual. All hours train, with no selection of storms. A weight may depend on an hour's
inputs but never on its outcome, since that would bias the probabilities.
"""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from paris_lightning.basics.ridge import solve_ridge
from paris_lightning.basics.storable import storable
from paris_lightning.distribution import SCORES
from paris_lightning.spaceweather.forecast.features import Features
from paris_lightning.training.networks.frozen import FrozenQuantiles

if TYPE_CHECKING:
    from paris_lightning.training.head import QuantileHead

RIDGE_PENALTY = 30.0
MIN_WIDTH = 0.2
"""The smallest width, as a share of the mean absolute error."""
VALIDATION_STRIDE = 4
"""One in this many of the held-out hours is used to choose the network's epoch."""


@storable
@dataclass(frozen=True)
class LocationScale:
    """The linear forecast of each horizon, and the expected size of its error."""

    mean: np.ndarray
    scale: np.ndarray
    """With `mean`, this standardises the features."""
    coefficients: np.ndarray
    """(features + 1, horizons), with the intercept last."""
    width_coefficients: np.ndarray
    """(measures of activity, horizons). None of them is negative."""

    @classmethod
    def fit(cls, features: Features, dst: np.ndarray) -> "LocationScale":
        """`dst` is (hours, horizons)."""
        from scipy.optimize import nnls

        y = dst - features.baseline[:, None]
        mean = features.table.mean(axis=0, dtype=float)
        scale = features.table.std(axis=0, dtype=float) + 1e-3
        intercept = y.mean(axis=0)
        x = (features.table - mean) / scale
        slopes = solve_ridge(x, y, RIDGE_PENALTY)
        absolute_errors = np.abs(y - x @ slopes - intercept)
        widths = np.column_stack([nnls(features.activity, errors)[0] for errors in absolute_errors.T])
        widths[0] = np.maximum(widths[0], MIN_WIDTH * absolute_errors.mean(axis=0) + 1e-3)  # the constant term
        return cls(mean, scale, np.vstack([slopes, intercept]), widths)

    def __call__(self, features: Features) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The location and the width in nT, and the network's inputs, whose scaling is part of the model format."""
        x = (features.table - self.mean) / self.scale
        width = features.activity @ self.width_coefficients
        centre = x @ self.coefficients[:-1] + self.coefficients[-1]
        inputs = np.arcsinh(np.hstack([x, centre[:, :1] / 20, np.diff(centre) / 2], dtype=np.float32))
        return centre + features.baseline[:, None], width, inputs


@storable
@dataclass(frozen=True)
class DstQuantiles:
    """quantiles = location + width × the network's quantiles."""

    linear: LocationScale
    network: FrozenQuantiles

    @classmethod
    def fit(
        cls, features: Features, dst: np.ndarray, held_out: np.ndarray, head: "QuantileHead", seed: int
    ) -> "DstQuantiles":
        """`dst` is (hours, horizons). The hours in the mask `held_out` only choose the network's epoch."""
        linear = LocationScale.fit(features[~held_out], dst[~held_out])
        centre, width, inputs = linear(features)
        weights = np.sqrt(width.mean(axis=1))  # halfway between counting each hour alike and counting each nT alike
        split = np.flatnonzero(~held_out), np.flatnonzero(held_out)[::VALIDATION_STRIDE]
        residuals = (dst - centre) / width
        label_intervals = residuals.repeat(2, axis=1)  # a label is exact, so its two ends are equal
        network = head.learned(inputs, label_intervals, weights / weights.mean(), [split], seed)
        return cls(linear, network)

    def knots(self, features: Features) -> np.ndarray:
        """The quantiles in nT, with shape (hours, horizons, knots)."""
        centre, width, inputs = self.linear(features)
        residual_knots = self.network.knots(inputs).reshape(*centre.shape, len(SCORES))
        return centre[..., None] + width[..., None] * residual_knots
