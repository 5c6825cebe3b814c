"""A mixture model that tells true labels from slips, such as a misplaced decimal point or a wrong unit.

A label y is transformed to z on an asinh scale. Its residual is (z - m) / s, where the quantile head gives the
row's median m and scale s. The density of a label is a weighted sum of three kinds of component:

  true     The residual follows a mixture of half Student t's on each side, which fits any tail that thins smoothly.
  swapped  The label is unrelated to its row, as if it were another's. It follows the labels' marginal density.
  slipped  y / f is a true label, for a factor f such as 10 or -1. Each factor makes a separate bump of residuals.

The weights are fitted by expectation-maximisation. A table is taken to have slips only if it shows such bumps.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import betaln, ndtr

from paris_lightning.basics.warp import Warp
from paris_lightning.uncertainty.noise import Noise

DECIMAL_FACTORS = (10.0, 100.0, 1000.0, 0.1, 0.01, 0.001, -1.0)
"""The factors of a slipped decimal point and of a flipped sign. The mixture always has a component for each."""
FACTOR_GRID = np.geomspace(1.25, 5000, 240)
"""These and their inverses are searched for one more factor that many labels share, such as a wrong unit."""
SAME_FACTOR_TOLERANCE = 0.2
"""Two factors count as the same if their logarithms differ by no more than this."""
T_COMPONENTS = ((0.4, 30.0), (0.9, 30.0), (1.5, 8.0), (1.5, 3.0), (4.0, 3.0))
"""The scale and the degrees of freedom of each Student t in the mixture of true residuals."""
MIN_LIKELIHOOD_GAIN = 12.0
"""The nats by which slips must raise the log-likelihood. Twenty-one real tables without slips gained under 4."""
SUSPECT_LIKELIHOOD_GAIN = 6.0
"""From this gain on, slips are likely enough to weigh labels by, though not to delete any."""
PSEUDO_COUNT = 0.02
"""Each component is credited with this many rows, so that one which the table lacks stays possible."""
MAX_SWAP_SHARE = 0.04
MAX_FACTOR_SHARE = 0.15
"""If more of the rows than this share one factor, they are a population of their own and not slips."""
MIN_CHANGE = 0.4
"""A change of less than about this many standard deviations of the labels is too small to be called a slip."""
MIN_REPEATS, MIN_REPEAT_SHARE = 8, 0.006
"""A value is no typo if at least this many rows, and this share of the rows, have it."""
UNIFORM_WIDTH = 16.0
"""The width, in z, of the uniform density of a label that is an arbitrary value."""
BANDWIDTH = 0.15
"""The largest half-width, in z, of the box kernel that estimates the labels' marginal density."""
MAX_ROWS = 10_000
"""The mixture is fitted on an evenly spaced sample of at most this many rows."""
EM_ITERATIONS = 100

_SCALES, _FREEDOMS = np.array(T_COMPONENTS).T[:, :, None]
_GRID = np.linspace(0, 12, 1200)
_HALF_DENSITIES = (
    2
    * (1 + (np.sinh(_GRID) / _SCALES) ** 2 / _FREEDOMS) ** (-(_FREEDOMS + 1) / 2)
    / (_SCALES * np.sqrt(_FREEDOMS) * np.exp(betaln(_FREEDOMS / 2, 0.5)))
)
"""The density of each half-t component at the residuals sinh(`_GRID`), with shape (components, grid)."""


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


