"""The distribution of an amount that is often 0: the probability of any claim, and its size if there is one."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from paris_lightning.basics.storable import storable
from paris_lightning.basics.warp import Warp
from paris_lightning.contracts import Rows
from paris_lightning.distribution import Distribution, beyond, score_beyond
from paris_lightning.uncertainty.calibration import DistributionModel
from paris_lightning.uncertainty.tail import MIN_SHAPE

MAX_CLAIMS = 20_000
"""The shape of a claim is fitted on at most so many, evenly spread by rank."""
MAX_MEAN_RATIO = 1.1
"""The fitted distribution's mean may be at most so many times that of the claims."""
PRIOR_FREEDOM = 100.0
"""Where claims are few, they are taken to be nearly lognormal. A Student t of logarithms has no mean."""


class Hurdle(Distribution):
    """`probabilities` are those of any claim. A claim is `scales` times a draw from `sizes`, and no claim is 0."""

    def __init__(self, probabilities: np.ndarray, scales: np.ndarray, sizes: Distribution) -> None:
        self._any = probabilities
        self._scales = scales
        self._sizes = sizes

    @classmethod
    def with_means(cls, means: np.ndarray, probabilities: np.ndarray, sizes: Distribution) -> "Hurdle":
        """`sizes` give only the shape of a claim. Its mean is what the row's mean and its probability imply."""
        unscaled_means = (probabilities * sizes.mean()).clip(1e-300)
        scales = np.where(probabilities > 0, means / unscaled_means, 1.0)
        return cls(probabilities, scales, sizes)

    def __len__(self) -> int:
        return len(self._any)

    def _take(self, rows: Any) -> "Hurdle":
        return Hurdle(self._any[rows], self._scales[rows], self._sizes._take(rows))

    def _mean(self) -> np.ndarray:
        return self._any * self._scales * self._sizes._mean()

    def _quantiles(self, scores: np.ndarray) -> np.ndarray:
        probabilities = np.broadcast_to(beyond(scores), (len(self), scores.shape[1]))
        rows, columns = np.nonzero(probabilities < self._any[:, None])
        values = np.zeros(probabilities.shape)
        given_a_claim = score_beyond(probabilities[rows, columns] / self._any[rows])
        sizes = self._sizes._take(rows)._quantiles(given_a_claim[:, None])
        values[rows, columns] = self._scales[rows] * sizes[:, 0]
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
        return Hurdle.with_means(self.mean() * np.exp(shifts), self._any, sizes)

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
        ratios = y / means * _probability_of_any(frequencies)
        ranks = np.linspace(0, len(y) - 1, min(len(y), MAX_CLAIMS)).round().astype(int)
        used = np.argsort(ratios, kind="stable")[ranks]
        centres = features.mean(axis=0)
        rows = _rows(features[used] - centres, ratios[used], weights[used] / weights[used].mean())
        warp = Warp(0.0, float(np.quantile(ratios, 0.001)) / 2, bounds=(0.0, None))
        model, sizes = DistributionModel.fit(rows, np.ones(len(used)), warp, prior_freedom=PRIOR_FREEDOM)
        mean_ratio = np.average(rows.y, weights=rows.weights)
        return cls(_with_shape_by_the_mean(model, sizes, mean_ratio), centres.tolist())

    def __call__(self, means: np.ndarray, frequencies: np.ndarray) -> Hurdle:
        rows = _rows(_features(means, frequencies) - self.centres, np.full(len(means), np.nan))
        sizes = self.model(rows, np.ones(len(means)))
        return Hurdle.with_means(means, _probability_of_any(frequencies), sizes)


def _with_shape_by_the_mean(model: DistributionModel, sizes: Distribution, mean: float) -> DistributionModel:
    """The fitted shape, or if that gives far too high a mean, the highest within its interval that does not.

    A row's claims are scaled to the row's mean. So a tail with a higher mean than theirs would shrink all other claims.
    """
    lower, upper = model.tails
    sample = sizes._take(slice(None, None, len(sizes) // 500 + 1))
    lowest_shape = np.clip(upper.low, MIN_SHAPE, upper.shape)
    for shape in np.linspace(upper.shape, lowest_shape, 9).tolist():
        row_means = sample._with_shape(1, shape).mean()
        if row_means.mean() <= MAX_MEAN_RATIO * mean:
            break
    return replace(model, shapes=(model.shapes[0], shape), tails=[lower, replace(upper, shape=shape)])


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
