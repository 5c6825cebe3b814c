"""Each coming hour's distribution: a ridge regression, a width, and a quantile network on what they leave.

It learns from the hours as they come. Weights may follow the inputs, never the outcome, which would bend the chances.
"""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from paris_lightning.distribution import SCORES
from paris_lightning.models.frozen import FrozenQuantiles
from paris_lightning.spaceweather.forecast.seen import Seen

PENALTY = 30.0
NARROWEST = 0.2
"""The least width, as a share of the mean error."""


@dataclass(frozen=True)
class Chances:
    mean: np.ndarray
    scale: np.ndarray
    coefficients: np.ndarray
    """(columns + 1, horizons), with the intercept last."""
    widths: np.ndarray
    """(activities, horizons)."""
    head: Any = None

    @classmethod
    def fit(cls, seen: Seen, dst: np.ndarray, checking: np.ndarray, head: Any, seed: int) -> "Chances":
        """`dst` is (hours, horizons). The hours in the mask `checking` only choose the network's epoch."""
        from scipy.optimize import nnls

        own, y = seen[~checking], dst - seen.baseline[:, None]
        mean, scale, level = own.table.mean(0, float), own.table.std(0, float) + 1e-3, y[~checking].mean(0)
        x = (own.table - mean) / scale
        slopes = np.linalg.solve(x.T @ x + PENALTY * np.eye(len(mean)), x.T @ y[~checking])
        sizes = np.abs(y[~checking] - x @ slopes - level)
        widths = np.column_stack([nnls(own.activity, size)[0] for size in sizes.T])
        widths[0] = np.maximum(widths[0], NARROWEST * sizes.mean(0) + 1e-3)
        linear = cls(mean, scale, np.vstack([slopes, level]), widths)
        centre, width, inputs = linear._parts(seen)
        weights = np.sqrt(width.mean(1))  # halfway between counting each hour alike, and each nT
        split = np.flatnonzero(~checking), np.flatnonzero(checking)[::4]
        ends = ((dst - centre) / width).repeat(2, 1)
        return replace(linear, head=head.learned(inputs, ends, weights / weights.mean(), [split], seed))

    def _parts(self, seen: Seen) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The linear forecast and its width, in nT, and the network's inputs."""
        x, width = (seen.table - self.mean) / self.scale, seen.activity @ self.widths
        centre = x @ self.coefficients[:-1] + self.coefficients[-1]
        inputs = np.arcsinh(np.hstack([x, centre[:, :1] / 20, np.diff(centre) / 2], dtype=np.float32))
        return centre + seen.baseline[:, None], width, inputs

    def knots(self, seen: Seen) -> np.ndarray:
        """In nT, with shape (hours, horizons, knots)."""
        centre, width, inputs = self._parts(seen)
        return centre[..., None] + width[..., None] * self.head.knots(inputs).reshape(*centre.shape, len(SCORES))

    def save(self, folder: Path) -> dict[str, Any]:
        return vars(self) | {"head": dict(vars(self.head))}

    @classmethod
    def load(cls, saved: dict[str, Any], folder: Path) -> "Chances":
        return replace(cls(**saved), head=FrozenQuantiles(**saved["head"]))
