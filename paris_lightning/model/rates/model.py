"""The fitted model of a rate, which gives each row a mean in proportion to its exposure, and a distribution."""

from dataclasses import dataclass

import numpy as np

from paris_lightning.basics.storable import storable
from paris_lightning.basics.warp import Warp
from paris_lightning.contracts import Predictor, Rows
from paris_lightning.distribution import Distribution
from paris_lightning.model.rates.counts import Counts, Dispersion
from paris_lightning.model.rates.hurdle import Severity
from paris_lightning.model.rates.likelihoods import AMOUNT_POWER, MAX_LOG_RATE
from paris_lightning.model.rates.regression import BoostedGlm

MIN_RELATIVE_RATE = 0.05


@storable
@dataclass(frozen=True)
class RateModel:
    """Each of its parts estimates a log rate, relative to the average. Two weighted sums of those are used."""

    predictor: Predictor
    """What the run's method learned of the labels divided by the exposure."""
    average: float
    """The training rows' total over their exposure."""
    regressions: list[BoostedGlm]
    mean_weights: np.ndarray
    """Of `columns`, for the mean's rate. The last column is 1."""
    frequency_weights: np.ndarray | None = None
    """Likewise for the rate of claims, if the labels are amounts."""
    severity: Severity | None = None
    dispersion: Dispersion | None = None
    """If the labels are counts."""
    min_relative_rate: float = MIN_RELATIVE_RATE
    """The predictor's rate is raised to this share of the average, so that it has a logarithm."""
    max_log_rate: float = MAX_LOG_RATE

    def __post_init__(self) -> None:
        shape = (2 + 2 * len(self.regressions),)
        if any(each is not None and each.shape != shape for each in (self.mean_weights, self.frequency_weights)):
            raise ValueError("there must be one weight for each column")

    def columns(self, rows: Rows) -> np.ndarray:
        """The parts' estimates: the predictor's, two from each regression, and then 1."""
        uses_predictor = self.mean_weights[0] or (self.frequency_weights is not None and self.frequency_weights[0])
        first = self.log_relative(self.predictor.predict(rows)[0]) if uses_predictor else np.zeros(len(rows))
        return np.column_stack([first, *(part.columns(rows.x) for part in self.regressions), np.ones(len(rows))])

    def log_relative(self, rates: np.ndarray) -> np.ndarray:
        """The logarithm of each rate over the average one."""
        return np.log(np.maximum(np.reshape(rates, -1) / self.average, self.min_relative_rate))

    @property
    def power(self) -> float:
        """Of the Tweedie deviance by which its mean is judged."""
        return 1.0 if self.dispersion else AMOUNT_POWER

    @property
    def warp(self) -> Warp:
        """The logarithm, for all but exposures of next to nothing."""
        return Warp(0.0, 1e-30 * self.average)

    def predict(self, rows: Rows) -> tuple[np.ndarray, None]:
        return self.rates(self.columns(rows)) * rows.row_exposure, None

    def distribution(self, rows: Rows) -> Distribution:
        return self.distribution_of(self.columns(rows), rows.row_exposure)

    def rates(self, columns: np.ndarray) -> np.ndarray:
        return self.average * np.exp((columns @ self.mean_weights).clip(-self.max_log_rate, self.max_log_rate))

    def frequencies(self, columns: np.ndarray, exposure: np.ndarray) -> np.ndarray:
        """The expected number of claims. With no model of it, every row that has an exposure has a claim."""
        if self.frequency_weights is None:
            return np.where(exposure > 0, 50.0, 0.0)  # with 50 expected, the chance of none is negligible
        return exposure * np.exp((columns @ self.frequency_weights).clip(-100, 100))

    def distribution_of(self, columns: np.ndarray, exposure: np.ndarray) -> Distribution:
        rates = self.rates(columns)
        if self.dispersion:
            return Counts(rates * exposure, self.dispersion.sizes(rates, exposure))
        assert self.severity is not None
        return self.severity(rates * exposure, self.frequencies(columns, exposure))
