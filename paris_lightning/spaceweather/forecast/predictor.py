"""A fitted forecaster."""

from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from paris_lightning.basics.storable import storable
from paris_lightning.contracts import Rows
from paris_lightning.distribution import SCORES, Distribution
from paris_lightning.methods.stored import StoredNetwork
from paris_lightning.spaceweather.forecast.base import Base
from paris_lightning.spaceweather.forecast.hourly import Hourly
from paris_lightning.spaceweather.forecast.level import Level
from paris_lightning.spaceweather.forecast.ring_current import MEMORY, Drivers
from paris_lightning.spaceweather.lead_in import LONGEST_MEMORY

CHANCES = np.exp(-(SCORES**2) / 2) / np.exp(-(SCORES**2) / 2).sum()
"""The chance that each knot stands for."""
STORMY = 110.0, 15.0
"""The depth in nT, below the series' own baseline, at which an outcome counts half as a storm; and how sharply."""


@storable
@dataclass(frozen=True)
class ForecastPredictor:
    parts: list[tuple[Base, Any]]
    """For each rotation, the base and the network, which may be None."""
    memory: int = MEMORY
    level: Level = field(default_factory=Level)
    hourly: Hourly | None = None
    """What gives the `distribution`. Format versions 1 and 2 have none."""
    lean: float | None = None
    """If set, the forecast is that distribution's mean, in which a stormy outcome counts so many times."""

    def predict(self, rows: Rows, drivers: Drivers | None = None) -> tuple[np.ndarray, np.ndarray | None]:
        means, variances = self.by_rotation(rows, drivers or Drivers.of(rows.series, self.memory))
        spread = np.sqrt(means.var(0) + variances.mean(0))
        return means.mean(0) + self.level.at(rows), spread if spread.any() else None

    def by_rotation(self, rows: Rows, drivers: Drivers) -> tuple[np.ndarray, np.ndarray]:
        """The forecasts, and the variance among the members of each network."""
        means, variances = np.zeros((2, len(self.parts), len(rows)))
        if self.lean is not None:
            knots, baselines = self.knots(rows, drivers)
            stormy = 0.5 + np.tanh((baselines[..., None] - knots - STORMY[0]) / (2 * STORMY[1])) / 2
            weights = CHANCES * (1 + (self.lean - 1) * stormy)
            return (weights * knots).sum(2) / weights.sum(2), variances
        for mean, variance, (base, network) in zip(means, variances, self.parts, strict=True):
            forecast, residuals = base.split(rows, drivers)
            correction, spread = network.predict(residuals) if network else (0.0, None)
            mean[:], variance[:] = forecast + correction, 0 if spread is None else spread**2
        return means, variances

    def knots(self, rows: Rows, drivers: Drivers) -> tuple[np.ndarray, np.ndarray]:
        assert self.hourly
        return self.hourly.knots([base.ring for base, _ in self.parts], rows, drivers)

    def distribution(self, rows: Rows) -> Distribution:
        assert self.hourly
        knots = self.knots(rows, Drivers.of(rows.series, self.memory))[0].mean(0)
        return self.hourly.distribution(knots + self.level.at(rows)[:, None])

    def save(self, folder: Path) -> dict[str, Any]:
        parts = [[base.save(folder), network and network.save(folder)] for base, network in self.parts]
        own = {"hourly": self.hourly and self.hourly.save(folder), "lean": self.lean}
        return {"parts": parts, "memory": self.memory, "level": asdict(self.level), **own}

    @classmethod
    def load(cls, saved: dict[str, Any], folder: Path) -> "ForecastPredictor":
        parts = [(Base.load(base, folder), net and StoredNetwork.load(net, folder)) for base, net in saved["parts"]]
        hourly = Hourly.load(saved["hourly"], folder) if saved.get("hourly") else None
        return cls(
            parts, saved.get("memory", LONGEST_MEMORY), Level(**saved.get("level", {})), hourly, saved.get("lean")
        )
