"""The control: the distribution that any point predictor can have, from its held-out errors and their usual size."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from paris_lightning.basics.storable import storable
from paris_lightning.basics.warp import Warp
from paris_lightning.contracts import Domain, Rows
from paris_lightning.distribution import LEVELS
from paris_lightning.uncertainty.noise import Noise
from paris_lightning.uncertainty.splines import linear_basis

ROWS_PER_BREAKPOINT = 150
MAX_BREAKPOINTS = 8
MIN_ROWS_FOR_NOISE = 100
PRIOR_ROWS = 1.5
"""Where this many errors lie beyond a level, its quantile is half the errors' own and half a Student t's."""
PRIOR_FREEDOM = 4.0
"""That t's degrees of freedom."""


@storable
@dataclass(frozen=True)
class Control:
    """A location-scale model on the warped scale: knots = centre(prediction) + size(row) × `error_quantiles`."""

    breakpoints: list[float]
    shifts: list[float]
    """The centre is the warped prediction plus a piecewise linear function, with these values at the breakpoints."""
    noise: Noise | None
    """The model of the size. With None, it is the same for all rows."""
    error_quantiles: list[float]
    noisy_flags: dict[str, float]
    """See `Domain.noisy_flags`."""

    @classmethod
    def fit(
        cls, rows: Rows, predictions: np.ndarray, warp: Warp, domain: Domain, prior_freedom: float = PRIOR_FREEDOM
    ) -> tuple["Control", np.ndarray]:
        """Fit on held-out `predictions`. Also return the rows' knots, each with a size that was fitted without it."""
        labels = warp.spread_out(rows.y)
        weights = rows.row_weights
        warped = warp.plain(predictions)
        levels = np.linspace(0.005, 0.995, min(len(rows) // ROWS_PER_BREAKPOINT, MAX_BREAKPOINTS))
        breakpoints = np.unique(np.quantile(warped, levels))
        shifts = np.zeros(0)
        if len(breakpoints) > 1 and (warp.atoms or domain.independent_rows):
            shifts = _fit_shifts(warped, labels, weights, breakpoints)
        control = cls(
            breakpoints.tolist(), shifts.tolist(), noise=None, error_quantiles=[], noisy_flags=dict(domain.noisy_flags)
        )

        centres = control._centres(predictions, warp)
        sizes = _flag_factors(rows, domain.noisy_flags)
        errors = (labels - centres) / sizes
        noise = None
        if len(rows) >= MIN_ROWS_FOR_NOISE and errors.any():
            can_use_inputs = domain.independent_rows and domain.noise_reads_inputs and not rows.has_few_groups
            inputs = rows.x if can_use_inputs else rows.x[:, :0]
            noise, held_out_sizes = Noise.fit(inputs, centres, np.abs(errors) / np.abs(errors).mean())
            errors = errors / held_out_sizes
            sizes = sizes * held_out_sizes
        quantiles = _shrunk_quantiles(errors, weights, prior_freedom)
        control = replace(control, noise=noise, error_quantiles=quantiles.tolist())
        return control, centres[:, None] + sizes[:, None] * quantiles

    def knots(self, rows: Rows, predictions: np.ndarray, warp: Warp) -> np.ndarray:
        centres = self._centres(predictions, warp)
        sizes = _flag_factors(rows, self.noisy_flags)
        if self.noise:
            sizes = sizes * self.noise(rows.x, centres)
        return centres[:, None] + sizes[:, None] * np.array(self.error_quantiles)

    def _centres(self, predictions: np.ndarray, warp: Warp) -> np.ndarray:
        if not self.shifts:
            return warp(predictions)
        warped = warp.plain(predictions)
        return warped + np.interp(warped, self.breakpoints, self.shifts)


def _fit_shifts(
    predictions: np.ndarray, labels: np.ndarray, weights: np.ndarray, breakpoints: np.ndarray
) -> np.ndarray:
    """A ridge regression of the errors on a linear spline of the predictions. All are on the warped scale."""
    basis = linear_basis(predictions.clip(breakpoints[0], breakpoints[-1]), breakpoints)
    gram = basis.T * weights @ basis + np.eye(len(breakpoints))
    return np.linalg.solve(gram, basis.T @ (weights * (labels - predictions)))


def _shrunk_quantiles(errors: np.ndarray, weights: np.ndarray, freedom: float) -> np.ndarray:
    """The errors' quantiles at `LEVELS`, pulled towards a Student t's where few errors lie beyond the level."""
    from scipy.special import beta, stdtrit

    order = np.argsort(errors)
    levels_of_errors = (np.cumsum(weights[order]) - weights[order] / 2) / weights.sum()
    empirical = np.interp(LEVELS, levels_of_errors, errors[order])
    mean_error_size = max(np.average(np.abs(errors), weights=weights), 1e-9)
    mean_t_size = 2 * np.sqrt(freedom) / (freedom - 1) / beta(freedom / 2, 0.5)
    prior = stdtrit(freedom, LEVELS) * mean_error_size / mean_t_size
    rows_beyond = len(errors) * np.minimum(LEVELS, 1 - LEVELS)
    return np.sort(prior + (empirical - prior) * rows_beyond / (rows_beyond + PRIOR_ROWS))


def _flag_factors(rows: Rows, noisy_flags: Mapping[str, float]) -> np.ndarray:
    factors = np.ones(len(rows))
    for flag, factor in noisy_flags.items():
        if flag in rows.info:
            factors *= np.where(rows.info[flag], factor, 1.0)
    return factors
