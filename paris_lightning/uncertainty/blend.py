"""Blending several models' knots into one calibrated set, by the least pinball loss on held-out rows."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from paris_lightning.basics.storable import storable
from paris_lightning.distribution import LEVELS, MIDDLE, SCORES, joined
from paris_lightning.warp import Warp

STEP_SCORES = (SCORES[1:] + SCORES[:-1]) / 2
"""The normal score halfway along each step, which is the distance between two neighbouring knots."""
STEP_SIDES = (STEP_SCORES > 0).astype(int)
"""0 for a step below the median, and 1 for one above it."""
STEP_REMOTENESS = (STEP_SCORES / SCORES[-1]) ** 2
"""How far out each step lies, from 0 to 1."""
OUTWARDS = joined(np.zeros(len(STEP_SCORES)), np.eye(len(STEP_SCORES)))
"""The matrix (steps, knots) by which `joined` adds up the steps from the median."""
PRIOR_ROWS = 10.0
"""A ridge penalty pulls towards equal weights and no stretch. A change of 1 costs the loss of so many rows."""
_SMALLEST_STEP = 1e-9


@storable
@dataclass(frozen=True)
class Blend:
    """The median is a weighted mean of the models' medians, and each step a weighted sum of their steps."""

    centres: list[float]
    """The weight of each model's median."""
    steps: list[list[float]]
    """The weight of each model's steps, below the median and above it."""
    far: list[float]
    """On each side, the logarithm of a further stretch, which grows outwards as `STEP_REMOTENESS` does."""

    @classmethod
    def fit(
        cls,
        knots: Sequence[np.ndarray],
        y: np.ndarray,
        warp: Warp,
        weights: np.ndarray | None,
        cluster_size: float = 1.0,
    ) -> "Blend":
        """`knots` holds each model's held-out knots. So many rows as `cluster_size` count as one against the prior.

        The loss is taken on the warped scale, and weighted by the square root of that scale's unit in the target's.
        With no weight the large rows would count too little, and with the full unit a few of them would decide.
        """
        from scipy.optimize import minimize

        count, mean = len(knots), np.mean(knots, axis=0)
        medians, steps = np.array([each[:, MIDDLE] for each in knots]), np.diff(knots, axis=2)
        blur = 0.02 * (mean[:, MIDDLE + 3] - mean[:, MIDDLE - 3])[:, None] + _SMALLEST_STEP  # makes the loss smooth
        low, high = (end[:, None] + side * blur for end, side in zip(warp.cell(y), (-1, 1), strict=True))
        loss_weights = np.sqrt(np.hypot(warp.scale, warp.unrounded(mean) - warp.centre))
        loss_weights *= 1 if weights is None else weights[:, None]
        half_widths = (width := high - low) * loss_weights / 2
        constant = half_widths.sum(0) @ LEVELS
        prior = np.r_[np.full(3 * count, 1 / count), 0, 0]

        def unpack(values: np.ndarray) -> "Blend":
            centres = values[:count] / values[:count].sum()
            return cls(centres.tolist(), values[count:-2].reshape(count, 2).tolist(), values[-2:].tolist())

        def pinball(blended: np.ndarray) -> tuple[float, np.ndarray]:
            """The loss for labels that are spread evenly from `low` to `high`, and its derivative by each knot."""
            past = blended - low
            below = (past / width).clip(0, 1)
            by_knot = (below - LEVELS) * loss_weights
            return np.vdot(by_knot, past) + constant - np.vdot(below * below, half_widths), by_knot

        loss_per_row, penalty = pinball(mean)[0] / len(y), PRIOR_ROWS * cluster_size

        def objective(values: np.ndarray) -> tuple[float, np.ndarray]:
            blend = unpack(values)
            median, blended_steps = blend.centres @ medians, blend._blend_steps(steps)
            loss, by_knot = pinball(median[:, None] + blended_steps @ OUTWARDS)
            by_step = by_knot @ OUTWARDS.T
            by_model = np.einsum("mrs,rs->ms", steps, by_step) * blend._stretches()
            gradient = np.r_[
                (medians - median) @ by_knot.sum(1) / values[:count].sum(),
                by_model.reshape(count, 2, MIDDLE).sum(2).ravel(),
                np.bincount(STEP_SIDES, np.einsum("rs,rs->s", blended_steps, by_step) * STEP_REMOTENESS),
            ]
            change = values - prior
            penalised = loss / loss_per_row + penalty * change @ change
            return penalised / len(y), (gradient / loss_per_row + 2 * penalty * change) / len(y)

        bounds = [(1e-6, 1)] * count + [(0, 5)] * 2 * count + [(-2, 2)] * 2
        return unpack(minimize(objective, prior, jac=True, bounds=bounds, tol=1e-6, options={"maxiter": 40}).x)

    def __call__(self, knots: Sequence[np.ndarray]) -> np.ndarray:
        median = sum(weight * each[:, MIDDLE] for weight, each in zip(self.centres, knots, strict=True))
        return joined(np.asarray(median), self._blend_steps(np.diff(knots, axis=2)))

    def stretched(self, factor: float) -> "Blend":
        return replace(self, steps=(np.array(self.steps) * factor).tolist())

    def _stretches(self) -> np.ndarray:
        return np.exp(np.array(self.far)[STEP_SIDES] * STEP_REMOTENESS)

    def _blend_steps(self, steps: np.ndarray) -> np.ndarray:
        weights = np.array(self.steps)[:, STEP_SIDES] * self._stretches()
        return np.einsum("mrs,ms->rs", steps, weights).clip(_SMALLEST_STEP)
