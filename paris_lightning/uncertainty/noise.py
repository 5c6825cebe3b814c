"""How large the error usually is for a row: a ridge regression of its size, with a log link."""

from dataclasses import dataclass

import numpy as np

from paris_lightning.uncertainty.recalibration import hats

MOST_ROWS, MOST_INPUTS, FARTHEST = 30_000, 100, 3.0
PENALTIES = (3.0, 30.0, 300.0, 3000.0, 1e9)


@dataclass(frozen=True)
class Noise:
    """exp of a sum over some `inputs`, their distances from 0, and a line through `knots` of the prediction."""

    inputs: list[int]
    knots: list[float]
    coefficients: list[float]

    @classmethod
    def fit(cls, x: np.ndarray, predictions: np.ndarray, sizes: np.ndarray) -> tuple["Noise", np.ndarray]:
        """Also each row's usual size as it would be fitted without that row. `sizes` are absolute, and about 1.

        It is a gamma regression, whose every Newton step is the same ridge regression on another target.
        """
        some = slice(None, None, len(x) // MOST_ROWS + 1)
        ranks = np.argsort(np.argsort(sizes[some])) / len(sizes[some]) - 0.5
        telling = np.maximum(np.abs(ranks @ x[some]), np.abs(ranks @ np.abs(x[some])))
        inputs = np.sort(np.argsort(-telling, kind="stable")[:MOST_INPUTS]).tolist()
        knots = np.unique(np.quantile(predictions, [0.01, 0.1, 0.3, 0.5, 0.7, 0.9, 0.99])).tolist()
        terms, own = cls(inputs, knots, [])._terms(x[some], predictions[some]), sizes[some]
        centre = terms.mean(0)
        values, vectors = np.linalg.eigh((terms - centre).T @ (terms - centre))
        rotated, candidates = (terms - centre) @ vectors, []
        for penalty in PENALTIES:
            logs, leverages = np.zeros(len(own)), rotated**2 @ (1 / (values + penalty)) + 1 / len(own)
            for _ in range(5):
                targets = logs + np.minimum(own / np.exp(logs), 6) - 1  # no single row pulls far
                slopes = rotated.T @ targets / (values + penalty)
                logs = (fitted := targets.mean() + rotated @ slopes).clip(-FARTHEST, FARTHEST)
            apart = ((fitted - leverages * targets) / (1 - leverages)).clip(-FARTHEST, FARTHEST)
            coefficients = [*(vectors @ slopes), targets.mean() - centre @ vectors @ slopes]
            candidates.append((np.mean(apart + np.minimum(own / np.exp(apart), 10)), coefficients, apart))
        _, coefficients, apart = min(candidates, key=lambda candidate: candidate[0])
        noise = cls(inputs, knots, np.array(coefficients).tolist())
        usual = noise(x, predictions)
        usual[some] = np.exp(apart)
        return noise, usual

    def __call__(self, x: np.ndarray, predictions: np.ndarray) -> np.ndarray:
        parts = (slice(start, start + MOST_ROWS) for start in range(0, max(len(x), 1), MOST_ROWS))
        logs = np.concatenate([self._terms(x[part], predictions[part]) @ self.coefficients[:-1] for part in parts])
        return np.exp((logs + self.coefficients[-1]).clip(-FARTHEST, FARTHEST))

    def _terms(self, x: np.ndarray, predictions: np.ndarray) -> np.ndarray:
        x, knots = x[:, self.inputs].astype(np.float64).clip(-4, 4), np.array(self.knots)
        line = [3 * hats(predictions.clip(knots[0], knots[-1]), knots)] if len(knots) > 1 else []
        return np.column_stack([x, np.abs(x), *line])
