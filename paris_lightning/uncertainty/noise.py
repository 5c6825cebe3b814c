"""How large a row's error usually is: a penalised gamma regression of its size, with a log link."""

from dataclasses import dataclass, replace

import numpy as np

from paris_lightning.basics.storable import storable
from paris_lightning.uncertainty.splines import linear_basis

MAX_ROWS, MAX_INPUTS = 30_000, 100
"""It is fitted on a sample of the rows, and on the inputs that correlate most with the sizes."""
CHUNK_ROWS = 30_000
MAX_LOG_SIZE = 3.0
MAX_INPUT = 4.0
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
        inputs = np.sort(np.argsort(-relevance, kind="stable")[:MAX_INPUTS]).tolist()
        knots = np.unique(np.quantile(predictions, [0.01, 0.1, 0.3, 0.5, 0.7, 0.9, 0.99])).tolist()
        noise = cls(inputs, knots, [])
        coefficients, held_out = _gamma_regression(noise._terms(x[sample], predictions[sample]), sizes[sample])
        noise = replace(noise, coefficients=coefficients.tolist())
        fitted = noise(x, predictions)
        fitted[sample] = np.exp(held_out)
        return noise, fitted

    def __call__(self, x: np.ndarray, predictions: np.ndarray) -> np.ndarray:
        chunks = (slice(start, start + CHUNK_ROWS) for start in range(0, max(len(x), 1), CHUNK_ROWS))
        logs = np.concatenate([self._terms(x[chunk], predictions[chunk]) @ self.coefficients[:-1] for chunk in chunks])
        return np.exp((logs + self.coefficients[-1]).clip(-self.max_log_size, self.max_log_size))

    def _terms(self, x: np.ndarray, predictions: np.ndarray) -> np.ndarray:
        x = x[:, self.inputs].astype(np.float64).clip(-self.max_input, self.max_input)
        knots = np.array(self.knots)
        spline = [3 * linear_basis(predictions.clip(knots[0], knots[-1]), knots)] if len(knots) > 1 else []
        return np.column_stack([x, np.abs(x), *spline])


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
        for _ in range(5):
            response = logs + np.minimum(sizes / np.exp(logs), 6) - 1  # capped, so that no single row pulls far
            slopes = rotated.T @ response / (eigenvalues + penalty)
            fitted = response.mean() + rotated @ slopes
            logs = fitted.clip(-MAX_LOG_SIZE, MAX_LOG_SIZE)
        held_out = ((fitted - leverages * response) / (1 - leverages)).clip(-MAX_LOG_SIZE, MAX_LOG_SIZE)
        coefficients = np.r_[eigenvectors @ slopes, response.mean() - centre @ eigenvectors @ slopes]
        candidates.append((np.mean(held_out + np.minimum(sizes / np.exp(held_out), 10)), coefficients, held_out))
    return min(candidates, key=lambda candidate: candidate[0])[1:]
