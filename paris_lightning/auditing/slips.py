"""Evidence on a label: is it likelier a true value, or a slip?

A label's error is measured on an asinh scale, in units of its own row's spread. True errors follow a mixture of
`BELLS` on each side, which fits any tail that thins out smoothly; or they are a surprise, as likely as that label is
anywhere in the table. A slip by a factor makes a separate bump. Only a table with such bumps is taken to have slips.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import betaln, ndtr

from paris_lightning.uncertainty.noise import Noise
from paris_lightning.warp import Warp

DECIMAL = (10.0, 100.0, 1000.0, 0.1, 0.01, 0.001, -1.0)
"""A slipped decimal point, and a flipped sign."""
OTHER = np.geomspace(1.25, 5000, 240)
"""Where a further factor that many labels share is looked for, with the inverses."""
SAME = 0.2
"""Factors whose logarithms are this near are one."""
BELLS = ((0.4, 30.0), (0.9, 30.0), (1.5, 8.0), (1.5, 3.0), (4.0, 3.0))
"""The scale and the degrees of freedom of each Student t."""
CLEAR = 12.0
"""The nats by which slips must improve the table's likelihood. Twenty-one real tables without any gained under 4."""
UNSEEN = 0.02
"""A kind of slip that the table does not show counts as this many rows."""
MOST_SURPRISES, MOST_SHARED = 0.04, 0.15
"""The largest share of surprises; and of one factor, past which its rows are a population of their own."""
SMALLEST = 0.4
"""A change of fewer deviations than about this is not worth calling a slip."""
MANY_ROWS, MANY_SHARE = 8, 0.006
"""A value that so many rows have, by both measures, is no typo."""
WIDEST, KERNEL = 16.0, 0.15
"""In z: the range of any value at all, and how near two labels are alike."""
MOST_ROWS, ROUNDS = 10_000, 100

_SCALES, _FREEDOMS = np.array(BELLS).T[:, :, None]
_TABLE = np.linspace(0, 12, 1200)
_HALVES = (
    2
    * (1 + (np.sinh(_TABLE) / _SCALES) ** 2 / _FREEDOMS) ** (-(_FREEDOMS + 1) / 2)
    / (_SCALES * np.sqrt(_FREEDOMS) * np.exp(betaln(_FREEDOMS / 2, 0.5)))
)
"""Each bell's density on one side, at errors of sinh(`_TABLE`)."""


@dataclass(frozen=True)
class Reading:
    """What the mixture says of each label."""

    errors: np.ndarray
    """In units of the row's spread."""
    odds: np.ndarray
    """Log-odds, with a column each for the likeliest factor, for any value at all, and for a surprise."""
    factors: np.ndarray
    """That factor."""
    shared: np.ndarray


