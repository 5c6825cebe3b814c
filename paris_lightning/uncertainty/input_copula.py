"""How a table's numeric inputs go together: a Gaussian copula, which says what each is likely to be given the rest."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from paris_lightning.basics.storable import storable
from paris_lightning.contracts import Rows
from paris_lightning.distribution import normal_density, score_beyond

SLICES = 32
"""An input's distribution is held as the means of so many equal slices of its values, and its two ends."""
SHRINKAGE = 0.5
"""The correlations are shrunk towards 0 by this times inputs / (inputs + rows)."""


@storable
@dataclass(frozen=True)
class InputCopula:
    """Each input is a monotone function of a normal score, and the scores are jointly normal."""

    inputs: list[int]
    """The positions of the numbers among the inputs."""
    grid: np.ndarray
    """Rising normal scores, with the shape (levels,)."""
    values: np.ndarray
    """Each input's value at those scores, with the shape (inputs, levels)."""
    scores: np.ndarray
    """The score of each of those values. It differs from `grid` where values are tied."""
    precision: np.ndarray
    """The inverse of the scores' correlation matrix."""

    @classmethod
    def fit(cls, rows: Rows, inputs: list[int], by_rank: bool = True) -> "InputCopula":
        """Without `by_rank`, a score is the standardised value itself. That serves for `residuals`, and not to draw."""
        numbers = rows.x[:, inputs].astype(np.float64)
        gaps = rows.gaps_in(inputs)
        slice_scores = normal_slices(SLICES)
        farthest = score_beyond(np.array(0.5 / max(len(rows), 2 * SLICES)))
        grid = np.r_[-farthest, slice_scores, farthest]
        values = np.array([_levels(column[~is_gap]) for column, is_gap in zip(numbers.T, gaps.T, strict=True)])
        scores = np.array([_tied_scores(levels, grid) for levels in values])
        if not by_rank:
            scores = values - values[:, 1:-1].mean(axis=1, keepdims=True)

        z = np.where(gaps, 0, _interpolate(numbers, values, scores))
        spreads = np.sqrt(np.sum(z**2, axis=0) / np.maximum(np.sum(~gaps, axis=0), 1)).clip(0.1)
        z /= spreads
        correlations = (1 - SHRINKAGE * len(inputs) / (len(inputs) + len(rows))) * z.T @ z / len(rows)
        np.fill_diagonal(correlations, 1)
        return cls(inputs, grid, values, scores / spreads[:, None], np.linalg.inv(correlations))

    def likeliest_scores(self, rows: Rows) -> np.ndarray:
        """The scores (rows, inputs), with the conditional mean for each missing value."""
        z = _interpolate(rows.x[:, self.inputs], self.values, self.scores)
        for alike, is_gap in _patterns(rows.gaps_in(self.inputs)):
            pull = self.precision[np.ix_(is_gap, ~is_gap)] @ z[np.ix_(alike, ~is_gap)].T
            z[np.ix_(alike, is_gap)] = -np.linalg.solve(self.precision[np.ix_(is_gap, is_gap)], pull).T
        return z

    def residuals(self, rows: Rows) -> np.ndarray:
        """Each score less its mean given the row's other scores, with the shape (rows, inputs)."""
        return self.residuals_of(self.likeliest_scores(rows))

    def residuals_of(self, scores: np.ndarray) -> np.ndarray:
        return scores @ self.precision / self.precision.diagonal()

    def draw(self, rows: Rows, normals: np.ndarray) -> np.ndarray:
        """The inputs (rows, draws, inputs), with each missing value drawn given the rest of its row.

        `normals` are independent standard normal values, with the shape (draws, inputs).
        """
        z = np.repeat(self.likeliest_scores(rows)[:, None], len(normals), axis=1)
        for alike, is_gap in _patterns(rows.gaps_in(self.inputs)):
            root = np.linalg.cholesky(np.linalg.inv(self.precision[np.ix_(is_gap, is_gap)]))
            noise = np.zeros(normals.shape)
            noise[:, is_gap] = normals[:, : len(root)] @ root.T
            z[alike] += noise
        grids = np.broadcast_to(self.grid, self.values.shape)
        return _interpolate(z.reshape(-1, len(self.inputs)), grids, self.values).reshape(z.shape)


def normal_slices(count: int) -> np.ndarray:
    """The mean of a standard normal variable within each of `count` slices of equal probability."""
    densities = normal_density(score_beyond(np.arange(1, count) / count))
    return -count * np.diff(np.r_[0, densities, 0])


def _levels(values: np.ndarray) -> np.ndarray:
    """The lowest value, the mean of each slice, and the highest value."""
    ordered = np.sort(values) if len(values) else np.zeros(1)
    means = np.repeat(ordered, SLICES).reshape(SLICES, -1).mean(axis=1)
    return np.r_[ordered[0], means, ordered[-1]]


def _tied_scores(levels: np.ndarray, grid: np.ndarray) -> np.ndarray:
    """Equal levels share the mean of their scores, in which the two ends hardly count."""
    ties = np.unique(levels, return_inverse=True)[1]
    weights = np.r_[1e-9, np.ones(SLICES), 1e-9]
    return (np.bincount(ties, weights * grid) / np.bincount(ties, weights))[ties]


def _interpolate(table: np.ndarray, sources: np.ndarray, targets: np.ndarray) -> np.ndarray:
    """Map each column of `table` through its own line of `sources` and `targets`."""
    return np.array([np.interp(*each) for each in zip(table.T, sources, targets, strict=True)]).T


def _patterns(gaps: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """For each set of inputs that some rows lack: the positions of those rows, and the mask of those inputs."""
    incomplete = np.flatnonzero(gaps.any(axis=1))
    if not len(incomplete):
        return
    packed = np.ascontiguousarray(np.packbits(gaps[incomplete], axis=1))
    kinds = np.unique(packed.view(f"V{packed.shape[1]}")[:, 0], return_inverse=True)[1]
    in_order = incomplete[np.argsort(kinds, kind="stable")]
    for alike in np.split(in_order, np.cumsum(np.bincount(kinds))[:-1]):
        yield alike, gaps[alike[0]]
