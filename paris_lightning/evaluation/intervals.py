"""Prediction intervals that widen with activity, calibrated on validation rows (split conformal prediction)."""

from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
import pandas as pd

from paris_lightning.contracts import Bounds
from paris_lightning.evaluation.noise import Noise
from paris_lightning.evaluation.recalibration import within
from paris_lightning.tails import MASS, TAIL

FEWEST_ROWS = 20
FEWEST_FOR_SHAPE = 100
FEWEST_FOR_NOISE = 200
UNSEEN = 2.0
"""Members' predictions vary about this many times as much on new rows as on the rows that they trained on."""
GAP_FACTOR = 2.0
"""Distances count this many times in a solar-wind gap. Too few storms have one to fit it."""


@dataclass(frozen=True)
class Intervals:
    """Half the width is a + b·(distance above `centre`) + c·(distance below), times the row's `noise` if set."""

    level: float
    centre: float
    coefficients: list[float]
    noise: dict[str, Any] | None = None
    limits: Bounds = (None, None)
    ends: list[float] | None = None
    """The edges of the lowest and the highest tenth of the predictions, and a further factor beyond each."""

    @classmethod
    def fit(
        cls,
        level: float,
        truth: np.ndarray,
        predictions: np.ndarray,
        info: pd.DataFrame,
        *,
        x: np.ndarray | None = None,
        excess: np.ndarray | None = None,
        limits: Bounds = (None, None),
    ) -> "Intervals | None":
        """The shape is a fit to the absolute errors, stretched until it covers `level` of them. None if too few.

        With the inputs `x`, it also follows those. `excess` is that of `Validation`.
        """
        rank = int(np.ceil((len(truth) + 1) * level))
        if len(truth) < max(FEWEST_ROWS, rank):
            return None
        errors, noise, ends, factors = np.abs(truth - predictions), None, None, np.ones(len(truth))
        if excess is not None and np.isin(truth, [end for end in limits if end is not None]).mean() >= MASS:
            # A member that is cut off at the limit errs by nothing there, and the ensemble still does.
            errors, excess = np.hypot(errors, np.sqrt(UNSEEN * excess)), None
        centre, shape = _shape(errors, predictions, info)
        if x is not None and len(truth) >= FEWEST_FOR_NOISE:
            noise, factors = Noise.fit(x, predictions, errors / (_terms(predictions, centre, info) @ shape))

        def scores(values: np.ndarray) -> np.ndarray:
            return np.abs(truth - values) / (_terms(values, centre, info) @ shape) / factors

        def stretch_for(values: np.ndarray) -> float:
            return np.sort(scores(values))[rank - 1]

        if noise:  # errors have heavier tails at the ends, which their usual size does not show
            edges, own = np.percentile(predictions, [TAIL, 100 - TAIL]), scores(predictions)
            beyond = (own[predictions <= edges[0]], own[predictions >= edges[1]])
            usual = stretch_for(predictions) or 1
            wider = [np.quantile(part, level + (1 - level) / 5, method="higher") / usual for part in beyond]
            ends = [*edges.tolist(), *np.clip(wider, 1, 3).tolist()]
            factors = factors * _end_factors(predictions, ends)
        stretch = stretch_for(predictions)
        if excess is not None:  # add the excess once more, and take off what that adds
            draws = np.random.default_rng(0).standard_normal((8, len(truth))) * np.sqrt(UNSEEN * excess)
            added = np.mean([stretch_for(within(predictions + draw, limits)) ** 2 for draw in draws]) - stretch**2
            stretch = np.sqrt(stretch**2 - np.clip(added, 0, 0.8 * stretch**2))
        return cls(level, centre, (shape * stretch).tolist(), asdict(noise) if noise else None, limits, ends)

    def bounds(self, predictions: np.ndarray, info: pd.DataFrame, x: np.ndarray | None = None) -> dict[str, np.ndarray]:
        half = _terms(predictions, self.centre, info) @ self.coefficients
        if self.noise and x is not None:
            half = half * Noise(**self.noise)(x, predictions)
        if self.ends:
            half = half * _end_factors(predictions, self.ends)
        return {"y_low": within(predictions - half, self.limits), "y_high": within(predictions + half, self.limits)}


def _end_factors(predictions: np.ndarray, ends: list[float]) -> np.ndarray:
    return np.where(predictions <= ends[0], ends[2], np.where(predictions >= ends[1], ends[3], 1.0))


def _shape(errors: np.ndarray, predictions: np.ndarray, info: pd.DataFrame) -> tuple[float, np.ndarray]:
    from scipy.optimize import nnls

    candidates = []
    for centre in np.percentile(predictions, [2, 50, 98]).tolist():  # the quietest values may lie at either end
        terms, shape = _terms(predictions, centre, info), np.array([errors.mean() or 1.0, 0, 0])
        floor = 0.1 * shape[0]
        for _ in range(3 if len(errors) >= FEWEST_FOR_SHAPE else 0):  # larger errors scatter more, so reweight
            scale = terms @ shape
            shape = nnls(terms / scale[:, None], errors / scale)[0]
            shape[0] = max(shape[0], floor)
        scale = terms @ shape
        candidates.append((np.mean(np.log(scale) + errors / scale), centre, shape))  # the misfit of Laplace errors
    return min(candidates, key=lambda candidate: candidate[:2])[1:]


def _terms(predictions: np.ndarray, centre: float, info: pd.DataFrame) -> np.ndarray:
    offset = (predictions - centre) * (np.where(info["filled"], GAP_FACTOR, 1) if "filled" in info else 1)
    return np.column_stack([np.ones(len(offset)), offset.clip(0), (-offset).clip(0)])
