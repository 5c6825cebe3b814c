"""Fitting the model of a table's slow movers, and choosing how slow they are."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from paris_lightning.contracts import Rows
from paris_lightning.model.adjustments.slow_movers import PRIOR_DISPERSIONS, PRIOR_LIMIT, SlowMovers
from paris_lightning.model.rates.counts import Counts
from paris_lightning.model.rates.glm import fit_glm
from paris_lightning.model.rates.likelihoods import Likelihood, Tweedie
from paris_lightning.model.steps.periods import Outcome
from paris_lightning.tables.series.baseline import private
from paris_lightning.tables.series.recipe import ForecastRecipe
from paris_lightning.uncertainty import scores

LIMITS = (1.0, 3.0, 10.0, 30.0, 100.0)
"""The candidates for `SlowMovers.limit`. The model learns from all series under the last."""
MAX_ROWS = 6000
MIN_SALES = 30
"""With fewer labels that are not 0, the forecast is the level itself, with the prior dispersions."""
LATER_SHARE, MIN_GAIN = 0.3, 2.0
"""The GLM is used only if it raises the log-likelihood of this share of the labels, the latest, by so much."""
DISPERSION_PENALTY = 0.1
"""The cost, in log-likelihood, of the squared logarithm of a dispersion's ratio to its prior."""
LEVELS = np.array([0.05, 0.25, 0.5, 0.75, 0.9, 0.97])
LIMIT_PENALTY = 1e-3
"""Of two limits with nearly the same loss, this chooses the one nearer to the prior."""


def fit_slow_movers(rows: Rows, recipe: ForecastRecipe) -> SlowMovers:
    """A GLM with each series' level as the offset, and then the dispersion, by maximum likelihood."""
    assert recipe.lags.counts is not None
    model = SlowMovers(recipe.lags.counts.exposure, inputs=_calendar_and_other_columns(recipe))
    rows = _sample_of_labels(rows, replace(model, limit=LIMITS[-1]).are_slow(rows))
    if np.count_nonzero(rows.y) < MIN_SALES:
        return model
    model = _with_dispersions(model, rows)
    offsets = model.means(rows)
    dispersions = model.dispersion_terms(rows, offsets) @ model.dispersions
    likelihood = Tweedie(rows.y, offsets, rows.row_weights / (1 + offsets * dispersions))
    x = model.glm_inputs(rows)
    if not _glm_helps(x, likelihood, np.asarray(rows.times)):
        return model
    return _with_dispersions(replace(model, glm=fit_glm(x, likelihood, splits=[])[0]), rows)


def best_limit(rivals: Sequence[tuple[Outcome, SlowMovers]]) -> float:
    """The one of `LIMITS` with the least pinball loss, given each backtest's general forecasts and its slow movers."""
    losses = np.full(len(LIMITS), 1e-12)
    for outcome, slow_movers in rivals:
        usual = slow_movers.usual_counts(outcome.rows)
        slow = np.flatnonzero(usual < LIMITS[-1])
        slow = np.sort(np.random.default_rng(0).permutation(slow)[:MAX_ROWS])
        if len(slow):
            rows = outcome.rows[slow]
            general, counted = (
                scores.pinball(distribution.quantile(LEVELS), rows.y, LEVELS).mean(axis=1) / np.sqrt(1 + usual[slow])
                for distribution in (outcome.distribution[slow], slow_movers.counts(rows))
            )
            losses += [np.where(usual[slow] < limit, counted, general).sum() for limit in LIMITS]
    penalties = LIMIT_PENALTY * np.abs(np.log(np.divide(LIMITS, PRIOR_LIMIT)))
    return LIMITS[np.argmin(np.log(losses) + penalties)]


def _calendar_and_other_columns(recipe: ForecastRecipe) -> list[int]:
    """Their positions among the inputs. The target's lags and the series' name add nothing to the level."""
    prefixes = tuple(f"{name}, " for name in recipe.covariates)
    is_used = [
        name in (recipe.time, *recipe.covariates) or (name.startswith(prefixes) and not name.endswith(" "))
        for name, part in recipe.encoder.parts.items()
        for _ in range(part.width)
    ]
    return np.flatnonzero(is_used).tolist()


def _sample_of_labels(rows: Rows, mask: np.ndarray) -> Rows:
    """A label is forecast from several origins. Only one is kept, at random, so that it counts as evidence once."""
    assert rows.raw is not None
    labels = rows.raw[[private("series")]].assign(time=rows.times).reset_index(drop=True)[mask]
    chosen = labels.sample(frac=1, random_state=0).drop_duplicates().index[:MAX_ROWS]
    return rows[np.sort(chosen)]


def _glm_helps(x: np.ndarray, likelihood: Likelihood, times: np.ndarray) -> bool:
    """Whether a GLM of the earlier labels forecasts the later ones plainly better than their levels alone do."""
    is_later = times >= np.quantile(times, 1 - LATER_SHARE)
    if is_later.all():
        return False
    glm, _ = fit_glm(x[~is_later], likelihood[~is_later], splits=[])
    later = likelihood[is_later]
    return later.loss(np.zeros(len(later))) - later.loss(glm(x[is_later])) > MIN_GAIN


def _with_dispersions(model: SlowMovers, rows: Rows) -> SlowMovers:
    from scipy.optimize import minimize

    means = model.means(rows)
    terms = model.dispersion_terms(rows, means)
    prior = np.log(PRIOR_DISPERSIONS)

    def loss(logs: np.ndarray) -> float:
        log_likelihood = rows.row_weights @ Counts(means, 1 / (terms @ np.exp(logs)))._log_likelihoods(rows.y)
        return DISPERSION_PENALTY * np.sum((logs - prior) ** 2) - log_likelihood

    logs = minimize(loss, np.log(model.dispersions), bounds=[(-12, 4)] * len(prior), options={"maxiter": 30}).x
    return replace(model, dispersions=np.exp(logs).tolist())
