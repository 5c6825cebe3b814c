"""The held-out rows of a fit, with the means that the model and its baselines gave them."""

from dataclasses import dataclass, replace

import numpy as np

from paris_lightning.contracts import Dataset, Fit, Rows
from paris_lightning.distribution import Distribution
from paris_lightning.model import Model
from paris_lightning.model.rates.fitting import are_counts
from paris_lightning.model.rates.likelihoods import AMOUNT_POWER
from paris_lightning.report.model.evidence import baselines
from paris_lightning.report.model.evidence.baselines import ReferenceModel

MODEL = "this model"
MAX_SAMPLED_ROWS = 20_000
"""The chances are scored on at most so many test rows."""


@dataclass(frozen=True)
class HeldOut:
    rows: Rows
    """The held-out rows whose mean is known: all of them for a rate, and else those that calibrated."""
    positions: np.ndarray
    """Where `rows` lie among all held-out rows."""
    model_means: np.ndarray
    sampled: np.ndarray
    """The positions, among `rows`, of those that `distribution` is for."""
    distribution: Distribution
    regression: ReferenceModel
    flat: ReferenceModel
    power: float | None
    """The power of the Tweedie deviance that scores a mean. If a label is negative it is None, and the RMSE is used."""
    is_rate: bool

    @classmethod
    def of(cls, dataset: Dataset, fit: Fit) -> "HeldOut":
        validation = fit.validation
        rate_power = Model.of(fit.predictor).head.deviance_power
        assert validation.distribution is not None
        assert validation.predictions is not None
        rows = validation.rows(dataset)
        all_rows = np.arange(len(rows))
        calibrating = all_rows if validation.calibrating is None else validation.calibrating
        power: float | None
        if rate_power is not None:
            positions = all_rows
            sampled = calibrating
            means = validation.predictions
            power = rate_power
        else:
            positions = calibrating
            sampled = np.arange(len(calibrating))
            means = validation.distribution.mean()
            power = _tweedie_power(dataset.train.y, rows.y)
        return cls(
            rows=rows[positions],
            positions=positions,
            model_means=means,
            sampled=sampled,
            distribution=validation.distribution,
            regression=baselines.regression(dataset.train, rows, validation.held, power),
            flat=baselines.flat(dataset.train, rows),
            power=power,
            is_rate=rate_power is not None,
        )

    @classmethod
    def of_new_rows(
        cls, rows: Rows, means: np.ndarray, distribution: Distribution, train: Rows, rate_power: float | None
    ) -> "HeldOut":
        """For rows outside the fit, which the finished model answered. The baselines learn from all of `train`."""
        power = rate_power or _tweedie_power(train.y, rows.y)
        sampled = np.sort(np.random.default_rng(0).permutation(len(rows))[:MAX_SAMPLED_ROWS])
        return cls(
            rows=rows,
            positions=np.arange(len(rows)),
            model_means=means,
            sampled=sampled,
            distribution=distribution._take(sampled),
            regression=baselines.regression(train, rows, positions=None, power=power),
            flat=baselines.flat(train, rows),
            power=power,
            is_rate=rate_power is not None,
        )

    @property
    def means(self) -> dict[str, np.ndarray]:
        """The means of `rows` by the model, the regression and the flat rate, in this order and under their names."""
        others = {baseline.name: baseline.means[self.positions] for baseline in (self.regression, self.flat)}
        return {MODEL: self.model_means, **others}

    @property
    def sample(self) -> Rows:
        """The rows that `distribution` is for."""
        return replace(self.rows, raw=None)[self.sampled]

    @property
    def censored_count(self) -> int:
        """How many of the labels are censored, and so are draws of their true values."""
        return int(np.count_nonzero(drawn_sides(self.rows)))


def _tweedie_power(train_labels: np.ndarray, held_out_labels: np.ndarray) -> float | None:
    """The power that suits the labels, or None if one is negative or all the training labels are 0."""
    labels = np.concatenate([train_labels, held_out_labels])
    if labels.min() >= 0 and train_labels.any():
        return 1.0 if are_counts(labels) else AMOUNT_POWER
    return None


def drawn_sides(rows: Rows) -> np.ndarray:
    """For each row, 1 or -1 if its label was drawn above or below a written bound, and 0 if it was observed."""
    if rows.written is None or rows.censoring is None:
        return np.zeros(len(rows), np.int8)
    return rows.censoring


def volumes(rows: Rows) -> np.ndarray:
    """How much of the portfolio each row is: its weight times its exposure."""
    return rows.row_weights * rows.row_exposure