@dataclass(frozen=True)
class Slips:
    warp: Warp
    noise: Noise
    labels: np.ndarray
    """A sample, sorted."""
    shared: np.ndarray
    step: float
    bells: np.ndarray
    """Their shares: (below and above, `BELLS`)."""
    surprises: float = MOST_SURPRISES / 4
    factors: tuple[float, ...] = ()
    shares: tuple[float, ...] = ()
    """Of each factor."""
    gain: float = 0.0
    """Of the factors, in nats."""

    @property
    def shown(self) -> bool:
        return self.gain > CLEAR

    @property
    def deviation(self) -> float:
        return float(self.labels.clip(*np.quantile(self.labels, [0.04, 0.96])).std())

    @classmethod
    def fit(cls, y: np.ndarray, quantiles: np.ndarray, warp: Warp) -> "Slips":
        """`quantiles` are each row's inner three, out of fold. Errors grow with the label, or do not: it tries both."""
        values, counts = np.unique(y, return_counts=True)
        shared = values[counts >= max(MANY_ROWS, MANY_SHARE * len(y))]
        y, quantiles = (own[:: len(y) // MOST_ROWS + 1] for own in (y, quantiles))
        distances, fits = np.abs(y - np.median(y)), []
        for own in (
            Warp(warp.centre, warp.scale),
            Warp(float(np.median(y)), 1.5 * float(np.median(distances[distances > 0]))),
        ):
            blank = cls(own, Noise([], [0.0], [0.0]), np.sort(y), shared, warp.step, np.full((2, len(BELLS)), 0.1))
            plain = blank._with_noise(y, quantiles)
            slipped = replace(plain, factors=DECIMAL, shares=(0.003,) * len(DECIMAL))
            fits.append((plain._settled(y, quantiles), slipped._settled(y, quantiles)))
        (without, plain), (likelihood, slips) = (max(own, key=lambda fit: fit[0]) for own in zip(*fits, strict=True))
        if factor := slips._further_factor(y, quantiles):
            more = replace(slips, factors=(*DECIMAL, factor), shares=(*slips.shares, 0.01))._settled(y, quantiles)
            likelihood, slips = more if more[0] > likelihood + CLEAR else (likelihood, slips)
        if likelihood - without > CLEAR:
            return replace(slips, gain=likelihood - without)
        return replace(plain, factors=DECIMAL, shares=(UNSEEN / len(y),) * len(DECIMAL), gain=likelihood - without)

    def read(self, y: np.ndarray, quantiles: np.ndarray) -> Reading:
        centres, sizes = self._spread(quantiles)
        true, shared = self._true(y, centres, sizes) + 1e-300, np.isin(y, self.shared)
        slips = self._slipped(y, centres, sizes, self.factors) * np.array(self.shares)[:, None]
        surprise = max(self.surprises, sum(self.shares[: len(DECIMAL)])) * self._surprising(y, centres, sizes)
        anything = ~shared * (sum(self.shares) / 20 if self.shown else self.shares[0]) / WIDEST
        odds = np.log(
            np.array([slips.sum(0) / (true + surprise), anything / (true + surprise), surprise / true]) + 1e-300
        )
        return Reading((self.warp(y) - centres) / sizes, odds.T, np.array(self.factors)[slips.argmax(0)], shared)

    def _telling(self, quantiles: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each row's median, the head's own spread, and its logarithm as an input of the `noise`."""
        low, centres, high = self.warp(quantiles).T
        finest = self.warp(quantiles[:, 1] + self.step / 3) - centres  # no error is known more finely than the labels
        sizes = np.maximum((high - low) / 1.8, finest) + 1e-9
        return centres, sizes, np.log(sizes)[:, None] / 2

    def _with_noise(self, y: np.ndarray, quantiles: np.ndarray) -> "Slips":
        centres, sizes, logs = self._telling(quantiles)
        blur = self.step * np.random.default_rng(0).uniform(-0.5, 0.5, len(y))
        errors = np.abs(self.warp(y + blur) - centres) / sizes
        errors = errors.clip(max=np.quantile(errors, 0.93)) + 1e-9
        noise = Noise.fit(logs, centres, errors / errors.mean())[0]
        level = noise.coefficients[-1] + np.log(errors.mean() / 0.8)
        return replace(self, noise=replace(noise, coefficients=[*noise.coefficients[:-1], level]))

    def _spread(self, quantiles: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        centres, sizes, logs = self._telling(quantiles)
        return centres, sizes * self.noise(logs, centres)

    def _true(self, y: np.ndarray, centres: np.ndarray, sizes: np.ndarray) -> np.ndarray:
        """The density of z."""
        errors, (low, high) = self.warp(y) - centres, self.bells @ _HALVES
        bells = np.interp(np.arcsinh(errors / sizes), np.r_[-_TABLE[:0:-1], _TABLE], np.r_[low[:0:-1], high])
        return bells / sizes

    def _slipped(
        self, y: np.ndarray, centres: np.ndarray, sizes: np.ndarray, factors: np.ndarray | tuple
    ) -> np.ndarray:
        """With shape (factors, rows). No slip comes of a label that would itself have been far off."""
        true = y / (factors := np.array(factors).reshape(-1, 1))
        slopes = self._slope(true) / self._slope(y) / np.abs(factors)
        near = np.exp(-(((self.warp(true) - centres) / sizes / 8) ** 2))
        return self._true(true, centres, sizes) * slopes * near * self._large(y - true, 0.0) * ~np.isin(y, self.shared)

    def _surprising(self, y: np.ndarray, centres: np.ndarray, sizes: np.ndarray) -> np.ndarray:
        z, known, expected = self.warp(y), self.warp(self.labels), self.warp.unrounded(centres)
        width = KERNEL * min(1.0, 2 * known.clip(*np.quantile(known, [0.04, 0.96])).std()) or KERNEL
        alike = (np.searchsorted(known, z + width) - np.searchsorted(known, z - width) - 1).clip(0)
        return alike / (2 * width * len(known)) * self._large(y - expected, sizes / self._slope(expected))

    def _slope(self, y: np.ndarray) -> np.ndarray:
        return 1 / np.hypot(self.warp.scale, y - self.warp.centre)

    def _large(self, change: np.ndarray, doubt: np.ndarray | float) -> np.ndarray:
        deviation = self.deviation
        return ndtr((np.abs(change) - SMALLEST * deviation) / (np.hypot(doubt, 0.1 * deviation) + 1e-300))

    def _settled(self, y: np.ndarray, quantiles: np.ndarray) -> tuple[float, "Slips"]:
        """The labels' log-likelihood, and the shares that reach it, by expectation-maximisation."""
        centres, sizes = self._spread(quantiles)
        blur = self.step * np.random.default_rng(0).uniform(-0.5, 0.5, len(y))
        errors = self.warp(y + blur) - centres
        halves = np.array([np.interp(np.arcsinh(np.abs(errors) / sizes), _TABLE, own) for own in _HALVES])
        halves /= sizes
        bells, surprise = [halves * (errors < 0), halves * (errors >= 0)], self._surprising(y, centres, sizes)
        densities = np.vstack([*bells, surprise, self._slipped(y, centres, sizes, self.factors)]) + 1e-300
        count = self.bells.size
        shares, most = np.r_[self.bells.ravel(), self.surprises, self.shares], np.full(len(densities), MOST_SHARED)
        most[:count], most[count] = 1, MOST_SURPRISES
        for _ in range(ROUNDS):
            shares = np.minimum((shares * (densities @ (1 / (shares @ densities))) + UNSEEN) / len(y), most)
            shares /= shares.sum()
        fitted = replace(
            self, bells=shares[:count].reshape(2, -1), surprises=shares[count], shares=(*shares[count + 1 :],)
        )
        return float(np.log(shares @ densities * self._slope(y)).sum()), fitted

    def _further_factor(self, y: np.ndarray, quantiles: np.ndarray) -> float | None:
        """The one that best explains the labels which are far from their expectation."""
        centres, sizes = self._spread(quantiles)
        errors = np.abs(self.warp(y) - centres) / sizes
        far = np.argsort(-errors)[: min((errors > 3).sum(), 500)]
        y, centres, sizes, factors = y[far], centres[far], sizes[far], np.r_[OTHER, 1 / OTHER]
        now = self._true(y, centres, sizes) + self.surprises * self._surprising(y, centres, sizes) + 1e-300
        now += self.shares @ self._slipped(y, centres, sizes, self.factors)
        ratios = self._slipped(y, centres, sizes, factors) / now * len(far) / len(errors) / 2
        members = ratios[np.log1p(ratios).sum(1).argmax()] > 1
        if members.sum() < 3:
            return None
        factor = float(np.median(y[members] / (self.warp.unrounded(centres[members]) + 1e-300)))
        return factor if factor > 0 and np.abs(np.log(factor / np.abs(DECIMAL))).min() > SAME else None
