"""A fitted forecaster, which averages over its rotations."""

from dataclasses import dataclass, field

import numpy as np

from paris_lightning.basics.storable import storable
from paris_lightning.contracts import Predictor, Rows
from paris_lightning.distribution import SCORES, Distribution
from paris_lightning.spaceweather.forecast.base import Base
from paris_lightning.spaceweather.forecast.hourly import HourlyDistribution
from paris_lightning.spaceweather.forecast.level import LevelCorrection
from paris_lightning.spaceweather.forecast.ring_current import MEMORY, Drivers
from paris_lightning.spaceweather.rows import series_of

STORM_DEPTH, STORM_TRANSITION = 110.0, 15.0  # nT


@storable
@dataclass(frozen=True)
class StormWeightedMean:
    """The mean of a distribution of Dst in which the outcomes that are storms have more weight.

    The degree to which an outcome is a storm is a logistic function of its depth below the series' baseline.
    """

    storm_weight: float
    """The weight of a deep storm, where a quiet outcome has 1. It is the setting `method.lean`."""
    depth: float
    """The depth, in nT, at which an outcome counts half as a storm."""
    transition: float
    """The scale of the logistic function, in nT."""

    @classmethod
    def with_weight(cls, storm_weight: float) -> "StormWeightedMean":
        return cls(storm_weight, STORM_DEPTH, STORM_TRANSITION)

    def __call__(self, knots: np.ndarray, baselines: np.ndarray) -> np.ndarray:
        """From `knots` (rotations, rows, knots) to the means (rotations, rows)."""
        density = np.exp(-(SCORES**2) / 2)  # the knots lie at equally spaced normal scores
        depths = baselines[..., None] - knots
        storm_degree = 0.5 + np.tanh((depths - self.depth) / (2 * self.transition)) / 2  # the logistic function
        weights = density / density.sum() * (1 + (self.storm_weight - 1) * storm_degree)
        return (weights * knots).sum(axis=2) / weights.sum(axis=2)


@storable
@dataclass(frozen=True)
class ForecastPredictor:
    parts: list[tuple[Base, Predictor | None]]
    """For each rotation, the base forecast and the network on its residual, if there is one."""
    memory: int = MEMORY
    """See `Drivers.of`."""
    level: LevelCorrection = field(default_factory=LevelCorrection)
    hourly: HourlyDistribution | None = None
    """What gives the `distribution`. It is None with `method.head=null`."""
    weighted_mean: StormWeightedMean | None = None
    """If set, the forecast is this mean of the distribution, in place of the base forecast plus the network."""

    def predict(self, rows: Rows, drivers: Drivers | None = None) -> tuple[np.ndarray, np.ndarray | None]:
        """The forecasts and their spread. `drivers` saves computing those of the rows' series again."""
        if drivers is None:
            drivers = Drivers.of(series_of(rows), self.memory)
        means, variances = self.by_rotation(rows, drivers)
        forecast = means.mean(axis=0) + self.level.at(rows)
        spread = np.sqrt(means.var(axis=0) + variances.mean(axis=0))
        return forecast, spread if spread.any() else None

    def by_rotation(self, rows: Rows, drivers: Drivers) -> tuple[np.ndarray, np.ndarray]:
        """Each rotation's forecasts, and the variance among the members of its network. Both are (rotations, rows)."""
        means = np.zeros((len(self.parts), len(rows)))
        variances = np.zeros_like(means)
        if self.weighted_mean is not None:
            return self.weighted_mean(*self.knots(rows, drivers)), variances
        for rotation, (base, network) in enumerate(self.parts):
            means[rotation], residual_rows = base.split(rows, drivers)
            if network is not None:
                correction, spread = network.predict(residual_rows)
                means[rotation] += correction
                variances[rotation] = 0 if spread is None else spread**2
        return means, variances

    def knots(self, rows: Rows, drivers: Drivers) -> tuple[np.ndarray, np.ndarray]:
        """See `HourlyDistribution.knots`."""
        assert self.hourly
        return self.hourly.knots([base.ring for base, _ in self.parts], rows, drivers)

    def distribution(self, rows: Rows) -> Distribution:
        assert self.hourly
        knots, _ = self.knots(rows, Drivers.of(series_of(rows), self.memory))
        return self.hourly.distribution(knots.mean(axis=0) + self.level.at(rows)[:, None])
