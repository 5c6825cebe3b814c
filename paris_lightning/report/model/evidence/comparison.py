"""The scores of the model's mean, of its distribution and of its point prediction, each beside the baselines'."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pandas as pd

from paris_lightning.basics.tails import TAIL, in_tail
from paris_lightning.contracts import Dataset, Fit, Rows
from paris_lightning.distribution import Distribution
from paris_lightning.model.rates.counts import Counts, Dispersion
from paris_lightning.report.model.evidence.balance import GROUPS, equal_groups, gini
from paris_lightning.report.model.evidence.held_out import MODEL, HeldOut, volumes
from paris_lightning.uncertainty.scores import LEVELS, crps

MIN_ERROR_GROUP_ROWS = 500
"""A baseline's errors are pooled in groups of at least so many rows, so that a row's own error hardly counts."""
MIN_RELATIVE_MEAN = 1e-3
"""A mean of 0 or less has no deviance, so it is scored as this share of the average."""


@dataclass(frozen=True)
class Gain:
    """How much lower the model's score is than the regression's, as a share of the regression's."""

    share: float
    error: float
    """Its standard error, from the paired differences of independent rows."""

    @classmethod
    def of(cls, ours: np.ndarray, theirs: np.ndarray, weights: np.ndarray, *, root: bool = False) -> "Gain":
        """Compare each row's loss under the two. With `root`, the score is the square root of the mean loss."""
        weights = weights / weights.sum()
        total = max(weights @ theirs, 1e-300)
        differences = theirs - ours
        share = weights @ differences / total
        error = np.linalg.norm(weights * (differences - share * theirs)) / total
        if root:
            ratio = np.sqrt(max(1 - share, 1e-12))
            share = 1 - ratio
            error = error / (2 * ratio)
        return cls(float(share), float(error))

    @property
    def is_clear(self) -> bool:
        """Whether the gain, or the loss, exceeds two standard errors."""
        return abs(self.share) > 2 * self.error


@dataclass(frozen=True)
class Scores:
    table: pd.DataFrame
    """A line for the model and for each baseline. Its first column is `mean_score`, and its last is "CRPS"."""
    mean_score: str
    """The name of the score of the mean: "deviance" or "RMSE"."""
    mean_gain: Gain
    crps_gain: Gain


def scores(held_out: HeldOut) -> Scores:
    """Score the means on all held-out rows, and the distributions on the sample of them that has one."""
    rows = held_out.rows
    sample = held_out.sample
    means = held_out.means
    power = held_out.power
    name = "RMSE" if power is None else "deviance"
    volume = volumes(rows)
    losses = [_losses(rows, values, power) for values in means.values()]
    model_losses, regression_losses, _ = losses
    averages = np.average(losses, axis=1, weights=volume)
    flat_average = averages[-1]
    table = pd.DataFrame(index=list(means))
    table[name] = np.sqrt(averages) if power is None else averages
    table["explained"] = 1 - averages / max(flat_average, 1e-300)
    if power is not None:
        table["Gini"] = [gini(rows, values) for values in means.values()]
        actual_total = rows.row_weights @ rows.y
        table["actual / expected"] = [actual_total / (rows.row_weights @ values) for values in means.values()]

    def baseline_crps(baseline: str) -> np.ndarray:
        quantiles = _baseline_quantiles(sample, means[baseline][held_out.sampled], held_out)
        return crps(quantiles, sample.y)

    model_crps = crps(held_out.distribution.quantile(LEVELS), sample.y)
    regression_crps = baseline_crps(held_out.regression.name)
    flat_crps = baseline_crps(held_out.flat.name)
    table["CRPS"] = np.average([model_crps, regression_crps, flat_crps], axis=1, weights=sample.row_weights)
    mean_gain = Gain.of(model_losses, regression_losses, volume, root=power is None)
    crps_gain = Gain.of(model_crps, regression_crps, sample.row_weights)
    return Scores(table, name, mean_gain, crps_gain)


def _losses(rows: Rows, means: np.ndarray, power: float | None) -> np.ndarray:
    """Each row's Tweedie deviance of its rate, or with no `power` its squared error."""
    actual = rows.y / rows.row_exposure
    expected = means / rows.row_exposure
    if power is None:
        return (actual - expected) ** 2
    floor = max(MIN_RELATIVE_MEAN * actual.mean(), 1e-300)
    expected = np.where(expected > 0, expected, floor)
    if power == 1:
        ratios = np.where(actual > 0, actual / expected, 1)  # 0 · log 0 is 0
        return 2 * (actual * np.log(ratios) - actual + expected)
    return 2 * (
        actual ** (2 - power) / ((1 - power) * (2 - power))
        - actual * expected ** (1 - power) / (1 - power)
        + expected ** (2 - power) / (2 - power)
    )


