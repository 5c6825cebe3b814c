"""Labels that are only bounds: a model of their true values, from which each is drawn beyond its bound.

This is stochastic imputation (Wei and Tanner 1991). The model is a transformation model, P(Y <= y | x) =
F(h(log y) - η(x)), with h increasing and piecewise linear, and η additive. With F a normal distribution and h a
straight line it is the Tobit model, and with F Gumbel's it is Cox's.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

from paris_lightning.basics.warp import Warp
from paris_lightning.uncertainty.splines import SplineDesign, linear_basis

KNOT_LEVELS = (0.0, 0.05, 0.15, 0.3, 0.5, 0.7, 0.85, 0.95, 1.0)
"""h bends at these quantiles of the exact labels."""
ROUGHNESS_PENALTY = 10.0
"""The ridge penalty on the differences between h's neighbouring log slopes."""
LINEAR_PENALTY, SPLINE_PENALTY = 2.0, 30.0
"""The ridge penalties on η's linear terms and on its splines."""
PREFERENCE_FOR_NORMAL = 3.0
"""Another F must have a log-likelihood that is higher by this much."""
MAX_ROWS = 30_000
"""The model is fitted on a sample of at most so many rows."""
MAX_LOG_REACH = 4.0
"""No draw lies further than this past the written labels, in logarithms."""
MAX_SCORE = 30
"""F's argument is kept within this far of 0, which also stands in for an infinite one."""
MAX_LOG_GAP, MAX_ISOLATED_SHARE = 3.0, 0.01
"""The few outermost labels are left out of the fit if so wide a gap parts them from the rest."""
GOLDEN = (5**0.5 - 1) / 2
Function = Callable[[np.ndarray], np.ndarray]


@dataclass(frozen=True)
class Link:
    """One choice of the distribution F."""

    cdf: Function
    density: Function
    quantile: Function


LINKS = {
    "normal": Link(special.ndtr, lambda z: np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi), special.ndtri),
    "logistic": Link(special.expit, lambda z: special.expit(z) * special.expit(-z), special.logit),
    "gumbel": Link(lambda z: -np.expm1(-np.exp(z)), lambda z: np.exp(z - np.exp(z)), lambda p: np.log(-np.log1p(-p))),
}


@dataclass(frozen=True)
class TransformationModel:
    warp: Warp
    link: Link
    knots: np.ndarray
    heights: np.ndarray
    """h at the `knots`. It goes straight on beyond them."""
    design: SplineDesign
    coefficients: np.ndarray
    """Of η."""
    loss: float
    """The penalised negative log-likelihood."""

    @classmethod
    def fit(cls, x: np.ndarray, y: np.ndarray, censoring: np.ndarray, weights: np.ndarray) -> "TransformationModel":
        """`censoring` is 1 where the true value is above y, -1 where it is below, and else 0."""
        sample = np.random.default_rng(0).permutation(len(y))[:MAX_ROWS]
        warp = Warp(0.0, 1e-6 * y.min()) if y.min() > 0 else Warp.smooth(y)
        sample = sample[(censoring[sample] != 0) | ~_isolated(warp.plain(y[sample]))]
        x = x[sample]
        y = y[sample]
        censoring = censoring[sample]
        weights = weights[sample]
        low, high = _cells(y, censoring, warp)
        knots = np.unique(np.quantile(warp.plain(y[censoring == 0]), KNOT_LEVELS, method="nearest"))
        knots = knots if len(knots) > 1 else knots[0] + np.array([0.0, 1.0])
        design = SplineDesign.fit(x)
        fits = {name: _fit(warp, link, knots, design, x, low, high, weights) for name, link in LINKS.items()}
        return fits[min(fits, key=lambda name: fits[name].loss - PREFERENCE_FOR_NORMAL * (name == "normal"))]

    def completed(self, x: np.ndarray, y: np.ndarray, censoring: np.ndarray) -> np.ndarray:
        """The labels with a draw in place of each bound. The draws are stratified, and always the same."""
        rows = np.flatnonzero(censoring)
        centres = self.design.products(x[rows], self.coefficients)
        low, high = (end[rows] for end in _cells(y, censoring, self.warp))
        bounds = np.where(censoring[rows] > 0, low, high)
        below = self.link.cdf((linear_basis(bounds, self.knots) @ self.heights - centres).clip(-MAX_SCORE, MAX_SCORE))
        # A golden-ratio sequence, dealt out in order of bound and of η, covers 0 to 1 evenly among like rows.
        uniform = np.empty(len(rows))
        uniform[np.lexsort((centres, below.round(1)))] = (0.5 + GOLDEN * np.arange(len(rows))) % 1
        levels = np.where(censoring[rows] > 0, below + uniform * (1 - below), uniform * below).clip(1e-12, 1 - 1e-12)
        drawn = linear_basis(self.link.quantile(levels) + centres, self.heights) @ self.knots
        written = self.warp.plain(y)
        drawn = drawn.clip(low, high).clip(written.min() - MAX_LOG_REACH, written.max() + MAX_LOG_REACH)
        values = self.warp.unrounded(drawn).clip(0 if y.min() >= 0 else -np.inf)
        completed = y.copy()
        completed[rows] = np.floor(values + 0.5) if _are_whole(y) else values
        return completed


