"""A mixture model that tells true labels from typos, such as a misplaced decimal point or a wrong unit.

A label y is transformed to z on an asinh scale. Its residual is (z - m) / s, where the quantile head gives the
row's median m and scale s. The density of a label is a weighted sum of three kinds of component:

  true     The residual follows a mixture of half Student t's on each side, which fits any tail that thins smoothly.
  swapped  The label is unrelated to its row, as if it were another's. It follows the labels' marginal density.
  typo     y / f is a true label, for a factor f such as 10 or -1. Each factor makes a separate bump of residuals.

The weights are fitted by expectation-maximisation. A table is taken to have typos only if it shows such bumps.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import betaln, ndtr

from paris_lightning.basics.warp import Warp
from paris_lightning.uncertainty.noise import Noise

DECIMAL_FACTORS = (10.0, 100.0, 1000.0, 0.1, 0.01, 0.001, -1.0)
"""The factors of a misplaced decimal point and of a flipped sign. The mixture always has a component for each."""
FACTOR_GRID = np.geomspace(1.25, 5000, 240)
"""These and their inverses are searched for one more factor that many labels share, such as a wrong unit."""
SAME_FACTOR_TOLERANCE = 0.2
"""Two factors count as the same if their logarithms differ by no more than this."""
T_COMPONENTS = ((0.4, 30.0), (0.9, 30.0), (1.5, 8.0), (1.5, 3.0), (4.0, 3.0))
"""The scale and the degrees of freedom of each Student t in the mixture of true residuals."""
MIN_LIKELIHOOD_GAIN = 12.0
"""The nats by which typos must raise the log-likelihood. Twenty-one real tables without typos gained under 4."""
SUSPECT_LIKELIHOOD_GAIN = 6.0
"""From this gain on, typos are likely enough to weigh labels by, though not to delete any."""
PSEUDO_COUNT = 0.02
"""Each component is credited with this many rows, so that one which the table lacks stays possible."""
MAX_SWAP_SHARE = 0.04
MAX_FACTOR_SHARE = 0.15
"""If more of the rows than this share one factor, they are a population of their own and not typos."""
MIN_CHANGE = 0.4
"""A change of less than about this many standard deviations of the labels is too small to be called a typo."""
MIN_REPEATS = 8
MIN_REPEAT_SHARE = 0.006
"""A value is no typo if at least `MIN_REPEATS` rows, and this share of the rows, have it."""
UNIFORM_WIDTH = 16.0
"""The width, in z, of the uniform density of a label that is an arbitrary value."""
BANDWIDTH = 0.15
"""The largest half-width, in z, of the box kernel that estimates the labels' marginal density."""
MAX_ROWS = 10_000
"""The mixture is fitted on an evenly spaced sample of at most this many rows."""
EM_ITERATIONS = 100
START_T_SHARE = 0.1
START_DECIMAL_SHARE = 0.003
START_FURTHER_SHARE = 0.01
"""The weights from which the iterations start: of each half-t, of each decimal factor, and of the further factor."""
FAR_RESIDUAL = 3
MAX_FAR_ROWS = 500
"""A further factor is sought among at most this many labels, whose residuals are above `FAR_RESIDUAL`."""
MIN_EXPLAINED_ROWS = 3
INNER_RANGE = 1.8
"""The distance between a standard normal's 18th and 82nd percentiles, which are the outer two of the `quantiles`."""
NORMAL_MEAN_ABSOLUTE = 0.8
"""The mean absolute value of a standard normal."""
TINY = 1e-300
"""It is added to a density, or to a divisor, that may be 0."""


def _half_t_densities(residuals: np.ndarray) -> np.ndarray:
    """The density of each of the `T_COMPONENTS`, folded onto one side, with shape (components, residuals)."""
    scales, freedoms = np.array(T_COMPONENTS).T[:, :, None]
    kernel = (1 + (residuals / scales) ** 2 / freedoms) ** (-(freedoms + 1) / 2)
    normaliser = scales * np.sqrt(freedoms) * np.exp(betaln(freedoms / 2, 0.5))
    return 2 * kernel / normaliser


