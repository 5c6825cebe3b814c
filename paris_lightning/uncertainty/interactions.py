"""An additive model's design, with products of its columns that are added one at a time, as in MARS (Friedman 1991).

Unlike a tree, a product carries its trend on into a region in which every label is censored.
"""

from dataclasses import dataclass, replace

import numpy as np

from paris_lightning.uncertainty.splines import CHUNK_ROWS, SplineDesign

MAX_FACTORS = 250
"""Of more columns, only so many can be factors: those that vary most."""
SHORTLIST = 20
"""So many products pass the screening, and get the full score test."""
EXTRA_EVIDENCE = 4.0
"""A product's chi-squared score must pass twice the logarithm of the number of candidates by this much."""
HINGE_DISCOUNT = 0.8
"""The score of a product with a hinge is multiplied by this, so that a tie goes to the plain inputs."""


@dataclass(frozen=True)
class ProductDesign:
    """The columns of `splines`, and then one for each of the `terms`."""

    splines: SplineDesign
    centres: np.ndarray
    """The mean of each of the splines' columns."""
    terms: tuple[tuple[int, ...], ...] = ()
    """Each is the product of these columns, less their centres."""

    @classmethod
    def fit(cls, x: np.ndarray) -> "ProductDesign":
        """With no product yet."""
        splines = SplineDesign.fit(x)
        return cls(splines, splines(x).mean(axis=0))

    def __call__(self, x: np.ndarray) -> np.ndarray:
        additive = self.splines(x)
        return np.column_stack([additive, *(self._product(additive, term) for term in self.terms)])

    def products(self, x: np.ndarray, coefficients: np.ndarray) -> np.ndarray:
        """`self(x) @ coefficients`, in little memory."""
        starts = range(0, max(len(x), 1), CHUNK_ROWS)
        return np.concatenate([self(x[start : start + CHUNK_ROWS]) @ coefficients for start in starts])

    def with_next_product(
        self, x: np.ndarray, gradients: np.ndarray, curvatures: np.ndarray, penalties: np.ndarray
    ) -> "ProductDesign | None":
        """The design with the product that has the highest score statistic, or None if that may be chance.

        Args:
            gradients: the derivative of each row's loss by its linear predictor, at the fit of this design.
            curvatures: the second derivative.
            penalties: the ridge penalty of each of this design's columns.
        """
        matrix = self(x)
        shortlist, candidates = self._screen(matrix, gradients, curvatures, inputs=x.shape[1])
        if not shortlist:
            return None
        columns = np.column_stack([self._product(matrix, term) for term in shortlist])
        weighted = matrix.T * curvatures
        columns -= matrix @ np.linalg.solve(weighted @ matrix + np.diag(penalties), weighted @ columns)
        # The larger of the model's variance and the observed one, so that uneven noise is not taken for a product.
        variances = np.maximum(curvatures @ columns**2, gradients**2 @ columns**2)
        scores = (gradients @ columns) ** 2 / (variances + 1e-9)
        scores *= [self._discount(term, x.shape[1]) for term in shortlist]
        if scores.max() < 2 * np.log(candidates) + EXTRA_EVIDENCE:
            return None
        return replace(self, terms=(*self.terms, shortlist[scores.argmax()]))

    def _screen(
        self, matrix: np.ndarray, gradients: np.ndarray, curvatures: np.ndarray, inputs: int
    ) -> tuple[list[tuple[int, ...]], int]:
        """The most promising products of a column with another or with a term, and the number of all such products."""
        sources = np.r_[np.arange(inputs), self.splines.sources].astype(int)
        most_varied = np.argsort(-matrix[:, : len(sources)].std(axis=0), kind="stable")[:MAX_FACTORS]
        factors = [(int(column),) for column in most_varied] + list(self.terms)
        values = np.zeros((len(factors), len(matrix)), np.float32)
        reads = np.zeros((len(factors), inputs), np.float32)
        for place, factor in enumerate(factors):
            values[place] = self._product(matrix, factor)
            reads[place, sources[list(factor)]] = 1
        squares = values**2
        covariances = (values * gradients.astype(np.float32)) @ values.T
        variances = (squares * np.maximum(curvatures, gradients**2).astype(np.float32)) @ squares.T
        firsts, seconds = np.nonzero(np.triu(reads @ reads.T == 0))  # no input is multiplied by itself
        scores = (covariances**2 / (variances + 1e-9))[firsts, seconds]
        best = np.argsort(-scores, kind="stable")[:SHORTLIST]
        return [factors[firsts[place]] + factors[seconds[place]] for place in best], len(scores)

    def _product(self, matrix: np.ndarray, term: tuple[int, ...]) -> np.ndarray:
        columns = list(term)
        return np.prod(matrix[:, columns] - self.centres[columns], axis=1)

    @staticmethod
    def _discount(term: tuple[int, ...], inputs: int) -> float:
        return HINGE_DISCOUNT if max(term) >= inputs else 1.0
