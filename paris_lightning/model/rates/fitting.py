"""Fitting a `RateHead` on top of a method's predictor of the rate."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from paris_lightning.contracts import Context, Predictor, Rows, Split
from paris_lightning.errors import UserError
from paris_lightning.model.rates.counts import Dispersion, has_extra_zeros
from paris_lightning.model.rates.head import RateHead
from paris_lightning.model.rates.hurdle import Severity
from paris_lightning.model.rates.likelihoods import AMOUNT_POWER, AnyEvent, Likelihood, Tweedie, best_level
from paris_lightning.model.rates.regression import BoostedGlm, BoostedGlmFitter, stack

MAX_SMALLEST_COUNT = 5
MAX_MEDIAN_COUNT = 500
"""Whole labels are counts if the smallest positive one and the median positive one are at most these."""
PREDICTOR_PRIOR = 0.5
GLM_PRIOR = 0.5
BOOSTED_PRIOR = 1.0
"""The relative weights that stacking starts from: of the method's predictor, of a GLM, and of a GLM with its trees."""
MIN_KEPT_ZEROS = 2000
"""The distribution of a count is fitted on so many of the zeros, or on as many as there are other counts."""
MAX_BALANCING_ROWS = 100_000
"""Up to this many rows, the final head is balanced on them all. Past it, their held-out means are as good."""


@dataclass(frozen=True)
class HeldOutRates:
    """Rows that the method did not train on, and what it predicted of their rate."""

    rows: Rows
    rates: np.ndarray | None
    """None if the regressions stand alone."""
    positions: np.ndarray | None
    """Where they lie among the training rows, if the method was cross-fitted."""


@dataclass(frozen=True)
class Regression:
    model: BoostedGlm
    estimates: np.ndarray
    """Its two estimates of the held-out rows' log rates."""


def are_counts(y: np.ndarray) -> bool:
    """Whether the labels count something, and are not whole amounts of money."""
    if (y % 1).any():
        return False
    claims = y[y > 0]
    return bool(claims.min() <= MAX_SMALLEST_COUNT and np.median(claims) <= MAX_MEDIAN_COUNT)


def tweedie(rows: Rows, counts: bool) -> Tweedie:
    """The likelihood of a log rate relative to these rows' average."""
    exposure = rows.row_exposure * average_rate(rows)
    power = 1.0 if counts else AMOUNT_POWER
    return Tweedie(rows.y, exposure, rows.row_weights, power).normalise()


def average_rate(rows: Rows) -> float:
    return float(rows.row_weights @ rows.y / (rows.row_weights @ rows.row_exposure))


def fit_rates(
    predictor: Predictor, train: Rows, held_out: HeldOutRates, splits: Sequence[Split], context: Context
) -> tuple[RateHead, np.ndarray]:
    """Return the head, and its `columns` for the held-out rows. With no `splits`, it has no regressions."""
    rows = held_out.rows
    all_rows = train if held_out.positions is not None else Rows.joined([train, rows])
    if not rows.y.any():
        raise UserError(
            "no validation row has a claim, so no rate can be calibrated. Add rows, or raise data.val_share"
        )
    counts = are_counts(all_rows.y)
    fitter = BoostedGlmFitter(train.x, splits, context.seed) if splits else None
    average = average_rate(all_rows)
    regressions = []
    if fitter:
        regressions.append(_fit_regression("the rate", tweedie(train, counts), fitter, held_out, context))
    head, columns = _fit_mean(average, regressions, held_out, counts)

    if counts:
        rates = head.rates(columns)
        used, weights = _thin_zeros(rows, rates)
        zeros_need_a_model = has_extra_zeros(rows.y[used], rates[used], rows.row_exposure[used], weights)
    else:
        zeros_need_a_model = not all_rows.y.all()
    if zeros_need_a_model:
        if fitter:
            name = "the probability of a claim"
            regressions.append(_fit_regression(name, _any_event(train), fitter, held_out, context))
            head, columns = _fit_mean(average, regressions, held_out, counts)
        prior = _prior(held_out, len(regressions))
        prior[1:3] /= 10  # the regression of the labels says least about the probability of a claim
        head = replace(head, frequency_weights=_frequency_weights(columns[:, :-1], rows, prior))

    if counts:
        head = replace(head, dispersion=_fit_dispersion(head, columns, rows))
    else:
        head = replace(head, severity=_fit_severity(head, columns, rows))
    if len(all_rows) <= MAX_BALANCING_ROWS:
        head = _balance(head, head.columns(all_rows, predictor), all_rows)
    return head, columns


def _fit_regression(
    name: str, likelihood: Likelihood, fitter: BoostedGlmFitter, held_out: HeldOutRates, context: Context
) -> Regression:
    context.monitor.status(f"fitting a GLM and boosted trees to {name}")
    model, out_of_fold = fitter.fit(likelihood)
    if held_out.positions is None:
        return Regression(model, model.columns(held_out.rows.x))
    return Regression(model, out_of_fold[held_out.positions])


