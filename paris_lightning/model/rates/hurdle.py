"""The distribution of an amount that is often 0: the probability of any claim, and its size if there is one."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from paris_lightning.basics.storable import storable
from paris_lightning.basics.warp import Warp
from paris_lightning.contracts import Domain, Rows
from paris_lightning.distribution import SCORES, Distribution, beyond, score_beyond
from paris_lightning.model.rates.large_claims import with_own_tail
from paris_lightning.uncertainty.blend import Blend
from paris_lightning.uncertainty.calibration import REACH, DistributionModel
from paris_lightning.uncertainty.control import Control
from paris_lightning.uncertainty.tail import fit_tail

MAX_CLAIMS = 20_000
"""The shape of a claim is fitted on at most so many, evenly spread by rank."""
PRIOR_FREEDOM = 100.0
"""Where claims are few, they are taken to be nearly lognormal. A Student t of logarithms has no mean."""
CHECKED_LEVEL = 0.9
"""The layer above this quantile of the held-out claims is checked against what was promised for it."""
MEAN_NODES = 2048
"""Means are interpolated between the rows on each side of so many evenly spaced spreads."""
MAX_CHECKED_CLAIMS = 250
"""What was promised is worked out for so many claims, and interpolated for the others."""
STRETCH_SD = 0.15
MAX_STRETCH = 0.3
"""The check changes the spread of the upper half by a share that has this prior deviation, and at most this size."""


class Hurdle(Distribution):
    """`probabilities` are those of any claim. A claim is a multiple of a draw from `sizes`, and no claim is 0."""

    def __init__(
        self, means: np.ndarray, probabilities: np.ndarray, sizes: Distribution, size_means: np.ndarray
    ) -> None:
        """`size_means` are the means of `sizes`, which take long to work out."""
        self._any = probabilities
        self._sizes = sizes
        self._size_means = size_means
        self._means = np.where(probabilities > 0, means, 0.0)
        self._scales = np.where(probabilities > 0, means / (probabilities * size_means).clip(1e-300), 1.0)

    @classmethod
    def with_means(cls, means: np.ndarray, probabilities: np.ndarray, sizes: Distribution) -> "Hurdle":
        """`sizes` give only the shape of a claim. Its mean is what the row's mean and its probability imply."""
        return cls(means, probabilities, sizes, sizes.mean())

    def __len__(self) -> int:
        return len(self._any)

    def _take(self, rows: Any) -> "Hurdle":
        return Hurdle(self._means[rows], self._any[rows], self._sizes._take(rows), self._size_means[rows])

    def _mean(self) -> np.ndarray:
        return self._means

    def _quantiles(self, scores: np.ndarray) -> np.ndarray:
        probabilities = np.broadcast_to(beyond(scores), (len(self), scores.shape[1]))
        is_claim = probabilities < self._any[:, None]
        rows = np.flatnonzero(is_claim.any(axis=1))
        cells = rows[:, None], np.flatnonzero(is_claim.any(axis=0))  # the rest of the values are all 0
        is_claim = is_claim[cells]
        given_a_claim = np.zeros(is_claim.shape)
        given_a_claim[is_claim] = score_beyond((probabilities[cells] / self._any[rows, None])[is_claim])
        values = np.zeros(probabilities.shape)
        values[cells] = is_claim * self._scales[rows, None] * self._sizes._take(rows)._quantiles(given_a_claim)
        return values

    def _tail_probabilities(self, thresholds: np.ndarray, side: int) -> np.ndarray:
        probabilities = self._any * self._sizes._tail_probabilities(thresholds / self._scales, side)
        if side > 0:
            return np.select([thresholds < 0, thresholds == 0], [1.0, self._any], probabilities)
        return np.where(thresholds <= 0, 0.0, 1 - self._any + probabilities)

    def _layer(self, low: np.ndarray, high: np.ndarray) -> np.ndarray:
        claims = self._scales * self._sizes._layer(low / self._scales, high / self._scales)
        no_claim = (-low).clip(0, high - low)
        return self._any * claims + (1 - self._any) * no_claim

    def _widen(self, shifts: np.ndarray, variances: np.ndarray) -> "Hurdle":
        """Multiply the mean by exp(shift), and spread the size of a claim further about its mean."""
        sizes = self._sizes._widen(np.zeros(len(self)), variances)
        widened = np.flatnonzero(variances)
        size_means = self._size_means.copy()
        size_means[widened] = sizes._take(widened).mean()
        return Hurdle(self._means * np.exp(shifts), self._any, sizes, size_means)

    def _bound_notes(self, thresholds: Any, side: int) -> list[str]:
        return []


