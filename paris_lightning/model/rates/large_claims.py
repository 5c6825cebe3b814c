"""The tail of the claims' sizes: generalised Pareto, and with the mean of the large claims that were seen.

A row's claims are scaled to the row's mean. So a tail with any other mean would move all other claims too.
"""

from dataclasses import replace

import numpy as np

from paris_lightning.distribution import LEVELS, MIDDLE, SCORES, TAIL_KNOTS
from paris_lightning.uncertainty.control import Control
from paris_lightning.uncertainty.tail import MAX_SHAPE, MIN_SHAPE, WIDE_PRIOR

WANTED_EXCESSES = 25
"""The tail starts at the outermost knot with so many claims beyond it, but not below the median."""
SHAPES = np.linspace(MIN_SHAPE, MAX_SHAPE, 84)
"""The grid on which the shape's posterior is worked out."""
PRIOR_EXCESS = 0.7
"""One further excess is counted, of this share of the threshold times the deviation of the logarithm."""


def with_own_tail(control: Control, knots: np.ndarray, z: np.ndarray, weights: np.ndarray) -> tuple[Control, float]:
    """Return the control with its upper quantiles taken from the tail, and that tail's shape.

    Args:
        control: of the claims' logarithms.
        knots: its held-out knots for the claims, of shape (claims, levels).
        z: the claims, on the scale of the knots.
        weights: each claim's weight times its expected size, since the large rows make the large claims.
    """
    weights = weights * weights.sum() / (weights @ weights)  # they now add up to the effective number of claims
    quantiles = np.array(control.error_quantiles)
    start = _first_knot(len(z))
    spreads = np.ptp(knots, axis=1) / np.ptp(quantiles)
    typical_spread = np.average(spreads, weights=weights)
    # An excess is a share of its row's threshold, as it would be in a row of the typical spread.
    log_excesses = (z - knots[:, start]) * typical_spread / spreads
    is_large = log_excesses > 0
    deviation = typical_spread * np.ptp(quantiles) / np.ptp(SCORES)
    excesses = np.append(np.expm1(log_excesses[is_large]), PRIOR_EXCESS * deviation)
    shape, scale = _fit_pareto(excesses, np.append(weights[is_large], 1))
    at_knots = scale * np.expm1(-shape * np.log((1 - LEVELS[start:]) / (1 - LEVELS[start]))) / shape
    quantiles[start:] = quantiles[start] + np.log1p(at_knots) / typical_spread
    return replace(control, error_quantiles=quantiles.tolist()), shape


def _first_knot(claims: int) -> int:
    """The knot at which the tail starts. It includes those from which a `Distribution` reads its tail's scale."""
    outermost = np.count_nonzero(claims * (1 - LEVELS) >= WANTED_EXCESSES) - 1
    return int(np.clip(outermost, MIDDLE, len(LEVELS) - 1 - TAIL_KNOTS))


def _fit_pareto(excesses: np.ndarray, weights: np.ndarray) -> tuple[float, float]:
    """The shape's posterior mean, among the distributions that have the excesses' mean; and the scale."""
    mean = np.average(excesses, weights=weights)
    shapes = SHAPES[:, None]
    scales = mean * (1 - shapes)
    log_densities = -np.log(scales) - (1 + 1 / shapes) * np.log1p(shapes * excesses / scales)
    prior_mean, prior_sd = WIDE_PRIOR
    log_posterior = log_densities @ weights - ((SHAPES - prior_mean) / prior_sd) ** 2 / 2
    shape = np.average(SHAPES, weights=np.exp(log_posterior - log_posterior.max()))
    return float(shape), float(mean * (1 - shape))
