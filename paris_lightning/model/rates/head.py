"""The head of a rate, which gives each row a mean in proportion to its exposure, and a distribution."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from paris_lightning.basics.storable import storable
from paris_lightning.basics.warp import Warp
from paris_lightning.contracts import Predictor, Rows
from paris_lightning.distribution import Distribution
from paris_lightning.model.answer import Answer
from paris_lightning.model.heads import Head
from paris_lightning.model.rates.counts import Dispersion
from paris_lightning.model.rates.hurdle import Severity
from paris_lightning.model.rates.likelihoods import AMOUNT_POWER, MAX_LOG_RATE
from paris_lightning.model.rates.regression import BoostedGlm
from paris_lightning.uncertainty.spliced import Spliced
from paris_lightning.uncertainty.tail import TailFit

MIN_RELATIVE_RATE = 0.05


@storable
@dataclass(frozen=True)
class RateHead(Head):
    """Each of its parts estimates a log rate, relative to the average. Two weighted sums of those are used."""

    average: float
    """The training rows' total over their exposure."""
    regressions: list[BoostedGlm]
    mean_weights: np.ndarray
    """Of `columns`, for the mean's rate. The last column is 1."""
    frequency_weights: np.ndarray | None = None
    """Likewise for the rate of claims, if the labels are amounts with zeros or counts with extra ones."""
    severity: Severity | None = None
    dispersion: Dispersion | None = None
    """If the labels are counts."""
    min_relative_rate: float = MIN_RELATIVE_RATE
    """The predictor's rate is raised to this share of the average, so that it has a logarithm."""
    max_log_rate: float = MAX_LOG_RATE

    bounds = (0.0, None)
    predicts_mean = True

    def __post_init__(self) -> None:
        shape = (2 + 2 * len(self.regressions),)
        if any(each is not None and each.shape != shape for each in (self.mean_weights, self.frequency_weights)):
            raise ValueError("there must be one weight for each column")

    def answer(self, rows: Rows, predictor: Predictor, with_distribution: bool) -> Answer:
        """`predictor` has learned the labels divided by the exposure."""
        columns = self.columns(rows, predictor)
        means = self.rates(columns) * rows.row_exposure
        if not with_distribution or not np.isfinite(means).all():
            return Answer(means, None, None)
        return Answer(means, None, self.distribution_of(columns, rows.row_exposure))

    def working_labels(self, rows: Rows, predictor: Predictor) -> Rows:
        """A GLM's working response: the log rate, plus the label's relative error. A label of 0 has no logarithm."""
        rates = self.rates(self.columns(rows, predictor))
        errors = self._relative_errors(rows, rates * rows.row_exposure)
        return replace(errors, y=self.warp.plain(rates) + errors.y)

    def residuals(self, rows: Rows, distribution: Distribution) -> Rows:
        return self._relative_errors(rows, distribution.mean())

    def winsorise(self, residuals: np.ndarray, share: float) -> np.ndarray:
        """None is drawn in: where claims are rare, the largest residuals are all the claims."""
        return residuals

    def _mix_distributions(
        self, own: Distribution, positions: np.ndarray, other: Distribution, weights: np.ndarray
    ) -> Distribution:
        """A row gets the average of the two means, and the shape of the distribution that weighs more."""
        own_means = own._take(positions).mean()
        other_means = other.mean()
        takes_other = weights >= 0.5
        mixed = Spliced.of(own, positions[takes_other], other._take(np.flatnonzero(takes_other)))
        wanted = own_means + weights * (other_means - own_means)
        present = np.where(takes_other, other_means, own_means)
        shifts = np.zeros(len(own))
        shifts[positions] = np.log(wanted.clip(1e-300) / present.clip(1e-300))
        return mixed._widen(shifts, np.zeros(len(own)))

    def _relative_errors(self, rows: Rows, means: np.ndarray) -> Rows:
        """Their precision is that of a Tweedie variable."""
        precisions = rows.row_weights * means ** (2 - self.deviance_power)
        return replace(rows, y=rows.y / means - 1, weights=precisions / precisions.mean())

    def columns(self, rows: Rows, predictor: Predictor) -> np.ndarray:
        """The parts' estimates (rows, columns): the predictor's, two from each regression, and then 1."""
        counts_in_mean = self.mean_weights[0] != 0
        counts_in_frequency = self.frequency_weights is not None and self.frequency_weights[0] != 0
        by_predictor = np.zeros(len(rows))
        if counts_in_mean or counts_in_frequency:
            by_predictor = self.log_relative(predictor.predict(rows)[0])
        by_regressions = [regression.columns(rows.x) for regression in self.regressions]
        return np.column_stack([by_predictor, *by_regressions, np.ones(len(rows))])

    def log_relative(self, rates: np.ndarray) -> np.ndarray:
        """The logarithm of each rate over the average one."""
        return np.log(np.maximum(np.reshape(rates, -1) / self.average, self.min_relative_rate))

    @property
    def deviance_power(self) -> float:
        return 1.0 if self.dispersion else AMOUNT_POWER

    @property
    def warp(self) -> Warp:
        """The logarithm, for all but exposures of next to nothing."""
        return Warp(0.0, 1e-30 * self.average)

    @property
    def tails(self) -> Sequence[TailFit]:
        return self.severity.model.tails if self.severity else ()

    def rates(self, columns: np.ndarray) -> np.ndarray:
        """Each row's mean for one unit of exposure."""
        log_relative = (columns @ self.mean_weights).clip(-self.max_log_rate, self.max_log_rate)
        return self.average * np.exp(log_relative)

    def frequencies(self, columns: np.ndarray, exposure: np.ndarray) -> np.ndarray:
        """The expected number of claims. With no model of it, every row that has an exposure has a claim."""
        if self.frequency_weights is None:
            return np.where(exposure > 0, 50.0, 0.0)  # with 50 expected, the chance of none is negligible
        return exposure * np.exp((columns @ self.frequency_weights).clip(-100, 100))

    def zero_features(self, columns: np.ndarray, exposure: np.ndarray) -> np.ndarray | None:
        """What a count's extra zeros may follow: its log rate, its log rate of any claim, and its log exposure."""
        if self.frequency_weights is None:
            return None
        log_exposure = np.log(np.where(exposure > 0, exposure, 1))
        return np.column_stack([np.log(self.rates(columns)), columns @ self.frequency_weights, log_exposure])

    def distribution_of(self, columns: np.ndarray, exposure: np.ndarray) -> Distribution:
        rates = self.rates(columns)
        if self.dispersion:
            return self.dispersion(rates, exposure, self.zero_features(columns, exposure))
        assert self.severity is not None
        return self.severity(rates * exposure, self.frequencies(columns, exposure))