def _fit_mean(
    average: float, regressions: list[Regression], held_out: HeldOutRates, counts: bool
) -> tuple[RateHead, np.ndarray]:
    """A head that stacks the method's rates with the regressions', and its `columns` for the held-out rows."""
    rows = held_out.rows
    head = RateHead(average, [], np.zeros(2))
    by_regressions = [regression.estimates for regression in regressions]
    by_method = np.zeros(len(rows)) if held_out.rates is None else head.log_relative(held_out.rates)
    estimates = np.column_stack([by_method, *by_regressions])
    weights = stack(estimates, tweedie(rows, counts), _prior(held_out, len(regressions)))
    models = [regression.model for regression in regressions]
    head = replace(head, regressions=models, mean_weights=np.append(weights, 0))  # the last one is the level
    columns = np.c_[estimates, np.ones(len(rows))]
    return _balance(head, columns, rows), columns


def _prior(held_out: HeldOutRates, regressions: int) -> np.ndarray:
    of_method = 0.0 if held_out.rates is None else PREDICTOR_PRIOR
    return np.array([of_method] + [GLM_PRIOR, BOOSTED_PRIOR] * regressions)


def _fit_dispersion(head: RateHead, columns: np.ndarray, rows: Rows) -> Dispersion:
    rates = head.rates(columns)
    used, weights = _thin_zeros(rows, rates)
    exposure = rows.row_exposure[used]
    return Dispersion.fit(rows.y[used], rates[used], exposure, weights, head.zero_features(columns[used], exposure))


def _thin_zeros(rows: Rows, rates: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The positions and weights of all rows with a claim, and of some without that stand for their like.

    Those are evenly spread along the running total of their means, so the zeros that say most all stay.
    """
    claims = np.flatnonzero(rows.y)
    zeros = np.flatnonzero(rows.y == 0)
    wanted = max(len(claims), MIN_KEPT_ZEROS)
    if len(zeros) <= wanted:
        return np.arange(len(rows)), rows.row_weights
    means = rates * rows.row_exposure
    zeros = zeros[np.argsort(means[zeros], kind="stable")]
    totals = np.cumsum(rows.row_weights[zeros] * means[zeros])
    step = totals[-1] / wanted
    kept, repeats = np.unique(zeros[np.searchsorted(totals, step * (np.arange(wanted) + 0.5))], return_counts=True)
    return np.r_[claims, kept], np.r_[rows.row_weights[claims], repeats * step / means[kept]]


def _fit_severity(head: RateHead, columns: np.ndarray, rows: Rows) -> Severity:
    """The distribution of the amounts, from the held-out rows that have a claim."""
    means = head.rates(columns) * rows.row_exposure
    frequencies = head.frequencies(columns, rows.row_exposure)
    claimed = rows.y > 0
    return Severity.fit(rows.y[claimed], means[claimed], frequencies[claimed], rows.row_weights[claimed])


def _any_event(rows: Rows) -> AnyEvent:
    """The likelihood of whether each row has a claim, with the exposure scaled so that a log rate of 0 fits best."""
    has_claim = (rows.y > 0).astype(float)
    exposure = rows.row_exposure / rows.row_exposure.mean()
    likelihood = AnyEvent(has_claim, exposure, rows.row_weights)
    level = best_level(likelihood, np.zeros(len(rows)))
    return replace(likelihood, exposure=likelihood.exposure * np.exp(level))


def _frequency_weights(estimates: np.ndarray, rows: Rows, prior: np.ndarray) -> np.ndarray:
    """The stacked weights, and then the level at which the expected number of rows with a claim is the true one."""
    from scipy.optimize import brentq

    weights = stack(estimates, _any_event(rows), prior)
    exposure = rows.row_exposure
    frequencies = exposure / exposure.mean() * np.exp((estimates @ weights).clip(-50, 50))
    claims = min(rows.row_weights @ (rows.y > 0), rows.row_weights.sum() - 0.5)  # a finite level must exist

    def excess_claims(level: float) -> float:
        probabilities = -np.expm1(-frequencies * np.exp(level))
        return rows.row_weights @ probabilities - claims

    level = brentq(excess_claims, -100, 100)
    return np.append(weights, level - np.log(exposure.mean()))


def _balance(head: RateHead, columns: np.ndarray, rows: Rows) -> RateHead:
    """The head, moved to the level at which the rows' weighted means add up to their weighted labels."""
    observed = rows.row_weights @ rows.y
    expected = rows.row_weights @ (head.rates(columns) * rows.row_exposure)
    weights = head.mean_weights.copy()
    weights[-1] += np.log(observed / expected)
    return replace(head, mean_weights=weights)
