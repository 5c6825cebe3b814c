"""The distribution that any model can have: its own held-out errors, scaled by their usual size."""

from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from paris_lightning.contracts import Rows
from paris_lightning.distribution import LEVELS
from paris_lightning.uncertainty.noise import Noise
from paris_lightning.uncertainty.recalibration import hats
from paris_lightning.warp import Warp

ROWS_A_BEND, MOST_BENDS = 150, 8
FEWEST_FOR_NOISE = 100
PRIOR_ROWS = 1.5
"""A knot is half the errors' own quantile and half a Student t's, if so many errors lie beyond it."""
GAP_FACTOR = 1.5
"""Errors count as this much larger in a row whose inputs were `filled`. Too few have been to fit it."""


@dataclass(frozen=True)
class Control:
    """On the warped scale: the prediction, moved by a line through `bends` and `moves`, plus size times `errors`."""

    bends: list[float]
    moves: list[float]
    noise: dict[str, Any] | None
    errors: list[float]

    @classmethod
    def fit(cls, rows: Rows, predictions: np.ndarray, warp: Warp) -> tuple["Control", np.ndarray]:
        """`predictions` are held out. Also the rows' knots, each with the size that was fitted without it."""
        from scipy.special import stdtrit

        z, weights = warp.spread_out(rows.y), np.ones(len(rows)) if rows.weights is None else rows.weights
        levels = np.linspace(0.005, 0.995, min(len(z) // ROWS_A_BEND, MOST_BENDS))
        control = cls(np.unique(np.quantile(plain := warp.plain(predictions), levels)).tolist(), [], None, [])
        if len(control.bends) > 1 and (warp.atoms or rows.series is None):
            basis = hats(plain.clip(control.bends[0], control.bends[-1]), np.array(control.bends))
            moves = np.linalg.solve(
                basis.T * weights @ basis + np.eye(basis.shape[1]), basis.T @ (weights * (z - plain))
            )
            control = replace(control, moves=moves.tolist())
        centres, sizes = control._centres(predictions, warp), _widening(rows)
        errors = (z - centres) / sizes
        if len(z) >= FEWEST_FOR_NOISE and errors.any():
            noise, usual = Noise.fit(_telling(rows), centres, np.abs(errors) / np.abs(errors).mean())
            control, errors, sizes = replace(control, noise=asdict(noise)), errors / usual, sizes * usual
        order = np.argsort(errors)
        own = np.interp(LEVELS, (np.cumsum(weights[order]) - weights[order] / 2) / weights.sum(), errors[order])
        prior = stdtrit(4, LEVELS) * max(np.abs(errors).mean(), 1e-9)  # its mean distance from 0 is 1
        beyond = len(z) * np.minimum(LEVELS, 1 - LEVELS)
        shape = np.sort(prior + (own - prior) * beyond / (beyond + PRIOR_ROWS))
        return replace(control, errors=shape.tolist()), centres[:, None] + sizes[:, None] * shape

    def knots(self, rows: Rows, predictions: np.ndarray, warp: Warp) -> np.ndarray:
        centres, sizes = self._centres(predictions, warp), _widening(rows)
        if self.noise:
            sizes = sizes * Noise(**self.noise)(_telling(rows), centres)
        return centres[:, None] + sizes[:, None] * np.array(self.errors)

    def _centres(self, predictions: np.ndarray, warp: Warp) -> np.ndarray:
        plain = warp.plain(predictions)
        return plain + np.interp(plain, self.bends, self.moves) if self.moves else warp(predictions)


def _telling(rows: Rows) -> np.ndarray:
    """The hours of one series are too alike to tell which inputs matter."""
    return rows.x if rows.series is None else rows.x[:, :0]


def _widening(rows: Rows) -> np.ndarray:
    return np.where(rows.info["filled"], GAP_FACTOR, 1.0) if "filled" in rows.info else np.ones(len(rows))