@storable
@dataclass(frozen=True)
class Severity:
    """The shape of a claim, as a multiple of its expected size. Its spread may follow that size and the frequency."""

    model: DistributionModel
    centres: list[float]

    @classmethod
    def fit(cls, y: np.ndarray, means: np.ndarray, frequencies: np.ndarray, weights: np.ndarray) -> "Severity":
        """From the rows with a claim, and their held-out means and expected numbers of claims."""
        features = _features(means, frequencies)
        centres = features.mean(axis=0)
        expected = means / _probability_of_any(frequencies)
        ratios = y / expected
        ranks = np.linspace(0, len(y) - 1, min(len(y), MAX_CLAIMS)).round().astype(int)
        used = np.argsort(ratios, kind="stable")[ranks]
        rows = _rows(features[used] - centres, ratios[used], weights[used] / weights[used].mean())
        model = _fit_sizes(rows, expected[used])
        return cls(_checked_on_large_claims(model, rows, expected[used]), centres.tolist())

    def __call__(self, means: np.ndarray, frequencies: np.ndarray) -> Hurdle:
        rows = _rows(_features(means, frequencies) - self.centres, np.full(len(means), np.nan))
        sizes = self.model(rows, np.ones(len(means)))
        return Hurdle(means, _probability_of_any(frequencies), sizes, _size_means(sizes))


def _size_means(sizes: Distribution) -> np.ndarray:
    """The rows of a `Severity` differ only in their spread, so among many the means can be interpolated in it."""
    if len(sizes) <= 2 * MEAN_NODES:
        return sizes.mean()
    spreads = sizes._knots @ SCORES
    order = np.argsort(spreads)
    above = np.searchsorted(spreads[order], np.linspace(spreads.min(), spreads.max(), MEAN_NODES))
    nodes = order[np.union1d(above, (above - 1).clip(0))]
    return np.exp(np.interp(spreads, spreads[nodes], np.log(sizes._take(nodes).mean())))


def _fit_sizes(rows: Rows, expected: np.ndarray) -> DistributionModel:
    """The control alone, with a tail of its own. The rows' labels are claims over their `expected` sizes."""
    warp = Warp(0.0, float(np.quantile(rows.y, 0.001)) / 2, bounds=(0.0, None))
    control, knots = Control.fit(rows, np.ones(len(rows)), warp, Domain(), PRIOR_FREEDOM)
    z = warp(rows.y)
    control, shape = with_own_tail(control, knots, z, rows.row_weights * expected)
    lower, upper = (fit_tail(knots, rows.y, rows.weights, warp, side) for side in (-1, 1))
    upper = replace(upper, shape=shape, low=min(upper.low, shape), high=max(upper.high, shape))
    return DistributionModel(
        warp,
        control,
        members=[],
        blend=Blend(centres=[1.0], steps=[[1.0, 1.0]], far=[0.0, 0.0]),
        span=(float(z.min()), float(z.max())),
        shapes=(lower.shape, shape),
        calibration_map=(),
        reach=REACH,
        tails=[lower, upper],
    )


def _checked_on_large_claims(model: DistributionModel, rows: Rows, expected: np.ndarray) -> DistributionModel:
    """The model with its upper half stretched, so that the layer of large claims costs what it promises.

    An error in a row's expected size counts twice: in that size, and in the spread about it. The total is right, so the
    layer is as far off as the claims limited to its lower end are, and those are far less noisy.
    """
    weights = rows.row_weights
    claims = rows.y * expected
    limit = np.quantile(claims, CHECKED_LEVEL)
    means = expected * (weights @ claims) / (weights @ expected)

    def stretched(share: float) -> DistributionModel:
        return replace(model, blend=replace(model.blend, steps=[[1.0, 1 + share]]))

    def limited_means(share: float, used: np.ndarray) -> np.ndarray:
        sizes = stretched(share)(rows[used], np.ones(len(used)))
        return Hurdle.with_means(means[used], np.ones(len(used)), sizes).layer(0, limit)

    # Rows of a like expected size are promised much the same, so a few stand for all.
    by_size = np.argsort(expected, kind="stable")
    few = by_size[np.linspace(0, len(rows) - 1, min(len(rows), MAX_CHECKED_CLAIMS)).round().astype(int)]
    promised = np.interp(expected, expected[few], limited_means(0, few))
    promised_if_narrower = np.interp(expected, expected[few], limited_means(-STRETCH_SD, few))
    misses = weights * (np.minimum(claims, limit) - promised)
    slope = weights @ (promised - promised_if_narrower) / STRETCH_SD
    share = slope * misses.sum() / (slope**2 + misses @ misses / STRETCH_SD**2 + 1e-300)
    return stretched(float(np.clip(share, -MAX_STRETCH, MAX_STRETCH)))


def _probability_of_any(frequencies: np.ndarray) -> np.ndarray:
    """The probability of at least one claim, for Poisson counts with these means."""
    return -np.expm1(-frequencies)


def _features(means: np.ndarray, frequencies: np.ndarray) -> np.ndarray:
    """The logarithm of a claim's expected size, and that of the expected number of claims where there is any."""
    frequencies = frequencies.clip(1e-12)
    probabilities = _probability_of_any(frequencies)
    sizes = means.clip(1e-300) / probabilities
    counts = frequencies / probabilities
    return np.log(np.column_stack([sizes, counts])) / 2


def _rows(x: np.ndarray, y: np.ndarray, weights: np.ndarray | None = None) -> Rows:
    return Rows(x.astype(np.float32), y, pd.DataFrame(index=pd.RangeIndex(len(y))), weights=weights)
