"""Labels that are only bounds: a model of their true values, from which each is drawn beyond its bound.

This is stochastic imputation (Wei and Tanner 1991). The model is a transformation model, P(Y <= y | x) =
F(h(log y) - η(x)), with h increasing and piecewise linear, and η additive with some products. With F a normal
distribution and h a straight line it is the Tobit model, and with F Gumbel's it is Cox's.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

from paris_lightning.basics.warp import Warp
from paris_lightning.uncertainty.interactions import ProductDesign
from paris_lightning.uncertainty.splines import linear_basis

KNOT_LEVELS = (0.0, 0.05, 0.15, 0.3, 0.5, 0.7, 0.85, 0.95, 1.0)
"""h bends at these quantiles of the exact labels."""
MAX_OUTER_SHARE = 0.25
"""Towards a censored end, it does not bend within as large a share as is censored there, or at most this."""
ROUGHNESS_PENALTY = 10.0
"""The ridge penalty on the differences between h's neighbouring log slopes."""
LINEAR_PENALTY = 2.0
SPLINE_PENALTY = 30.0
INTERCEPT_PENALTY = 1e-6
"""The ridge penalties on η's linear terms and products, on its splines and on its intercept."""
PREFERENCE_FOR_USUAL = 3.0
"""An F other than the normal, or a straight scale for the labels, must raise the log-likelihood by this much."""
STRAIGHT_SCALE = 10.0
"""A warp whose scale is so many times the labels' range is as good as a straight line."""
MAX_PRODUCTS = 12
AVERAGED_QUANTILES = 64
"""A censored label's expected value is the mean of so many of its quantiles."""
DIFFERENCE_STEP = 0.01
"""The loss's curvature is its gradient's change over this step of η."""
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
    design: ProductDesign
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
        labels = _Intervals.of(y[sample], censoring[sample], weights[sample], warp)
        additive = _fit_best_link(labels, x, ProductDesign.fit(x))
        model = _add_products(labels, x, additive)
        if model is not additive:
            model = _fit_best_link(labels, x, model.design, start=model)
        # How h goes on past the exact labels depends on their scale. Noise may add to them, and not multiply them.
        straight = Warp(float(np.median(y)), STRAIGHT_SCALE * float(np.ptp(y[sample]) or 1))
        other = _fit(labels.on_scale(straight), x, model.design, model.link, start=model)
        return other if other.loss < model.loss - PREFERENCE_FOR_USUAL else model

    def complete(self, x: np.ndarray, y: np.ndarray, censoring: np.ndarray) -> np.ndarray:
        """The labels with a draw in place of each bound. The draws are stratified, and always the same."""
        centres, below = self._locate_bounds(x, y, censoring)
        # A golden-ratio sequence, dealt out in order of bound and of η, covers 0 to 1 evenly among like rows.
        order = np.lexsort((centres, below.round(1)))
        uniform = np.empty(len(centres))
        uniform[order] = (0.5 + GOLDEN * np.arange(len(centres))) % 1
        values = self._quantiles_beyond(y, censoring, centres, below, uniform)
        completed = y.copy()
        completed[censoring != 0] = np.floor(values + 0.5) if _are_whole(y) else values
        return completed

    def expect(self, x: np.ndarray, y: np.ndarray, censoring: np.ndarray) -> np.ndarray:
        """The labels with the expected true value in place of each bound."""
        centres, below = self._locate_bounds(x, y, censoring)
        shares = (np.arange(AVERAGED_QUANTILES) + 0.5) / AVERAGED_QUANTILES
        quantiles = [self._quantiles_beyond(y, censoring, centres, below, share) for share in shares]
        expected = y.copy()
        expected[censoring != 0] = np.mean(quantiles, axis=0)
        return expected

    def _locate_bounds(self, x: np.ndarray, y: np.ndarray, censoring: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For each censored row, η and the probability of a value below its bound."""
        rows = np.flatnonzero(censoring)
        centres = self.design.products(x[rows], self.coefficients)
        low, high = _cells(y, censoring, self.warp)
        bounds = np.where(censoring > 0, low, high)[rows]
        bound_scores = linear_basis(bounds, self.knots) @ self.heights - centres
        return centres, self.link.cdf(bound_scores.clip(-MAX_SCORE, MAX_SCORE))

    def _quantiles_beyond(
        self, y: np.ndarray, censoring: np.ndarray, centres: np.ndarray, below: np.ndarray, shares: np.ndarray | float
    ) -> np.ndarray:
        """For each censored row, the quantile at its share among the values beyond its bound."""
        rows = np.flatnonzero(censoring)
        low, high = _cells(y, censoring, self.warp)
        levels = np.where(censoring[rows] > 0, below + shares * (1 - below), shares * below)
        heights = self.link.quantile(levels.clip(1e-12, 1 - 1e-12)) + centres
        z = linear_basis(heights, self.heights) @ self.knots  # the inverse of h
        written = self.warp.plain(y)
        z = z.clip(low[rows], high[rows]).clip(written.min() - MAX_LOG_REACH, written.max() + MAX_LOG_REACH)
        lowest = y.min() * np.exp(-MAX_LOG_REACH) if y.min() >= 0 else -np.inf
        return self.warp.unrounded(z).clip(lowest)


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


def _place_knots(z: np.ndarray, censoring: np.ndarray) -> np.ndarray:
    """The knots of h. Its outer segment is carried on past the exact labels, so it is longer where more lie there."""
    levels = np.array(KNOT_LEVELS)
    knots = np.quantile(z[censoring == 0], levels, method="nearest")
    below = min(np.mean((censoring < 0) & (z <= knots[1])), MAX_OUTER_SHARE)
    above = min(np.mean((censoring > 0) & (z >= knots[-2])), MAX_OUTER_SHARE)
    inner = knots[(below <= levels) & (levels <= 1 - above)]
    knots = np.unique([knots[0], *inner, knots[-1]])
    return knots if len(knots) > 1 else knots[0] + np.array([0.0, 1.0])


@dataclass(frozen=True)
class _Intervals:
    """The interval in which each row's true value lies, and the knots of h. All are on the scale of `warp`."""

    warp: Warp
    low: np.ndarray
    high: np.ndarray
    weights: np.ndarray
    knots: np.ndarray

    @classmethod
    def of(cls, y: np.ndarray, censoring: np.ndarray, weights: np.ndarray, warp: Warp) -> "_Intervals":
        return cls(warp, *_cells(y, censoring, warp), weights, _place_knots(warp.plain(y), censoring))

    def on_scale(self, warp: Warp) -> "_Intervals":
        """The same intervals, so that the likelihoods on the two scales can be compared."""

        def convert(z: np.ndarray) -> np.ndarray:
            return np.where(np.isfinite(z), warp.plain(self.warp.unrounded(z)), z)

        return _Intervals(warp, convert(self.low), convert(self.high), self.weights, convert(self.knots))

    def bases(self) -> tuple[np.ndarray, np.ndarray]:
        """The matrices that give h at each interval's two ends from h at the knots. An infinite end counts as 0."""
        low, high = (linear_basis(np.where(np.isfinite(end), end, 0), self.knots) for end in (self.low, self.high))
        return low, high

    def loss(self, link: Link, low_scores: np.ndarray, high_scores: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        """The negative log-likelihood, its derivatives by the `low_scores`, and minus those by the `high_scores`."""
        low_scores = np.where(np.isfinite(self.low), low_scores, -MAX_SCORE).clip(-MAX_SCORE, MAX_SCORE)
        high_scores = np.where(np.isfinite(self.high), high_scores, MAX_SCORE).clip(-MAX_SCORE, MAX_SCORE)
        probabilities = (link.cdf(high_scores) - link.cdf(low_scores)).clip(1e-14)
        by_low = self.weights * link.density(low_scores) / probabilities
        by_high = self.weights * link.density(high_scores) / probabilities
        return -self.weights @ np.log(probabilities), by_low, by_high


def _fit_best_link(
    labels: _Intervals, x: np.ndarray, design: ProductDesign, start: TransformationModel | None = None
) -> TransformationModel:
    fits = {name: _fit(labels, x, design, link, start) for name, link in LINKS.items()}
    losses = {name: fit.loss for name, fit in fits.items()}
    losses["normal"] -= PREFERENCE_FOR_USUAL
    return fits[min(losses, key=lambda name: losses[name])]


def _add_products(labels: _Intervals, x: np.ndarray, model: TransformationModel) -> TransformationModel:
    """Add one product after another to η, for as long as the labels plainly ask for one."""
    for _ in range(MAX_PRODUCTS):
        gradients = _gradients(labels, x, model)
        curvatures = ((_gradients(labels, x, model, DIFFERENCE_STEP) - gradients) / DIFFERENCE_STEP).clip(0)
        design = model.design.with_next_product(x, gradients, curvatures, _penalties(model.design, x.shape[1]))
        if design is None:
            break
        model = _fit(labels, x, design, model.link, start=model)
    return model


def _gradients(labels: _Intervals, x: np.ndarray, model: TransformationModel, shift: float = 0.0) -> np.ndarray:
    """The derivative of each row's loss by its η, if that were higher by `shift`."""
    centres = model.design.products(x, model.coefficients) + shift
    low_scores, high_scores = (basis @ model.heights - centres for basis in labels.bases())
    _, by_low, by_high = labels.loss(model.link, low_scores, high_scores)
    return by_high - by_low


def _penalties(design: ProductDesign, inputs: int) -> np.ndarray:
    counts = [inputs, len(design.splines.sources), 1, len(design.terms)]
    return np.repeat([LINEAR_PENALTY, SPLINE_PENALTY, INTERCEPT_PENALTY, LINEAR_PENALTY], counts)


def _fit(
    labels: _Intervals, x: np.ndarray, design: ProductDesign, link: Link, start: TransformationModel | None = None
) -> TransformationModel:
    """Maximise the penalised likelihood of the intervals. The parameters are h's log slopes, and η's coefficients."""
    from scipy.optimize import minimize

    matrix = design(x)
    knots = labels.knots
    segments = len(knots) - 1
    penalties = _penalties(design, x.shape[1])
    # `rises @ slopes` is h at the knots. It is 0 at the middle one, and the knots' range is the unit of the slopes.
    lengths = np.diff(knots) / np.ptp(knots)
    rises = np.tril(np.ones((segments + 1, segments)), -1) * lengths
    rises -= rises[segments // 2]
    low_basis, high_basis = (basis @ rises for basis in labels.bases())

    def objective(values: np.ndarray) -> tuple[float, np.ndarray]:
        log_slopes = values[:segments]
        coefficients = values[segments:]
        slopes = np.exp(log_slopes)
        centres = matrix @ coefficients
        loss, by_low, by_high = labels.loss(link, low_basis @ slopes - centres, high_basis @ slopes - centres)
        bends = np.diff(log_slopes)
        loss += ROUGHNESS_PENALTY * bends @ bends / 2 + penalties @ coefficients**2 / 2

        by_slope = slopes * (by_low @ low_basis - by_high @ high_basis)
        by_slope -= ROUGHNESS_PENALTY * np.diff(bends, prepend=0, append=0)
        by_coefficient = (by_high - by_low) @ matrix + penalties * coefficients
        return loss / len(x), np.concatenate([by_slope, by_coefficient]) / len(x)

    values = np.zeros(segments + matrix.shape[1])
    if start is None:
        values[:segments] = np.log(3)  # h starts as a straight line that rises by 3 over the labels
    else:
        values[:segments] = np.log(np.diff(start.heights) / lengths)
        values[segments : segments + len(start.coefficients)] = start.coefficients
    bounds = [(-12.0, 12.0)] * segments + [(None, None)] * matrix.shape[1]
    result = minimize(objective, values, jac=True, bounds=bounds, options={"maxiter": 300, "ftol": 1e-9})
    heights = rises @ np.exp(result.x[:segments])
    loss = float(result.fun) * len(x)
    return TransformationModel(labels.warp, link, knots, heights, design, result.x[segments:], loss)
