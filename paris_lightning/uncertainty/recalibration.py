"""`recalibration=tail`: a monotone map from prediction to prediction, which trades overall error for the tail's."""

from dataclasses import dataclass

import numpy as np

from paris_lightning.basics.storable import storable
from paris_lightning.basics.tails import tail_membership
from paris_lightning.uncertainty.splines import linear_basis

RECALIBRATIONS = ("none", "tail")
_UPPER_LEVELS = (0.3, 0.55, 0.72, 0.82, 0.89, 0.94, 0.975)
LEVELS = {
    "high": _UPPER_LEVELS,
    "low": tuple(1 - level for level in _UPPER_LEVELS),
    "both": (0.02, 0.06, 0.15, 0.5, 0.85, 0.94, 0.98),
}
"""By the rare side, the quantiles of the predictions at which the map may bend."""
MIN_ROWS_BETWEEN_KNOTS = 25
MAX_TAIL_WEIGHT = 8.0
"""The most that a row in the tail may weigh. Past it, the tail gains next to nothing."""
CLEAR_STANDARD_ERRORS = 1.5
"""A change in the squared error within so many standard errors of 0 is taken for noise."""


@storable
@dataclass(frozen=True)
class Curve:
    """Piecewise linear through (`knots`, `heights`), and straight beyond the end knots."""

    knots: list[float]
    heights: list[float]

    def __call__(self, predictions: np.ndarray) -> np.ndarray:
        return linear_basis(predictions, np.array(self.knots)) @ self.heights

    @classmethod
    def fit(
        cls, predictions: np.ndarray, truth: np.ndarray, side: str, budget: float, weights: np.ndarray | None = None
    ) -> "Curve | None":
        """Make two corrections, each by least squares. Return None if the rows are too few, or both are 0.

        The first lowers the overall error, and is shrunk by as much as noise could explain. The second weights the
        tail. It raises the mean squared error by its own mean square, which may be `budget` times that error.
        """
        knots = _knots(predictions, side)
        if len(knots) < 2:
            return None
        basis = linear_basis(predictions, knots)
        errors = truth - predictions
        weights = np.ones(len(truth)) if weights is None else weights / weights.mean()
        tail_weights = weights * tail_membership(truth, truth, side)
        gram = basis.T * weights @ basis
        moment = basis.T @ (weights * errors)
        tail_gram = basis.T * tail_weights @ basis
        tail_moment = basis.T @ (tail_weights * errors)

        inverse = np.linalg.pinv(gram)
        overall = inverse @ moment
        leverages = ((basis @ inverse) * basis).sum(1)
        noise = np.sum((weights * errors) ** 2 * leverages)
        gain = overall @ gram @ overall
        shrunk = overall * max(0.0, 1 - 2 * noise / max(gain, 1e-300))
        allowance = budget * np.sum(weights * (errors - basis @ shrunk) ** 2)

        # Solve for a rising series of extra weights on the tail, and take the last before the allowance is passed.
        extras = np.geomspace(0.01, MAX_TAIL_WEIGHT - 1, 200)[:, None, None]
        inverses = np.linalg.pinv(gram + extras * tail_gram, hermitian=True)
        moments = moment[:, None] + extras * tail_moment[:, None]
        tilts = (inverses @ moments)[..., 0] - overall
        costs = ((tilts @ gram) * tilts).sum(1)
        affordable = np.logical_and.accumulate(costs <= allowance).sum()
        tilt = tilts[affordable - 1] if affordable else np.zeros(len(knots))
        if not (shrunk + tilt).any():
            return None
        heights = _make_increasing(knots, knots + shrunk + tilt, np.diag(gram))
        return cls(knots.tolist(), heights.tolist())


def _knots(predictions: np.ndarray, side: str) -> np.ndarray:
    """The predictions at the ends and at those of the `LEVELS` that have enough rows on each side, without ties."""
    if len(predictions) < MIN_ROWS_BETWEEN_KNOTS:
        return predictions[:0]
    ordered = np.sort(predictions)
    places = [0]
    for place in sorted(round(level * len(ordered)) for level in LEVELS[side]):
        if min(place - places[-1], len(ordered) - place) >= MIN_ROWS_BETWEEN_KNOTS:
            places.append(place)
    knots = ordered[[*places, -1]]
    is_distinct = np.diff(knots, prepend=-np.inf) > 1e-6 * np.ptp(knots)
    return knots[is_distinct]


def _make_increasing(knots: np.ndarray, heights: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The nearest heights with a slope of at least a tenth throughout, so that no two predictions become one."""
    from scipy.optimize import isotonic_regression

    return isotonic_regression(heights - knots / 10, weights=weights + 1e-9).x + knots / 10


def remaining_budgets(errors: np.ndarray, tradeoff: float) -> np.ndarray:
    """For each model's line of `errors`, the share by which its mean squared error may still rise.

    The first line is the unpruned model's. The budget counts from it, or from another that is clearly better.
    A share below 0 means that the model is over the budget.
    """
    expected = np.maximum(expected_rmse(errors), 1e-300)
    return (expected.min() * (1 + tradeoff) / expected) ** 2 - 1


def expected_rmse(errors: np.ndarray) -> np.ndarray:
    """Each cycle's RMSE, with the sampling noise taken out of its difference from cycle 0.

    Moving predictions by d changes the squared error by d² + 2·d·e. The first term is a sure cost and
    is measured well. The second averages 0 if cycle 0 has learned all that it could, and is noisy, so it
    is shrunk: to nothing within `CLEAR_STANDARD_ERRORS` of 0, and hardly at all when it is clear.
    """
    first = errors[0]
    changes = errors - first
    cross = 2 * changes * first
    mean = cross.mean(1)
    variance = cross.var(1) / max(len(first) - 1, 1)
    shrinkage = (1 - CLEAR_STANDARD_ERRORS**2 * variance / np.maximum(mean**2, 1e-300)).clip(0)
    squared_error = (first**2).mean() + (changes**2).mean(1) + mean * shrinkage
    return np.sqrt(squared_error.clip(0))
