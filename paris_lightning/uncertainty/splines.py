"""Piecewise linear functions of one number, and additive models made of them."""

from dataclasses import dataclass

import numpy as np

from paris_lightning.basics.storable import storable

MAX_KNOTS = 7
MAX_HINGES = 200
MIN_VALUES = 4
"""An input with fewer different values gets no hinge."""
SAMPLE_ROWS = 50_000
CHUNK_ROWS = 1 << 11


def linear_basis(values: np.ndarray, knots: np.ndarray) -> np.ndarray:
    """The linear B-splines (values, knots): `linear_basis(v, knots) @ heights` interpolates, and extrapolates."""
    left = np.searchsorted(knots, values).clip(1, len(knots) - 1) - 1
    fraction = (values - knots[left]) / np.diff(knots)[left]
    basis = np.zeros((len(values), len(knots)))
    rows = np.arange(len(values))
    basis[rows, left] = 1 - fraction
    basis[rows, left + 1] = fraction
    return basis


@storable
@dataclass(frozen=True)
class SplineDesign:
    """The design matrix of an additive model: the inputs, then hinges at quantiles of some of them, then a 1."""

    sources: list[int]
    """For each hinge, the position of its input."""
    knots: list[float]
    signs: list[float]
    """A hinge is max(sign × (input - knot), 0). It points away from the middle, so a penalty leaves a straight line."""

    @classmethod
    def fit(cls, x: np.ndarray) -> "SplineDesign":
        columns = np.sort(np.ascontiguousarray(x[:: len(x) // SAMPLE_ROWS + 1].T))
        varied = np.flatnonzero(np.count_nonzero(np.diff(columns), axis=1) >= MIN_VALUES - 1).tolist()
        count = min(MAX_KNOTS, MAX_HINGES // max(len(varied), 1))
        levels = np.linspace(0, 1, count + 2)[1:-1]
        sources = []
        knots = []
        signs = []
        for place in varied:
            column = columns[place]
            median = np.median(column)
            for knot in np.unique(np.quantile(column, levels, method="nearest")):
                if column[0] < knot < column[-1]:
                    sources.append(place)
                    knots.append(float(knot))
                    signs.append(1.0 if knot >= median else -1.0)
        return cls(sources, knots, signs)

    def __call__(self, x: np.ndarray) -> np.ndarray:
        inputs = x.shape[1]
        terms = np.ones((inputs + len(self.sources) + 1, len(x)))
        terms[:inputs] = x.T
        hinges = terms[inputs:-1]
        np.subtract(terms[self.sources], np.reshape(self.knots, (-1, 1)), out=hinges)
        hinges *= np.reshape(self.signs, (-1, 1))
        hinges.clip(0, out=hinges)
        return terms.T

    def products(self, x: np.ndarray, coefficients: np.ndarray) -> np.ndarray:
        """`self(x) @ coefficients`, in little memory."""
        starts = range(0, max(len(x), 1), CHUNK_ROWS)
        return np.concatenate([self(x[start : start + CHUNK_ROWS]) @ coefficients for start in starts])
