"""Fitting a series: the steps for a table on its standardised labels, and then backtests that calibrate the width."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
import pandas as pd

from paris_lightning.basics.notes import Note
from paris_lightning.basics.warp import Warp
from paris_lightning.contracts import Context, Dataset, Domain, Fit, Rows, Validation
from paris_lightning.distribution import Distribution
from paris_lightning.model.adjustments.recent_errors import ForecastModel, RecentErrors, Width
from paris_lightning.model.model import Answer, Model
from paris_lightning.tables import splits
from paris_lightning.tables.recipe import TableRecipe
from paris_lightning.tables.series.baseline import Baseline, private
from paris_lightning.tables.series.prepare import SeriesDomain, forecasts_between
from paris_lightning.tables.series.recipe import OUTPUT_COLUMNS, ForecastRecipe
from paris_lightning.uncertainty import scores
from paris_lightning.uncertainty.dependence import fit_components, normal_scores

FitTable = Callable[[Dataset, Context], tuple[Dataset, Fit]]

DEFAULT_BACKTESTS, TESTED_SHARE = 2, 0.3
"""Together, the backtests cover this share of the training forecasts."""
MIN_PAST_ROWS, MAX_PAST_ROWS = 50, 15_000
"""Each backtest learns from so many earlier forecasts."""
GAINS = (0.0, 0.25, 0.5, 0.75, 1.0)
PRIOR_GAIN = 0.5
GAIN_PENALTY = 0.005
STRETCHES, STRETCH_PENALTY = np.geomspace(0.8, 2, 21), 0.1
"""The candidates for `Width`. A penalty is the share of the loss that a change of 1 from the prior costs."""
LEVELS = np.array([0.01, 0.05, 0.15, 0.3, 0.7, 0.85, 0.95, 0.99])


@dataclass(frozen=True)
class Backtest:
    """Forecasts of a later period, by a model of the labels before it."""

    model: ForecastModel
    rows: Rows
    standard: Distribution
    recent: RecentErrors

    def about_pivot(self) -> tuple[np.ndarray, np.ndarray]:
        """The standardised labels and their quantiles at `LEVELS`, less the point about which they are stretched."""
        assert self.rows.scaling is not None
        pivots = np.zeros(len(self.rows)) if self.model.keeps_zero else self.standard.quantile(0.5)
        shifts = self.model.width.shifts(self.standard, self.recent)
        labels = Baseline.standardised(self.rows.y, self.rows.scaling)
        return labels - shifts - pivots, self.standard.quantile(LEVELS) - pivots[:, None]


def fit_forecaster(dataset: Dataset, fit_table: FitTable, context: Context) -> tuple[Dataset, Fit]:
    """Fit the standardised labels as a table, and give the fit back in the labels' unit."""
    recipe = dataset.recipe
    assert isinstance(recipe, ForecastRecipe)
    table = replace(
        dataset,
        train=_standardised(dataset.train),
        val=_standardised(dataset.val),
        test=dataset.val[np.arange(0)],
        recipe=TableRecipe(recipe.target, recipe.encoder, {}),
        bounds=(0.0, None) if recipe.lags.is_intermittent else (None, None),
        detected=(),
        domain=Domain(),
    )
    _, fit = fit_table(table, context)
    is_whole = not (dataset.learned_rows().y % 1).any() and not any(bound % 1 for bound in dataset.bounds if bound)
    labels = Warp(step=float(is_whole), bounds=dataset.bounds, guessed_bounds="bounds" in dataset.detected)
    width = Width([1.0] * recipe.horizon, PRIOR_GAIN)
    model = ForecastModel(fit.predictor, width=width, labels=labels, keeps_zero=recipe.lags.is_intermittent)
    pruning = None if fit.pruning is None else fit.pruning.assign(y=dataset.train.y)
    notes = [note for note in fit.notes if Note.of(note).code not in ("total", "rate_model", "recalibration_unchanged")]
    validation = _in_units(fit.validation, model, dataset)
    return dataset, Fit(model, cycles=fit.cycles, pruning=pruning, notes=notes, validation=validation)


def calibrate_width(fit: Fit, dataset: Dataset, fit_table: FitTable, context: Context) -> Fit:
    """Choose the model's `Width` on backtests, and add their forecasts to the fit as backtests.csv."""
    model = fit.predictor
    rows = dataset.learned_rows()
    assert isinstance(model, ForecastModel)
    assert rows.times is not None
    count = DEFAULT_BACKTESTS if dataset.backtests is None else dataset.backtests
    edges = np.unique(
        np.quantile(rows.times, 1 - TESTED_SHARE * np.arange(1, count + 1) / max(count, 1), method="nearest")
    )
    backtests = []
    for number, (start, end) in enumerate(pairwise([*edges, rows.times.max() + 1]), 1):
        context.monitor.status(f"backtest {number} of {len(edges)}")
        if backtest := _backtest(dataset, start, end, fit_table, context):
            backtests.append(backtest)
    if not backtests:
        text = "The history is too short for a backtest, so the intervals rest on cross-validation alone."
        return replace(fit, notes=[*fit.notes, Note("too_few_dates", text, "warning")]) if count else fit
    width = _best_width(backtests, model.width)
    answers = [
        replace(backtest.model, width=width).adapted(backtest.rows, backtest.standard, backtest.recent)
        for backtest in backtests
    ]
    scored = [
        (backtest.rows, normal_scores(answer.distribution, backtest.rows.y))
        for backtest, answer in zip(backtests, answers, strict=True)
        if answer.distribution is not None
    ]
    keys = [[private("origin"), private("series")]]
    if len(backtests[0].rows.info.drop(columns=["row", *OUTPUT_COLUMNS]).columns):  # a panel's series may err together
        keys.append([private("origin")])
    calibrated = replace(model, width=width).with_components(fit_components(scored, keys))
    return replace(fit, predictor=calibrated, backtests=_table(backtests, answers))


