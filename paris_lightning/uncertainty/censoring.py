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
LINEAR_PENALTY = 2.0
SPLINE_PENALTY = 30.0
INTERCEPT_PENALTY = 1e-6
"""The ridge penalties on η's linear terms, on its splines and on its intercept."""
PREFERENCE_FOR_NORMAL = 3.0
"""Another F must have a log-likelihood that is higher by this much."""
MAX_ROWS = 30_000
"""The model is fitted on a sample of at most so many rows."""
MAX_LOG_REACH = 4.0
"""No draw lies further than this past the written labels, in logarithms."""
MAX_SCORE = 30
"""F's argument is kept within this far of 0, which also stands in for an infinite one."""
MAX_LOG_GAP = 3.0
MAX_ISOLATED_SHARE = 0.01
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
        is_typo = (censoring[sample] == 0) & _find_isolated(warp.plain(y[sample]))
        sample = sample[~is_typo]
        x = x[sample]
        y = y[sample]
        censoring = censoring[sample]
        weights = weights[sample]
        low, high = _cells(y, censoring, warp)
        knots = np.unique(np.quantile(warp.plain(y[censoring == 0]), KNOT_LEVELS, method="nearest"))
        if len(knots) == 1:
            knots = knots[0] + np.array([0.0, 1.0])
        design = SplineDesign.fit(x)
        fits = {name: _fit(warp, link, knots, design, x, low, high, weights) for name, link in LINKS.items()}
        losses = {name: fit.loss for name, fit in fits.items()}
        losses["normal"] -= PREFERENCE_FOR_NORMAL
        return fits[min(losses, key=lambda name: losses[name])]

    def complete(self, x: np.ndarray, y: np.ndarray, censoring: np.ndarray) -> np.ndarray:
        """The labels with a draw in place of each bound. The draws are stratified, and always the same."""
        rows = np.flatnonzero(censoring)
        centres = self.design.products(x[rows], self.coefficients)
        lows, highs = _cells(y, censoring, self.warp)
        low = lows[rows]
        high = highs[rows]
        is_lower_bound = censoring[rows] > 0
        bounds = np.where(is_lower_bound, low, high)
        bound_scores = linear_basis(bounds, self.knots) @ self.heights - centres
        below = self.link.cdf(bound_scores.clip(-MAX_SCORE, MAX_SCORE))
        # A golden-ratio sequence, dealt out in order of bound and of η, covers 0 to 1 evenly among like rows.
        order = np.lexsort((centres, below.round(1)))
        uniform = np.empty(len(rows))
        uniform[order] = (0.5 + GOLDEN * np.arange(len(rows))) % 1
        levels = np.where(is_lower_bound, below + uniform * (1 - below), uniform * below)
        drawn_heights = self.link.quantile(levels.clip(1e-12, 1 - 1e-12)) + centres
        drawn = linear_basis(drawn_heights, self.heights) @ self.knots  # the inverse of h
        written = self.warp.plain(y)
        drawn = drawn.clip(low, high).clip(written.min() - MAX_LOG_REACH, written.max() + MAX_LOG_REACH)
        values = self.warp.unrounded(drawn).clip(0 if y.min() >= 0 else -np.inf)
        completed = y.copy()
        completed[rows] = np.floor(values + 0.5) if _are_whole(y) else values
        return completed


def _find_isolated(z: np.ndarray) -> np.ndarray:
    """A mask of the probable typos. The audit comes later, and one typo would stretch every draw on its side."""
    mask = np.zeros(len(z), bool)
    count = int(MAX_ISOLATED_SHARE * len(z)) + 1
    for outwards in (z, -z):
        outermost = np.sort(outwards)[-count - 1 :]
        before_gaps = outermost[:-1][np.diff(outermost) > MAX_LOG_GAP]
        mask |= outwards > before_gaps.min(initial=np.inf)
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
    penalties = np.repeat([LINEAR_PENALTY, SPLINE_PENALTY, INTERCEPT_PENALTY], [x.shape[1], len(design.sources), 1])
    has_low = np.isfinite(low)
    has_high = np.isfinite(high)
    # `rises @ slopes` is h at the knots. It is 0 at the knot nearest to the median label.
    median_label = np.median(np.where(has_low, low, high))
    central_knot = int(np.abs(knots - median_label).argmin())
    rises = np.tril(np.ones((segments + 1, segments)), -1) * np.diff(knots)
    rises -= rises[central_knot]
    # Likewise, `low_basis @ slopes` is h at each interval's lower end, where that is finite.
    low_basis = linear_basis(np.where(has_low, low, 0), knots) @ rises
    high_basis = linear_basis(np.where(has_high, high, 0), knots) @ rises

    def objective(values: np.ndarray) -> tuple[float, np.ndarray]:
        log_slopes = values[:segments]
        coefficients = values[segments:]
        slopes = np.exp(log_slopes)
        centres = matrix @ coefficients
        low_scores = np.where(has_low, low_basis @ slopes - centres, -MAX_SCORE).clip(-MAX_SCORE, MAX_SCORE)
        high_scores = np.where(has_high, high_basis @ slopes - centres, MAX_SCORE).clip(-MAX_SCORE, MAX_SCORE)
        probabilities = (link.cdf(high_scores) - link.cdf(low_scores)).clip(1e-14)
        bends = np.diff(log_slopes)
        penalty = ROUGHNESS_PENALTY * bends @ bends / 2 + penalties @ coefficients**2 / 2
        loss = penalty - weights @ np.log(probabilities)

        by_low = weights * link.density(low_scores) / probabilities
        by_high = weights * link.density(high_scores) / probabilities
        by_slope = slopes * (by_low @ low_basis - by_high @ high_basis)
        by_slope -= ROUGHNESS_PENALTY * np.diff(bends, prepend=0, append=0)
        by_coefficient = (by_high - by_low) @ matrix + penalties * coefficients
        return loss / len(x), np.concatenate([by_slope, by_coefficient]) / len(x)

    first_log_slope = np.log(3 / np.ptp(knots))  # h starts as a straight line that rises by 3 over the labels
    start = np.concatenate([np.full(segments, first_log_slope), np.zeros(matrix.shape[1])])
    bounds = [(-12.0, 12.0)] * segments + [(None, None)] * matrix.shape[1]
    result = minimize(objective, start, jac=True, bounds=bounds, options={"maxiter": 300, "ftol": 1e-9})
    heights = rises @ np.exp(result.x[:segments])
    return TransformationModel(warp, link, knots, heights, design, result.x[segments:], float(result.fun) * len(x))