_GRID = np.linspace(0, 12, 1200)
"""The densities are tabulated at the residuals sinh(`_GRID`), and interpolated."""
_SIGNED_GRID = np.concatenate([-_GRID[:0:-1], _GRID])
_HALF_DENSITIES = _half_t_densities(np.sinh(_GRID))


def _winsorised_sd(values: np.ndarray) -> float:
    """The standard deviation, after 4% of the values at each end are clipped."""
    low, high = np.quantile(values, [0.04, 0.96])
    return float(values.clip(low, high).std())


@dataclass(frozen=True)
class Posterior:
    """What the mixture says of each label. Every array has shape (rows,)."""

    residuals: np.ndarray
    """Standardised: in units of the row's own scale."""
    factor_log_odds: np.ndarray
    """The log-odds that the label is off by one of the factors, against being true or swapped."""
    arbitrary_log_odds: np.ndarray
    """The log-odds that it is an arbitrary value, against being true or swapped."""
    swap_log_odds: np.ndarray
    """The log-odds that it belongs to another row, against being true."""
    factors: np.ndarray
    """The likeliest factor."""
    repeated: np.ndarray
    """Whether so many rows have this very value that it is no typo."""

    @property
    def typo_log_odds(self) -> np.ndarray:
        """The log-odds that it is off by a factor or arbitrary, against being true or swapped."""
        return np.logaddexp(self.factor_log_odds, self.arbitrary_log_odds)


