"""Blending several models' knots into one calibrated set, by the least pinball loss on held-out rows."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from paris_lightning.basics.storable import storable
from paris_lightning.basics.warp import Warp
from paris_lightning.distribution import LEVELS, MIDDLE, SCORES, knots_from_steps

STEP_SCORES = (SCORES[1:] + SCORES[:-1]) / 2
"""The normal score halfway along each step, which is the distance between two neighbouring knots."""
STEP_SIDES = (STEP_SCORES > 0).astype(int)
"""0 for a step below the median, and 1 for one above it."""
STEP_REMOTENESS = (STEP_SCORES / SCORES[-1]) ** 2
"""How far out each step lies, from 0 to 1."""
OUTWARDS = knots_from_steps(np.zeros(len(STEP_SCORES)), np.eye(len(STEP_SCORES)))
"""The matrix (steps, knots) by which `joined` adds up the steps from the median."""
PRIOR_ROWS = 10.0
"""A ridge penalty pulls towards equal weights and no stretch. A change of 1 costs the loss of so many rows."""
BLUR_SHARE = 0.02
"""To make the loss smooth, each label is spread to each side by this share of its row's six central steps."""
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
        """Find the weights with the least penalised pinball loss.

        The loss is taken on the warped scale, and weighted by the square root of that scale's unit in the target's.
        With no weight the large rows would count too little, and with the full unit a few of them would decide.

        Args:
            knots: each model's held-out knots, of shape (rows, levels).
            y: the rows' labels, in the target's unit.
            warp: the scale of the knots.
            weights: the rows' weights, if they have any.
            cluster_size: so many rows count as one against the prior.
        """
        from scipy.optimize import minimize

        count = len(knots)
        medians = np.array([each[:, MIDDLE] for each in knots])
        steps = np.diff(knots, axis=2)
        mean = np.mean(knots, axis=0)
        pinball = _SmoothPinball(mean, y, warp, weights)
        loss_per_row = pinball(mean)[0] / len(y)
        penalty = PRIOR_ROWS * cluster_size
        # The optimiser's values are each model's weight in the median, then its two step weights, and last `far`.
        prior = np.concatenate([np.full(3 * count, 1 / count), np.zeros(2)])

        def unpack(values: np.ndarray) -> "Blend":
            centres = values[:count] / values[:count].sum()
            step_weights = values[count:-2].reshape(count, 2)
            return cls(centres.tolist(), step_weights.tolist(), far=values[-2:].tolist())

        def objective(values: np.ndarray) -> tuple[float, np.ndarray]:
            blend = unpack(values)
            median = blend.centres @ medians
            blended_steps = blend._blend_steps(steps)
            loss, by_knot = pinball(median[:, None] + blended_steps @ OUTWARDS)
            by_step = by_knot @ OUTWARDS.T
            by_model = np.einsum("mrs,rs->ms", steps, by_step) * blend._stretches()
            by_centre = (medians - median) @ by_knot.sum(1) / values[:count].sum()
            by_step_weight = by_model.reshape(count, 2, MIDDLE).sum(2).ravel()
            by_log_step = np.einsum("rs,rs->s", blended_steps, by_step)
            by_far = np.bincount(STEP_SIDES, by_log_step * STEP_REMOTENESS)
            gradient = np.concatenate([by_centre, by_step_weight, by_far])
            change = values - prior
            penalised = loss / loss_per_row + penalty * change @ change
            return penalised / len(y), (gradient / loss_per_row + 2 * penalty * change) / len(y)

        bounds = [(1e-6, 1)] * count + [(0, 5)] * 2 * count + [(-2, 2)] * 2
        result = minimize(objective, prior, jac=True, bounds=bounds, tol=1e-6, options={"maxiter": 40})
        return unpack(result.x)

    def __call__(self, knots: Sequence[np.ndarray]) -> np.ndarray:
        median = sum(weight * each[:, MIDDLE] for weight, each in zip(self.centres, knots, strict=True))
        return knots_from_steps(np.asarray(median), self._blend_steps(np.diff(knots, axis=2)))

    def stretched(self, factor: float) -> "Blend":
        """The blend with every step `factor` times as long."""
        return replace(self, steps=(np.array(self.steps) * factor).tolist())

    def _stretches(self) -> np.ndarray:
        return np.exp(np.array(self.far)[STEP_SIDES] * STEP_REMOTENESS)

    def _blend_steps(self, steps: np.ndarray) -> np.ndarray:
        """From each model's steps (models, rows, steps) to the blend's (rows, steps)."""
        weights = np.array(self.steps)[:, STEP_SIDES] * self._stretches()
        return np.einsum("mrs,ms->rs", steps, weights).clip(_SMALLEST_STEP)


class _SmoothPinball:
    """The weighted pinball loss, for labels that are each spread evenly over a narrow interval.

    The knots `typical` decide each interval's width, and each knot's weight.
    """

    def __init__(self, typical: np.ndarray, y: np.ndarray, warp: Warp, weights: np.ndarray | None) -> None:
        central_width = typical[:, MIDDLE + 3] - typical[:, MIDDLE - 3]
        blur = BLUR_SHARE * central_width[:, None] + _SMALLEST_STEP
        low, high = warp.cell(y)
        self.low = low[:, None] - blur
        self.width = (high[:, None] + blur) - self.low
        units = np.hypot(warp.scale, warp.unrounded(typical) - warp.centre)  # of the warped scale, in the target's
        self.weights = np.sqrt(units)
        if weights is not None:
            self.weights *= weights[:, None]
        self.half_widths = self.width * self.weights / 2
        self.constant = self.half_widths.sum(0) @ LEVELS

    def __call__(self, knots: np.ndarray) -> tuple[float, np.ndarray]:
        """The total loss of these knots, and its derivative by each of them."""
        past = knots - self.low
        below = (past / self.width).clip(0, 1)
        by_knot = (below - LEVELS) * self.weights
        loss = np.vdot(by_knot, past) + self.constant - np.vdot(below * below, self.half_widths)
        return loss, by_knot
