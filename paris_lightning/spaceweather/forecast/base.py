"""The base forecast: a weighted sum of the learned ring current and a ridge regression.

The ring current's forecasts are divided by fixed numbers before they serve as inputs. Stored models depend on those
numbers, so they are part of the model format.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from paris_lightning.basics.storable import storable
from paris_lightning.contracts import Context, Predictor, Rows
from paris_lightning.spaceweather.forecast.ring_current import UNIT, Drivers, RingCurrent
from paris_lightning.spaceweather.rows import horizons, positions
from paris_lightning.spaceweather.series import window
from paris_lightning.spaceweather.storms import LENGTH
from paris_lightning.training.methods.linear import LinearPredictor, Ridge

BASES = {
    "none": (0.0, 0.0),
    "ring_current": (1.0, 0.0),
    "ridge": (0.0, 1.0),
    "mean": (0.5, 0.5),
    "blend": (0.7, 0.3),
    "stack": (0.0, 1.0),
}
"""For each choice of `method.base`, the weights of the ring current and of the ridge regression."""
RING_HOURS = 4
RIDGE_PENALTIES = (1, 10, 100, 1000)
ORDINARY_WEIGHT = 0.3
"""The weight in the ridge regression of an hour outside the storms. There are ten times as many of those."""


@storable
@dataclass(frozen=True)
class Base:
    kind: str
    """A key of `BASES`."""
    ring: RingCurrent
    linear: Predictor
    """The ridge regression."""
    weights: Sequence[float]
    """The weights of the ring current and of the ridge regression."""
    ring_hours: int
    """If `kind` is "stack", the ridge regression also reads this many of the ring current's latest forecasts."""

    @classmethod
    def fit(cls, kind: str, train: Rows, val: Rows, drivers: Drivers, steps: int, seed: int) -> "Base":
        """Train the ring current for `steps` gradient steps, and the ridge regression if `kind` gives it a weight.

        The rows `val` only choose the ridge penalty.
        """
        from paris_lightning.spaceweather.forecast.reservoirs import fit_ring_current

        ordinary = train.info["storm"].to_numpy() == 0
        hours = positions(train) + horizons(train)
        # Each storm is an episode with a positive key. The other hours are cut into episodes as long as a storm.
        episode_keys = np.where(ordinary, -hours // LENGTH, train.info["storm"])
        episodes = train.info.groupby(episode_keys).indices
        storms = [(hours[rows], train.y[rows]) for key, rows in episodes.items() if key > 0]
        others = [(hours[rows], train.y[rows]) for key, rows in episodes.items() if key <= 0]
        ring = fit_ring_current(drivers, storms, others, steps, seed)
        predicts_zero = LinearPredictor(np.zeros(train.x.shape[1]), 0.0)
        base = cls(kind, ring, predicts_zero, BASES[kind], RING_HOURS)
        _, ridge_weight = base.weights
        if ridge_weight == 0:
            return base
        ring_dst = ring.run(drivers)
        weighted_train = replace(train, weights=np.where(ordinary, ORDINARY_WEIGHT, 1.0))
        ridge_train = base._ridge_rows(weighted_train, ring_dst)
        ridge_val = base._ridge_rows(val, ring_dst)
        ridge = Ridge(penalties=list(RIDGE_PENALTIES)).fit(ridge_train, ridge_val, Context())
        return replace(base, linear=ridge.predictor)

    def split(self, rows: Rows, drivers: Drivers) -> tuple[np.ndarray, Rows]:
        """Return the base forecast, and the rows for the network that corrects it.

        The label of those rows is the base forecast's residual. Their inputs gain two columns: the weighted forecasts
        of the ring current and of the ridge regression.
        """
        ring_dst = self.ring.run(drivers)
        ridge_rows = self._ridge_rows(rows, ring_dst)
        ridge_dst, _ = self.linear.predict(ridge_rows)
        terms = np.column_stack([ring_dst[positions(rows)], ridge_dst]) * self.weights
        forecast = terms.sum(axis=1)
        x = np.column_stack([ridge_rows.x, 2 * terms / UNIT]).astype(np.float32)
        return forecast, replace(rows, x=x, y=rows.y - forecast)

    def _ridge_rows(self, rows: Rows, ring_dst: np.ndarray) -> Rows:
        """The rows for the ridge regression: for "stack", with the ring current's forecast and its changes."""
        if self.kind != "stack":
            return rows
        recent = ring_dst[window(positions(rows), self.ring_hours)]
        return replace(rows, x=np.column_stack([rows.x, recent[:, 0] / 40, np.diff(recent) / 8]))