@dataclass(frozen=True)
class SlipMixture:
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
    with_slips: "SlipMixture | None" = None
    """If slips are likely but not shown, the mixture that has them."""

    @property
    def has_slips(self) -> bool:
        return self.gain > MIN_LIKELIHOOD_GAIN

    @property
    def robust_sd(self) -> float:
        """The standard deviation of the labels, winsorised by 4% at each end."""
        return float(self.labels.clip(*np.quantile(self.labels, [0.04, 0.96])).std())

    @classmethod
    def fit(cls, y: np.ndarray, quantiles: np.ndarray, warp: Warp) -> "SlipMixture":
        """Fit to the labels `y` (rows,), given their three out-of-fold `quantiles` (rows, 3) from `Expectation`.

        Errors may grow with the label or not, so a transform is tried for each case. Under both, the mixture is fitted
        with and without slips, and the likelihood ratio of the best two decides whether the table has any.
        """
        values, counts = np.unique(y, return_counts=True)
        repeated = values[counts >= max(MIN_REPEATS, MIN_REPEAT_SHARE * len(y))]
        stride = len(y) // MAX_ROWS + 1
        y = y[::stride]
        quantiles = quantiles[::stride]
        distances = np.abs(y - np.median(y))
        about_median = Warp(float(np.median(y)), 1.5 * float(np.median(distances[distances > 0])))
        null_fits = []
        slip_fits = []
        for transform in (Warp(warp.centre, warp.scale), about_median):
            t_shares = np.full((2, len(T_COMPONENTS)), 0.1)
            start = cls(transform, Noise([], [0.0], [0.0]), np.sort(y), repeated, warp.step, t_shares)
            start = start._fit_noise(y, quantiles)
            null_fits.append(start._fit_shares(y, quantiles))
            start = replace(start, factors=DECIMAL_FACTORS, shares=(0.003,) * len(DECIMAL_FACTORS))
            slip_fits.append(start._fit_shares(y, quantiles))
        null_likelihood, null = max(null_fits, key=lambda fit: fit[0])
        likelihood, mixture = max(slip_fits, key=lambda fit: fit[0])

        extended_likelihood = -np.inf
        if factor := mixture._further_factor(y, quantiles):
            extended = replace(mixture, factors=(*DECIMAL_FACTORS, factor), shares=(*mixture.shares, 0.01))
            extended_likelihood, extended = extended._fit_shares(y, quantiles)
            if extended_likelihood > likelihood + MIN_LIKELIHOOD_GAIN:
                likelihood = extended_likelihood
                mixture = extended
        gain = likelihood - null_likelihood
        if gain > MIN_LIKELIHOOD_GAIN:
            return replace(mixture, gain=gain)
        # The further factor was searched for, so with it the gain must be larger even to raise a suspicion.
        likely = gain > SUSPECT_LIKELIHOOD_GAIN or extended_likelihood - null_likelihood > MIN_LIKELIHOOD_GAIN
        shares = (PSEUDO_COUNT / len(y),) * len(DECIMAL_FACTORS)
        return replace(null, factors=DECIMAL_FACTORS, shares=shares, gain=gain, with_slips=mixture if likely else None)

    def weighing_log_odds(self, y: np.ndarray, quantiles: np.ndarray) -> np.ndarray:
        """The log-odds by which a label that stays is weighed. They are -inf in a table with no sign of slips.

        The true component has a heavier tail than any Pareto's, so that no true label is deleted. A tail with a
        finite mean thins faster, by at least a label's ratio to its median, so the odds are raised by that ratio.
        """
        mixture = self if self.has_slips else self.with_slips
        if mixture is None:
            return np.full(len(y), -np.inf)
        posterior = mixture.posterior(y, quantiles)
        slip = np.logaddexp(posterior.factor_log_odds, posterior.arbitrary_log_odds)
        log_ratios = np.abs(mixture.warp(y) - mixture.warp(quantiles[:, 1]))
        return np.logaddexp(slip, posterior.swap_log_odds) + (log_ratios - 1).clip(0)

    def posterior(self, y: np.ndarray, quantiles: np.ndarray) -> Posterior:
        """Weigh the explanations of each label in `y` (rows,), given its `quantiles` (rows, 3)."""
        locations, scales = self._location_and_scale(quantiles)
        repeated = np.isin(y, self.repeated_values)
        true = self._true_density(y, locations, scales) + 1e-300
        slipped = self._slip_densities(y, locations, scales, self.factors) * np.array(self.shares)[:, None]
        swap_prior = max(self.swap_share, sum(self.shares[: len(DECIMAL_FACTORS)]))
        swapped = swap_prior * self._swap_density(y, locations, scales)
        arbitrary_prior = sum(self.shares) / 20 if self.has_slips else self.shares[0]
        arbitrary = ~repeated * arbitrary_prior / UNIFORM_WIDTH
        return Posterior(
            residuals=(self.warp(y) - locations) / scales,
            factor_log_odds=np.log(slipped.sum(0) / (true + swapped) + 1e-300),
            arbitrary_log_odds=np.log(arbitrary / (true + swapped) + 1e-300),
            swap_log_odds=np.log(swapped / true + 1e-300),
            factors=np.array(self.factors)[slipped.argmax(0)],
            repeated=repeated,
        )

    def _head_location_and_scale(self, quantiles: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each row's median and scale in z by the quantile head alone, and half the log of that scale for `noise`."""
        low, locations, high = self.warp(quantiles).T
        finest = self.warp(quantiles[:, 1] + self.step / 3) - locations  # no error is known more finely than the labels
        scales = np.maximum((high - low) / 1.8, finest) + 1e-9
        return locations, scales, np.log(scales)[:, None] / 2

    def _fit_noise(self, y: np.ndarray, quantiles: np.ndarray) -> "SlipMixture":
        """Fit `noise` to the winsorised absolute residuals, so that standardised ones have a deviation of about 1.

        Uniform jitter undoes the labels' rounding. 0.8 is the mean absolute value of a standard normal.
        """
        locations, scales, log_scales = self._head_location_and_scale(quantiles)
        jitter = self.step * np.random.default_rng(0).uniform(-0.5, 0.5, len(y))
        residuals = np.abs(self.warp(y + jitter) - locations) / scales
        residuals = residuals.clip(max=np.quantile(residuals, 0.93)) + 1e-9
        noise = Noise.fit(log_scales, locations, residuals / residuals.mean())[0]
        level = noise.coefficients[-1] + np.log(residuals.mean() / 0.8)
        return replace(self, noise=replace(noise, coefficients=[*noise.coefficients[:-1], level]))

    def _location_and_scale(self, quantiles: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each row's median and corrected scale, in z."""
        locations, scales, logs = self._head_location_and_scale(quantiles)
        return locations, scales * self.noise(logs, locations)

    def _true_density(self, y: np.ndarray, locations: np.ndarray, scales: np.ndarray) -> np.ndarray:
        """The density of z if the label is true, with shape (rows,)."""
        residuals = self.warp(y) - locations
        (negative, positive) = self.t_shares @ _HALF_DENSITIES
        density = np.interp(
            np.arcsinh(residuals / scales), np.r_[-_GRID[:0:-1], _GRID], np.r_[negative[:0:-1], positive]
        )
        return density / scales

    def _slip_densities(
        self, y: np.ndarray, locations: np.ndarray, scales: np.ndarray, factors: np.ndarray | tuple
    ) -> np.ndarray:
        """The density of z if the label is a true one times each factor, with shape (factors, rows).

        It is damped where y / factor would itself be far off, or where the factor changes little. It is 0 for a
        repeated value.
        """
        factors = np.array(factors).reshape(-1, 1)
        true = y / factors
        jacobian = self._jacobian(true) / self._jacobian(y) / np.abs(factors)
        plausible = np.exp(-(((self.warp(true) - locations) / scales / 8) ** 2))
        return (
            self._true_density(true, locations, scales)
            * jacobian
            * plausible
            * self._is_material(y - true, 0.0)
            * ~np.isin(y, self.repeated_values)
        )

    def _swap_density(self, y: np.ndarray, locations: np.ndarray, scales: np.ndarray) -> np.ndarray:
        """The marginal density of z among the other labels, damped where the label is near its expectation."""
        z = self.warp(y)
        known = self.warp(self.labels)
        expected = self.warp.unrounded(locations)
        width = BANDWIDTH * min(1.0, 2 * known.clip(*np.quantile(known, [0.04, 0.96])).std()) or BANDWIDTH
        alike = (np.searchsorted(known, z + width) - np.searchsorted(known, z - width) - 1).clip(0)
        return alike / (2 * width * len(known)) * self._is_material(y - expected, scales / self._jacobian(expected))

    def _jacobian(self, y: np.ndarray) -> np.ndarray:
        """The derivative dz/dy of the transform."""
        return 1 / np.hypot(self.warp.scale, y - self.warp.centre)

    def _is_material(self, change: np.ndarray, uncertainty: np.ndarray | float) -> np.ndarray:
        """A smooth step from 0 to 1 where `change` passes `MIN_CHANGE` deviations. `uncertainty` widens the step."""
        robust_sd = self.robust_sd
        return ndtr((np.abs(change) - MIN_CHANGE * robust_sd) / (np.hypot(uncertainty, 0.1 * robust_sd) + 1e-300))

    def _fit_shares(self, y: np.ndarray, quantiles: np.ndarray) -> tuple[float, "SlipMixture"]:
        """Fit the weights by expectation-maximisation. Return the labels' log-likelihood and the fitted mixture."""
        locations, scales = self._location_and_scale(quantiles)
        jitter = self.step * np.random.default_rng(0).uniform(-0.5, 0.5, len(y))
        residuals = self.warp(y + jitter) - locations
        halves = np.array(
            [np.interp(np.arcsinh(np.abs(residuals) / scales), _GRID, density) for density in _HALF_DENSITIES]
        )
        halves /= scales
        true = [halves * (residuals < 0), halves * (residuals >= 0)]
        swapped = self._swap_density(y, locations, scales)
        densities = np.vstack([*true, swapped, self._slip_densities(y, locations, scales, self.factors)]) + 1e-300
        t_count = self.t_shares.size
        shares = np.r_[self.t_shares.ravel(), self.swap_share, self.shares]
        max_shares = np.full(len(densities), MAX_FACTOR_SHARE)
        max_shares[:t_count] = 1
        max_shares[t_count] = MAX_SWAP_SHARE
        for _ in range(EM_ITERATIONS):
            shares = np.minimum((shares * (densities @ (1 / (shares @ densities))) + PSEUDO_COUNT) / len(y), max_shares)
            shares /= shares.sum()
        fitted = replace(
            self, t_shares=shares[:t_count].reshape(2, -1), swap_share=shares[t_count], shares=(*shares[t_count + 1 :],)
        )
        return float(np.log(shares @ densities * self._jacobian(y)).sum()), fitted

    def _further_factor(self, y: np.ndarray, quantiles: np.ndarray) -> float | None:
        """Find the factor that best explains the labels with residuals above 3.

        Return None if it explains fewer than three of them, is not positive, or is one of the decimal factors.
        """
        locations, scales = self._location_and_scale(quantiles)
        residuals = np.abs(self.warp(y) - locations) / scales
        far = np.argsort(-residuals)[: min((residuals > 3).sum(), 500)]
        y = y[far]
        locations = locations[far]
        scales = scales[far]
        factors = np.r_[FACTOR_GRID, 1 / FACTOR_GRID]
        current_density = (
            self._true_density(y, locations, scales)
            + self.swap_share * self._swap_density(y, locations, scales)
            + 1e-300
        )
        current_density += self.shares @ self._slip_densities(y, locations, scales, self.factors)
        ratios = self._slip_densities(y, locations, scales, factors) / current_density * len(far) / len(residuals) / 2
        explained = ratios[np.log1p(ratios).sum(1).argmax()] > 1
        if explained.sum() < 3:
            return None
        factor = float(np.median(y[explained] / (self.warp.unrounded(locations[explained]) + 1e-300)))
        return (
            factor
            if factor > 0 and np.abs(np.log(factor / np.abs(DECIMAL_FACTORS))).min() > SAME_FACTOR_TOLERANCE
            else None
        )
