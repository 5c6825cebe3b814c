"""A penalised GLM of a log rate, with a linear spline in each number."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from paris_lightning.basics.storable import storable
from paris_lightning.contracts import Split
from paris_lightning.model.rates.likelihoods import Likelihood
from paris_lightning.uncertainty.splines import SplineDesign

PENALTIES = np.geomspace(3000, 0.03, 11)
"""The ridge penalties that are tried, from the strongest down."""
NUMBER_PENALTY_SHARE = 0.1
"""A number's straight line is penalised this much as a category's coefficient is."""
INTERCEPT_PENALTY = 1e-6
"""It only keeps the Hessian invertible."""
MAX_TUNING_ROWS = 60_000
"""The penalties are chosen on a sample of at most so many rows."""
MAX_NEWTON_STEPS = 30
NEWTON_TOLERANCE = 0.05
"""Newton's method stops once the squared Newton decrement, which is twice the gain it expects, is less than this."""
CHUNK_ROWS = 1 << 15


@storable
@dataclass(frozen=True)
class Glm:
    """Called with inputs, it gives their log rates."""

    design: SplineDesign
    coefficients: np.ndarray

    def __call__(self, x: np.ndarray) -> np.ndarray:
        return self.design.products(x, self.coefficients)


def fit_glm(x: np.ndarray, likelihood: Likelihood, splits: Sequence[Split]) -> tuple[Glm, list[Glm]]:
    """Return the GLM of all rows, and that of each split's training rows.

    The splines and the other terms each have a ridge penalty, chosen by the approximate leave-one-out loss.
    """
    design = SplineDesign.fit(x)
    sample = np.sort(np.random.default_rng(0).permutation(len(x))[:MAX_TUNING_ROWS])
    penalties, start = _tune_penalties(design(x[sample]), likelihood[sample], design, x.shape[1])
    chunks = (x[first : first + CHUNK_ROWS] for first in range(0, len(x), CHUNK_ROWS))
    matrix = np.concatenate([design(chunk).astype(np.float32) for chunk in chunks])
    whole = _newton(matrix, likelihood, penalties, start)[0]
    parts = [_newton(matrix[train], likelihood[train], penalties, whole)[0] for train, _ in splits]
    return Glm(design, whole), [Glm(design, coefficients) for coefficients in parts]


def _tune_penalties(
    matrix: np.ndarray, likelihood: Likelihood, design: SplineDesign, inputs: int
) -> tuple[np.ndarray, np.ndarray]:
    """Each coefficient's penalty, and the coefficients.

    The linear terms' penalty is lowered first, and then the splines'. Each search ends at its second failure in a row.
    """
    shares = np.where(np.isin(np.arange(inputs), design.sources), NUMBER_PENALTY_SHARE, 1.0)

    def by_coefficient(penalties: dict[str, float]) -> np.ndarray:
        linear = penalties["linear"] * shares
        splines = np.full(len(design.sources), penalties["spline"])
        return np.concatenate([linear, splines, [INTERCEPT_PENALTY]])

    searches = {"linear": PENALTIES}
    if design.sources:
        searches["spline"] = PENALTIES[1:]  # the first search has tried the strongest
    chosen = {"linear": PENALTIES[0], "spline": PENALTIES[0]}
    best_loss = np.inf
    coefficients = np.zeros(matrix.shape[1])
    for terms, penalties in searches.items():
        trial = coefficients
        failures = 0
        for penalty in penalties:
            candidate = chosen | {terms: penalty}
            trial, hessian = _newton(matrix, likelihood, by_coefficient(candidate), trial)
            loss = _leave_one_out_loss(matrix, likelihood, trial, hessian)
            if loss < best_loss:
                chosen = candidate
                best_loss = loss
                coefficients = trial
                failures = 0
            else:
                failures += 1
                if failures == 2:
                    break
    return by_coefficient(chosen), coefficients


def _newton(
    matrix: np.ndarray, likelihood: Likelihood, penalties: np.ndarray, coefficients: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Newton's method with step halving, from `coefficients`. Also return the penalised Hessian."""

    def objective(values: np.ndarray) -> float:
        return likelihood.loss(_log_rates(matrix, values)) + penalties @ values**2 / 2

    current = objective(coefficients)
    for _ in range(MAX_NEWTON_STEPS):
        gradients, curvatures = likelihood.derivatives(_log_rates(matrix, coefficients))
        hessian = np.diag(penalties)
        gradient = penalties * coefficients
        for start in range(0, len(matrix), CHUNK_ROWS):
            chunk = slice(start, start + CHUNK_ROWS)
            block = matrix[chunk] * np.sqrt(curvatures[chunk, None])
            hessian += block.T @ block
            gradient += gradients[chunk] @ matrix[chunk]
        step = np.linalg.solve(hessian, gradient)
        squared_decrement = step @ gradient
        trial = objective(coefficients - step)
        while trial > current and np.abs(step).max() > 1e-9:
            step /= 2
            trial = objective(coefficients - step)
        coefficients = coefficients - step
        current = trial
        if squared_decrement < NEWTON_TOLERANCE:
            break
    return coefficients, hessian


def _leave_one_out_loss(
    matrix: np.ndarray, likelihood: Likelihood, coefficients: np.ndarray, hessian: np.ndarray
) -> float:
    """Approximate the loss of each row under the fit without it, by one Newton step (Rad and Maleki 2020)."""
    log_rates = matrix @ coefficients
    gradients, curvatures = likelihood.derivatives(log_rates)
    variances = np.einsum("ij,ij->i", matrix @ np.linalg.inv(hessian), matrix)
    leverages = variances * curvatures
    shifts = variances * gradients / (1 - leverages).clip(1e-3)
    return likelihood.loss(log_rates + shifts)


def _log_rates(matrix: np.ndarray, coefficients: np.ndarray) -> np.ndarray:
    """The product is taken in the matrix's own precision, so that a large float32 matrix is not copied."""
    return (matrix @ coefficients.astype(matrix.dtype)).astype(np.float64)
