"""Blending several models' knots into one calibrated set, by the least pinball loss on held-out rows."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from paris_lightning.distribution import LEVELS, MIDDLE, SCORES, joined
from paris_lightning.warp import Warp

HALFWAY = (SCORES[1:] + SCORES[:-1]) / 2
SIDE, FAR = (HALFWAY > 0).astype(int), (HALFWAY / SCORES[-1]) ** 2
"""For each step between two knots: whether it is above the median, and how far out it is, from 0 to 1."""
PRIOR_ROWS = 10.0
"""The pull towards equal shares and no stretch, as the loss of so many rows for a change of 1."""
SMALLEST_STEP = 1e-9


@dataclass(frozen=True)
class Blend:
    """The median is a mean of the models' medians, and each step between knots a sum of their steps."""

    centres: list[float]
    steps: list[list[float]]
    """For each model, its weight below the median and above it."""
    far: list[float]
    """On each side, the logarithm of a further stretch, which grows outwards as `FAR` does."""

    @classmethod
    def fit(cls, knots: Sequence[np.ndarray], y: np.ndarray, warp: Warp, weights: np.ndarray | None) -> "Blend":
        """A knot counts by the root of what a unit of z is worth there: in full, a few large rows would decide."""
        from scipy.optimize import minimize

        count, mean = len(knots), np.mean(knots, axis=0)
        medians, steps = np.array([own[:, MIDDLE] for own in knots]), np.diff(knots, axis=2)
        blur = 0.02 * (mean[:, MIDDLE + 3] - mean[:, MIDDLE - 3])[:, None] + SMALLEST_STEP
        low, high = (end[:, None] + side * blur for end, side in zip(warp.cell(y), (-1, 1), strict=True))
        worth = np.sqrt(np.hypot(warp.scale, warp.unrounded(mean) - warp.centre))
        worth *= np.ones((len(y), 1)) if weights is None else weights[:, None]
        prior = np.r_[np.full(3 * count, 1 / count), 0, 0]

        def unpacked(values: np.ndarray) -> "Blend":
            centres = values[:count] / values[:count].sum()
            return cls(centres.tolist(), values[count:-2].reshape(count, 2).tolist(), values[-2:].tolist())

        def pinball(own: np.ndarray) -> tuple[float, np.ndarray]:
            """For a label that is spread evenly over its cell. Also the slopes."""
            below = ((own - low) / (high - low)).clip(0, 1)
            losses = below**2 * (high - low) / 2 + (own - high).clip(0) - LEVELS * (own - (low + high) / 2)
            return np.vdot(losses, worth), (below - LEVELS) * worth

        unit = pinball(mean)[0] / len(y)

        def loss(values: np.ndarray) -> tuple[float, np.ndarray]:
            blend = unpacked(values)
            own = joined(median := blend.centres @ medians, mixed := blend._mixed(steps))
            total, slopes = pinball(own)
            by_step = np.hstack([-slopes[:, :MIDDLE].cumsum(1), slopes[:, :MIDDLE:-1].cumsum(1)[:, ::-1]])
            by_model = np.einsum("mrs,rs->ms", steps, by_step) * blend._stretch()
            gradient = np.r_[
                (medians - median) @ slopes.sum(1) / values[:count].sum(),
                by_model.reshape(count, 2, MIDDLE).sum(2).ravel(),
                np.bincount(SIDE, np.einsum("rs,rs->s", mixed, by_step) * FAR),
            ]
            away = values - prior
            return (total / unit + PRIOR_ROWS * away @ away) / len(y), (gradient / unit + 2 * PRIOR_ROWS * away) / len(
                y
            )

        bounds = [(1e-6, 1)] * count + [(0, 5)] * 2 * count + [(-2, 2)] * 2
        return unpacked(minimize(loss, prior, jac=True, bounds=bounds, tol=1e-6, options={"maxiter": 40}).x)

    def __call__(self, knots: Sequence[np.ndarray]) -> np.ndarray:
        median = sum(weight * own[:, MIDDLE] for weight, own in zip(self.centres, knots, strict=True))
        return joined(np.asarray(median), self._mixed(np.diff(knots, axis=2)))

    def stretched(self, factor: float = 1.0, far: Sequence[float] = (0, 0)) -> "Blend":
        return replace(self, steps=(np.array(self.steps) * factor).tolist(), far=np.add(self.far, far).tolist())

    def _stretch(self) -> np.ndarray:
        return np.exp(np.array(self.far)[SIDE] * FAR)

    def _mixed(self, steps: np.ndarray) -> np.ndarray:
        return np.einsum("mrs,ms->rs", steps, np.array(self.steps)[:, SIDE] * self._stretch()).clip(SMALLEST_STEP)
