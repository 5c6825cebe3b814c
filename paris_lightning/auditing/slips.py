"""Judging each label against its out-of-fold expectation: is it likelier a true value, or a slip?

Labels are squashed by asinh. A true label's error, in units of the size that is usual for its row, follows a
Student's t with its own scale on each side. A slip is a true label times a factor, a label from another row,
a stand-in, or any value at all. How common each is, is fitted to the table, so a clean one raises few alarms.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import betaln, logsumexp, ndtr

from paris_lightning.evaluation.noise import Noise
from paris_lightning.models.scaling import markers

FACTORS = (10.0, 100.0, 1000.0, 0.1, 0.01, 0.001, -1.0)
KINDS = ("true", *FACTORS, "swap", "stand-in", "any")
SMALLEST = 0.4
"""A change of fewer standard deviations than about this is not worth calling a slip."""
FREEDOMS = (2.0, 3.0, 4.5, 8.0)
MOST_ROWS, WIDEST = 20_000, 8.0


@dataclass(frozen=True)
class Squash:
    """asinh around a centre, by a scale: as fitted, the median and the robust scale."""

    centre: float
    scale: float
    deviation: float
    """The standard deviation, with the far values drawn in."""

    @classmethod
    def fit(cls, y: np.ndarray) -> "Squash":
        y = y[~np.isin(y, markers(y))]
        low, d1, q1, median, q3, d9, high = np.quantile(y, [0.025, 0.1, 0.25, 0.5, 0.75, 0.9, 0.975])
        scale = max((q3 - q1) / 1.349, (d9 - d1) / 2.563) or np.abs(y - median).mean() or 1.0
        return cls(median, scale, np.clip(y.clip(low, high).std(), scale, 1.5 * scale))

    def from_zero(self, y: np.ndarray) -> list["Squash"]:
        """For labels that keep their sign, one that is nearly their logarithm: their errors may grow with them."""
        low, high = np.quantile(y, [0.03, 0.97])
        return [replace(self, centre=0.0, scale=np.quantile(np.abs(y[y != 0]), 0.03))] if low >= 0 or high <= 0 else []

    def __call__(self, y: np.ndarray) -> np.ndarray:
        return np.arcsinh((y - self.centre) / self.scale)

    def undone(self, z: np.ndarray) -> np.ndarray:
        return self.centre + self.scale * np.sinh(z)


@dataclass(frozen=True)
class Slips:
    squash: Squash
    noise: Noise
    size: float
    """Of the usual error, squashed."""
    labels: np.ndarray
    """A sample of them, squashed and sorted."""
    stand_ins: list[float]
    freedom: float = 4.0
    sides: tuple[float, float] = (1.0, 1.0)
    shares: tuple[float, ...] = (0.97, *[0.003] * (len(KINDS) - 1))

    @classmethod
    def fit(cls, squash: Squash, x: np.ndarray, y: np.ndarray, expected: np.ndarray) -> tuple["Slips", np.ndarray]:
        """`expected` is out of fold. Also each row's usual error, fitted without that row."""
        fits = [cls._fit_under(own, x, y, own(expected)) for own in (squash, *squash.from_zero(y))]
        return max(fits, key=lambda fit: fit[0])[1:]

    @classmethod
    def _fit_under(
        cls, squash: Squash, x: np.ndarray, y: np.ndarray, expected: np.ndarray
    ) -> tuple[float, "Slips", np.ndarray]:
        """The log-likelihood of the labels comes first."""
        some, distinct = slice(None, None, len(y) // MOST_ROWS + 1), np.unique(y)
        step = float(np.quantile(np.diff(distinct), 0.25)) if len(distinct) > 1 else 0.0
        blur = step * np.random.default_rng(0).uniform(
            -0.7, 0.7, len(y)
        )  # no error is known more finely than the labels
        blurred = expected + squash(y) - squash(y + blur)
        errors = np.abs(squash(y) - blurred)
        size = max(errors.clip(max=np.quantile(errors, 0.9)).mean(), 1e-4)
        noise, factors = Noise.fit(x, expected, errors / size)
        start, rows = (
            cls(squash, noise, size, np.sort(squash(y[some])), markers(y)),
            (y[some], blurred[some], size * factors[some]),
        )
        likelihood, slips = max(
            (replace(start, freedom=own)._settled(*rows) for own in FREEDOMS), key=lambda fit: fit[0]
        )
        return likelihood - np.log(squash.scale * np.cosh(squash(y[some]))).sum(), slips, size * factors

    def usual(self, x: np.ndarray, expected: np.ndarray) -> np.ndarray:
        return self.size * self.noise(x, self.squash(expected))

    def _settled(self, y: np.ndarray, expected: np.ndarray, usual: np.ndarray) -> tuple[float, "Slips"]:
        """The shares and the two scales by expectation-maximisation, and the log-likelihood that they reach."""
        slips, errors, rows = self, (self.squash(y) - expected) / usual, self._readings(y, expected, usual)
        for _ in range(20):
            joint = slips._densities(*rows)
            chances = joint / (total := joint.sum(0))
            low, high = slips.sides
            weights = (
                chances[0] * (slips.freedom + 1) / (slips.freedom + (errors / np.where(errors < 0, low, high)) ** 2)
            )
            roots = np.cbrt([(weights * errors**2)[side].sum() + 1e-3 for side in (errors < 0, errors >= 0)])
            low, high = roots * np.sqrt(roots.sum() / chances[0].sum())
            counts = chances.sum(1) + 0.05
            slips = replace(slips, sides=(low, high), shares=tuple(counts / counts.sum()))
        return float(np.log(total).sum()), slips

    def _readings(self, y: np.ndarray, expected: np.ndarray, usual: np.ndarray) -> tuple[np.ndarray, ...]:
        """Under each factor the true label's error and its weight; and the densities of the other slips."""
        squash, z = self.squash, self.squash(y)
        factors = np.array([1.0, *FACTORS])[:, None]
        true = squash(y / factors)
        weights = np.cosh(z) / np.cosh(true) / np.abs(factors) / usual
        # A t's tail is too heavy for an error that is both many times the usual one and many times the label.
        weights *= np.exp(-6 * (np.abs(true - expected) / np.maximum(2.5, 6 * usual) - 1).clip(0, 50))
        weights[1:] *= self._large(y - y / factors[1:], 0.0)
        width = 0.15
        near = (np.searchsorted(self.labels, z + width) - np.searchsorted(self.labels, z - width) - 1).clip(0)
        large = self._large(y - squash.undone(expected), usual * squash.scale * np.cosh(expected))
        others = [
            near / (2 * width * len(self.labels)) * large,
            10.0 * np.isin(y, self.stand_ins),
            large / (2 * WIDEST),
        ]
        return (true - expected) / usual, weights, np.array(others)

    def _large(self, change: np.ndarray, doubt: np.ndarray | float) -> np.ndarray:
        deviation = self.squash.deviation
        return ndtr((np.abs(change) - SMALLEST * deviation) / np.hypot(doubt, 0.1 * deviation))

    def _densities(self, errors: np.ndarray, weights: np.ndarray, others: np.ndarray) -> np.ndarray:
        (low, high), freedom = self.sides, self.freedom
        peak = 2 / (low + high) / np.sqrt(freedom) / np.exp(betaln(freedom / 2, 0.5))
        student = peak * (1 + (errors / np.where(errors < 0, low, high)) ** 2 / freedom) ** (-(freedom + 1) / 2)
        return np.vstack([student * weights, others]) * np.array(self.shares)[:, None] + 1e-300

    def log_odds(self, y: np.ndarray, expected: np.ndarray, usual: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Of a slip against a true label, and the position in `KINDS` of the likeliest slip."""
        logs = np.log(self._densities(*self._readings(y, self.squash(expected), usual)))
        return logsumexp(logs[1:], axis=0) - logs[0], logs[1:].argmax(0) + 1

    def is_far(self, y: np.ndarray, expected: np.ndarray, usual: np.ndarray) -> np.ndarray:
        """Whether the error is large, and many times the usual one."""
        return (np.abs(self.squash(y) - self.squash(expected)) > 5 * usual) & (
            np.abs(y - expected) > self.squash.deviation
        )