def _baseline_quantiles(rows: Rows, means: np.ndarray, held_out: HeldOut) -> np.ndarray:
    """A simple distribution around a baseline's means, as its quantiles at `LEVELS`.

    Counts of claims are negative binomial. Any other row gets the errors of the rows with a like mean: as ratios if
    no label is negative, and else as differences.
    """
    if isinstance(held_out.distribution, Counts) and rows.y.any():
        rates = means / rows.row_exposure
        exposure = rows.row_exposure
        sizes = Dispersion.fit(rows.y, rates, exposure, rows.row_weights).sizes(rates, exposure)
        return Counts(means, sizes).quantile(LEVELS)
    errors = rows.y - means if held_out.power is None else rows.y / means
    group_count = int(np.clip(len(rows) // MIN_ERROR_GROUP_ROWS, 1, GROUPS))
    groups = equal_groups(means, rows.row_weights, group_count)
    by_group = [
        weighted_quantiles(errors[groups == group], rows.row_weights[groups == group], LEVELS)
        for group in range(groups.max() + 1)
    ]
    quantiles = np.array(by_group)[groups]
    return means[:, None] + quantiles if held_out.power is None else means[:, None] * quantiles


def weighted_quantiles(values: np.ndarray, weights: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """For each level, the least of the values at or below which that share of the weight lies."""
    order = np.argsort(values, kind="stable")
    cumulative_shares = np.cumsum(weights[order]) / weights.sum()
    last = len(values) - 1
    places = np.searchsorted(cumulative_shares, levels).clip(max=last)
    places = np.where(levels < 1, places, last)  # the level 1 is the largest value, whatever the rounding
    return values[order[places]]


def coverage(rows: Rows, distribution: Distribution, level: float) -> tuple[float, float]:
    """The share of the rows within their central interval, and the share promised, which ties raise above `level`."""
    low, high = distribution.interval(level).T
    promised = 1 - distribution._probabilities(low, -1) - distribution._probabilities(high, 1)
    inside = (low <= rows.y) & (rows.y <= high)
    observed, expected = np.average([inside, promised], axis=1, weights=rows.row_weights)
    return float(observed), float(expected)


def point_errors(dataset: Dataset, fit: Fit, held_out: HeldOut) -> pd.DataFrame:
    """The RMSE of `y_pred` and of the baselines, with one line for each.

    The columns are "held out", "rarest tenth" if the held-out rows have a tail, and "ahead" if there are backtests.
    """
    rows = fit.validation.rows(dataset)
    predictions = {MODEL: fit.validation.predictions}
    predictions |= {baseline.name: baseline.means for baseline in (held_out.regression, held_out.flat)}
    parts = {"held out": np.ones(len(rows), bool), "rarest tenth": in_tail(rows.y, TAIL, dataset.side)}
    table = pd.DataFrame(index=list(predictions))
    for name, part in parts.items():
        if part.any():
            table[name] = [_rmse((values - rows.y)[part], rows.row_weights[part]) for values in predictions.values()]
    if fit.backtests is not None:
        ours, recent_average = _backtest_errors(fit.backtests)
        table["ahead"] = [ours, np.nan, recent_average]
    return table


def _backtest_errors(backtests: pd.DataFrame) -> tuple[float, float]:
    """The model's RMSE in the backtests, and that of the mean of up to equally many labels just before each."""
    periods = [period for _, period in backtests.groupby("backtest")]
    naive_errors = []
    for before, period in pairwise(periods):
        recent = before.tail(len(period))
        naive_errors.append(period["y_true"] - np.average(recent["y_true"], weights=recent.get("weight")))
    predicted = pd.concat(periods[1:])  # no model predicted the first period
    weights = predicted.get("weight")
    return _rmse(predicted["y_pred"] - predicted["y_true"], weights), _rmse(pd.concat(naive_errors), weights)


def _rmse(errors: np.ndarray | pd.Series, weights: np.ndarray | None = None) -> float:
    return float(np.sqrt(np.average(np.square(errors), weights=weights)))
