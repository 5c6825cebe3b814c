"""The distribution of Dst on any hour: one `Chances` for each rotation, their mean, and its calibration."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from paris_lightning.contracts import Rows
from paris_lightning.distribution import MIDDLE, SCORES, Distribution
from paris_lightning.spaceweather.domain import GAP_FACTOR
from paris_lightning.spaceweather.forecast.chances import Chances
from paris_lightning.spaceweather.forecast.ring_current import Drivers, RingCurrent
from paris_lightning.spaceweather.forecast.seen import Seen
from paris_lightning.spaceweather.inputs import HORIZONS, Inputs
from paris_lightning.spaceweather.series import horizons, positions
from paris_lightning.uncertainty.splines import linear_basis
from paris_lightning.uncertainty.tail import tail_shapes
from paris_lightning.warp import Warp

STRAIGHT = Warp(scale=1000.0)
WEEK, BLIND_WEEKS = 168, 8
"""Training goes without the density in one week of so many."""
STRETCHES, LONGEST_STRETCH = 8, 4380
"""Each rotation is checked on another one of so many stretches of time, again and again, of at most so many hours."""
ENDS = linear_basis(np.array([-1.645, 1.645]), SCORES).T
"""From the knots to the ends of the 90% interval."""


@dataclass(frozen=True)
class Hourly:
    """It always learns all `HORIZONS`: they teach each other, and a single one costs no less."""

    inputs: Inputs
    members: list[Chances]
    stretches: Sequence[float] = (1.0,) * len(HORIZONS)
    shapes: Sequence[float] = (0.1, 0.1)

    @classmethod
    def fit(
        cls, inputs: Inputs, rings: Sequence[RingCurrent], trains: Sequence[Rows], head: Any, seed: int
    ) -> "Hourly":
        """Each ring current has its own training rows, of one series."""
        series = _partly_blind(trains[0].series, seed)
        owns = [positions(rows) for rows in trains]
        at = np.unique(np.concatenate(owns))
        dst = np.r_[series["dst"], np.full(HORIZONS[-1], np.nan)][at[:, None] + HORIZONS]
        known = ~np.isnan(dst).any(1)
        at, dst, drivers = at[known], dst[known], Drivers.of(series)
        wind, length = Seen.of_wind(series, inputs, at), min(len(at) // (3 * STRETCHES) + 1, LONGEST_STRETCH)
        members, checks = [], []
        for rotation, (ring, own) in enumerate(zip(rings, owns, strict=True)):
            use = np.flatnonzero(np.isin(at, own))
            seen = wind[use].with_ring(ring.run(drivers), series, inputs, at[use])
            checking = np.arange(len(use)) // length % STRETCHES == 3 * rotation % STRETCHES
            members.append(Chances.fit(seen, dst[use], checking, head, seed + rotation))
            checks.append((members[-1].knots(seen[checking]), dst[use][checking]))
        knots, dst = map(np.concatenate, zip(*checks, strict=True))
        reaches = (dst - knots[..., MIDDLE])[..., None] / (knots @ ENDS - knots[..., MIDDLE, None])
        hourly = cls(inputs, members, np.quantile(reaches.max(2), 0.9, axis=0).tolist())
        knots = _stretched(knots, np.array(hourly.stretches)).reshape(-1, len(SCORES))
        return replace(hourly, shapes=tail_shapes(STRAIGHT(knots), dst.ravel(), None, STRAIGHT))

    def knots(self, rings: Sequence[RingCurrent], rows: Rows, drivers: Drivers) -> tuple[np.ndarray, np.ndarray]:
        """In nT, with shape (rotations, rows, knots); and the series' own baseline, (rotations, rows)."""
        series: Any = rows.series
        (at, places), ahead = np.unique(positions(rows), return_inverse=True), horizons(rows) - 1
        wind, knots, baselines = Seen.of_wind(series, self.inputs, at), [], []
        factors = np.take(self.stretches, ahead) * np.where(series["no_wind"].to_numpy()[at][places], GAP_FACTOR, 1)
        for ring, member in zip(rings, self.members, strict=True):
            seen = wind.with_ring(ring.run(drivers), series, self.inputs, at)
            knots.append(_stretched(member.knots(seen)[places, ahead], factors))
            baselines.append(seen.baseline[places])
        return np.array(knots), np.array(baselines)

    def distribution(self, knots: np.ndarray) -> Distribution:
        return Distribution(STRAIGHT(knots), STRAIGHT, self.shapes)

    def save(self, folder: Path) -> dict[str, Any]:
        return vars(self) | {"inputs": asdict(self.inputs), "members": [own.save(folder) for own in self.members]}

    @classmethod
    def load(cls, saved: dict[str, Any], folder: Path) -> "Hourly":
        members = [Chances.load(own, folder) for own in saved["members"]]
        return cls(Inputs(**saved["inputs"]), members, saved["stretches"], saved["shapes"])


def _stretched(knots: np.ndarray, factors: np.ndarray) -> np.ndarray:
    return knots[..., MIDDLE, None] + factors[:, None] * (knots - knots[..., MIDDLE, None])


def _partly_blind(series: Any, seed: int) -> pd.DataFrame:
    if "usual_density" not in series:
        return series
    weeks = np.random.default_rng([seed, 19]).integers(BLIND_WEEKS, size=len(series) // WEEK + 1)
    blind = (weeks.repeat(WEEK)[: len(series)] == 0) & series["usual_density"].notna()
    return series.assign(
        density=series["density"].mask(blind, series["usual_density"]), no_density=series["no_density"].mask(blind, 1)
    )
