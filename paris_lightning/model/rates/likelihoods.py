"""The losses of a log rate. Each holds its rows' labels, and gives the loss and its derivatives by that log rate."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

AMOUNT_POWER = 1.5
"""The Tweedie power for amounts. Counts have 1."""
MAX_LOG_RATE = 15.0
"""Rates are in units of the average one, and are kept within this far of it on the logarithmic scale."""


@dataclass(frozen=True)
class Likelihood:
    y: np.ndarray
    exposure: np.ndarray
    """Scaled so that a log rate of 0 is the average."""
    weights: np.ndarray

    def __len__(self) -> int:
        return len(self.y)

    def __getitem__(self, rows: np.ndarray) -> Self:
        return replace(self, y=self.y[rows], exposure=self.exposure[rows], weights=self.weights[rows])

    def loss(self, log_rates: np.ndarray) -> float:
        """The negative log-likelihood, up to a constant."""
        raise NotImplementedError

    def derivatives(self, log_rates: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each row's first and second derivative."""
        raise NotImplementedError

    def normalise(self) -> Self:
        """With weights under which the squared score at the average rate equals the information, as for a Poisson.

        Penalties and leaf sizes then mean the same whatever the labels' unit and dispersion.
        """
        gradients, curvatures = self.derivatives(np.zeros(len(self)))
        return replace(self, weights=self.weights * curvatures.sum() / max(gradients @ gradients, 1e-300))


@dataclass(frozen=True)
class Tweedie(Likelihood):
    """The deviance of the rate, weighted by the exposure. A `power` of 1 is Poisson's."""

    power: float = 1.0

    def loss(self, log_rates: np.ndarray) -> float:
        log_rates = log_rates.clip(-MAX_LOG_RATE, MAX_LOG_RATE)
        power = self.power
        rewards = log_rates if power == 1 else np.expm1((1 - power) * log_rates) / (1 - power)
        costs = self.exposure * np.expm1((2 - power) * log_rates) / (2 - power)
        return self.weights @ (costs - self.y * rewards)

    def derivatives(self, log_rates: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        log_rates = log_rates.clip(-MAX_LOG_RATE, MAX_LOG_RATE)
        power = self.power
        expected = self.weights * self.exposure * np.exp((2 - power) * log_rates)
        observed = self.weights * self.y
        if power != 1:
            observed = observed * np.exp((1 - power) * log_rates)
        gradients = expected - observed
        curvatures = (2 - power) * expected + (power - 1) * observed
        return gradients, curvatures


@dataclass(frozen=True)
class AnyEvent(Likelihood):
    """Whether a Poisson process had any event: Bernoulli, with a complementary log-log link and an offset."""

    def loss(self, log_rates: np.ndarray) -> float:
        expected = self._expected(log_rates)
        events = np.flatnonzero(self.y > 0)
        expected[events] = -np.log(-np.expm1(-expected[events]))
        return self.weights @ expected

    def derivatives(self, log_rates: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        expected = self._expected(log_rates)
        events = np.flatnonzero(self.y > 0)
        ratio = expected[events] / np.expm1(expected[events])
        gradients = expected.copy()
        gradients[events] = -ratio
        curvatures = expected.copy()
        curvatures[events] = (ratio * (ratio + expected[events] - 1)).clip(0)
        return self.weights * gradients, self.weights * curvatures

    def _expected(self, log_rates: np.ndarray) -> np.ndarray:
        rates = np.exp(log_rates.clip(-MAX_LOG_RATE, MAX_LOG_RATE))
        return (self.exposure * rates).clip(1e-12, 50)


@dataclass(frozen=True)
class Normal(Likelihood):
    """The squared error, for labels that are no rates. Their mean takes the log rate's place, and has no exposure."""

    def loss(self, log_rates: np.ndarray) -> float:
        return self.weights @ (log_rates - self.y) ** 2 / 2

    def derivatives(self, log_rates: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return self.weights * (log_rates - self.y), self.weights


def best_level(likelihood: Likelihood, log_rates: np.ndarray) -> float:
    """The constant that, added to the log rates, minimises the loss."""
    from scipy.optimize import minimize_scalar

    limits = -MAX_LOG_RATE, MAX_LOG_RATE
    return float(minimize_scalar(lambda level: likelihood.loss(log_rates + level), bounds=limits).x)
