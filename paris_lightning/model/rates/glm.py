"""A penalised GLM of a log rate, with a linear spline in each number."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from paris_lightning.basics.storable import storable
from paris_lightning.contracts import Split
from paris_lightning.model.rates.likelihoods import Likelihood
from paris_lightning.uncertainty.splines import SplineDesign

MIN_PENALTY, FIRST_PENALTY, MAX_PENALTY = 0.03, 100.0, 3000.0
PENALTY_UPDATES = 8
"""The ridge penalties are updated so many times for each Newton step."""
NOISE_SHARE = 0.4
"""They are chosen as if the noise had this share of its variance. Too little penalty costs less than too much."""
MAX_PRIOR_SCORE = 2.0
"""A coefficient that lies more of its prior's deviations from 0 gets a wider prior, and so is hardly shrunk."""
NUMBER_PENALTY_SHARE = 0.1
"""A number's straight line is penalised this much as a category's coefficient is."""
INTERCEPT_PENALTY = 1e-6
"""It only keeps the Hessian invertible."""
MAX_NEWTON_STEPS = 30
MAX_HALVINGS = 30
NEWTON_TOLERANCE = 0.05
"""Newton's method ends with a step that moves the log rates by less than this. It leaves about the square of that."""
DAMPING = 1e-6
"""The Hessian's diagonal is raised by this share, which outweighs its rounding in float32."""
CHUNK_ROWS = 1 << 11


@storable
@dataclass(frozen=True)
class Glm:
    """Called with inputs, it gives their log rates."""

    design: SplineDesign
    coefficients: np.ndarray

    def __call__(self, x: np.ndarray) -> np.ndarray:
        return self.design.products(x, self.coefficients)


def fit_glm(x: np.ndarray, likelihood: Likelihood, splits: Sequence[Split]) -> tuple[Glm, list[Glm]]:
    """`GlmFitter.fit`, for one likelihood."""
    return GlmFitter(x).fit(likelihood, splits)


class GlmFitter:
    """Fits GLMs of the inputs `x`, which share one design matrix."""

    def __init__(self, x: np.ndarray) -> None:
        self.design = SplineDesign.fit(x)
        inputs = x.shape[1]
        self.matrix = np.empty((inputs + len(self.design.sources) + 1, len(x)), np.float32)
        for chunk in _chunks(len(x)):
            self.matrix[:, chunk] = self.design(x[chunk]).T
        # `strengths @ shares` is each coefficient's penalty, given the linear terms' and the splines'.
        self.shares = np.zeros((2, len(self.matrix)))
        self.shares[0, :inputs] = np.where(np.isin(np.arange(inputs), self.design.sources), NUMBER_PENALTY_SHARE, 1)
        self.shares[1, inputs:-1] = 1

    def fit(self, likelihood: Likelihood, splits: Sequence[Split]) -> tuple[Glm, list[Glm]]:
        """Return the GLM of all rows, and that of each split's training rows."""
        start = np.zeros(len(self.matrix))
        penalties = (FIRST_PENALTY * self.shares.sum(axis=0)).clip(INTERCEPT_PENALTY)
        whole, penalties = self._newton(self.matrix, likelihood, start, penalties, PENALTY_UPDATES)
        by_split = []
        for train, _ in splits:
            coefficients, _ = self._newton(self.matrix.take(train, axis=1), likelihood[train], whole, penalties)
            by_split.append(Glm(self.design, coefficients))
        return Glm(self.design, whole), by_split

    def _newton(
        self,
        matrix: np.ndarray,
        likelihood: Likelihood,
        coefficients: np.ndarray,
        penalties: np.ndarray,
        updates: int = 0,
    ) -> tuple[np.ndarray, np.ndarray]:
        """Newton's method with step halving. Before each step, the `penalties` get so many `updates`."""
        log_rates = _log_rates(matrix, coefficients)
        for _ in range(MAX_NEWTON_STEPS):
            gradients, curvatures = likelihood.derivatives(log_rates)
            information = _information(matrix, curvatures)
            target = information @ coefficients - matrix @ gradients.astype(matrix.dtype)
            dispersion = NOISE_SHARE * gradients @ gradients / curvatures.sum()
            for _ in range(updates):
                penalties = self._update(penalties, information, target, dispersion, len(likelihood))
            step = np.linalg.solve(information + np.diag(penalties), target) - coefficients
            if step @ information @ step < NEWTON_TOLERANCE**2 * curvatures.sum():
                return coefficients + step, penalties
            loss = likelihood.loss(log_rates) + penalties @ coefficients**2 / 2
            for _ in range(MAX_HALVINGS):
                trial = coefficients + step
                log_rates = _log_rates(matrix, trial)
                if likelihood.loss(log_rates) + penalties @ trial**2 / 2 <= loss:
                    break
                step /= 2
            coefficients = trial
        return coefficients, penalties

    def _update(
        self, penalties: np.ndarray, information: np.ndarray, target: np.ndarray, dispersion: float, rows: int
    ) -> np.ndarray:
        """A step towards the penalties of the highest marginal likelihood (MacKay 1992; Wood and Fasiolo 2017).

        Each becomes the dispersion times its coefficients' degrees of freedom, over their sum of squares.
        """
        covariance = np.linalg.inv(information + np.diag(penalties))
        freedoms = 1 - penalties * covariance.diagonal()
        dispersion *= rows / max(rows - freedoms.sum(), 1)
        squares = (covariance @ target) ** 2 + 1e-12
        strengths = dispersion * ((self.shares > 0) @ freedoms) / (self.shares @ squares + 1e-12)
        penalties = strengths.clip(MIN_PENALTY, MAX_PENALTY) @ self.shares
        return np.minimum(penalties, MAX_PRIOR_SCORE**2 * dispersion / squares).clip(INTERCEPT_PENALTY)


def _information(matrix: np.ndarray, curvatures: np.ndarray) -> np.ndarray:
    """The loss's Hessian, for a design `matrix` of shape (terms, rows)."""
    roots = np.sqrt(curvatures).astype(matrix.dtype)
    total = np.zeros((len(matrix), len(matrix)))
    for chunk in _chunks(len(roots)):
        block = matrix[:, chunk] * roots[chunk]
        total += block @ block.T
    return total + DAMPING * np.diag(total.diagonal())


def _chunks(rows: int) -> list[slice]:
    return [slice(start, start + CHUNK_ROWS) for start in range(0, rows, CHUNK_ROWS)]


def _log_rates(matrix: np.ndarray, coefficients: np.ndarray) -> np.ndarray:
    """The product is taken in the matrix's own precision, so that a large float32 matrix is not copied."""
    return (coefficients.astype(matrix.dtype) @ matrix).astype(np.float64)