def _isolated(z: np.ndarray) -> np.ndarray:
    """A mask of the probable slips. The audit comes later, and one slip would stretch every draw on its side."""
    mask = np.zeros(len(z), bool)
    count = int(MAX_ISOLATED_SHARE * len(z)) + 1
    for outwards in (z, -z):
        outermost = np.sort(outwards)[-count - 1 :]
        mask |= outwards > outermost[:-1][np.diff(outermost) > MAX_LOG_GAP].min(initial=np.inf)
    return mask


def _are_whole(y: np.ndarray) -> bool:
    return not (y % 1).any()


def _cells(y: np.ndarray, censoring: np.ndarray, warp: Warp) -> tuple[np.ndarray, np.ndarray]:
    """On the warped scale, the interval in which each true value lies."""
    if _are_whole(y):
        low = warp.plain(y - 0.4999)
        high = warp.plain(y + 0.5001)
    else:
        low = warp.plain(y) - 1e-4
        high = warp.plain(y) + 1e-4
    return (
        np.select([censoring > 0, censoring < 0], [high, -np.inf], low),
        np.select([censoring > 0, censoring < 0], [np.inf, low], high),
    )


def _fit(
    warp: Warp,
    link: Link,
    knots: np.ndarray,
    design: SplineDesign,
    x: np.ndarray,
    low: np.ndarray,
    high: np.ndarray,
    weights: np.ndarray,
) -> TransformationModel:
    """Maximise the penalised likelihood of the intervals. The parameters are h's log slopes, and η's coefficients."""
    from scipy.optimize import minimize

    matrix = design(x)
    segments = len(knots) - 1
    penalties = np.r_[np.full(x.shape[1], LINEAR_PENALTY), np.full(len(design.sources), SPLINE_PENALTY), 1e-6]
    # `rises @ slopes` is h at the knots. It is 0 at the knot nearest to the median label.
    central_knot = int(np.abs(knots - np.median(np.where(np.isfinite(low), low, high))).argmin())
    rises = np.tril(np.ones((segments + 1, segments)), -1) * np.diff(knots)
    rises -= rises[central_knot]
    # Likewise, `low_basis @ slopes` is h at each interval's lower end, where that is finite.
    low_basis, high_basis = (linear_basis(np.nan_to_num(end, posinf=0, neginf=0), knots) @ rises for end in (low, high))
    has_low = np.isfinite(low)
    has_high = np.isfinite(high)

    def objective(values: np.ndarray) -> tuple[float, np.ndarray]:
        log_slopes = values[:segments]
        coefficients = values[segments:]
        slopes = np.exp(log_slopes)
        centres = matrix @ coefficients
        low_scores = np.where(has_low, low_basis @ slopes - centres, -MAX_SCORE).clip(-MAX_SCORE, MAX_SCORE)
        high_scores = np.where(has_high, high_basis @ slopes - centres, MAX_SCORE).clip(-MAX_SCORE, MAX_SCORE)
        chances = (link.cdf(high_scores) - link.cdf(low_scores)).clip(1e-14)
        bends = np.diff(log_slopes)
        loss = ROUGHNESS_PENALTY * bends @ bends / 2 + penalties @ coefficients**2 / 2 - weights @ np.log(chances)

        by_low, by_high = (weights * link.density(scores) / chances for scores in (low_scores, high_scores))
        by_slope = slopes * (by_low @ low_basis - by_high @ high_basis)
        by_slope += ROUGHNESS_PENALTY * (np.r_[0, bends] - np.r_[bends, 0])
        by_coefficient = (by_high - by_low) @ matrix + penalties * coefficients
        return loss / len(x), np.r_[by_slope, by_coefficient] / len(x)

    start = np.r_[np.full(segments, np.log(3 / np.ptp(knots))), np.zeros(matrix.shape[1])]
    bounds = [(-12.0, 12.0)] * segments + [(None, None)] * matrix.shape[1]
    result = minimize(objective, start, jac=True, bounds=bounds, options={"maxiter": 300, "ftol": 1e-9})
    heights = rises @ np.exp(result.x[:segments])
    return TransformationModel(warp, link, knots, heights, design, result.x[segments:], float(result.fun) * len(x))
