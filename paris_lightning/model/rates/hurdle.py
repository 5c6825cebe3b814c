"""The distribution of an amount that is often 0: the chance of any claim, and the size of the claim if there is one."""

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
MAX_MEAN_RATIO = 1.1
PRIOR_FREEDOM = 100.0
"""Where claims are few, they are taken to be nearly lognormal. A Student t of logarithms has no mean."""


class Hurdle(Distribution):
    """With probability `chances` a row is `scales` times a draw from `sizes`, and otherwise it is 0."""

    def __init__(self, chances: np.ndarray, scales: np.ndarray, sizes: Distribution) -> None:
        self._any = chances
        self._scales = scales
        self._sizes = sizes

    @classmethod
    def with_means(cls, means: np.ndarray, chances: np.ndarray, sizes: Distribution) -> "Hurdle":
        """`sizes` give only the shape of a claim. Its mean is what the row's mean and its chance imply."""
        return cls(chances, np.where(chances > 0, means / (chances * sizes.mean()).clip(1e-300), 1.0), sizes)

    def __len__(self) -> int:
        return len(self._any)

    def _take(self, rows: Any) -> "Hurdle":
        return Hurdle(self._any[rows], self._scales[rows], self._sizes._take(rows))

    def _mean(self) -> np.ndarray:
        return self._any * self._scales * self._sizes._mean()

    def _quantiles(self, scores: np.ndarray) -> np.ndarray:
        chances = np.broadcast_to(beyond(scores), (len(self), scores.shape[1]))
        rows, columns = np.nonzero(chances < self._any[:, None])
        values = np.zeros(chances.shape)
        given_a_claim = score_beyond(chances[rows, columns] / self._any[rows])
        values[rows, columns] = self._scales[rows] * self._sizes._take(rows)._quantiles(given_a_claim[:, None])[:, 0]
        return values

    def _tail_chances(self, thresholds: np.ndarray, side: int) -> np.ndarray:
        chances = self._any * self._sizes._tail_chances(thresholds / self._scales, side)
        if side > 0:
            return np.select([thresholds < 0, thresholds == 0], [1.0, self._any], chances)
        return np.where(thresholds <= 0, 0.0, 1 - self._any + chances)

    def _layer(self, low: np.ndarray, high: np.ndarray) -> np.ndarray:
        claims = self._scales * self._sizes._layer(low / self._scales, high / self._scales)
        return self._any * claims + (1 - self._any) * (-low).clip(0, high - low)

    def _widened(self, shifts: np.ndarray, variances: np.ndarray) -> "Hurdle":
        """Multiply the mean by exp(shift), and spread the size of a claim further about its mean."""
        sizes = self._sizes._widened(np.zeros(len(self)), variances)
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
        ratios = y / means * -np.expm1(-frequencies)
        ranks = np.linspace(0, len(y) - 1, min(len(y), MAX_CLAIMS)).round().astype(int)
        used = np.argsort(ratios, kind="stable")[ranks]
        centres = features.mean(axis=0)
        rows = _rows(features[used] - centres, ratios[used], weights[used] / weights[used].mean())
        warp = Warp(0.0, float(np.quantile(ratios, 0.001)) / 2, bounds=(0.0, None))
        model, sizes = DistributionModel.fit(rows, np.ones(len(used)), warp, prior_freedom=PRIOR_FREEDOM)
        return cls(_with_shape_by_the_mean(model, sizes, np.average(rows.y, weights=rows.weights)), centres.tolist())

    def __call__(self, means: np.ndarray, frequencies: np.ndarray) -> Hurdle:
        rows = _rows(_features(means, frequencies) - self.centres, np.full(len(means), np.nan))
        return Hurdle.with_means(means, -np.expm1(-frequencies), self.model(rows, np.ones(len(means))))


def _with_shape_by_the_mean(model: DistributionModel, sizes: Distribution, mean: float) -> DistributionModel:
    """The fitted shape, or if that gives far too high a mean, the highest within its interval that does not.

    A row's claims are scaled to the row's mean. So a tail with a higher mean than theirs would shrink all other claims.
    """
    tail = model.tails[1]
    sample = sizes._take(slice(None, None, len(sizes) // 500 + 1))
    shapes = np.linspace(tail.shape, np.clip(tail.low, MIN_SHAPE, tail.shape), 9)
    fitting = (shape for shape in shapes if sample._with_shape(1, shape).mean().mean() <= MAX_MEAN_RATIO * mean)
    shape = float(next(fitting, shapes[-1]))
    return replace(model, shapes=(model.shapes[0], shape), tails=[model.tails[0], replace(tail, shape=shape)])


def _features(means: np.ndarray, frequencies: np.ndarray) -> np.ndarray:
    """The logarithm of a claim's expected size, and that of the expected number of claims where there is any."""
    frequencies = frequencies.clip(1e-12)
    chances = -np.expm1(-frequencies)
    return np.log(np.c_[means.clip(1e-300) / chances, frequencies / chances]) / 2


def _rows(x: np.ndarray, y: np.ndarray, weights: np.ndarray | None = None) -> Rows:
    return Rows(x.astype(np.float32), y, pd.DataFrame(index=pd.RangeIndex(len(y))), weights=weights)