def _standardised(rows: Rows) -> Rows:
    """A row weighs by the square root of its unit relative to its series' usual one, so that the floods count."""
    if not len(rows):
        return replace(rows, raw=None, weights=np.ones(0))
    assert rows.raw is not None
    assert rows.scaling is not None
    knee, centre, unit, _ = rows.scaling.T
    units = pd.Series(knee * np.cosh(centre) * unit)
    weights = np.sqrt(units / units.groupby(rows.raw[private("series")].to_numpy()).transform("mean")).clip(0.2, 5)
    labels = Baseline.standardised(rows.y, rows.scaling)
    return replace(rows, y=labels, raw=None, weights=weights.to_numpy() / weights.mean())


def _in_units(held_out: Validation, model: ForecastModel, dataset: Dataset) -> Validation:
    """The calibrating rows alone, with their predictions and their distribution in the labels' unit."""
    used = held_out.calibrating
    assert used is not None
    assert held_out.distribution is not None
    if held_out.held is None and len(used) < len(dataset.val):
        predictions, _, distribution = model.answer(dataset.val)
        return Validation(predictions, calibrating=np.arange(len(predictions)), distribution=distribution)
    rows = held_out.rows(dataset)[used]
    answer = model.in_units(rows, held_out.distribution)
    held = None if held_out.held is None else held_out.held[used]
    return Validation(answer.prediction, held=held, calibrating=np.arange(len(used)), distribution=answer.distribution)


def _backtest(dataset: Dataset, start: float, end: float, fit_table: FitTable, context: Context) -> Backtest | None:
    rows = dataset.learned_rows()
    domain = dataset.domain
    recipe = dataset.recipe
    assert isinstance(domain, SeriesDomain)
    assert isinstance(recipe, ForecastRecipe)
    before = np.flatnonzero(np.asarray(rows.times) < start)
    past = rows[np.sort(np.random.default_rng(0).permutation(before)[:MAX_PAST_ROWS])]
    later = forecasts_between(recipe, domain.table, domain.panel, start - 1, end)
    if len(past) < MIN_PAST_ROWS or not len(later) or len(np.unique(np.asarray(past.times))) < 4:
        return None
    validates = splits.ByTime(np.asarray(past.times)).validation(np.arange(len(past)), splits.VAL_SHARE)
    train, val = (past[~validates], past[validates]) if len(dataset.val) else (past, past[np.arange(0)])
    earlier, fit = fit_forecaster(replace(dataset, test=later).with_rows(train, val), fit_table, Context(context.seed))
    model = fit.predictor
    assert isinstance(model, ForecastModel)
    standard = Model.of(model.predictor).answer(earlier.test).distribution
    assert standard is not None
    return Backtest(model, earlier.test, standard, model.recent_errors(earlier.test))


def _best_width(backtests: list[Backtest], prior: Width) -> Width:
    """First the gain, and then each horizon's stretch, with the least penalised pinball loss of standardised labels.

    The stretches' logarithms are then smoothed by a straight line in the horizon's logarithm.
    """
    labels, quantiles = map(np.concatenate, zip(*(backtest.about_pivot() for backtest in backtests), strict=True))
    horizons = np.concatenate([backtest.rows.info["horizon"] for backtest in backtests])
    level_weights = 1 / np.sqrt(LEVELS * (1 - LEVELS))

    by_gain = {
        gain: np.concatenate([replace(prior, gain=gain).factors(each.rows, each.recent) for each in backtests])
        for gain in GAINS
    }

    def losses(gain: float, stretch: float = 1.0) -> np.ndarray:
        factors = stretch * by_gain[gain]
        return scores.pinball(quantiles * factors[:, None], labels, LEVELS) @ level_weights + 1e-12

    gain = min(GAINS, key=lambda gain: np.log(losses(gain).sum()) + GAIN_PENALTY * (gain - PRIOR_GAIN) ** 2)
    steps = np.unique(horizons)
    totals = np.array([np.bincount(horizons, losses(gain, stretch))[steps] for stretch in STRETCHES])
    logs = np.log(STRETCHES)[(np.log(totals) + STRETCH_PENALTY * np.log(STRETCHES)[:, None] ** 2).argmin(axis=0)]
    line = np.polyfit(np.log(steps), logs, min(len(steps) - 1, 1))
    by_horizon = np.exp(np.polyval(line, np.log(np.arange(1, len(prior.by_horizon) + 1))))
    return replace(prior, by_horizon=by_horizon.tolist(), gain=gain)


def _table(backtests: list[Backtest], answers: list[Answer]) -> pd.DataFrame:
    """Build backtests.csv, with persistence and the seasonal naive forecast beside ours."""
    parts = []
    for number, (backtest, (predictions, _, distribution)) in enumerate(zip(backtests, answers, strict=True), 1):
        rows = backtest.rows
        assert distribution is not None
        assert rows.raw is not None
        first = {"backtest": number, "row": rows.info["row"], "time": rows.info["time"], "y_true": rows.y}
        low, median, high = distribution.quantile([0.05, 0.5, 0.95]).T
        crps = scores.crps(distribution.quantile(scores.LEVELS), rows.y)
        ours = {"y_pred": predictions, "y_low": low, "y_high": high, "y_median": median, "crps": crps}
        naive = {"persistence": "last", "seasonal_naive": "seasonal"}
        naive = {name: rows.raw[private(column)] * rows.raw[private("exposure")] for name, column in naive.items()}
        parts.append(pd.DataFrame(first | ours | naive | dict(rows.info.drop(columns=["row", "time"]).items())))
    return pd.concat(parts, ignore_index=True)
