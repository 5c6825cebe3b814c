"""The distribution of Dst in any hour: the quantiles of each rotation, calibrated on held-out blocks of time."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from paris_lightning.basics.storable import storable
from paris_lightning.basics.warp import Warp
from paris_lightning.contracts import Rows
from paris_lightning.distribution import MIDDLE, SCORES, Distribution
from paris_lightning.spaceweather.domain import GAP_FACTOR
from paris_lightning.spaceweather.forecast.features import FeatureBuilder
from paris_lightning.spaceweather.forecast.quantiles import DstQuantiles
from paris_lightning.spaceweather.forecast.ring_current import Drivers, RingCurrent
from paris_lightning.spaceweather.inputs import HORIZONS, Inputs
from paris_lightning.spaceweather.rows import horizons, positions, series_of
from paris_lightning.spaceweather.series import dst_at
from paris_lightning.uncertainty.splines import linear_basis
from paris_lightning.uncertainty.tail import tail_shapes

if TYPE_CHECKING:
    from paris_lightning.training.head import QuantileHead

NEARLY_LINEAR_WARP = Warp(scale=1000.0)
HOURS_PER_WEEK = 168
DENSITY_DROPOUT_WEEKS = 8
"""In training, the density is hidden in one of this many weeks, so that the model learns to do without it."""
BLOCKS_PER_CYCLE, MAX_BLOCK_HOURS = 8, 4380
"""The training hours are cut into consecutive blocks. A rotation holds out every eighth, and each starts at another."""
BLOCK_STRIDE = 3
"""Each rotation's held-out blocks lie this many blocks after those of the one before."""
MIN_CYCLES = 3
"""Where the training hours are few, the blocks are shortened so that there are about this many cycles of them."""
KNOTS_TO_INTERVAL = linear_basis(np.array([-1.645, 1.645]), SCORES).T
"""The matrix that interpolates the ends of the 90% interval from the knots."""


@storable
@dataclass(frozen=True)
class HourlyDistribution:
    """It always learns all `HORIZONS`, because they inform each other and a single one would cost no less."""

    features: FeatureBuilder
    members: list[DstQuantiles]
    """One for each rotation."""
    width_factors: Sequence[float]
    """For each horizon, the factor by which the 90% interval must widen to cover 90% of the held-out hours."""
    shapes: Sequence[float]
    """The shape parameters of the lower and the upper tail."""
    gap_factor: float
    """A further factor for an hour in which the field or the speed was estimated."""
    warp: Warp

    @classmethod
    def fit(
        cls, inputs: Inputs, rings: Sequence[RingCurrent], trains: Sequence[Rows], head: "QuantileHead", seed: int
    ) -> "HourlyDistribution":
        """`rings` and `trains` hold each rotation's ring current and training rows. All rows are of one series."""
        series = _with_density_dropout(series_of(trains[0]), seed)
        builder = FeatureBuilder.for_inputs(inputs)
        hours_by_rotation = [positions(rows) for rows in trains]
        issued = np.unique(np.concatenate(hours_by_rotation))
        dst = dst_at(series, issued[:, None] + HORIZONS)
        labelled = ~np.isnan(dst).any(axis=1)
        issued = issued[labelled]
        dst = dst[labelled]
        drivers = Drivers.of(series)
        wind = builder.of_wind(series, issued)
        block_hours = min(len(issued) // (MIN_CYCLES * BLOCKS_PER_CYCLE) + 1, MAX_BLOCK_HOURS)

        members = []
        held_out_knots = []
        held_out_dst = []
        for rotation, (ring, hours) in enumerate(zip(rings, hours_by_rotation, strict=True)):
            used = np.flatnonzero(np.isin(issued, hours))
            features = builder.with_ring(wind[used], ring.run(drivers), series, issued[used])
            blocks = np.arange(len(used)) // block_hours
            first_held_out = (BLOCK_STRIDE * rotation) % BLOCKS_PER_CYCLE
            held_out = blocks % BLOCKS_PER_CYCLE == first_held_out
            member = DstQuantiles.fit(features, dst[used], held_out, head, seed + rotation)
            members.append(member)
            held_out_knots.append(member.knots(features[held_out]))
            held_out_dst.append(dst[used][held_out])

        knots = np.concatenate(held_out_knots)
        dst = np.concatenate(held_out_dst)
        warp = NEARLY_LINEAR_WARP
        factors = _width_factors(knots, dst)
        calibrated = _stretch(knots, factors).reshape(-1, len(SCORES))
        shapes = tail_shapes(warp(calibrated), dst.ravel(), weights=None, warp=warp)
        return cls(builder, members, factors.tolist(), shapes, GAP_FACTOR, warp)

    def knots(self, rings: Sequence[RingCurrent], rows: Rows, drivers: Drivers) -> tuple[np.ndarray, np.ndarray]:
        """The quantiles in nT, (rotations, rows, knots), and the baseline of the Dst series, (rotations, rows)."""
        series = series_of(rows)
        horizon_of_row = horizons(rows) - 1
        issued, hour_of_row = np.unique(positions(rows), return_inverse=True)
        in_gap = series["no_wind"].to_numpy()[issued][hour_of_row]
        factors = np.take(self.width_factors, horizon_of_row) * np.where(in_gap, self.gap_factor, 1)
        wind = self.features.of_wind(series, issued)
        knots = []
        baselines = []
        for ring, member in zip(rings, self.members, strict=True):
            features = self.features.with_ring(wind, ring.run(drivers), series, issued)
            knots_by_row = member.knots(features)[hour_of_row, horizon_of_row]
            knots.append(_stretch(knots_by_row, factors))
            baselines.append(features.baseline[hour_of_row])
        return np.array(knots), np.array(baselines)

    def distribution(self, knots: np.ndarray) -> Distribution:
        return Distribution(self.warp(knots), self.warp, self.shapes)


def _width_factors(knots: np.ndarray, dst: np.ndarray) -> np.ndarray:
    """For each horizon, the 90% quantile of the factor by which an hour's interval must widen to reach its Dst.

    Args:
        knots: the held-out quantiles, with shape (hours, horizons, knots).
        dst: the measured Dst, with shape (hours, horizons).
    """
    median = knots[..., MIDDLE, None]
    errors = dst[..., None] - median
    distances_to_ends = knots @ KNOTS_TO_INTERVAL - median
    needed_factors = (errors / distances_to_ends).max(axis=2)  # the end on the error's side gives the positive ratio
    return np.quantile(needed_factors, 0.9, axis=0)


def _stretch(knots: np.ndarray, factors: np.ndarray) -> np.ndarray:
    """Multiply the knots' distances from the median by `factors`, which run along the last axis but one."""
    median = knots[..., MIDDLE, None]
    return median + factors[:, None] * (knots - median)


def _with_density_dropout(series: pd.DataFrame, seed: int) -> pd.DataFrame:
    """The series with the density of some random weeks replaced by its estimate, and marked as missing."""
    if "usual_density" not in series:
        return series
    weeks = len(series) // HOURS_PER_WEEK + 1
    is_hidden_week = np.random.default_rng([seed, 19]).integers(DENSITY_DROPOUT_WEEKS, size=weeks) == 0
    week_of_hour = np.arange(len(series)) // HOURS_PER_WEEK
    hidden = is_hidden_week[week_of_hour] & series["usual_density"].notna()
    density = series["density"].mask(hidden, series["usual_density"])
    no_density = series["no_density"].mask(hidden, 1)
    return series.assign(density=density, no_density=no_density)
