"""The shape of the generalised Pareto tail that carries a distribution on past its outer knots."""

import numpy as np

from paris_lightning.distribution import LEVELS, TAIL_KNOTS, pareto, tail_of
from paris_lightning.warp import Warp

SHAPES = np.linspace(0.02, 0.7, 35)
"""The shapes among which a tail's is chosen."""
PRIOR_MEAN, PRIOR_SD = 0.15, 0.15


def tail_shapes(knots: np.ndarray, y: np.ndarray, weights: np.ndarray | None, warp: Warp) -> tuple[float, float]:
    """The shapes of the lower and the upper tail, from held-out `knots` and their rows' labels."""
    return _shape(knots, y, weights, warp, -1), _shape(knots, y, weights, warp, 1)


def _shape(knots: np.ndarray, y: np.ndarray, weights: np.ndarray | None, warp: Warp, side: int) -> float:
    """The posterior mode under a normal prior, given each label that exceeds its own row's threshold.

    The threshold is the inner of the two knots that set a tail's scale.
    """
    labels = side * np.sinh(warp.spread_out(y))
    thresholds = side * np.sinh(knots[:, ::side][:, -1 - TAIL_KNOTS])
    exceeds = (labels > thresholds) & (y != warp.limits[side > 0])
    excesses, weights = (labels - thresholds)[exceeds], np.ones(exceeds.sum()) if weights is None else weights[exceeds]

    def log_posterior(shape: float) -> float:
        scale = tail_of(knots[exceeds], side, shape)[1] * (1 + shape * pareto(LEVELS[TAIL_KNOTS], shape))
        log_densities = -np.log(scale) - (1 + 1 / shape) * np.log1p(shape * excesses / scale)
        return log_densities @ weights - ((shape - PRIOR_MEAN) / PRIOR_SD) ** 2 / 2

    return float(max(SHAPES, key=log_posterior))
