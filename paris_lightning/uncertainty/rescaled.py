"""A distribution that was learned on each row's own asinh scale, in the labels' unit."""

from dataclasses import replace
from typing import Any

import numpy as np

from paris_lightning.basics.warp import Warp
from paris_lightning.distribution import GRID, Distribution, mean_of


def _stretched_above(values: np.ndarray, bends: np.ndarray, factors: np.ndarray) -> np.ndarray:
    """The values, with their excess over the `bends` multiplied by the factors."""
    return np.where(values > bends, bends + factors * (values - bends), values)


class Rescaled(Distribution):
    """y = knee × sinh(centre + unit × u), for u from `standard`, with the four columns of `Rows.scaling`.

    Past `top` the sinh goes straight on, so that a Pareto tail of u is not raised into an exponent. Of `warp`, only
    the bounds and the lattice are used. Above each row's value in `bends`, u is first stretched by its factor `upper`.
    """

    def __init__(
        self, standard: Distribution, scaling: np.ndarray, warp: Warp, bends: Any = 0.0, upper: Any = 1.0
    ) -> None:
        self._standard = standard
        self._scaling = scaling
        self._warp = warp
        self._bends = np.broadcast_to(bends, len(scaling))
        self._upper = np.broadcast_to(upper, len(scaling))

    def __len__(self) -> int:
        return len(self._scaling)

    def _take(self, rows: Any) -> "Rescaled":
        standard = self._standard._take(rows)
        return Rescaled(standard, self._scaling[rows], self._warp, self._bends[rows], self._upper[rows])

    def _in_units(self, standard: np.ndarray) -> np.ndarray:
        """Values (rows, any) of u, as labels that are not yet rounded."""
        knee, centre, unit, top = self._scaling.T[:, :, None]
        z = centre + unit * _stretched_above(standard, self._bends[:, None], self._upper[:, None])
        inside = z.clip(-top, top)
        straight_part = np.cosh(inside) * (z - inside)
        labels = knee * (np.sinh(inside) + straight_part)
        return labels.clip(*self._warp.limits)

    def _mean(self) -> np.ndarray:
        scores = GRID[15:-15]
        values = self._in_units(self._standard._quantiles(scores[None]))
        return mean_of(values, scores, self._warp)

    def _quantiles(self, scores: np.ndarray) -> np.ndarray:
        values = self._in_units(self._standard._quantiles(scores))
        return np.floor(values + 0.5) if self._warp.step else values

    def _tail_probabilities(self, thresholds: np.ndarray, side: int) -> np.ndarray:
        knee, centre, unit, top = self._scaling.T
        low, high = self._warp.limits
        edges = side * (np.floor(side * thresholds) + 0.5) if self._warp.step else thresholds
        with np.errstate(divide="ignore", invalid="ignore"):
            ratios = np.nan_to_num(edges / knee, nan=side * 1e300, posinf=1e300, neginf=-1e300)
        inside = ratios.clip(-np.sinh(top), np.sinh(top))
        z = np.arcsinh(inside) + (ratios - inside) / np.cosh(top)
        standard_edges = ((z - centre) / unit).clip(-1e100, 1e100)
        standard_edges = _stretched_above(standard_edges, self._bends, 1 / self._upper)
        probabilities = self._standard._tail_probabilities(standard_edges, side)
        never = thresholds >= high if side > 0 else thresholds <= low
        always = thresholds < low if side > 0 else thresholds > high
        return np.select([never, always], [0.0, 1.0], probabilities)


class Lowered(Distribution):
    """Another distribution less a lift for each row. Its lower bound no longer holds for all rows alike."""

    def __init__(self, lifted: Distribution, lifts: np.ndarray) -> None:
        self._lifted = lifted
        self._lifts = lifts
        self._warp = replace(lifted._warp, bounds=(None, None))

    def __len__(self) -> int:
        return len(self._lifts)

    def _take(self, rows: Any) -> "Lowered":
        return Lowered(self._lifted._take(rows), self._lifts[rows])

    def _mean(self) -> np.ndarray:
        return self._lifted._mean() - self._lifts

    def _quantiles(self, scores: np.ndarray) -> np.ndarray:
        return self._lifted._quantiles(scores) - self._lifts[:, None]

    def _tail_probabilities(self, thresholds: np.ndarray, side: int) -> np.ndarray:
        return self._lifted._tail_probabilities(thresholds + self._lifts, side)
