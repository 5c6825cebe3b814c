"""The base forecast: the learned ring current and a ridge regression, alone or together."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from paris_lightning.contracts import Context, Rows
from paris_lightning.methods.linear import LinearPredictor, Ridge
from paris_lightning.spaceweather.forecast.ring_current import UNIT, Drivers, RingCurrent
from paris_lightning.spaceweather.series import horizons, positions, window
from paris_lightning.spaceweather.storms import LENGTH

BASES = {
    "none": (0.0, 0.0),
    "ring_current": (1.0, 0.0),
    "ridge": (0.0, 1.0),
    "mean": (0.5, 0.5),
    "blend": (0.7, 0.3),
    "stack": (0.0, 1.0),
}
"""The weights of the ring current and of the ridge. In "stack" the ridge reads the ring current's last hours."""
RING_HOURS = 4
ORDINARY_WEIGHT = 0.3
"""In the ridge regression, of an hour outside the storms. They are ten times as many."""


@dataclass(frozen=True)
class Base:
    kind: str
    ring: RingCurrent
    linear: LinearPredictor

    @classmethod
    def fit(cls, kind: str, train: Rows, val: Rows, drivers: Drivers, steps: int, seed: int) -> "Base":
        from paris_lightning.spaceweather.forecast.reservoirs import learned

        ordinary, hours = train.info["storm"].to_numpy() == 0, positions(train) + horizons(train)
        stretches = train.info.groupby(np.where(ordinary, -hours // LENGTH, train.info["storm"])).indices
        storms, others = (
            [(hours[rows], train.y[rows]) for key, rows in stretches.items() if (key > 0) == wanted]
            for wanted in (True, False)
        )
        ring = learned(drivers, storms, others, steps, seed)
        if not BASES[kind][1]:
            return cls(kind, ring, LinearPredictor(np.zeros(train.x.shape[1]), 0.0))
        levels = ring.run(drivers)
        train = replace(train, weights=np.where(ordinary, ORDINARY_WEIGHT, 1.0))
        inputs = (_ridge_inputs(kind, rows, levels) for rows in (train, val))
        linear: Any = Ridge(penalties=[1, 10, 100, 1000]).fit(next(inputs), next(inputs), Context()).predictor
        return cls(kind, ring, linear)

    def split(self, rows: Rows, drivers: Drivers) -> tuple[np.ndarray, Rows]:
        """The base forecast, and the rows for the network: its residual, with the forecast as further inputs."""
        levels = self.ring.run(drivers)
        inputs = _ridge_inputs(self.kind, rows, levels)
        parts = np.column_stack([levels[positions(rows)], self.linear.predict(inputs)[0]]) * BASES[self.kind]
        x = np.column_stack([inputs.x, 2 * parts / UNIT]).astype(np.float32)
        return parts.sum(1), replace(rows, x=x, y=rows.y - parts.sum(1))

    def save(self, folder: Path) -> dict[str, Any]:
        return {"kind": self.kind, "ring": self.ring.weights, "linear": vars(self.linear)}

    @classmethod
    def load(cls, saved: dict[str, Any], folder: Path) -> "Base":
        weights = {"response": np.zeros((16, 3))} | saved["ring"]  # format 1 has none, which zeros match
        ring = RingCurrent({name: np.asarray(value) for name, value in weights.items()})
        return cls(
            saved["kind"],
            ring,
            LinearPredictor(np.array(saved["linear"]["coefficients"]), saved["linear"]["intercept"]),
        )


def _ridge_inputs(kind: str, rows: Rows, levels: np.ndarray) -> Rows:
    if kind != "stack":
        return rows
    recent = levels[window(positions(rows), RING_HOURS)]
    return replace(rows, x=np.column_stack([rows.x, recent[:, 0] / 40, np.diff(recent) / 8]))