@dataclass(frozen=True)
class TypoMixture:
    """The mixture of this module's docstring, fitted to one table."""

    warp: Warp
    """The transform from a label y to z."""
    noise: Noise
    """Corrects the scale that the quantile head gives each row."""
    labels: np.ndarray
    """A sorted sample of the labels."""
    repeated_values: np.ndarray
    step: float
    """The resolution to which the labels are rounded."""
    t_shares: np.ndarray
    """The weight of each half-t, with shape (2, components): negative residuals first, then positive ones."""
    swap_share: float = MAX_SWAP_SHARE / 4
    factors: tuple[float, ...] = ()
    shares: tuple[float, ...] = ()
    """The weight of each factor's component."""
    gain: float = 0.0
    """How much the factors' components raise the log-likelihood, in nats."""
    with_typos: "TypoMixture | None" = None
    """If typos are likely but not shown, the mixture that has them."""

    @property
    def has_typos(self) -> bool:
        return self.gain > MIN_LIKELIHOOD_GAIN

    @property
    def robust_sd(self) -> float:
        return _winsorised_sd(self.labels)

    @classmethod
    def fit(cls, y: np.ndarray, quantiles: np.ndarray, warp: Warp) -> "TypoMixture":
        """Fit to the labels `y` (rows,), given their three out-of-fold `quantiles` (rows, 3) from `Expectation`.

        Errors may grow with the label or not, so a transform is tried for each case. Under both, the mixture is fitted
        with and without typos, and the likelihood ratio of the best two decides whether the table has any.
        """
        values, counts = np.unique(y, return_counts=True)
        repeated = values[counts >= max(MIN_REPEATS, MIN_REPEAT_SHARE * len(y))]
        stride = len(y) // MAX_ROWS + 1
        y = y[::stride]
        quantiles = quantiles[::stride]
        distances = np.abs(y - np.median(y))
        about_median = Warp(float(np.median(y)), 1.5 * float(np.median(distances[distances > 0])))
        null_fits = []
        typo_fits = []
        for transform in (Warp(warp.centre, warp.scale), about_median):
            start = cls(
                warp=transform,
                noise=Noise([], [0.0], [0.0]),
                labels=np.sort(y),
                repeated_values=repeated,
                step=warp.step,
                t_shares=np.full((2, len(T_COMPONENTS)), START_T_SHARE),
            )
            start = start._fit_noise(y, quantiles)
            null_fits.append(start._fit_shares(y, quantiles))
            typo_fits.append(start._with_decimal_factors(START_DECIMAL_SHARE)._fit_shares(y, quantiles))
        null_likelihood, null = max(null_fits, key=lambda fit: fit[0])
        likelihood, mixture = max(typo_fits, key=lambda fit: fit[0])

        extended_likelihood = -np.inf
        if factor := mixture._find_further_factor(y, quantiles):
            shares = (*mixture.shares, START_FURTHER_SHARE)
            extended = replace(mixture, factors=(*DECIMAL_FACTORS, factor), shares=shares)
            extended_likelihood, extended = extended._fit_shares(y, quantiles)
            if extended_likelihood > likelihood + MIN_LIKELIHOOD_GAIN:
                likelihood = extended_likelihood
                mixture = extended
        gain = likelihood - null_likelihood
        if gain > MIN_LIKELIHOOD_GAIN:
            return replace(mixture, gain=gain)
        # The further factor was searched for, so with it the gain must be larger even to raise a suspicion.
        extended_gain = extended_likelihood - null_likelihood
        likely = gain > SUSPECT_LIKELIHOOD_GAIN or extended_gain > MIN_LIKELIHOOD_GAIN
        null = null._with_decimal_factors(PSEUDO_COUNT / len(y))
        return replace(null, gain=gain, with_typos=mixture if likely else None)

    def _with_decimal_factors(self, share: float) -> "TypoMixture":
        """A copy in which each decimal factor has the weight `share`."""
        return replace(self, factors=DECIMAL_FACTORS, shares=(share,) * len(DECIMAL_FACTORS))

    def weighing_log_odds(self, y: np.ndarray, quantiles: np.ndarray) -> np.ndarray:
        """The log-odds by which a label that stays is weighed. They are -inf in a table with no sign of typos.

        The true component has a heavier tail than any Pareto's, so that no true label is deleted. A tail with a
        finite mean thins faster, by at least a label's ratio to its median, so the odds are raised by that ratio.
        """
        mixture = self if self.has_typos else self.with_typos
        if mixture is None:
            return np.full(len(y), -np.inf)
        posterior = mixture.posterior(y, quantiles)
        log_ratios = np.abs(mixture.warp(y) - mixture.warp(quantiles[:, 1]))
        return np.logaddexp(posterior.typo_log_odds, posterior.swap_log_odds) + (log_ratios - 1).clip(0)

    def posterior(self, y: np.ndarray, quantiles: np.ndarray) -> Posterior:
        """Weigh the explanations of each label in `y` (rows,), given its `quantiles` (rows, 3)."""
        locations, scales = self._location_and_scale(quantiles)
        repeated = np.isin(y, self.repeated_values)
        true = self._true_density(y, locations, scales) + TINY
        mistyped = self._typo_densities(y, locations, scales, self.factors) * np.array(self.shares)[:, None]
        swap_prior = max(self.swap_share, sum(self.shares[: len(DECIMAL_FACTORS)]))
        swapped = swap_prior * self._swap_density(y, locations, scales)
        arbitrary_prior = sum(self.shares) / 20 if self.has_typos else self.shares[0]
        arbitrary = np.where(repeated, 0.0, arbitrary_prior / UNIFORM_WIDTH)
        return Posterior(
            residuals=(self.warp(y) - locations) / scales,
            factor_log_odds=np.log(mistyped.sum(0) / (true + swapped) + TINY),
            arbitrary_log_odds=np.log(arbitrary / (true + swapped) + TINY),
            swap_log_odds=np.log(swapped / true + TINY),
            factors=np.array(self.factors)[mistyped.argmax(0)],
            repeated=repeated,
        )

    def _head_location_and_scale(self, quantiles: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each row's median and scale in z by the quantile head alone, and half the log of that scale for `noise`."""
        low, locations, high = self.warp(quantiles).T
        finest = self.warp(quantiles[:, 1] + self.step / 3) - locations  # no error is known more finely than the labels
        scales = np.maximum((high - low) / INNER_RANGE, finest) + 1e-9
        return locations, scales, np.log(scales)[:, None] / 2

    def _jitter(self, y: np.ndarray) -> np.ndarray:
        """Add seeded uniform noise to the labels, which undoes their rounding."""
        return y + self.step * np.random.default_rng(0).uniform(-0.5, 0.5, len(y))

    def _fit_noise(self, y: np.ndarray, quantiles: np.ndarray) -> "TypoMixture":
        """Fit `noise` to the winsorised absolute residuals, so that standardised ones have a deviation of about 1."""
        locations, scales, log_scales = self._head_location_and_scale(quantiles)
        residuals = np.abs(self.warp(self._jitter(y)) - locations) / scales
        residuals = residuals.clip(max=np.quantile(residuals, 0.93)) + 1e-9
        noise = Noise.fit(log_scales, locations, residuals / residuals.mean())[0]
        *slopes, intercept = noise.coefficients
        intercept += np.log(residuals.mean() / NORMAL_MEAN_ABSOLUTE)
        return replace(self, noise=replace(noise, coefficients=[*slopes, intercept]))

    def _location_and_scale(self, quantiles: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each row's median and corrected scale, in z."""
        locations, scales, logs = self._head_location_and_scale(quantiles)
        return locations, scales * self.noise(logs, locations)

    def _true_density(self, y: np.ndarray, locations: np.ndarray, scales: np.ndarray) -> np.ndarray:
        """The density of z if the label is true, with shape (rows,)."""
        residuals = (self.warp(y) - locations) / scales
        negative, positive = self.t_shares @ _HALF_DENSITIES
        tabulated = np.concatenate([negative[:0:-1], positive])
        return np.interp(np.arcsinh(residuals), _SIGNED_GRID, tabulated) / scales

    def _typo_densities(
        self, y: np.ndarray, locations: np.ndarray, scales: np.ndarray, factors: np.ndarray | tuple
    ) -> np.ndarray:
        """The density of z if the label is a true one times each factor, with shape (factors, rows).

        It is damped where y / factor would itself be far off, or where the factor changes little. It is 0 for a
        repeated value.
        """
        factors = np.array(factors).reshape(-1, 1)
        true = y / factors
        jacobian = self._jacobian(true) / self._jacobian(y) / np.abs(factors)
        true_residuals = (self.warp(true) - locations) / scales
        plausibility = np.exp(-((true_residuals / 8) ** 2))
        materiality = self._materiality(y - true, uncertainty=0.0)
        densities = self._true_density(true, locations, scales) * jacobian * plausibility * materiality
        return densities * ~np.isin(y, self.repeated_values)

    def _swap_density(self, y: np.ndarray, locations: np.ndarray, scales: np.ndarray) -> np.ndarray:
        """The marginal density of z among the other labels, damped where the label is near its expectation."""
        z = self.warp(y)
        known = self.warp(self.labels)
        expected = self.warp.unrounded(locations)
        width = BANDWIDTH * min(1.0, 2 * _winsorised_sd(known))
        if width == 0:
            width = BANDWIDTH
        in_window = np.searchsorted(known, z + width) - np.searchsorted(known, z - width)
        others_in_window = (in_window - 1).clip(0)
        marginal = others_in_window / (2 * width * len(known))
        return marginal * self._materiality(y - expected, uncertainty=scales / self._jacobian(expected))

    def _jacobian(self, y: np.ndarray) -> np.ndarray:
        """The derivative dz/dy of the transform."""
        return 1 / np.hypot(self.warp.scale, y - self.warp.centre)

    def _materiality(self, change: np.ndarray, uncertainty: np.ndarray | float) -> np.ndarray:
        """A smooth step from 0 to 1 where `change` passes `MIN_CHANGE` deviations. `uncertainty` widens the step."""
        robust_sd = self.robust_sd
        excess = np.abs(change) - MIN_CHANGE * robust_sd
        width = np.hypot(uncertainty, 0.1 * robust_sd) + TINY
        return ndtr(excess / width)

    def _component_densities(self, y: np.ndarray, quantiles: np.ndarray) -> np.ndarray:
        """The density of z under each component, with shape (components, rows).

        The order is: the negative half-t's, the positive ones, the swap, and the factors.
        """
        locations, scales = self._location_and_scale(quantiles)
        residuals = self.warp(self._jitter(y)) - locations
        on_grid = np.arcsinh(np.abs(residuals) / scales)
        halves = np.array([np.interp(on_grid, _GRID, density) for density in _HALF_DENSITIES]) / scales
        negative = halves * (residuals < 0)
        positive = halves * (residuals >= 0)
        swapped = self._swap_density(y, locations, scales)
        mistyped = self._typo_densities(y, locations, scales, self.factors)
        return np.vstack([negative, positive, swapped, mistyped]) + TINY

    def _fit_shares(self, y: np.ndarray, quantiles: np.ndarray) -> tuple[float, "TypoMixture"]:
        """Fit the weights by expectation-maximisation. Return the labels' log-likelihood and the fitted mixture."""
        densities = self._component_densities(y, quantiles)
        t_count = self.t_shares.size
        shares = np.array([*self.t_shares.ravel(), self.swap_share, *self.shares])
        max_shares = np.full(len(densities), MAX_FACTOR_SHARE)
        max_shares[:t_count] = 1
        max_shares[t_count] = MAX_SWAP_SHARE
        for _ in range(EM_ITERATIONS):
            mixed = shares @ densities
            expected_counts = shares * (densities @ (1 / mixed))
            shares = np.minimum((expected_counts + PSEUDO_COUNT) / len(y), max_shares)
            shares /= shares.sum()
        log_likelihood = float(np.log(shares @ densities * self._jacobian(y)).sum())
        t_shares = shares[:t_count].reshape(2, -1)
        swap_share, *factor_shares = shares[t_count:]
        return log_likelihood, replace(self, t_shares=t_shares, swap_share=swap_share, shares=tuple(factor_shares))

    def _find_further_factor(self, y: np.ndarray, quantiles: np.ndarray) -> float | None:
        """Find the factor that best explains the labels that lie far from their expectation.

        Return None if it explains too few of them, is not positive, or is one of the decimal factors.
        """
        locations, scales = self._location_and_scale(quantiles)
        residuals = np.abs(self.warp(y) - locations) / scales
        far_count = min((residuals > FAR_RESIDUAL).sum(), MAX_FAR_ROWS)
        far = np.argsort(-residuals)[:far_count]
        y = y[far]
        locations = locations[far]
        scales = scales[far]

        current = self._true_density(y, locations, scales) + self.swap_share * self._swap_density(y, locations, scales)
        current += TINY
        current += self.shares @ self._typo_densities(y, locations, scales, self.factors)
        candidates = np.concatenate([FACTOR_GRID, 1 / FACTOR_GRID])
        prior = far_count / len(residuals) / 2  # as if half of the far labels had the factor
        odds = self._typo_densities(y, locations, scales, candidates) / current * prior
        best = np.log1p(odds).sum(1).argmax()
        explained = odds[best] > 1
        if explained.sum() < MIN_EXPLAINED_ROWS:
            return None

        expected = self.warp.unrounded(locations[explained])
        factor = float(np.median(y[explained] / (expected + TINY)))
        if factor <= 0:
            return None
        distances_to_decimal = np.abs(np.log(factor / np.abs(DECIMAL_FACTORS)))
        return factor if distances_to_decimal.min() > SAME_FACTOR_TOLERANCE else None
