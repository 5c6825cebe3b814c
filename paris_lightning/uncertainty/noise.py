"""How large a row's error usually is: a penalised gamma regression of its size, with a log link."""

from dataclasses import dataclass, replace

import numpy as np

from paris_lightning.basics.storable import storable
from paris_lightning.uncertainty.splines import linear_basis

MAX_ROWS = 30_000
MAX_INPUTS = 100
"""It is fitted on a sample of the rows, and on the inputs that correlate most with the sizes."""
CHUNK_ROWS = 1024
MAX_LOG_SIZE = 3.0
MAX_INPUT = 4.0
KNOT_LEVELS = (0.01, 0.1, 0.3, 0.5, 0.7, 0.9, 0.99)
"""The spline bends at these quantiles of the predictions."""
SCORING_STEPS = 5
MAX_FITTED_RATIO = 6
MAX_SCORED_RATIO = 10
"""A size counts as at most so many times the expected one, in the fit and in the choice of its penalty."""
PENALTIES = (3.0, 30.0, 300.0, 3000.0, 1e9)
"""The ridge penalties, among which the leave-one-out likelihood chooses."""


@storable
@dataclass(frozen=True)
class Noise:
    """log size = a linear function of some `inputs` and their absolute values, plus a spline of the prediction."""

    inputs: list[int]
    knots: list[float]
    """Of the spline, which is piecewise linear."""
    coefficients: list[float]
    """With the intercept last."""
    max_log_size: float = MAX_LOG_SIZE
    max_input: float = MAX_INPUT
    """The logarithm of a size, and each input, are clipped to plus or minus these."""

    @classmethod
    def fit(cls, x: np.ndarray, predictions: np.ndarray, sizes: np.ndarray) -> tuple["Noise", np.ndarray]:
        """Fit to absolute errors `sizes` of mean 1. Also return each row's size as it would be fitted without it."""
        sample = slice(None, None, len(x) // MAX_ROWS + 1)
        ranks = np.argsort(np.argsort(sizes[sample])) / len(sizes[sample]) - 0.5
        relevance = np.maximum(np.abs(ranks @ x[sample]), np.abs(ranks @ np.abs(x[sample])))
        most_relevant = np.argsort(-relevance, kind="stable")[:MAX_INPUTS]
        knots = np.unique(np.quantile(predictions, KNOT_LEVELS))
        noise = cls(np.sort(most_relevant).tolist(), knots.tolist(), coefficients=[])
        coefficients, held_out = _gamma_regression(noise._terms(x[sample], predictions[sample]), sizes[sample])
        noise = replace(noise, coefficients=coefficients.tolist())
        fitted = noise(x, predictions)
        fitted[sample] = np.exp(held_out)
        return noise, fitted

    def __call__(self, x: np.ndarray, predictions: np.ndarray) -> np.ndarray:
        *slopes, intercept = self.coefficients
        logs = np.empty(len(x))
        for start in range(0, len(x), CHUNK_ROWS):
            chunk = slice(start, start + CHUNK_ROWS)
            logs[chunk] = self._terms(x[chunk], predictions[chunk]) @ slopes + intercept
        return np.exp(logs.clip(-self.max_log_size, self.max_log_size))

    def _terms(self, x: np.ndarray, predictions: np.ndarray) -> np.ndarray:
        x = x[:, self.inputs].astype(np.float64).clip(-self.max_input, self.max_input)
        knots = np.array(self.knots)
        terms = [x, np.abs(x)]
        if len(knots) > 1:
            spline = linear_basis(predictions.clip(knots[0], knots[-1]), knots)
            terms.append(3 * spline)  # so that it bears a ninth of the penalty
        return np.column_stack(terms)


def _gamma_regression(terms: np.ndarray, sizes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The coefficients, and each row's leave-one-out log size.

    With a log link, every step of Fisher scoring is the same ridge regression on another working response, so one
    eigendecomposition serves all steps and all penalties.
    """
    centre = terms.mean(0)
    eigenvalues, eigenvectors = np.linalg.eigh((terms - centre).T @ (terms - centre))
    rotated = (terms - centre) @ eigenvectors
    candidates = []
    for penalty in PENALTIES:
        logs = np.zeros(len(sizes))
        leverages = rotated**2 @ (1 / (eigenvalues + penalty)) + 1 / len(sizes)
        for _ in range(SCORING_STEPS):
            response = logs + np.minimum(sizes / np.exp(logs), MAX_FITTED_RATIO) - 1
            slopes = rotated.T @ response / (eigenvalues + penalty)
            fitted = response.mean() + rotated @ slopes
            logs = fitted.clip(-MAX_LOG_SIZE, MAX_LOG_SIZE)
        held_out = ((fitted - leverages * response) / (1 - leverages)).clip(-MAX_LOG_SIZE, MAX_LOG_SIZE)
        intercept = response.mean() - centre @ eigenvectors @ slopes
        coefficients = np.append(eigenvectors @ slopes, intercept)
        loss = np.mean(held_out + np.minimum(sizes / np.exp(held_out), MAX_SCORED_RATIO))
        candidates.append((loss, coefficients, held_out))
    _, coefficients, held_out = min(candidates, key=lambda candidate: candidate[0])
    return coefficients, held_out
