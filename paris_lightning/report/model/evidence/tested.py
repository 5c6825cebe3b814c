"""The evidence of the test rows, which nothing in the fit has seen: their scores, and their total."""

from dataclasses import dataclass, replace

import numpy as np

from paris_lightning.contracts import Dataset, Fit, Rows
from paris_lightning.distribution import MAX_SAMPLE_SIZE, Distribution
from paris_lightning.model import Model
from paris_lightning.report.model.evidence import comparison
from paris_lightning.report.model.evidence.held_out import HeldOut
from paris_lightning.tables.row_roles import with_completed_labels
from paris_lightning.uncertainty.simulated import draws_needed

DRAWS = 2000
MIN_WEIGHTED_DRAWS = 200
MAX_WEIGHTED_CELLS = 10_000_000
"""A weighted average gets fewer draws if rows × draws would pass this."""


@dataclass(frozen=True)
class Total:
    """The total of the labels, and what the model said of it. Weights have no unit, so they give an average."""

    name: str
    actual: float
    expected: float
    low: float
    high: float
    level: float
    """Of the interval from `low` to `high`."""

    @classmethod
    def of(cls, rows: Rows, means: np.ndarray, distribution: Distribution, level: float) -> "Total":
        ends = np.array([1 - level, 1 + level]) / 2
        if rows.weights is None:
            total = distribution.sum(draws=max(DRAWS, draws_needed(ends[0])))
            low, high = total.quantile(ends)[0]
            return cls("total", rows.y.sum(), means.sum(), low, high, level)
        shares = rows.weights / rows.weights.sum()
        draws = int(np.clip(MAX_WEIGHTED_CELLS // len(rows), MIN_WEIGHTED_DRAWS, DRAWS))
        draws = min(draws, MAX_SAMPLE_SIZE // len(rows))
        low, high = np.quantile(shares @ distribution.sample(draws, random_state=0, joint=True), ends)
        return cls("weighted average", shares @ rows.y, shares @ means, low, high, level)

    @property
    def is_covered(self) -> bool:
        return self.low <= self.actual <= self.high


@dataclass(frozen=True)
class Tested:
    held_out: HeldOut
    scores: comparison.Scores
    total: Total

    @classmethod
    def of(cls, dataset: Dataset, fit: Fit, level: float) -> "Tested":
        rows = _test_rows(dataset)
        model = Model.of(fit.predictor)
        prediction, _, distribution = model.answer(dataset.test)
        assert distribution is not None
        means = prediction if model.predicts_mean else distribution.mean()
        held_out = HeldOut.of_new_rows(rows, means, distribution, dataset.train, model.head.deviance_power)
        return cls(held_out, comparison.scores(held_out), Total.of(rows, means, distribution, level))


def _test_rows(dataset: Dataset) -> Rows:
    """The test rows, with a draw of the true value for each censored label, as the training rows have."""
    if not dataset.test.open_bounds.any():
        return dataset.test
    train = dataset.train
    if train.written is not None:
        train = replace(train, y=train.written, written=None)
    completed, _ = with_completed_labels(replace(dataset, train=train, val=dataset.test))
    return completed.val
